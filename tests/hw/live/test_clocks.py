import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hw.live.clocks import ArrivalClock, TickClock

PERIOD_S = 0.05


def waits(arrivals_s):
    return np.diff(arrivals_s, prepend=arrivals_s[0])


def tick_times(ticks, arrivals_s, waited_s=None):
    clock = TickClock(20, 1000)
    waited_s = waits(arrivals_s) if waited_s is None else waited_s
    return np.array([clock.time_s(int(t), a, w) for t, a, w in zip(ticks, arrivals_s, waited_s, strict=True)])


def arrival_times(arrivals_s, gaps=(), waited_s=None):
    clock = ArrivalClock(20)
    waited_s = waits(arrivals_s) if waited_s is None else waited_s
    pairs = enumerate(zip(arrivals_s, waited_s, strict=True))
    return np.array([clock.time_s(n in gaps, a, w) for n, (a, w) in pairs])


@pytest.mark.parametrize(
    ("where", "offset"),
    [
        pytest.param(slice(0, None), 2**32 - 1000, id="wrap"),
        pytest.param(slice(50, None), -3000, id="backwards"),
        pytest.param(slice(50, None), -2500, id="reset to zero"),
        pytest.param(slice(50, None), 600_000, id="leap"),
        pytest.param(slice(50, 51), -3000, id="one tick too low"),
        pytest.param(slice(50, 51), 2**30, id="one tick too high"),
    ],
)
def test_time_stays_true_whatever_the_tick_does(where, offset):
    true_s = np.arange(100) * PERIOD_S
    ticks = np.arange(100) * 50
    ticks[where] += offset
    assert tick_times(ticks % 2**32, true_s + 7) == pytest.approx(true_s)


def test_a_tick_that_stands_still_is_replaced_by_counting():
    true_s = np.arange(100) * PERIOD_S
    assert tick_times([5] * 100, true_s) == pytest.approx(true_s)


def test_frames_lost_while_the_host_stalled_leave_a_gap_of_their_true_length():
    # The buffers hold 2 s of a 60 s stall. They are read at once, and then the ticks leap.
    true_s = np.r_[np.arange(60) * PERIOD_S, 61 + np.arange(20) * PERIOD_S]
    arrivals_s = np.where(true_s < 1, true_s, np.maximum(true_s, 61))
    assert tick_times(np.rint(true_s * 1000), arrivals_s, np.zeros(80)) == pytest.approx(true_s)


@settings(derandomize=True, max_examples=50, deadline=None)
@given(
    st.lists(st.tuples(st.integers(0, 2**32 - 1), st.floats(0, 2), st.booleans()), min_size=2, max_size=60)
)
def test_both_clocks_start_at_zero_and_rise_strictly(frames):
    ticks, waited_s, gaps = zip(*frames, strict=True)
    arrivals_s = np.cumsum(waited_s)
    for t_s in (
        tick_times(ticks, arrivals_s, waited_s),
        arrival_times(arrivals_s, np.flatnonzero(gaps), waited_s),
    ):
        assert t_s[0] == 0
        assert np.all(np.diff(t_s) > 0)


@pytest.mark.parametrize("haste", [0.97, 1.02])
def test_the_a111s_real_rate_is_followed_and_the_jitter_of_its_link_is_not(haste):
    true_s = np.arange(6000) * PERIOD_S / haste
    t_s = arrival_times(true_s + np.random.default_rng(1).uniform(0, 0.02, 6000))
    assert t_s == pytest.approx(true_s, abs=0.06)
    assert np.diff(t_s) == pytest.approx(PERIOD_S, abs=0.004)


def test_a_hiccup_of_the_link_does_not_bend_the_a111s_time():
    true_s = np.arange(200) * PERIOD_S
    arrivals_s = np.where((true_s > 3) & (true_s < 4.5), 4.5, true_s)
    assert arrival_times(arrivals_s) == pytest.approx(true_s)


@pytest.mark.parametrize(("flagged", "true_from"), [([100], 0), ([], 110)])
def test_frames_that_the_a111_missed_leave_a_gap(flagged, true_from):
    true_s = np.r_[np.arange(100), np.arange(120, 200)] * PERIOD_S
    assert arrival_times(true_s, flagged)[true_from:] == pytest.approx(true_s[true_from:])
