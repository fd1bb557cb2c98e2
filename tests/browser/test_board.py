"""The board in Chromium, against a real broker."""

import re
import signal

import pytest
from playwright.sync_api import expect

from tests.agent.ward.web.server import PASSWORD, AnsweringBed, PlayedBed
from tests.browser.steps import (
    ENDLESS_PAUSE,
    PHONE,
    assert_fits,
    button,
    expect_answer,
    open_with_sound,
    stop_clock,
    tab_to,
    tile_of,
    wait_for_quiet,
    wait_for_sound,
)


def test_an_alarm_sounds_and_is_acknowledged_and_reset_with_the_keyboard_alone(
    page, server, broker, start_daemon
):
    server.add_user("ida", "nurse")
    page.goto(server.url)
    expect(page.get_by_label("Name")).to_be_focused()
    page.keyboard.type("ida")
    page.keyboard.press("Tab")
    page.keyboard.type("not the password\n")
    expect(page.get_by_role("alert")).to_have_text("The name or the password is wrong.")
    expect(page.get_by_label("Password")).to_be_focused()
    page.keyboard.type(f"{PASSWORD}\n")
    expect(page.get_by_text("No bed has been heard yet")).to_be_visible()

    start_daemon(broker, "sim:apnea", speed=8, patch=ENDLESS_PAUSE)
    tile = page.locator(".tile")
    expect(tile).to_contain_text(re.compile(r"No breathing\s+Urgent alarm.\s+No breath for \d+ s"))
    expect(page).to_have_title(re.compile("ALARM"))
    tab_to(page, page.get_by_role("button", name="Acknowledge bed"))
    wait_for_sound(page)
    page.keyboard.press("Enter")

    expect(page.get_by_role("status")).to_contain_text("bed confirms: acknowledged")
    expect(tile).to_contain_text("Acknowledged")
    wait_for_quiet(page)
    tab_to(page, page.get_by_role("button", name="Reset bed"))
    page.keyboard.press("Enter")
    tab_to(page, page.get_by_role("dialog").get_by_role("button", name="Reset"))
    page.keyboard.press("Enter")
    expect(page.get_by_role("status")).to_contain_text("bed confirms: reset")

    tab_to(page, tile.get_by_role("link"))
    page.keyboard.press("Enter")
    expect(page.locator("#log")).to_contain_text(re.compile(r"after \d+ s by ida.*Reset by ida", re.DOTALL))


def test_blocked_sound_is_said_and_a_silent_bed_sounds_until_acknowledged(page, server, bed):
    bed.send("availability", "offline")
    page.goto(server.url)
    expect(page.get_by_text("The browser is blocking sound")).to_be_visible()
    expect(page.locator(".tile")).to_contain_text("Not watched")
    assert not page.evaluate("isAudible()")

    page.get_by_role("button", name="Turn sound on").click()

    expect(page.get_by_text("The browser is blocking sound")).to_be_hidden()
    wait_for_sound(page)
    page.get_by_role("button", name="Acknowledge").click()
    wait_for_quiet(page)
    expect(page.locator(".tile")).to_contain_text("Not watched")


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "frozen"])
def test_a_page_without_its_server_says_so_sounds_and_comes_back(page, server, bed, how):
    page.clock.install()
    open_with_sound(page, server.url)
    bed.breathe()
    calm = page.locator(".tile").get_by_text("Breathing")
    expect(calm).to_be_visible()

    server.process.send_signal(how)
    page.wait_for_timeout(300)  # For an answer that was already on its way.
    # The page's own clock is moved on and stopped, so the limit is held whatever this machine's speed.
    page.clock.pause_at(page.evaluate("Date.now() / 1000") + 9.5)

    expect(page.get_by_text("No connection to the server")).to_be_visible()
    expect(calm).to_be_hidden()
    expect(page.locator(".tile dl")).to_be_hidden()
    wait_for_sound(page)
    page.get_by_role("button", name="Quiet for 2 minutes").click()
    wait_for_quiet(page)
    page.clock.fast_forward("02:01")
    wait_for_sound(page)

    page.clock.resume()
    server.kill()
    server.start()
    bed.breathe()
    expect(calm).to_be_visible()
    expect(page.get_by_text("No connection to the server")).to_be_hidden()
    wait_for_quiet(page)


@pytest.mark.parametrize("how", ["kill", "freeze"])
def test_a_page_without_its_broker_says_so_and_sounds(page, server, broker, bed, how):
    open_with_sound(page, server.url)
    bed.breathe()
    expect(page.locator(".tile")).to_contain_text("Breathing")

    getattr(broker, how)()

    expect(page.get_by_text("No connection to the broker")).to_be_visible()
    expect(page.locator("#banners")).to_contain_text(re.compile(r"watched here\. Check the beds in person"))
    expect(page.locator(".tile")).to_contain_text("Not known")
    expect(page.locator(".tile")).not_to_contain_text("14")
    wait_for_sound(page)
    broker.kill()
    broker.start()
    expect(page.get_by_text("No connection to the broker")).to_be_hidden()


def test_a_new_alarm_ends_the_quiet_of_a_page_that_misses_some_beds(page, make_server, broker):
    patch = "agent.common.topics.UNWATCHED_AFTER_S = 600\nimport agent.ward.board as b\nb.MAX_BEDS = 2"
    server = make_server(broker, patch=patch).start()
    client = broker.subscribe("nothing")
    _, other, _ = (PlayedBed(client, f"room-{number}").breathe() for number in range(3))
    server.row("room-0")
    stop_clock(page)  # So the two minutes never end.
    open_with_sound(page, f"{server.url}/beds/room-0")
    button(page, "Quiet for 2 minutes").press("Enter")
    wait_for_quiet(page)

    other.alarm(1)

    wait_for_sound(page)
    expect(page.get_by_text("Another bed needs attention")).to_be_visible()


def test_a_page_that_is_signed_out_says_so_and_sounds(page, server, bed):
    bed.breathe()
    open_with_sound(page, server.url)
    server.add_user("ida", "nurse")
    expect(page.get_by_text("You are signed out")).to_be_visible()
    expect(page.locator(".tile").get_by_text("Breathing")).to_be_hidden()
    wait_for_sound(page)


def test_without_its_script_the_page_says_that_it_is_not_live(page, server):
    page.route("**/live.js*", lambda route: route.abort())
    page.goto(server.url)
    expect(page.get_by_text("This page is not updating")).to_be_visible()


def test_the_worst_come_first_in_every_tab_and_another_beds_alarm_reaches_a_beds_page(page, server, broker):
    client = broker.subscribe("nothing")
    beds = {number: PlayedBed(client, f"room-{number}").breathe() for number in (10, 9, 2, 1)}
    server.row("room-1")
    # More tabs than a browser has connections to one server.
    tabs = [page, *(page.context.new_page() for _ in range(7))]
    for tab in tabs:
        tab.goto(f"{server.url}/beds/room-1" if tab is page else server.url)
    expect(tabs[-1].locator(".tile h2")).to_have_text(["room-1", "room-2", "room-9", "room-10"])

    beds[2].alarm(1, kind="rate_low")
    beds[9].send("availability", "offline")
    beds[10].alarm(1)

    for tab in tabs[1:]:
        expect(tab.locator(".tile h2")).to_have_text(["room-10", "room-9", "room-2", "room-1"])
    expect(page.get_by_text("3 other beds need attention")).to_be_visible()
    tabs[-1].get_by_role("button", name="Acknowledge room-9").click()
    expect(page.get_by_text("2 other beds need attention")).to_be_visible()
    beds[10].alarm(2, "cleared")
    expect(tabs[-1].locator(".tile").last).to_contain_text(re.compile(r"room-10.*Alarm until", re.DOTALL))


def test_a_large_ward_draws_every_bed_in_trouble_and_the_rest_on_request(page, server, broker):
    client = broker.subscribe("nothing")
    beds = [PlayedBed(client, f"room-{number}").breathe() for number in range(70)]
    server.row("room-69")
    page.goto(server.url)
    expect(page.locator(".tile")).to_have_count(60)

    page.locator("footer").scroll_into_view_if_needed()
    beds[-1].alarm(1)
    expect(page.locator(".tile.high_alarm")).to_be_in_viewport()
    for each in beds[5:-1]:
        each.alarm(1)
    expect(page.locator(".tile.high_alarm")).to_have_count(65)
    beds[0].breathe(9.0)
    page.get_by_role("button", name="Show the other beds").click()

    expect(page.locator(".tile")).to_have_count(70)
    expect(page.locator('[data-device="room-0"] dd').first).to_have_text("9")


def test_on_a_phone_the_last_of_70_beds_is_answered_in_view_and_its_alarm_leaves_a_note(page, server, broker):
    client, last = broker.subscribe("nothing"), AnsweringBed(broker, "room-69")
    for number in range(69):
        PlayedBed(client, f"room-{number}").breathe()
    server.row("room-68")
    page.set_viewport_size(PHONE)
    page.goto(server.url)
    expect(button(page, "Show the other beds")).to_be_visible()
    tile = tile_of(page, "room-69")

    last.change()
    expect(tile).to_be_focused()
    page.keyboard.press("Enter")  # Meant for something else.
    tab_to(page, button(page, "Acknowledge room-69"))
    page.keyboard.press("Enter")
    last.answer()
    expect_answer(page, "room-69 confirms: acknowledged")
    expect(page.get_by_role("status")).to_be_in_viewport(ratio=1)
    expect(tile).to_contain_text("Acknowledged")
    expect(tile).to_be_focused()
    assert_fits(page)
    assert len(last.commands) == 1

    last.change("cleared").change(kind="bed_exit").change("cleared", "bed_exit")
    notes = re.compile(r"Alarm until .*: no breathing.*Alarm until .*: out of bed", re.DOTALL)
    expect(tile).to_contain_text(notes)
    server.stop()
    page.goto(server.start().url)
    expect(tile).to_contain_text(notes)
