"""What the daemon believes of the machine's clock."""

import time
from datetime import timedelta

import pytest

from agent.bedside.daemon import clock


def test_a_time_zone_that_is_set_later_counts_at_once(monkeypatch):
    with monkeypatch.context() as patch:
        for zone, hours in (("AAA-9", 9), ("BBB+5", -5)):
            patch.setenv("TZ", zone)
            assert clock.wall_time(0).utcoffset() == timedelta(hours=hours)
    time.tzset()


def test_only_the_uptime_of_this_boot_tells_how_long_the_daemon_was_away():
    now = clock.uptime()
    assert 100 <= clock.seconds_since(now | {"s": now["s"] - 100}) < 700
    for other in (now | {"boot": "another"}, now | {"s": now["s"] + 1000}, "damaged", None):
        assert clock.seconds_since(other) is None


@pytest.mark.parametrize(
    ("model", "has_service", "is_set_at_first"),
    [("Raspberry Pi 4", False, False), ("A laptop", True, False), ("A laptop", False, True)],
)
def test_a_clock_that_needs_the_network_is_believed_once_it_has_synchronized(
    tmp_path, monkeypatch, model, has_service, is_set_at_first
):
    (tmp_path / "cpuinfo").write_text(f"Model : {model}")
    monkeypatch.setattr(clock, "CPU_INFO", tmp_path / "cpuinfo")
    monkeypatch.setattr(clock, "CHRONY", tmp_path if has_service else tmp_path / "none")
    monkeypatch.setattr(clock, "TIMESYNCD", tmp_path / "timesync")
    monkeypatch.setattr(clock, "ASK_PERIOD_S", 0)
    monkeypatch.setattr(clock.ctypes, "CDLL", lambda _: None)  # The kernel's word depends on this machine.
    is_set = clock.ClockIsSet()
    assert is_set() == is_set_at_first
    clock.TIMESYNCD.mkdir()
    (clock.TIMESYNCD / "synchronized").touch()
    assert is_set()
