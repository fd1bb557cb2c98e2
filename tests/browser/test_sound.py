"""What keeps a page sounding, and what it says when it may not."""

import re

import pytest
from playwright.sync_api import expect

from agent.common.outputs.sounds import BURSTS, PITCH_HZ
from agent.ward.web.store.accounts import Accounts
from tests.agent.ward.web.server import PASSWORD, AnsweringBed
from tests.browser.steps import (
    ENDLESS_PAUSE,
    button,
    expect_answer,
    open_with_sound,
    sign_in,
    tile_of,
    wait_for_quiet,
    wait_for_sound,
)
from tests.support.waiting import wait_until

# The pulses of the sound that is looping, and how often its wave rises through zero in a second of them.
PULSES = """() => {
  const buffer = [...sources].find((source) => source.loop)?.buffer;
  if (!buffer) return {};
  const samples = buffer.getChannelData(0);
  let [pulses, rises, loud, last] = [0, 0, 0, -Infinity];
  samples.forEach((sample, n) => {
    if (!sample) return;
    pulses += n - last > 100;
    rises += samples[n - 1] <= 0 && sample > 0;
    [last, loud] = [n, loud + 1];
  });
  return { pulses, pitch_hz: rises * buffer.sampleRate / loud };
}"""
# As Safari does.
LOCK_AFTER_A_TAP = """
navigator.wakeLock.request = async () => {
  if (window.event?.type !== "click") throw new DOMException("", "NotAllowedError");
  return (window.lock = new EventTarget());
};
"""
UPGRADED = "from agent.ward.web import templating as t\nt.ASSETS = t._environment.globals['assets'] = 'later'"


def test_the_page_has_the_speakers_sound_for_each_priority(page, server, broker):
    bed = AnsweringBed(broker)
    open_with_sound(page, server.url)
    for kind, priority in [("rate_low", "medium"), ("long_movement", "high")]:
        bed.change(kind=kind)
        pulses = len(BURSTS[priority].starts_s)
        wait_until(lambda pulses=pulses: page.evaluate(PULSES).get("pulses") == pulses, f"{pulses} pulses")
        assert page.evaluate(PULSES)["pitch_hz"] == pytest.approx(PITCH_HZ, rel=0.02)
    expect(tile_of(page)).to_contain_text(re.compile(r"Long movement\s+Urgent alarm.\s+Slow breathing"))


def test_an_acknowledged_apnea_calls_again_and_the_beds_outputs_show(page, server, broker, start_daemon):
    open_with_sound(page, server.url)
    start_daemon(broker, "sim:apnea", speed=12, patch=ENDLESS_PAUSE, remind_s=60, speaker="unplugged")
    expect(tile_of(page)).to_contain_text("Its speaker is failing")

    for text in ("Urgent alarm.", "Urgent alarm, calling again"):
        expect(tile_of(page)).to_contain_text(text)
        wait_for_sound(page)
        button(page, "Acknowledge bed").click()
        expect(tile_of(page)).to_contain_text("Acknowledged")
        wait_for_quiet(page)

    page.goto(f"{server.url}/beds/bed/settings")
    button(page, "Test the outputs").click()
    expect_answer(page, "its speaker is failing")


def test_neither_a_link_nor_an_upgrade_loads_a_document_that_would_be_silent(page, make_server, broker):
    server = make_server(broker).start()
    bed = AnsweringBed(broker).change()
    open_with_sound(page, server.url)
    page.evaluate("window.isTheFirstDocument = true")

    tile_of(page).get_by_role("link").click()
    page.get_by_role("link", name="Settings").click()
    expect(page).to_have_url(f"{server.url}/beds/bed/settings")
    wait_for_sound(page)
    page.go_back()
    expect(page.locator("#log")).to_be_visible()
    server.kill()
    later = make_server(broker, patch=UPGRADED)
    server.command[:3] = later.command[:3]
    server.start()

    expect(page.locator("body")).to_have_attribute("data-assets", "later")
    bed.breathe()
    wait_for_sound(page)
    button(page, "Acknowledge bed").click()
    bed.answer()
    wait_for_quiet(page)
    assert page.evaluate("window.isTheFirstDocument")
    assert len(bed.commands) == 1


def test_a_refused_wake_lock_is_said_and_asked_for_again_at_a_tap(page, server):
    page.add_init_script(LOCK_AFTER_A_TAP)
    page.goto(server.url)
    warning = page.get_by_text("This screen may switch itself off")
    expect(warning).to_be_visible()
    button(page, "Keep it on").click()
    expect(warning).to_be_hidden()
    page.evaluate("lock.dispatchEvent(new Event('release'))")
    expect(warning).to_be_visible()


def test_a_session_that_ends_while_the_server_is_away_leads_to_sign_in(page, server, broker):
    bed = AnsweringBed(broker)
    server.row()
    server.add_user("ida", "nurse")
    sign_in(page, server.url, "ida")
    page.clock.install()
    open_with_sound(page, f"{server.url}/beds/bed/settings")
    server.kill()
    page.wait_for_timeout(300)  # For an answer that was already on its way.
    page.clock.fast_forward(7000)
    expect(page.get_by_text("No connection to the server")).to_be_visible()
    server.add_user("bo", "admin")
    Accounts(server.folder).remove("ida")
    bed.change()

    server.start()

    expect(page.get_by_text("You are signed out")).to_be_visible()
    expect(page.get_by_text("No connection to the server")).to_be_hidden()
    expect(page.locator("main")).to_be_empty()
    wait_for_sound(page)
    page.get_by_role("link", name="Sign in").click()
    page.get_by_label("Name").fill("bo")
    page.get_by_label("Password").fill(PASSWORD)
    page.keyboard.press("Enter")
    expect(page).to_have_url(f"{server.url}/beds/bed/settings")
    expect(tile_of(page)).to_contain_text("No breathing")
