import numpy as np

from algorithms import TrackerSettings
from algorithms.tracker.movers.chest import ChestReader
from algorithms.tracker.movers.records import Feedback
from algorithms.tracker.vitals.baseline import Baseline
from algorithms.tracker.vitals.onset import Onset
from tests.algorithms.tracker.reflectors import echoes_of, furniture, point_at, reflector, swing, together


def counted_until(stirs_mm):
    """For each second of a pause, the time up to which it is counted."""
    onset, until_s = Onset(), {}
    for t_s in np.arange(0, 50, 0.5).tolist():
        onset.update(t_s, stirs_mm(t_s), 1.0)
        until_s[t_s] = onset.still_until_s(t_s)
    return until_s


def test_steady_small_motion_never_holds_the_count():
    assert all(t_s == until_s for t_s, until_s in counted_until(lambda t_s: 0.3).items())


def test_a_stir_holds_the_count_which_catches_up_if_nothing_comes_of_it():
    until_s = counted_until(lambda t_s: 0.5 if 15 <= t_s <= 16 else 0.03)
    assert [until_s[t_s] for t_s in (14, 16, 18, 20)] == [14, 15, 15, 20]


def test_no_stir_holds_the_count_for_more_than_11_s():
    until_s = counted_until(lambda t_s: 0.5 if t_s >= 15 else 0.03)
    assert max(t_s - each_s for t_s, each_s in until_s.items()) == 11


def test_a_strong_slow_heartbeat_is_no_breath_and_quick_breaths_are():
    travel = together(swing(15, 2.5, end_s=20), swing(46, 0.5), swing(45, 2.5, start_s=60))
    reader, onset, pulse_alone, waits = ChestReader(), Onset(), {}, {}
    cutoff_hz = Baseline(TrackerSettings()).cutoff_hz
    for echo in echoes_of(63, furniture(), reflector(0.9, travel=travel)):
        feedback = Feedback(still_s=echo.t_s - 20, cutoff_hz=cutoff_hz)
        if 19.5 < echo.t_s < 20:
            reader.fit(echo, echo.radar.body(point_at(0.9)), 16, feedback)
        elif echo.t_s > 25:
            chest = reader.read(echo, 0.0, feedback, None)
            onset.update(echo.t_s, chest.stir_mm, chest.variance)
            pulse_alone[int(echo.t_s)], waits[int(echo.t_s)] = onset.pulse_alone, onset.is_waiting(echo.t_s)
    assert all(pulse_alone[second] for second in range(35, 60))
    assert not any(waits[second] for second in range(25, 60))
    assert not pulse_alone[62]
