"""One bed's views in Chromium, against real daemons."""

import re
import signal
import subprocess
from datetime import datetime

import pytest
from playwright.sync_api import expect

from tests.support.daemon import BREATHWATCH, ROOT


@pytest.fixture(scope="module")
def demo():
    """The URL of `demo --web`, which must end cleanly at Ctrl-C."""
    command = [*BREATHWATCH, "demo", "--web", "--listen", "127.0.0.1:0"]
    with subprocess.Popen(
        command, cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            yield process.stdout.readline().split()[-1].rstrip("/")
            process.send_signal(signal.SIGINT)
            assert "Traceback" not in process.communicate(timeout=60)[1]
            assert process.returncode == 0
        finally:
            process.kill()


def test_the_demo_shows_a_week_that_prints_on_one_sheet_and_exports(page, demo):
    page.goto(demo)
    expect(page.get_by_text("Simulated ward")).to_be_visible()
    expect(page.locator(".tile")).to_have_count(8)
    # The bed's live night takes the last one's place as soon as it has had its apnea.
    nights = page.request.get(f"{demo}/api/beds/room-2/nights").json()["nights"]
    last = next(datetime.fromisoformat(night["since"]) for night in nights if night["until"])
    page.goto(f"{demo}/beds/room-2?night={last.timestamp():.0f}")

    expect(page.locator("#trend h2")).to_contain_text("7 nights")
    pauses = int(page.locator(".figures div", has_text="longest").locator("dd").first.inner_text())
    expect(page.locator('#night .lane [data-kind="pause"]')).to_have_count(pauses)
    assert page.locator("#log tbody tr").count() > 10
    for paper in ("A4", "Letter"):
        assert len(re.findall(rb"/Type\s*/Page\b", page.pdf(format=paper))) == 1
    with page.expect_download() as download:
        page.get_by_role("link", name="Minutes").click()
    assert len(download.value.path().read_text().splitlines()) > 7 * 440
    page.get_by_role("link", name="Earlier").click()
    expect(page.locator("#trend h2")).to_contain_text("6 nights")


def test_every_view_fits_a_phone(page, demo):
    page.set_viewport_size({"width": 320, "height": 640})
    page.goto(f"{demo}/beds/room-7/settings")
    page.get_by_label("Name on the board").fill("<b>" + "W" * 61)
    page.get_by_role("button", name="Rename").click()
    expect(page.locator("h1")).to_contain_text("<b>WWW")

    views = {
        "": ".tile",
        "/beds/room-7": "#trend",
        "/beds/room-7/stays": "#admit",
        "/report": "#beds",
        "/beds/room-7/settings": "meter",
        "/beds/room-7/aiming": "#ranges",
    }
    for path, part in views.items():
        page.goto(demo + path)
        expect(page.locator(part).first).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth") == 320, path
        heights = [button.bounding_box()["height"] for button in page.locator("button:visible").all()]
        assert min(heights) >= 44, path


def test_aiming_shows_the_live_chest_and_the_zone_that_the_settings_gave(page, server, broker, start_daemon):
    daemon = start_daemon(broker, "sim:calm", speed=3)
    server.row(status="breathing")
    page.goto(f"{server.url}/beds/bed/settings")

    page.get_by_label("Alarm after no breath").fill("5")
    page.get_by_role("button", name="Send to the bed").click()
    expect(page.get_by_role("status")).to_contain_text(re.compile("“Alarm after no breath for” must be.*10"))
    page.get_by_label("Alarm after no breath").fill("20")
    page.get_by_label("further than").fill("1.2")
    page.get_by_role("button", name="Send to the bed").click()
    expect(page.get_by_role("status")).to_contain_text("confirms the new settings")
    expect(page.locator("#actions")).to_contain_text("“Ignore what is further than” = 1.2")

    page.get_by_role("link", name="Aiming").click()
    expect(page.locator(".verdict")).to_contain_text("Good signal")
    expect(page.locator(".tile")).to_contain_text("Breathing")
    trace = page.locator("#chest .line")
    expect(trace).not_to_have_attribute("d", trace.get_attribute("d"))
    zone = page.locator('#ranges .lane [data-kind="zone"]')
    assert float(zone.get_attribute("width").rstrip("%")) == pytest.approx(100 * 0.9 / 1.2, abs=1)

    daemon.kill()
    expect(trace).to_have_count(0)
