"""Signing in as people do it: in two tabs, with a double click, and from a link."""

from playwright.sync_api import expect

from tests.agent.ward.web.server import PASSWORD


def test_two_tabs_and_a_double_click_both_lead_to_the_page_that_was_asked_for(page, server, bed):
    bed.breathe()
    server.row()
    server.add_user("ida", "nurse")
    wanted, tabs = f"{server.url}/beds/bed?night=2026-01-05", (page, page.context.new_page())
    for tab in tabs:
        tab.goto(wanted)
        tab.get_by_label("Name").fill("Ida")
        tab.get_by_label("Password").fill(PASSWORD)
    # As a first click would whose answer sets the cookie before the second goes out.
    page.request.post(
        page.url, form={"name": "ida", "password": PASSWORD, "csrf": page.input_value("[name=csrf]")}
    )
    for tab in tabs:
        tab.get_by_role("button", name="Sign in").dblclick()
        expect(tab.get_by_role("button", name="Sign out")).to_be_visible()
        assert tab.url == wanted
    assert page.evaluate("fetch('/api/beds').then((reply) => reply.status)") == 200
