"""Plays a simulated scene to the tracker, and holds what it says against the truth."""

import math
from dataclasses import dataclass, field

from algorithms import Status, Tracker, TrackerSettings
from hw.simulator import Simulation

ALARM_S = 20
ON_TIME_S = 3


def is_infant(scene):
    return scene.sleeper.heart_bpm > 110


def watch(scene, setup=None, *, noise=1.0, sleeper_m=None, **settings):
    simulation = Simulation(scene, setup, noise=noise)
    settings = TrackerSettings(infant=is_infant(scene), **settings)
    tracker = Tracker(simulation.setup, settings, sleeper_m=sleeper_m)
    return [seen for frames in simulation.blocks() for seen in tracker.update(frames)]


def between(observations, start_s, end_s):
    return [seen for seen in observations if start_s <= seen.t_s <= end_s]


@dataclass
class Verdict:
    duration_s: float
    faults: list = field(default_factory=list)
    """What no user could accept, in words."""
    alarm_delays_s: list = field(default_factory=list)
    length_errors_s: list = field(default_factory=list)
    rate_errors_bpm: list = field(default_factory=list)
    """For each moment after 30 s of breathing; None where no rate was given."""

    @property
    def coverage(self):
        return sum(error is not None for error in self.rate_errors_bpm) / len(self.rate_errors_bpm)

    @property
    def rate_error_bpm(self):
        errors = [error for error in self.rate_errors_bpm if error is not None]
        return sum(errors) / len(errors)


def judge(scene, observations):
    verdict, faults = Verdict(scene.duration_s), {}
    in_bed_since_s = 0.0
    for seen in observations:
        truth = scene.truth(seen.t_s)
        breathless = truth.status in (Status.EMPTY, Status.PAUSED)
        if truth.status is Status.EMPTY:
            in_bed_since_s = seen.t_s
        since_pause_s = _since_long_pause_s(scene, seen.t_s) if (seen.pause_s or 0) >= ALARM_S else 0
        checks = {
            "sleeper lost": seen.t_s - in_bed_since_s > 20 and not seen.present,
            "ghost": truth.status is Status.EMPTY and truth.for_s > 30 and seen.present is not False,
            "invented rate": breathless and truth.for_s > 12 and seen.rate_bpm is not None,
            "sign of life in a pause": truth.status is Status.PAUSED
            and truth.for_s > 6
            and seen.sign_of_life,
            "false alarm": since_pause_s > 15,
            "cleared late": 4 < since_pause_s <= 15,
            "signal lost": seen.unclear_s >= 60,
        }
        for name in (name for name, failed in checks.items() if failed):
            faults.setdefault(name, f"{name} at {seen.t_s:.0f} s")
        if truth.status is Status.BREATHING and truth.for_s >= 30:
            true_bpm = scene.truth(seen.t_s - 1).rate_bpm
            verdict.rate_errors_bpm.append(seen.rate_bpm and abs(seen.rate_bpm - true_bpm))
    verdict.faults += faults.values()
    for pause in scene.pauses:
        _judge_pause(pause, observations, verdict)
    return verdict


def _since_long_pause_s(scene, t_s):
    """Since the end of the last pause that may fairly have raised an alarm; negative while it lasts."""
    ends_s = [pause.start_s + pause.duration_s for pause in scene.pauses if pause.start_s + 15 <= t_s]
    return t_s - max(ends_s, default=-math.inf)


def _judge_pause(pause, observations, verdict):
    end_s = pause.start_s + pause.duration_s
    if pause.duration_s >= ALARM_S + 4:
        during = between(observations, pause.start_s, end_s)
        delay_s = next((seen.t_s - pause.start_s for seen in during if (seen.pause_s or 0) >= ALARM_S), None)
        verdict.alarm_delays_s.append(delay_s)
        if delay_s is None or abs(delay_s - ALARM_S) > ON_TIME_S:
            verdict.faults.append(f"pause at {pause.start_s:.0f} s: alarm after {delay_s} s")
    if pause.duration_s >= 12 and end_s + 10 < observations[-1].t_s:
        ended = [
            seen.ended_pause for seen in between(observations, end_s - 2, end_s + 10) if seen.ended_pause
        ]
        if ended:
            verdict.length_errors_s.append(abs(ended[0].duration_s - pause.duration_s))
        else:
            verdict.faults.append(f"pause at {pause.start_s:.0f} s: its end was not reported")
