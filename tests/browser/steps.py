"""What a person does in many tests."""

import time

import pytest
from playwright.sync_api import expect

from tests.agent.ward.web.server import PASSWORD
from tests.support.waiting import wait_until

PHONE = {"width": 390, "height": 780}
# The daemon's own scene, but with a pause that outlasts any test.
ENDLESS_PAUSE = (
    "from hw.simulator import SCENES, Scene\nSCENES['apnea'] = lambda: Scene().breathe(50).pause(3000)"
)


def wait_for_sound(page):
    wait_until(lambda: page.evaluate("isAudible()"), "sound")


def wait_for_quiet(page):
    wait_until(lambda: page.evaluate("sources.size === 0"), "quiet")


def open_with_sound(page, url):
    page.goto(url)
    page.locator("footer").click()
    expect(page.locator("#blocked")).to_be_hidden()


def tab_to(page, target):
    for _ in range(30):
        if target.evaluate("element => element === document.activeElement"):
            return
        page.keyboard.press("Tab")
    pytest.fail(f"Tab never reaches {target}")


def sign_in(page, url, name):
    page.goto(f"{url}/login")
    page.get_by_label("Name").fill(name)
    page.get_by_label("Password").fill(PASSWORD)
    page.get_by_role("button", name="Sign in").click()
    expect(page.locator("body")).to_have_attribute("data-user", name)


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def tile_of(page, device="bed"):
    return page.locator(f'.tile[data-device="{device}"]')


def expect_answer(page, text):
    expect(page.get_by_role("status")).to_contain_text(text)


def stop_clock(page):
    """Before a page is opened. What it allows for a moment then holds, however slow the machine."""
    page.clock.install(time=0)
    page.clock.pause_at(time.time())


def assert_fits(page):
    assert page.evaluate("document.documentElement.scrollWidth") == page.viewport_size["width"]
