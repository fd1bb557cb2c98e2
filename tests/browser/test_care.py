"""Standby, groups and the table of devices, at a phone's width."""

import re
from datetime import datetime, timedelta

import pytest
from playwright.sync_api import expect

from tests.agent.ward.payloads import ahead, alive
from tests.agent.ward.web.server import AnsweringBed, PlayedBed
from tests.browser.steps import (
    PHONE,
    assert_fits,
    button,
    expect_answer,
    open_with_sound,
    sign_in,
    tile_of,
    wait_for_quiet,
    wait_for_sound,
)


@pytest.fixture(autouse=True)
def _on_a_phone(page):
    page.set_viewport_size(PHONE)


def test_a_nurse_puts_a_bed_on_standby_and_may_then_unplug_it(page, server, broker, start_daemon):
    server.add_user("ida", "nurse")
    daemon = start_daemon(broker, "sim:calm", speed=5)
    sign_in(page, server.url, "ida")
    tile = tile_of(page)
    expect(tile).to_contain_text("Breathing")

    def stand_by_until(moment):
        button(page, "Standby bed").click()
        page.get_by_label("Or until").fill(f"{moment:%Y-%m-%dT%H:%M}")
        assert_fits(page)
        button(page, "Until then").click()

    button(page, "Standby bed").click()
    button(page, "15 minutes").click()
    expect(tile).to_contain_text(re.compile(r"Not watched\s+On standby until .*\d\d:\d\d, by ida\."))
    expect(page.locator("#tally")).to_contain_text("1 on standby")
    button(page, "End standby of bed").click()
    expect_answer(page, "it is watched again")

    stand_by_until(datetime.now() + timedelta(days=15))
    expect_answer(page, "from a minute to 14 days")
    stand_by_until(day := datetime.now() + timedelta(days=3))
    expect(tile).to_contain_text(f"On standby until {day:%a %-d %b}")
    daemon.kill()
    expect(tile).to_contain_text("The device is silent")
    server.stop()
    open_with_sound(page, server.start().url)
    expect(tile).to_contain_text(re.compile(f"until {day:%a %-d %b}.*by ida.*is silent", re.DOTALL))
    wait_for_quiet(page)

    button(page, "End standby of bed").click()
    wait_for_sound(page)
    daemon.start()
    expect(tile).to_contain_text("Breathing")
    expect(tile).not_to_contain_text("not confirmed")
    wait_for_quiet(page)


def test_a_bed_that_is_unplugged_in_standby_calls_at_its_end(page, server, bed):
    open_with_sound(page, server.url)
    bed.send("alive", alive("unknown", standby_until=ahead(seconds=3)))
    bed.send("availability", "offline")
    expect(tile_of(page)).to_contain_text(re.compile(r"Silent\.\s+Offline"))
    wait_for_sound(page)


def test_a_station_keeps_to_its_group_and_counts_the_alarms_elsewhere(page, server, broker):
    _, west, hall = (AnsweringBed(broker, device) for device in ("east-1", "west-1", "hall"))
    server.row("hall")
    open_with_sound(page, server.url)
    page.get_by_role("link", name="Groups").click()
    for group, device in [("East <i>", "east-1"), ("West", "west-1")]:
        form = page.get_by_role("form", name="A new group")
        form.get_by_label("Its name").fill(group)
        form.get_by_label(device).check()
        button(page, "Add the group").click()
        expect_answer(page, f"{group} has 1 bed")
    assert_fits(page)
    page.get_by_role("form", name="East").get_by_role("link", name="Open its board").click()
    expect(page.locator(".tile h2")).to_have_text(["east-1", "hall"])

    west.change()
    expect(page.locator("#elsewhere")).to_have_text("1 alarm elsewhere")
    assert page.evaluate("sources.size") == 0
    assert_fits(page)
    tile_of(page, "east-1").get_by_role("link").click()
    expect(page).to_have_url(re.compile(r"/beds/east-1\?group=East"))
    hall.change(kind="bed_exit")
    expect(page.get_by_text("Another bed needs attention")).to_be_visible()
    wait_for_sound(page)

    page.goto(f"{server.url}/groups")
    page.get_by_role("form", name="West").get_by_role("button", name="Dissolve").click()
    page.get_by_role("dialog").get_by_role("button", name="Dissolve").click()
    expect_answer(page, "West is dissolved")
    page.goto(f"{server.url}/?group=West")
    expect(page.get_by_text("There is no group West")).to_be_visible()
    expect(page.locator(".tile")).to_have_count(3)


def test_the_table_of_devices_and_what_an_old_bed_cannot_do(page, server, broker):
    new, old = AnsweringBed(broker, "new"), PlayedBed(broker.subscribe("nothing"), "old")
    outputs = {"speaker": "ok", "relay": "ok"}
    new.send("health", {"version": "1.2.0", "source": "a121:usb", "signal_db": 23.4, "outputs": outputs})
    values = {"preset": "adult", "apnea_alarm_s": 30, "remind_s": 120}
    new.send("config", {"values": values, "sources": dict.fromkeys(values, "file")})
    old.send("health", {"version": "1.1.0", "source": "a111:usb"})
    old.send("alarms", {"seq": 1, "active": []})
    old.breathe()
    server.row("old", status="breathing")
    page.goto(server.url)

    button(page, "Standby old").click()
    expect_answer(page, "old runs release 1.1.0, which has no standby")
    page.get_by_role("link", name="Devices").click()

    cells = ["1.2.0", "a121:usb", "23 dB", "speaker, relay", "Alarm after no breath for: 30 s"]
    expect(page.locator('[data-device="new"] td')).to_have_text([*cells, re.compile(r"\d\d:\d\d:\d\d")])
    expect(page.locator('[data-device="old"]')).to_contain_text("1.1.0 old")
    expect(page.locator("#devices")).to_contain_text("it has no standby")
    assert_fits(page)

    page.get_by_role("link", name="new", exact=True).click()
    button(page, "Test the outputs").click()
    assert new.answer()["command"] == "test"
    expect_answer(page, "testing its speaker and relay")
    page.get_by_label("Name on the board").fill("OLD")
    button(page, "Rename").click()
    expect_answer(page, "The bed old is called OLD already")
    assert_fits(page)
