"""A radar that is knocked or covered, and a jolt in a pause: simulated frames in, alarms out."""

from dataclasses import replace

import pytest

from agent.bedside.monitor.pipeline import Pipeline
from agent.common.messages import Alarm, Command
from agent.common.settings import Tuning
from hw.simulator import Scene, Simulation, a121_setup
from tests.agent.bedside.monitor.support import changes, clock, of_type

SETUP = a121_setup(frame_rate_hz=10)
RAISED, RECOVERED, RESET = "signal_lost raised", "signal_lost cleared recovered", "signal_lost cleared reset"


class Bedside:
    """Plays a scene to a pipeline, piece by piece. Times are the scene's, whatever restarts there are."""

    def __init__(self, scene):
        self.sent, self._runs = [], 0
        self._blocks = Simulation(scene, SETUP).blocks()
        self._setup, self._now_s = SETUP, 0.0
        self._start(None)

    def _start(self, stored):
        self._runs += 1
        self.pipeline = Pipeline("bed", Tuning(), clock, run_id=f"run{self._runs}", stored=stored)
        self._began_s, self._stored, self._revision = self._now_s, stored, self.pipeline.revision

    def _take(self, sent):
        self.sent += [each._replace(t_s=each.t_s + self._began_s) for each in sent]
        if self.pipeline.revision != self._revision:
            self._revision, self._stored = self.pipeline.revision, self.pipeline.snapshot()
        return self

    def until(self, t_s=float("inf")):
        for frames in self._blocks:
            self._take(self.pipeline.feed(replace(frames, setup=self._setup, t_s=frames.t_s - self._began_s)))
            self._now_s = float(frames.t_s[-1])
            if self._now_s >= t_s:
                break
        return self

    def power_cut(self):
        self._start(self._stored)
        return self

    def other_setup(self):
        self._setup = replace(SETUP, resolution_m=SETUP.resolution_m + 0.001)
        return self

    def reset(self):
        return self._take(self.pipeline.command(Command(command="reset")))

    @property
    def changes(self):
        return changes(self.sent)

    @property
    def alarms_s(self):
        return [each.t_s for each in of_type(self.sent, Alarm)]

    @property
    def status(self):
        return self.pipeline.state().status


def vacant():
    return Scene(seed=1, in_bed=False).empty(30)


def asleep():
    return Scene(seed=1).breathe(40)


@pytest.mark.parametrize("restart", [Bedside.power_cut, Bedside.other_setup])
@pytest.mark.parametrize(
    "scene",
    [lambda: vacant().knock().empty(140), lambda: asleep().knock().breathe(130)],
    ids=["empty", "in bed"],
)
def test_signal_lost_comes_within_65_s_and_a_restart_does_not_accept_the_new_view(scene, restart):
    scene = scene()
    bedside = Bedside(scene).until(scene.findings[0].start_s + 65)
    assert bedside.changes == [RAISED]
    assert (restart(bedside).until(140).changes, bedside.status) == ([RAISED], "unknown")
    assert (bedside.power_cut().until().changes, bedside.status) == ([RAISED], "unknown")


def test_signal_lost_clears_when_the_old_view_is_back():
    bedside = Bedside(vacant().cover().empty(70).uncover().empty(20)).until()
    assert (bedside.changes, bedside.status) == ([RAISED, RECOVERED], "empty")
    assert bedside.alarms_s[1] > 100


@pytest.mark.parametrize(
    "meanwhile", [lambda bedside: bedside, Bedside.power_cut], ids=["running", "restarted"]
)
def test_signal_lost_clears_when_breathing_is_seen_and_the_next_apnea_is_caught(meanwhile):
    scene = asleep().knock().breathe(80).put_back().breathe(45).pause(30)
    bedside = meanwhile(Bedside(scene).until(110)).until()
    assert bedside.changes == [RAISED, RECOVERED, "apnea raised"]
    assert bedside.alarms_s[1] > 120


@pytest.mark.parametrize(
    "meanwhile", [lambda bedside: bedside, Bedside.power_cut], ids=["running", "restarted"]
)
def test_a_reset_accepts_a_new_view(meanwhile):
    bedside = meanwhile(Bedside(vacant().knock().empty(150)).until(100)).until(102).reset().until()
    assert (bedside.changes, bedside.status) == ([RAISED, RESET], "empty")


@pytest.mark.parametrize(
    "scene",
    [lambda: vacant().cover().empty(145), lambda: asleep().cover().breathe(135)],
    ids=["empty", "in bed"],
)
def test_after_a_reset_under_a_cover_the_alarm_comes_again(scene):
    bedside = Bedside(scene()).until(110).reset().until()
    assert (bedside.changes, bedside.status) == ([RAISED, RESET, RAISED], "unknown")


@pytest.mark.parametrize("lose_sight", [Scene.knock, Scene.cover])
def test_losing_sight_never_clears_apnea(lose_sight):
    bedside = Bedside(lose_sight(asleep().pause(28)).pause(100)).until(135)
    assert bedside.changes == ["apnea raised", RAISED]
    assert bedside.power_cut().until().changes == ["apnea raised", RAISED]


@pytest.mark.parametrize("lose_sight", [Scene.knock, Scene.cover])
def test_a_pause_that_was_running_is_counted_on_out_of_sight(lose_sight):
    bedside = Bedside(lose_sight(asleep().pause(10)).pause(20)).until()
    assert bedside.changes == ["apnea raised"]
    assert bedside.alarms_s[0] == pytest.approx(60, abs=5)


def test_a_jolt_neither_restarts_the_count_nor_clears_apnea_but_a_turn_does():
    bedside = Bedside(asleep().pause(10).jolt().pause(20).jolt().pause(15).turn("side").breathe(5)).until()
    assert bedside.changes == ["apnea raised", "apnea cleared movement"]
    assert bedside.alarms_s[0] == pytest.approx(60, abs=5)
    assert bedside.alarms_s[1] > 85
