"""A pipeline whose tracker says what a test tells it to, to test the rules apart from the signal."""

import json
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from unittest.mock import patch

import numpy as np

from agent.bedside.monitor.pipeline import Pipeline
from agent.common.messages import Alarm, Alarms, Command, Event, State
from agent.common.settings import Tuning
from algorithms import Frames, Observation, RadarSetup, Status

SETUP = RadarSetup("a121", 0.005, 10.0, (0.3, 0.7, 1.1, 1.5), 0.1)
START = datetime(2030, 1, 1, tzinfo=UTC)
STEP_S = 0.5


def clock(t_s):
    return START + timedelta(seconds=t_s)


def changes(sent, kind=None):
    """Each alarm message as `kind state [reason]`."""
    alarms = (each.message for each in sent if isinstance(each.message, Alarm))
    return [f"{a.kind} {a.state} {a.reason or ''}".strip() for a in alarms if kind in (None, a.kind)]


def of_type(sent, model):
    return [each for each in sent if isinstance(each.message, model)]


def events(sent):
    return [each.message.kind for each in of_type(sent, Event)]


class ScriptedTracker:
    def __init__(self, ward, sleeper_m):
        self.ward, self.sleeper_m, self.resets = ward, sleeper_m, 0

    def update(self, frames):
        return [replace(self.ward.next_seen, t_s=float(frames.t_s[-1]))]

    def retune(self, settings):
        self.settings = settings

    def reset_at(self, t_s):
        self.resets += 1


class Ward:
    def __init__(self, clock=clock, history=None, **tuning):
        self.history = history
        self.tuning, self.clock, self.setup = Tuning(**tuning), clock, SETUP
        self.sent, self.runs, self.frames_made = [], 0, 0
        self._start(None)

    def _start(self, stored, **options):
        self.runs += 1
        self.t_s, self.tracker = 0.0, None
        self.pipeline = Pipeline(
            "bed",
            self.tuning,
            self.clock,
            run_id=f"run{self.runs}",
            stored=stored,
            stored_history=self.history,
            **options,
        )
        self.stored, self.revision, self.writes = stored, self.pipeline.revision, 0

    def _new_tracker(self, setup, settings, *, sleeper_m):
        self.tracker = ScriptedTracker(self, sleeper_m)
        return self.tracker

    def _take(self, sent):
        self.sent += sent
        if self.pipeline.revision != self.revision:
            self.revision, self.stored = (
                self.pipeline.revision,
                json.loads(json.dumps(self.pipeline.snapshot())),
            )
            self.history = json.loads(json.dumps(self.pipeline.history()))
            self.writes += 1
        return self

    def frames(self, count=5):
        self.frames_made += count
        numbers = np.arange(self.frames_made - count, self.frames_made, dtype=np.complex64) + 1
        iq = numbers[:, None, None] * np.ones((1, 4), np.complex64)
        return Frames(self.setup, self.t_s + np.arange(count) / 10, iq, np.zeros(count, bool))

    def see(self, seconds, status, grows=None, **fields):
        """`grows` names a field that counts the seconds."""
        with patch("agent.bedside.monitor.tracking.Tracker", self._new_tracker):
            for step in range(1, round(seconds / STEP_S) + 1):
                counted = {grows: step * STEP_S} if grows else {}
                self.next_seen = Observation(0.0, status, **fields | counted)
                self._take(self.pipeline.feed(self.frames()))
                self.t_s += STEP_S
        return self

    def breathe(self, seconds=1, bpm=14, at_m=0.8, **fields):
        known = {"rate_bpm": bpm, "counted_bpm": bpm, "confidence": 0.9, "distance_m": at_m, "pause_s": 0}
        return self.see(seconds, Status.BREATHING, sign_of_life="breathing", **known | fields)

    def pause(self, seconds, **fields):
        return self.see(seconds, Status.PAUSED, "pause_s", distance_m=0.8, **fields)

    def move(self, seconds=1):
        return self.see(seconds, Status.MOVING, sign_of_life="movement", pause_s=0)

    def thrash(self, seconds):
        return self.see(seconds, Status.MOVING, "violent_s", sign_of_life="movement", pause_s=0)

    def empty(self, seconds=1):
        return self.see(seconds, Status.EMPTY)

    def unclear(self, seconds):
        return self.see(seconds, Status.SETTLING, "unclear_s", pause_s=0)

    def silence(self, seconds):
        self.t_s += seconds
        return self._take(self.pipeline.advance(self.t_s))

    def set(self, **values):
        self.tuning = self.tuning.model_copy(update=values)
        return self._take(self.pipeline.retune(self.tuning))

    def command(self, word, alarm_id=None, **keys):
        return self._take(self.pipeline.command(Command(command=word, id=alarm_id, **keys)))

    def power_cut(self):
        """Only what the pipeline asked to have stored survives."""
        self._start(self.stored)
        return self

    @property
    def changes(self):
        return changes(self.sent)

    @property
    def alarms(self):
        return of_type(self.sent, Alarm)

    @property
    def states(self):
        return of_type(self.sent, State)

    @property
    def active(self):
        return self.pipeline.state().alarms


class ClockedWard(Ward):
    """With a wall clock that runs on through a restart, and can be wrong or be set."""

    def __init__(self, start=START, *, is_set=True, **tuning):
        self.started, self.is_set, self._step_s, self._stored_s = start, is_set, 0.0, 0.0
        super().__init__(self._read, **tuning)

    def _read(self, t_s):
        return (self.started.astimezone(UTC) + timedelta(seconds=t_s)).astimezone(self.started.tzinfo)

    def _start(self, stored, **options):
        super()._start(stored, clock_step_s=self._take_step, clock_is_set=lambda: self.is_set, **options)
        self.revision = None  # The daemon stores at its start.
        self._take([])

    def _take_step(self):
        step_s, self._step_s = self._step_s, 0.0
        return step_s

    def _take(self, sent):
        if self.pipeline.revision != self.revision:
            self._stored_s = self.t_s
        return super()._take(sent)

    def set_clock(self, by_s):
        self.started, self._step_s, self.is_set = self._read(by_s), by_s, True
        return self

    def restart(self, after_s=0.0, *, wrong_s=0.0):
        """The process is killed, and the machine runs on."""
        self.started = self._read(self.t_s + after_s + wrong_s)
        self._start(self.stored, off_s=self.t_s - self._stored_s + after_s)
        return self

    def boot(self, after_s=0.0, *, wrong_s=0.0, is_set=True):
        self.started, self.is_set = self._read(self.t_s + after_s + wrong_s), is_set
        return self.power_cut()

    @property
    def listed(self):
        return of_type(self.sent, Alarms)[-1].message
