"""The blueprint's repeats, in a real Home Assistant core."""

from tests.homeassistant.test_device import APNEA, DEVICE, assert_critical
from tests.support.waiting import wait_until


def test_not_watched_is_repeated_until_the_bed_is_watched_again(broker, start_daemon, start_home):
    daemon = start_daemon(broker, device=DEVICE, speed=4)
    home = start_home(apnea_sensor=APNEA, silent_s=1, repeat_silent_s=1)

    def wait_for_calm():
        home.wait_for(APNEA, "off")
        wait_until(lambda: home.attributes("automation.alert")["current"] == 0, "the repeats to end")

    wait_for_calm()
    before = len(home.notifications("Not watched"))
    daemon.kill()
    repeats = wait_until(lambda: home.notifications("Not watched")[before + 2 :], "a third notification")
    assert "gone silent" in repeats[0]["message"]
    assert_critical(repeats[0])

    daemon.start()
    wait_for_calm()
