import time
from itertools import islice

import numpy as np
import pytest

from agent.bedside.daemon import feed as feeding
from agent.bedside.daemon.feed import Feed, Lag
from algorithms.frames import Frames
from hw import open_source
from hw.source import BadSourceError
from tests.support.waiting import wait_until


class Radar:
    """Gives two seconds of frames at once on each opening, and then fails in the worst way."""

    name, live, duration_s = "radar", True, None

    def __init__(self, blocks=4):
        self._blocks = blocks

    def blocks(self):
        yield from islice(open_source("sim").blocks(), self._blocks)
        raise BadSourceError("It cannot do that.")

    def stop(self):
        pass


@pytest.fixture
def start():
    feeds = []

    def start(source, speed=1):
        feeds.append(Feed(source, speed, lambda: None))
        feeds[-1].start()
        return feeds[-1]

    yield start
    for feed in feeds:
        feed.stop()


def next_frames(feed):
    return wait_until(lambda: item if isinstance(item := feed.take(), Frames) else None, "frames")


def test_sensor_time_runs_on_through_a_reopening_by_the_monotonic_clock(start, monkeypatch):
    monkeypatch.setattr(feeding, "RETRY_S", 1.0)
    monkeypatch.setattr(time, "time", lambda: 0.0)
    feed = start(Radar())
    blocks = [next_frames(feed) for _ in range(8)]
    assert np.all(np.diff(np.concatenate([block.t_s for block in blocks])) > 0)
    assert blocks[4].t_s[-1] - blocks[3].t_s[-1] >= 1.0


def test_a_set_up_that_never_worked_ends_the_feed(start):
    feed = start(Radar(blocks=0))
    wait_until(lambda: feed.ended, "the end")
    assert isinstance(feed.error, BadSourceError)


@pytest.mark.parametrize(
    ("arrival_s", "behind"),
    [
        pytest.param(lambda t_s: 1.05 * t_s, False, id="a slow clock"),
        pytest.param(lambda t_s: max(t_s, 110) if t_s > 100 else t_s, False, id="a hiccup"),
        pytest.param(lambda t_s: max(t_s, 2 * t_s - 590), True, id="a link at half speed"),
    ],
)
def test_only_frames_that_stay_late_are_behind(arrival_s, behind):
    lag = Lag()
    assert any(lag.lasts(t_s, arrival_s(t_s)) for t_s in np.arange(0, 600, 0.5)) == behind


def test_a_radar_that_falls_behind_is_reopened(start, monkeypatch):
    monkeypatch.setattr(feeding, "SLOWEST_PACE", 1e9)
    monkeypatch.setattr(feeding, "BEHIND_S", 0)
    feed = start(Radar())
    assert "later and later" in wait_until(lambda: feed.problem, "the problem")
    assert feed.running


def test_time_passes_in_a_recordings_gap(start):
    feed = start(open_source("sim:fault"), speed=1e6)
    times_s = []
    while not feed.ended:
        if (item := feed.take()) is not None:
            times_s.append(item.t_s[-1] if isinstance(item, Frames) else item)
        time.sleep(0.001)
    assert times_s[-1] == pytest.approx(feed.source.duration_s, abs=0.1)
    assert 0 < min(np.diff(times_s)) <= max(np.diff(times_s)) <= 1.5
