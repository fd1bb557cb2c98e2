"""From the installer's link to a phone that rings, in Chromium at a phone's width, against a real daemon."""

from playwright.sync_api import expect

from agent.ward.web.store.accounts import Accounts
from tests.agent.ward.web.server import PASSWORD
from tests.support.outputs import PipeSpeaker
from tests.support.phones import SECRET, Service

PHONE = {"width": 390, "height": 780}


def fits(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def press(page, name):
    """By key, since a click is refused while a banner or an answer moves the page under it."""
    page.get_by_role("button", name=name).press("Enter")


def add_contact(page, name, url, after_s="0"):
    page.get_by_label("Name", exact=True).fill(name)
    page.get_by_label("Apprise URL").fill(url)
    page.get_by_label("Call after").last.fill(after_s)
    press(page, "Add the contact")


def test_the_first_run_leads_through_aiming_the_preset_a_contact_and_every_output(
    page, server, broker, start_daemon, tmp_path
):
    page.set_viewport_size(PHONE)
    with PipeSpeaker(tmp_path) as speaker, Service() as phone:
        start_daemon(broker, "sim", env=speaker.env, speaker="default")
        server.row(status="breathing")
        page.goto(f"{server.url}/welcome?key={Accounts(server.folder).invite()}")
        page.locator("[name=name]").fill("Ida")
        for field in ("password", "again"):
            page.locator(f"[name={field}]").fill(PASSWORD)
        page.locator("button.primary").click()

        expect(page.locator("#signal .verdict.fine")).to_be_visible()
        assert fits(page)
        page.get_by_role("link", name="Next: sleeper").click()
        page.get_by_label("in a chair").check()
        page.get_by_role("link", name="Next: phone").click()
        expect(page.locator("#toast")).to_contain_text("not saved yet")
        press(page, "Send to the bed")
        expect(page.locator("#toast")).to_contain_text("confirms the new settings")
        expect(page.get_by_label("in a chair")).to_be_checked()
        assert fits(page)

        page.get_by_role("link", name="Next: phone").click()
        add_contact(page, "Ida", phone.url())
        expect(page.get_by_text("At once, by JSON")).to_be_visible()
        assert fits(page)

        page.get_by_role("link", name="Next: test").click()
        assert not speaker.sounded_at
        press(page, "Test the bed")
        speaker.wait_for_sound()
        expect(page.locator("#toast")).to_contain_text("testing its speaker")
        press(page, "Send a test to Ida")
        phone.message("Breathwatch: test")
        expect(page.locator("#toast")).to_contain_text("has taken the test")
        assert not page.evaluate("isAudible()")
        press(page, "Test this screen")
        page.wait_for_function("() => isAudible()")
        assert fits(page)
        page.get_by_role("link", name="Done").click()
        expect(page.locator(".tile")).to_have_count(1)


def test_an_admin_manages_contacts_and_every_page_shows_one_that_fails(page, server, bed):
    page.set_viewport_size(PHONE)
    bed.breathe()
    server.row()
    server.post("/groups", {"name": "East", "bed": "bed"})
    name = "<b>" + "W" * 40
    with Service(401) as phone:
        page.goto(server.url)
        page.get_by_role("link", name="Contacts").click()
        add_contact(page, name, SECRET)
        expect(page.locator("#toast")).to_contain_text("does not understand")
        page.get_by_label("East").check()
        add_contact(page, name, phone.url("ntfy"), "60")
        expect(page.get_by_text("After 60 s with no acknowledgement, by ntfy. Only East,")).to_be_visible()
        expect(page.get_by_label("Apprise URL")).to_have_value("")

        page.get_by_text("Change when").click()
        change = page.locator(".rows form.stack")
        expect(change.get_by_label("East")).to_be_checked()
        change.get_by_label("Call after").fill("0")
        assert fits(page)
        press(page, "Save the change")
        expect(page.get_by_text("At once, by ntfy. Only East,")).to_be_visible()

        press(page, "Send a test")
        expect(page.locator("#banners")).to_contain_text(f"Calls to {name} fail")
        expect(page.locator(".rows")).to_contain_text("status 401")
        assert fits(page)
        phone.status = 200
        press(page, "Send a test")
        expect(page.locator("#banners")).not_to_contain_text("fail")
        assert SECRET not in page.content()

        press(page, "Remove")
        page.locator("#confirm .primary").click()
        expect(page.get_by_text("No phone is called")).to_be_visible()
