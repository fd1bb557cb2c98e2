import numpy as np
import pytest

from algorithms.observation import Finding, Observation, Pause, Status
from algorithms.tracker.vitals.spells import Spells
from tests.algorithms.tracker.vitals.chests import HZ, breaths, heartbeats, noise


def found(
    kind,
    seconds,
    share,
    bpm=14,
    infant=False,
    moving=(),
    turned_s=None,
    pauses=(),
    empty_s=np.inf,
    swing=None,
):
    """`share` is the depth at each time, of 4 mm. `moving` and `pauses` are spans."""
    trace = breaths(seconds, bpm, lambda t: 4 * share(t)) + heartbeats(seconds, 62) + noise(seconds)
    spells, findings = Spells(infant), []
    for i, chest_mm in enumerate(trace.reshape(-1, HZ // 2), 1):
        t_s, status = i / 2, Status.BREATHING
        if any(a + 7 < t_s < b + 2 for a, b in pauses):
            status = Status.PAUSED
        if any(a < t_s <= b for a, b in moving) or t_s >= empty_s:
            status, chest_mm = Status.EMPTY if t_s >= empty_s else Status.MOVING, np.empty(0)
        findings += spells.update(
            Observation(
                t_s,
                status,
                chest_mm=chest_mm,
                ended_pause=next((Pause(a, b - a) for a, b in pauses if t_s == b + 2), None),
                findings=(Finding("turned", t_s),) if t_s == turned_s else (),
            ),
            ((swing or share)(t_s),),
        )
    return [(finding.start_s, finding.duration_s) for finding in findings if finding.kind == kind]


def dip(start_s, end_s, share):
    return lambda t: share if start_s <= t < end_s else 1


def waxing(cycle_s, cycles, trough):
    def share(t):
        wave = (1 + np.cos(2 * np.pi * (t - 100) / cycle_s)) / 2
        return trough + (1 - trough) * wave if 100 < t < 100 + cycles * cycle_s else 1

    return share


@pytest.mark.parametrize("share", [0.15, 0.33, 0.5])
@pytest.mark.parametrize(("bpm", "infant"), [(9, False), (14, False), (24, False), (45, True)])
def test_a_shallow_spell_is_given_once_with_its_times(bpm, infant, share):
    [(start_s, duration_s)] = found("shallow", 200, dip(100, 125, share), bpm, infant)
    assert start_s == pytest.approx(100, abs=60 / bpm + 1)
    assert duration_s == pytest.approx(25, abs=60 / bpm + 2)


@pytest.mark.parametrize(
    "share",
    [
        pytest.param(dip(100, 130, 0.72), id="not shallow enough"),
        pytest.param(dip(100, 105, 0.3), id="too short"),
        pytest.param(dip(100, 999, 0.4), id="no recovery"),
        pytest.param(dip(100, 120, 2.5), id="deep breaths"),
        pytest.param(lambda t: np.interp(t, (100, 300, 500), (1, 0.4, 1)), id="a slow change"),
    ],
)
def test_is_neither_shallow_nor_periodic(share):
    assert found("shallow", 600, share) == found("periodic", 600, share) == []


@pytest.mark.parametrize("level", [0.1, 0.4, 3])
def test_a_lasting_change_becomes_the_usual_depth(level):
    [(start_s, _)] = found("shallow", 500, lambda t: 1 if t < 100 else level * dip(400, 420, 0.4)(t))
    assert start_s == pytest.approx(400, abs=5)


def test_a_spell_that_holds_a_pause_is_not_shallow():
    def share(t):
        return 0 if 110 <= t < 125 else dip(100, 140, 0.4)(t)

    assert found("shallow", 200, share, pauses=[(110, 125)]) == []
    assert len(found("shallow", 200, dip(100, 140, 0.4), pauses=[(110, 116)])) == 1


def test_a_spell_that_holds_a_pause_is_not_shallow_when_another_pause_follows_at_once():
    def share(t):
        return 0 if 110 <= t < 125 or 145 <= t < 165 else dip(100, 140, 0.4)(t)

    assert found("shallow", 220, share, pauses=[(110, 125), (141, 165)]) == []


def test_a_trace_that_fades_while_the_echo_swings_as_before_is_not_shallow():
    assert found("shallow", 200, dip(100, 125, 0.4), swing=lambda _: 1) == []


def test_the_depth_between_two_movements_is_no_spell():
    assert found("shallow", 250, dip(100, 125, 0.4), moving=[(98, 103), (123, 128)]) == []


def test_a_spell_that_ends_in_a_stir_counts_up_to_the_stir():
    [(start_s, duration_s)] = found("shallow", 200, dip(100, 120, 0.4), moving=[(120, 126)])
    assert start_s + duration_s == pytest.approx(120, abs=1)


def test_after_a_turn_spells_are_held_against_the_new_depth():
    def share(t):
        return 1 if t < 100 else 0.4 * dip(150, 170, 0.4)(t)

    [(start_s, _)] = found("shallow", 250, share, moving=[(98, 103)], turned_s=105)
    assert start_s == pytest.approx(150, abs=5)


@pytest.mark.parametrize("trough", [0, 0.35])
@pytest.mark.parametrize(
    ("cycle_s", "bpm", "infant"), [(35, 16, False), (60, 14, False), (110, 14, False), (15, 45, True)]
)
def test_waxing_and_waning_is_given_once_when_it_has_ended(cycle_s, bpm, infant, trough):
    [(start_s, duration_s)] = found("periodic", 300 + 5 * cycle_s, waxing(cycle_s, 5, trough), bpm, infant)
    assert start_s == pytest.approx(100, abs=cycle_s / 2)
    assert duration_s == pytest.approx(5 * cycle_s, abs=cycle_s / 2)


@pytest.mark.parametrize(
    ("cycle_s", "cycles", "trough"), [(60, 2, 0), (20, 9, 0), (170, 4, 0), (60, 6, 0.75)]
)
def test_too_few_quick_slow_or_faint_cycles_are_not_periodic(cycle_s, cycles, trough):
    assert found("periodic", 300 + cycles * cycle_s, waxing(cycle_s, cycles, trough)) == []


def test_waxing_and_waning_is_followed_through_a_stir_at_each_crest():
    stirs = [(crest_s, crest_s + 14) for crest_s in range(160, 401, 60)]
    assert len(found("periodic", 600, waxing(60, 5, 0.3), moving=stirs)) == 1


def test_recurring_pauses_are_periodic_through_stirs_and_end_when_the_bed_empties():
    pauses = [(start_s, start_s + 20) for start_s in (100, 150, 200, 250)]

    def share(t):
        return not any(a <= t < b for a, b in pauses)

    stirs = [(b + 3, b + 8) for _, b in pauses]
    [(_, duration_s)] = found("periodic", 300, share, pauses=pauses, moving=stirs, empty_s=295)
    assert duration_s == pytest.approx(200, abs=10)
