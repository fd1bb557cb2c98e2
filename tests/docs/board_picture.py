"""Redraws docs/board.png from the demo's ward, once two of its beds have an alarm. It takes about 90 s.

python -m tests.docs.board_picture
"""

import subprocess

from tests.browser.chromium import chromium
from tests.support.daemon import BREATHWATCH, ROOT


def main():
    command = [*BREATHWATCH, "demo", "--web", "--listen", "127.0.0.1:0"]
    with (
        subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, text=True) as demo,
        chromium() as browser,
    ):
        try:
            size = {"width": 1360, "height": 600}
            page = browser.new_page(viewport=size, device_scale_factor=1.5, reduced_motion="reduce")
            page.set_default_timeout(600_000)
            page.goto(demo.stdout.readline().split()[-1])
            page.locator("footer").click()  # So that the browser allows sound.
            page.locator(".board:has(.high_alarm):has(.medium_alarm)").wait_for()
            page.screenshot(path=ROOT / "docs/board.png", full_page=True)
        finally:
            demo.terminate()


if __name__ == "__main__":
    main()
