import math

import pytest

from algorithms import Status
from algorithms.tracker.bed.judge import Judge
from algorithms.tracker.echo.records import View
from algorithms.tracker.movers.records import FIRST_SIGN_S, Activity, Body, Life, Mover, Proof, Sighting
from algorithms.tracker.vitals.records import Breath, Rate

NOTHING = Sighting(())
STILL = Breath(
    breathed=False,
    active_s=0.0,
    paused=True,
    pause_s=0.0,
    unseen_pause=False,
    too_noisy=False,
    rate=None,
    counted_bpm=None,
    ended_pause=None,
    signal_db=None,
    refit_is_better=False,
)
BREATHING = STILL._replace(breathed=True, paused=False, rate=Rate(14, 0.9, 4, clean=True), counted_bpm=14)


def mover(range_m, proof=Proof.SURE, first_s=0.0, arrived=False):
    return Mover(round(range_m / 0.06), range_m, 1.0, first_s, arrived=arrived, proof=proof)


def sighting_of(*movers):
    return Sighting(movers)


class Bed:
    """Plays the records of the earlier stages to a judge, two steps a second and a look every 2 s."""

    def __init__(self, occupied=True):
        self.judge, self.t_s = Judge(occupied=occupied), 0.0
        self.judge.begin_blind(0.0)
        self._sleeper_m = 0.9 if occupied else None
        self._moved_s, self._active_s = -math.inf, 0.0

    def play(self, seconds, breath=STILL, *, view=View.SAME, sighting=None, moving=False, life=None, **body):
        verdicts = []
        for _ in range(round(2 * seconds)):
            t_s = self.t_s = self.t_s + 0.5
            self._moved_s = t_s if moving else self._moved_s
            self._active_s = t_s if moving or breath.breathed else self._active_s
            still_s = t_s - self._active_s
            records = None, None
            if self._sleeper_m:
                activity = Activity.MOVING if moving else Activity.CALM
                calm_s = max(0.0, self._moved_s)
                look = life if t_s % 2 == 0 and t_s - calm_s >= 2.5 else None
                records = (
                    Body(self._sleeper_m, activity, calm_s, self._moved_s, self._moved_s, life=look, **body),
                    breath._replace(active_s=self._active_s, pause_s=still_s, paused=still_s >= 7),
                )
            verdicts.append(verdict := self.judge.update(t_s, view, sighting, *records))
            if verdict.follow or verdict.release:
                self._sleeper_m = verdict.follow and verdict.follow.range_m
            if verdict.follow and verdict.follow.arrived:
                self._moved_s = self._active_s = t_s - FIRST_SIGN_S
        return verdicts


def statuses(verdicts):
    return {verdict.status for verdict in verdicts}


def followed_m(verdicts):
    return [verdict.follow.range_m for verdict in verdicts if verdict.follow]


@pytest.fixture
def bed():
    """Someone has been breathing in it for a minute."""
    bed = Bed()
    assert bed.play(60, BREATHING)[-1].sign_of_life == "breathing"
    return bed


@pytest.mark.parametrize("life", [None, *Life])
def test_stillness_alone_never_empties_the_bed(bed, life):
    verdicts = bed.play(900, life=life, sighting=NOTHING)
    assert statuses(verdicts[14:]) == {Status.PAUSED}
    assert not any(verdict.release or verdict.sign_of_life for verdict in verdicts)


@pytest.mark.parametrize("life", [Life.STILL, Life.CREEP])
def test_movement_that_leaves_no_life_behind_is_an_exit_and_never_a_pause(bed, life):
    assert {verdict.sign_of_life for verdict in bed.play(5, moving=True)} == {"movement"}
    verdicts = bed.play(25, life=life)
    assert statuses(verdicts) == {Status.SETTLING, Status.EMPTY}
    assert statuses(verdicts[:20]) == {Status.SETTLING}, "a faint heartbeat takes 10 s to show"
    assert verdicts[-1].status is Status.EMPTY


@pytest.mark.parametrize(
    "seen",
    [{"life": Life.OSCILLATION}, {"life": Life.FAINT_OSCILLATION}, {"life": Life.STILL, "as_before": True}],
    ids=["a heartbeat", "a faint one", "the same echo"],
)
def test_movement_that_leaves_a_body_behind_is_a_turn_into_a_pause(bed, seen):
    bed.play(5, moving=True)
    assert statuses(bed.play(120, **seen)[20:]) == {Status.PAUSED}


def test_a_heart_that_stops_soon_after_a_turn_does_not_empty_the_bed(bed):
    bed.play(5, moving=True)
    bed.play(20, life=Life.OSCILLATION)
    assert statuses(bed.play(120, life=Life.STILL)) == {Status.PAUSED}


def test_where_a_pause_cannot_be_told_from_an_exit_the_doubt_is_said(bed):
    bed.play(0.5, lost=True)
    verdicts = bed.play(90, life=Life.STILL)
    assert statuses(verdicts) == {Status.SETTLING}
    assert verdicts[-1].unclear_s == pytest.approx(90, abs=1)


def test_movement_that_leaves_an_obstacle_in_front_is_no_exit_but_a_doubt(bed):
    bed.play(4, moving=True)
    verdicts = bed.play(70, life=Life.STILL, obstructed=True)
    assert statuses(verdicts) == {Status.SETTLING}
    assert verdicts[-1].unclear_s == 70


def test_doubt_counts_from_the_last_breath_and_not_from_the_last_rate(bed):
    bed.play(20, BREATHING)
    assert {verdict.unclear_s for verdict in bed.play(6, BREATHING._replace(breathed=False))} == {0}
    assert bed.play(54, may_breathe=True)[-1].unclear_s == 60


def test_stillness_in_too_much_noise_is_unclear_and_no_pause(bed):
    verdicts = bed.play(70, STILL._replace(too_noisy=True))
    assert statuses(verdicts) == {Status.SETTLING}
    assert verdicts[-1].unclear_s == 70


@pytest.mark.parametrize("occupied", [True, False])
def test_a_changed_view_is_told_once_and_is_unclear_whoever_is_in_bed(occupied):
    bed = Bed(occupied)
    bed.play(60, BREATHING, sighting=NOTHING)
    verdicts = bed.play(90, view=View.CHANGED, sighting=NOTHING, life=Life.STILL)
    assert statuses(verdicts) == {Status.UNKNOWN}
    assert [verdict.view_changed.start_s for verdict in verdicts if verdict.view_changed] == [60.5]
    assert verdicts[-1].unclear_s == 90


@pytest.mark.parametrize("life", [None, Life.STILL, Life.OSCILLATION])
def test_losing_sight_never_ends_a_pause(bed, life):
    bed.play(12)
    unseen = STILL._replace(unseen_pause=True)
    verdicts = bed.play(0.5, unseen, view=View.CHANGED, lost=True)
    verdicts += bed.play(120, unseen, view=View.CHANGED, sighting=NOTHING, life=life)
    verdicts += bed.play(120, unseen, life=life)
    assert {(each.status, each.of_sleeper, each.sign_of_life) for each in verdicts} == {
        (Status.PAUSED, True, None)
    }


def test_an_empty_bed_is_empty_again_when_the_old_view_is_back():
    bed = Bed(occupied=False)
    bed.play(30, view=View.CHANGED, sighting=NOTHING)
    [verdict] = bed.play(0.5, sighting=NOTHING)
    assert (verdict.status, verdict.unclear_s) == (Status.EMPTY, 0)


def test_only_sure_breathing_makes_a_new_view_the_right_one(bed):
    unsure = sighting_of(mover(1.2, Proof.LIKELY), mover(1.5, Proof.NONE, arrived=True))
    assert not any(verdict.in_sight for verdict in bed.play(30, view=View.CHANGED, sighting=unsure))
    [verdict] = bed.play(0.5, view=View.CHANGED, sighting=sighting_of(mover(1.2)))
    assert (verdict.in_sight, verdict.follow.range_m) == (True, 1.2)


def test_a_check_under_a_cover_only_starts_the_count_anew(bed):
    bed.play(70, view=View.CHANGED)
    bed.judge.checked(bed.t_s, occupied=None)
    last = bed.play(30, view=View.CHANGED)[-1]
    assert (last.status, last.unclear_s) == (Status.UNKNOWN, 30)


@pytest.mark.parametrize(
    ("sighting", "unknown_s"),
    [(NOTHING, 6), (sighting_of(mover(0.9, Proof.NONE)), 16)],
    ids=["still", "stirs"],
)
def test_at_the_start_the_bed_is_called_empty_only_after_a_slow_breath_could_have_shown(sighting, unknown_s):
    bed = Bed(occupied=False)
    assert statuses(bed.play(unknown_s, sighting=sighting)) == {Status.UNKNOWN}
    assert bed.play(3, sighting=sighting)[-1].status is Status.EMPTY


def test_the_first_sleeper_is_the_nearest_who_surely_breathes():
    sighting = sighting_of(mover(0.5, Proof.LIKELY), mover(0.9), mover(1.4))
    assert followed_m(Bed(occupied=False).play(0.5, sighting=sighting)) == [0.9]


@pytest.mark.parametrize(("life", "status"), [(Life.OSCILLATION, Status.PAUSED), (Life.CREEP, Status.EMPTY)])
def test_what_has_been_laid_on_the_bed_is_a_sleeper_only_if_it_lives(life, status):
    bed = Bed(occupied=False)
    bed.play(60, sighting=NOTHING)
    assert followed_m(bed.play(0.5, sighting=sighting_of(mover(0.9, Proof.NONE, arrived=True)))) == [0.9]
    verdicts = bed.play(60, life=life)
    assert statuses(verdicts[8:]) == {status}
    assert any(verdict.release for verdict in verdicts) == (status is Status.EMPTY)


def test_someone_whom_nobody_saw_come_must_prove_their_breathing_twice():
    bed = Bed(occupied=False)
    bed.play(100, sighting=NOTHING)
    bed.play(0.5, sighting=sighting_of(mover(0.9)))
    bed.play(29, BREATHING, proof=Proof.SURE)
    assert bed.judge.unproven
    bed.play(2, BREATHING, proof=Proof.SURE)
    assert not bed.judge.unproven


def test_someone_nearer_is_a_visitor_for_ten_minutes(bed):
    sighting = sighting_of(mover(0.5, first_s=bed.t_s))
    assert not followed_m(bed.play(595, BREATHING, sighting=sighting))
    assert followed_m(bed.play(10, BREATHING, sighting=sighting)) == [0.5]


def test_nobody_takes_the_place_of_a_sleeper_who_has_stopped_breathing(bed):
    bed.play(10)
    verdicts = bed.play(900, sighting=sighting_of(mover(0.5), mover(1.4)))
    assert (followed_m(verdicts), statuses(verdicts)) == ([], {Status.PAUSED})
