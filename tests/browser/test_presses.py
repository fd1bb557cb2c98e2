"""A press does only what the person saw, and the page says what came of it."""

import re
import signal

from playwright.sync_api import expect

from tests.agent.ward.web.server import AnsweringBed
from tests.browser.steps import (
    button,
    expect_answer,
    open_with_sound,
    sign_in,
    stop_clock,
    tile_of,
    wait_for_quiet,
    wait_for_sound,
)
from tests.support.waiting import wait_until

IMPATIENT = (
    "agent.common.topics.UNWATCHED_AFTER_S = 600\n"
    "from agent.ward.web import orders\norders.CONFIRM_S, orders.SETTLE_S = 1.0, 0.5"
)


def middle_of(control):
    box = control.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def is_at(control, x, y):
    return control.evaluate("(control, [x, y]) => control.contains(document.elementFromPoint(x, y))", [x, y])


def test_a_press_never_falls_on_a_bed_that_has_just_come_under_the_pointer(page, server, broker):
    first, second, third = (AnsweringBed(broker, f"room-{number}") for number in (1, 2, 3))
    for bed in (second, third):
        bed.change()
        server.row(bed.device, condition="high_alarm")
    stop_clock(page)
    open_with_sound(page, server.url)
    expect(page.locator(".tile.loud")).to_have_count(2)
    page.clock.run_for(3500)
    point = middle_of(button(page, "Acknowledge room-2"))

    page.mouse.click(*point)
    second.answer()
    wait_until(lambda: is_at(button(page, "Acknowledge room-3"), *point), "the next bed to move up")
    page.clock.run_for(300)
    page.mouse.down(click_count=2)
    page.mouse.up(click_count=2)

    page.clock.run_for(3500)
    first.change()
    wait_until(lambda: is_at(button(page, "Acknowledge room-1"), *point), "the new alarm to come on top")
    page.clock.run_for(400)
    page.mouse.click(*point)
    expect_answer(page, "nothing was done")

    page.clock.run_for(1500)
    page.mouse.click(*point)
    first.answer()
    expect_answer(page, "room-1 confirms: acknowledged")
    assert [len(bed.commands) for bed in (first, second, third)] == [1, 1, 0]
    wait_for_sound(page)


def test_a_tab_follows_the_user_who_signs_in_on_another_and_never_acts_as_them_unseen(page, server, broker):
    bed = AnsweringBed(broker).change()
    for name, role in [("ida", "nurse"), ("bo", "nurse"), ("vi", "viewer")]:
        server.add_user(name, role)
    stop_clock(page)
    sign_in(page, server.url, "ida")
    with page.expect_request("**/live?*"):
        page.route("**/live?*", lambda _: None)  # The tab has not heard of it yet.
    expect(button(page, "Acknowledge bed")).to_be_visible()
    other = page.context.new_page()

    def hand_over(name):
        other.goto(server.url)
        other.get_by_role("button", name="Sign out").press("Enter")
        other.wait_for_url("**/login*")
        sign_in(other, server.url, name)

    hand_over("bo")
    button(page, "Acknowledge bed").press("Enter")
    expect_answer(page, "out of date")
    assert not bed.commands

    page.unroute("**/live?*")
    page.clock.resume()
    expect(page.get_by_role("button", name="Sign out bo")).to_be_visible()
    button(page, "Acknowledge bed").click()
    assert bed.answer()["by"] == "bo"
    hand_over("vi")
    expect(page.get_by_role("button", name="Sign out vi")).to_be_visible()
    expect(tile_of(page)).to_contain_text("Acknowledged by bo")
    expect(button(page, "Reset bed")).to_be_hidden()


def test_a_late_answer_is_shown_and_logged_with_its_name_and_so_is_a_dead_beds(page, make_server, broker):
    server = make_server(broker, patch=IMPATIENT).start()
    bed = AnsweringBed(broker).change()
    server.row(condition="high_alarm")
    server.add_user("ida", "nurse")
    sign_in(page, server.url, "ida")
    open_with_sound(page, f"{server.url}/beds/bed")

    button(page, "Acknowledge bed").click()
    expect_answer(page, "has not confirmed")
    expect(tile_of(page)).to_contain_text("The acknowledgement by ida is not confirmed")
    wait_for_sound(page)
    bed.answer()
    expect_answer(page, "bed has now confirmed the acknowledgement")
    expect(tile_of(page)).not_to_contain_text("not confirmed")
    expect(page.locator("#log")).to_contain_text("by ida")

    bed.change("cleared").change(kind="long_movement").send("availability", "offline")
    expect(tile_of(page)).to_contain_text(re.compile("Long movement.*Not watched", re.DOTALL))
    button(page, "Acknowledge bed").click()
    expect(tile_of(page)).to_contain_text("Acknowledged by ida")
    wait_for_quiet(page)
    expect(page.locator("#log tr", has_text="Long movement").first).to_contain_text("pressed by ida")
    page.get_by_role("link", name="Aiming").click()
    expect(page.locator("#signal")).to_contain_text("This bed is silent")


def test_a_limit_that_a_dying_bed_did_not_confirm_never_takes_effect(page, make_server, broker, start_daemon):
    server, heard = make_server(broker, patch=IMPATIENT).start(), broker.subscribe("breathwatch/bed/config")
    daemon = start_daemon(broker, "sim:calm", speed=10)
    limit_s = heard.wait_for("config")["values"]["apnea_alarm_s"]
    server.row(condition="ok")
    page.goto(f"{server.url}/beds/bed/settings")
    field = page.get_by_label("Alarm after no breath")

    daemon.process.send_signal(signal.SIGSTOP)
    field.fill("60")
    button(page, "Send to the bed").click()
    expect_answer(page, "the change is withdrawn")
    expect(page.locator("#unsettled")).to_contain_text("being withdrawn: Alarm after no breath for: 60 s")
    daemon.kill()
    daemon.start()

    expect_answer(page, "so it was withdrawn")
    assert {each["values"]["apnea_alarm_s"] for each in heard.on("config")} == {limit_s}
    assert float(field.input_value()) == limit_s
    expect(tile_of(page)).not_to_contain_text("not confirmed")
    expect(page.locator("#actions")).to_contain_text("withdrawn")


def test_the_form_shows_what_is_in_force_and_refuses_in_its_own_words(page, server, broker, start_daemon):
    heard = broker.subscribe("breathwatch/bed/config", "breathwatch/bed/state")
    broker.publish("breathwatch/bed/config/set", {"apnea_alarm_s": 33, "remind_s": 90}, retain=True)
    start_daemon(broker, "sim:calm", speed=10)
    heard.wait_for("config", lambda message: message["values"]["apnea_alarm_s"] == 33)
    server.row(status="breathing")
    page.goto(f"{server.url}/beds/bed/settings")

    def send(answer, preset=None, **typed):
        page.keyboard.press("Escape")
        if preset:
            page.get_by_label("Who sleeps here").select_option(preset)
        for key, text in typed.items():
            page.locator(f"[name={key}]").fill(text)
        button(page, "Send to the bed").press("Enter")
        if answer:
            expect_answer(page, answer)
            expect(button(page, "Send to the bed")).to_be_focused()
        return heard.on("config")[-1]["values"]

    send("“Alarm when out of bed for” must have a decimal point", bed_exit_alarm_s="1,200")
    expect(page.locator("[name=bed_exit_alarm_s]")).to_have_value("0")
    values = send("confirms", apnea_alarm_s="", bed_exit_hours="9pm-7am", movement_alarm_s="40")
    assert (values["apnea_alarm_s"], values["remind_s"], values["movement_alarm_s"]) == (20, 90, 40)
    expect(page.locator("[name=bed_exit_hours]")).to_have_value("21:00-07:00")
    assert broker.retained("breathwatch/bed/config/set")["breathwatch/bed/config/set"].json == {
        "remind_s": 90
    }

    send(None, zone_min_m="1.3")
    expect(page.get_by_role("dialog")).to_contain_text("outside this zone")
    button(page, "Cancel").click()
    expect_answer(page, "Nothing was changed")
    expect(page.locator("[name=zone_min_m]")).to_have_value("")

    send("confirms", "infant", rate_low_bpm="30")
    values = send(re.compile("“Slow breathing is under” \\(30\\) must be under.*put back"), "adult")
    assert (values["preset"], values["rate_low_bpm"]) == ("infant", 30)
    expect(page.get_by_label("Who sleeps here")).to_have_value("infant")
    values = send("Now in force", "adult", rate_low_bpm="")
    assert (values["preset"], values["rate_low_bpm"]) == ("adult", 8)
    expect(page.locator("[name=rate_low_bpm]")).to_have_value("8")
