"""`signal`, from the real tracker on simulated frames."""

from functools import cache

import numpy as np
import pytest

from agent.bedside.monitor.pipeline import Pipeline
from agent.bedside.monitor.replay import replay
from agent.common.messages import Command, Signal
from agent.common.settings import Tuning
from algorithms import Tracker
from hw.simulator import Scene, Simulation, Sleeper
from tests.agent.bedside.monitor.support import Ward, changes, clock, of_type


@cache
def blocks():
    return list(Simulation(Scene(Sleeper(distance_m=0.9, rate_bpm=15)).breathe(45).pause(25)).blocks())


def aimed(frames, **tuning):
    pipeline = Pipeline("bed", Tuning(**tuning), clock, run_id="a")
    pipeline.command(Command(command="aim"))
    return list(replay(pipeline, frames))


def last_signal(sent):
    return of_type(sent, Signal)[-1].message


def test_it_comes_twice_a_second_for_120_s_after_the_last_aim():
    ward = Ward().breathe(10).command("aim").breathe(30).command("aim").breathe(130)
    sent = of_type(ward.sent, Signal)
    assert [t_s for t_s, _ in sent] == pytest.approx(np.arange(10.4, 160, 0.5))
    assert sent[-1].message.remaining_s == 0


def test_it_shows_the_sleeper_where_they_lie_and_their_breaths():
    signal = last_signal(aimed(blocks()[:88]))
    assert (signal.verdict, signal.status) == ("good", "breathing")
    assert signal.ranges_m[np.argmax(signal.motion_db)] == pytest.approx(0.9, abs=0.15)
    assert [mover.range_m for mover in signal.movers if mover.is_sleeper] == [pytest.approx(0.9, abs=0.15)]
    spectrum = abs(np.fft.rfft(signal.chest_mm - np.mean(signal.chest_mm)))
    assert (len(signal.chest_mm), np.argmax(spectrum) * 3) == (200, 15)
    assert len(signal.to_json()) < 2500


def test_aiming_changes_no_other_message():
    plain = list(replay(Pipeline("bed", Tuning(), clock, run_id="a"), blocks()))
    assert [each for each in aimed(blocks()) if not isinstance(each.message, Signal)] == plain
    assert changes(plain) == ["apnea raised"]


def test_a_survey_that_fails_stops_no_alarm(monkeypatch):
    monkeypatch.setattr(Tracker, "survey", lambda _: 1 / 0)
    sent = aimed(blocks())
    assert (changes(sent), last_signal(sent).ranges_m) == (["apnea raised"], [])


def test_someone_outside_the_zone_is_pointed_out():
    signal = last_signal(aimed(blocks()[:88], zone_max_m=0.55))
    assert (signal.verdict, signal.zone_max_m) == ("nobody", 0.55)
    assert "outside the zone" in signal.advice


@pytest.mark.parametrize(
    ("script", "verdict", "advice"),
    [
        (lambda ward: ward.breathe(signal_db=50), "fair", "Fair (50 dB) at 0.80 m"),
        (lambda ward: ward.breathe(signal_db=60).pause(15), "good", "Good (60 dB)"),
        (lambda ward: ward.breathe(signal_db=40), "weak", "move closer"),
        (lambda ward: ward.unclear(31), "weak", "not clear"),
        (lambda ward: ward.breathe(signal_db=60, at_m=1.45), "at_edge", "raise range_max_m"),
        (lambda ward: ward.set(zone_max_m=0.85).breathe(signal_db=60), "at_edge", "raise zone_max_m"),
        (lambda ward: ward.breathe(signal_db=60).move().unclear(2), "measuring", "lie still"),
        (lambda ward: ward.empty(), "nobody", "0.3 to 1.5 m"),
        (lambda ward: ward.breathe(signal_db=60).silence(3), "no_frames", "cable"),
    ],
)
def test_each_verdict_says_what_to_do(script, verdict, advice):
    signal = script(Ward()).pipeline.signal()
    assert signal.verdict == verdict
    assert advice in signal.advice
