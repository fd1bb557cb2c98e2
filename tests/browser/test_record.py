"""The alarm log, stays and the report, at a phone's width."""

import csv
import math
import re
import time
import zipfile

import pytest
from playwright.sync_api import expect

from agent.ward.web.store import writes
from tests.agent.ward.web.record import HOUR_S, Record
from tests.agent.ward.web.server import AnsweringBed, ago
from tests.browser.steps import ENDLESS_PAUSE, PHONE, assert_fits, button, expect_answer, sign_in
from tests.support.waiting import wait_until


@pytest.fixture(autouse=True)
def _on_a_phone(page):
    page.set_viewport_size(PHONE)


def confirm(page, verb):
    page.get_by_role("dialog").get_by_role("button", name=verb).click()


def sheets(page):
    return len(re.findall(rb"/Type\s*/Page\b", page.pdf(format="A4")))


def test_an_open_log_follows_an_alarm_with_its_trace_and_takes_a_verdict_once_it_is_silenced(
    page, server, broker
):
    bed = AnsweringBed(broker)
    server.row()
    page.goto(f"{server.url}/beds/bed")
    log = page.locator("#log")
    expect(log).to_contain_text("No alarm is on record")

    breaths = [math.sin(step / 6) if step < 400 else 0 for step in range(600)]
    trace = {"id": "apnea", "since": ago(seconds=60), "rate_hz": 10, "chest_mm": breaths}
    bed.change().send("trace", trace)
    expect(page.locator("#standing .line")).to_be_visible()
    expect(log).to_contain_text("Still active")
    expect(button(page, "Real")).to_have_count(0)
    page.get_by_role("button", name="Acknowledge").click()
    bed.answer()

    log.get_by_label("Note").fill("<i>She lay on her front")
    bed.send("trace", trace | {"chest_mm": breaths + [None] * 300})
    expect(page.locator('#standing [data-kind="unseen"]')).to_be_attached(timeout=30_000)
    bed.change("cleared").change(kind="bed_exit")
    expect(log.locator("tbody tr")).to_have_count(2)
    expect(page.locator("#standing")).to_be_hidden()
    button(page, "False").click()
    assert {"verdict": "false", "note": "<i>She lay on her front"}.items() <= bed.answer().items()
    expect(log).to_contain_text("Marked false: <i>She lay on her front")
    expect(button(page, "False")).to_have_attribute("aria-pressed", "true")
    assert_fits(page)

    page.emulate_media(media="print")
    expect(log.locator(".trace .line")).to_be_visible()
    expect(log.locator(".marked")).to_be_visible()
    expect(button(page, "False")).to_be_hidden()


def test_the_log_and_the_report_say_what_they_leave_out(page, make_server, broker):
    server = make_server(broker, patch="agent.common.topics.UNWATCHED_AFTER_S = 600")
    record = Record(server.folder)
    for number in range(25):
        record.device = record.details.device = "bed" if number == 24 else f"room-{number}"
        record.now_s = record.bed_s = time.time() - 5 * HOUR_S
        for place in range(60 if number == 24 else 1):
            record.wait(60)
            record.alarm(str(place), acknowledged_s=5)
        record.summary(HOUR_S + 60, ended=False)
    record.write(writes.fact("listened", record.now_s), writes.notes("bed", {"groups": ["East"]}))
    record.write(writes.notes("room-0", {"groups": ["West"]}), writes.on_board("bed", shown=True))
    record.file.close()
    page.goto(f"{server.start().url}/beds/bed")

    expect(page.locator("#night")).to_contain_text(re.compile(r"its end was not recorded.*Alarms\s*60", re.S))
    expect(page.locator("#log")).to_contain_text(re.compile("50 of 60.*A gap: alarms from", re.S))
    page.get_by_role("link", name="Older alarms").click()
    expect(page.locator("#log tbody tr")).to_have_count(10)

    page.get_by_role("link", name="Report").click()
    expect(page.locator("#totals")).to_contain_text("84 alarms, 25 bed-nights")
    expect(page.locator("main")).to_contain_text("A gap: alarms from")
    expect(page.locator("#beds tbody tr").first).to_contain_text(re.compile(r"bed\s*60"))
    assert_fits(page)
    assert sheets(page) == 1
    page.get_by_label("Group").select_option("East")
    button(page, "Show").click()
    expect(page.locator("#totals")).to_contain_text("83 alarms")
    with page.expect_download() as download:
        page.get_by_role("link", name="CSV").click()
    assert next(csv.DictReader(download.value.path().read_text().splitlines()))["alarms"] == "83"
    page.get_by_role("link", name="All beds").click()
    expect(page).to_have_url(f"{server.url}/")


def test_an_admin_admits_exports_and_erases_also_at_a_bed_that_is_off(page, server, broker, start_daemon):
    server.add_user("ida", "admin")
    sign_in(page, server.url, "ida")
    broker.publish("breathwatch/bed/config/set", {"apnea_alarm_s": 12}, retain=True)
    daemon = start_daemon(broker, "sim:apnea", speed=5, alarm_clips_mb=50, patch=ENDLESS_PAUSE)
    page.get_by_role("link", name="bed", exact=True).click()
    expect(page.locator("#log .trace")).to_be_visible()
    (clip,) = wait_until(lambda: list(daemon.state_dir.rglob("*apnea*.h5")), "the clip")

    page.get_by_role("link", name="Stays").click()
    page.get_by_label("Their name").fill("Quirina Zabel")
    button(page, "Save").click()
    expect(page.locator("#stay-1")).to_contain_text("Quirina Zabel")
    expect(page.locator("#admit .differs")).to_have_text(re.compile(r"no breath for\s*12 s\s*20 s"))
    assert_fits(page)
    page.get_by_label("Resident's name").fill("Ben Okafor")
    button(page, "Admit").click()
    confirm(page, "Admit")
    expect_answer(page, re.compile("Ben Okafor is admitted.*no breath for: 20"))
    page.get_by_role("link", name="Nights").click()
    expect(page.locator("#stay")).to_contain_text("Ben Okafor")
    expect(page.locator("#log")).to_contain_text("No alarm is on record")

    daemon.kill()
    page.get_by_role("link", name="Stays").click()
    with page.expect_download() as download:
        page.locator("#stay-1").get_by_role("link", name="Export").click()
    assert b",apnea,high," in zipfile.ZipFile(download.value.path()).read("alarms.csv")
    page.locator("#stay-1").get_by_role("button", name="Erase").click()
    confirm(page, "Erase")
    expect(page.locator("#stay-1")).to_contain_text(re.compile("Erased .* by ida"))
    expect(page.locator("#unerased")).to_contain_text("The bed has yet to erase")
    assert not [file.name for file in server.folder.iterdir() if b"Zabel" in file.read_bytes()]

    server.stop()
    server.start()
    daemon.start()
    wait_until(lambda: not clip.exists(), "the clip to go")
    expect(page.locator("#unerased")).to_be_hidden()
    button(page, "Discharge").click()
    confirm(page, "Discharge")
    expect(page.locator("#resident")).to_contain_text("Nobody admitted")
    page.get_by_role("link", name="Settings").click()
    expect(page.locator("#actions")).to_contain_text(re.compile(r"ida\s*Erased a stay: stay 1\s*Done"))
