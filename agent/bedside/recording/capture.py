"""The daemon's side of recording: a clip around each alarm, and the frames for `breathwatch record`."""

from __future__ import annotations

import queue
import threading
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import structlog

from agent.bedside.monitor.pipeline import Pipeline
from agent.bedside.recording.buffer import LEAD_IN_S, Cut, InputBuffer
from agent.bedside.recording.description import NEED_NO_LEAD_IN, Description, Input, Mark
from agent.bedside.recording.folder import ClipFolder
from agent.bedside.recording.sharing import FrameSender
from agent.common.messages import Alarm, Command
from agent.common.settings import Settings, Tuning
from algorithms.frames import Frames
from hw import Source

log = structlog.get_logger()

CLIPS = "clips"
LEAST_BEFORE_S = 90.0
WAITING_CLIPS = 4
"""More alarms than can come at once. Clips that overlap share their frames in memory."""
WAITING_JOBS = 1000
CLOSE_TIMEOUT_S = 1.0

_REPLAYED_COMMANDS = ("reset", "standby", "resume")
_NOT_SAVED = "The frames around an alarm were not saved"
_NOT_MARKED = "A verdict was not written into its clip"
_NOT_ERASED = "Clips were not erased"


@dataclass
class _Running:
    """A clip whose end has not come yet."""

    t_s: float
    alarm: Alarm
    clock_is_set: bool
    mark: Mark | None = None


class _Job(NamedTuple):
    failure: str
    do: Callable[[], None]


class Capture:
    """Call it from the processing loop. Nothing but `close` waits, and nothing raises."""

    def __init__(
        self, state_dir: Path, settings: Settings, source: Source, pipeline: Pipeline, tuning: Tuning
    ) -> None:
        self._sensor, self._pipeline = settings.sensor, pipeline
        self._folder = ClipFolder(state_dir / CLIPS, settings.alarm_clips_mb)
        self._buffer = InputBuffer(pipeline, tuning) if settings.alarm_clips_mb else None
        self._sender = FrameSender(state_dir, source.name, self._sensor)
        self._running: list[_Running] = []
        self._problems = dict.fromkeys((_NOT_ERASED, _NOT_SAVED, _NOT_MARKED), "")
        self._erasures_asked = self._erasures_tried = 0
        self._room_for_clips = threading.Semaphore(WAITING_CLIPS)
        self._jobs: queue.SimpleQueue[_Job | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._work, name="clips", daemon=True)
        self._thread.start()

    @property
    def problem(self) -> str | None:
        """Why the latest clip was not saved, marked or erased."""
        return ". ".join(filter(None, self._problems.values())) or None

    @property
    def is_erasing(self) -> bool:
        """Clips that were to be erased may still be on the disk."""
        return self._erasures_tried < self._erasures_asked

    @property
    def erasure_failed(self) -> bool:
        """The latest did, once `is_erasing` is over."""
        return bool(self._problems[_NOT_ERASED])

    def frames(self, frames: Frames) -> None:
        """Before the pipeline gets them."""
        self._sender.send(frames)
        if not (buffer := self._buffer):
            return
        if frames.setup is not buffer.setup and frames.setup != buffer.setup:
            self._cut_running()  # A file holds one set-up.
            buffer.clear()
        self._cut_running(float(frames.t_s[0]))
        buffer.add(frames)

    def silence(self, t_s: float) -> None:
        """Sensor time has come this far with no more frames."""
        if self._buffer:
            self._buffer.note(float(t_s))
            self._cut_running(t_s)

    def retune(self, tuning: Tuning) -> None:
        if self._buffer:
            self._buffer.note(tuning)

    def command(self, command: Command) -> None:
        """One that was carried out."""
        if command.command == "erase":
            self._erase(command.since, command.until)
        elif command.id is not None and command.verdict:
            mark = Mark(verdict=command.verdict, note=command.note, by=command.by, time=datetime.now(UTC))
            self._mark(command.id, mark)
        elif self._buffer and command.command in _REPLAYED_COMMANDS:
            # In a replay the alarms have other ids, and it makes no difference who asked.
            self._buffer.note(Command(command=command.command, for_s=command.for_s))

    def alarm(self, t_s: float, alarm: Alarm) -> None:
        """It was raised at this sensor time."""
        if self._buffer:
            self._running.append(_Running(t_s, alarm, self._pipeline.clock_is_set))

    def close(self, timeout_s: float = CLOSE_TIMEOUT_S) -> None:
        """Save what there is of the clips that are still running."""
        self._sender.close()
        self._cut_running()
        self._jobs.put(None)
        self._thread.join(timeout_s)

    def _cut_running(self, t_s: float = float("inf")) -> None:
        while self._running and self._buffer and t_s >= self._running[0].t_s + self._buffer.after_s:
            clip = self._running.pop(0)
            lasted_s = (clip.alarm.time - clip.alarm.since).total_seconds()
            cause_s = clip.t_s - (0.0 if clip.alarm.kind in NEED_NO_LEAD_IN else lasted_s)
            cut = self._buffer.cut(clip.t_s - max(LEAST_BEFORE_S, lasted_s + LEAD_IN_S), cause_s)
            if not cut or cut.blocks[-1].t_s[-1] < clip.t_s - self._buffer.span_s:
                continue
            if self._room_for_clips.acquire(blocking=False):
                self._jobs.put(_Job(_NOT_SAVED, partial(self._save, clip, cut)))
            else:
                self._fail(_NOT_SAVED, "the disk is too slow")

    def _mark(self, alarm_id: str, mark: Mark) -> None:
        def write() -> None:
            if path := self._folder.mark(alarm_id, mark):
                log.info("Wrote a verdict into a clip.", file=str(path), verdict=mark.verdict.value)

        if running := next((clip for clip in self._running if clip.alarm.id == alarm_id), None):
            running.mark = mark
        else:
            self._submit(_Job(_NOT_MARKED, write))

    def _erase(self, since: datetime | None, until: datetime | None) -> None:
        def delete() -> None:
            log.info("Erased clips.", count=self._folder.erase(since, until))

        ago_s = (datetime.now(UTC) - until).total_seconds() if until else 0.0
        if self._buffer and ago_s <= self._buffer.span_s:
            self._running.clear()
            self._buffer.clear()
        self._erasures_asked += self._submit(_Job(_NOT_ERASED, delete))

    def _submit(self, job: _Job) -> bool:
        if has_room := self._jobs.qsize() < WAITING_JOBS:
            self._jobs.put(job)
        else:
            self._fail(job.failure, "the disk is too slow")
        return has_room

    def _work(self) -> None:
        for job in iter(self._jobs.get, None):
            try:
                job.do()
                self._problems[job.failure] = ""
            except Exception as error:  # Whatever befalls a clip, the next one gets its chance.
                self._fail(job.failure, getattr(error, "strerror", None) or str(error))
            self._erasures_tried += job.failure == _NOT_ERASED
            del job  # Or its frames would stay in memory until the next alarm.

    def _save(self, clip: _Running, cut: Cut) -> None:
        start_s = cut.first.start_s
        try:
            description = Description(
                release=version("breathwatch"),
                alarm=clip.alarm,
                alarm_s=clip.t_s - start_s,
                clock_is_set=clip.clock_is_set,
                settings=cut.first.tuning,
                sensor=self._sensor,
                snapshot=cut.first.snapshot,
                inputs=[_input(after_s - start_s, given, start_s) for after_s, given in cut.inputs],
                mark=clip.mark,
            )
            path = self._folder.save(description, cut.blocks, cut.first.checkpoint)
        finally:
            self._room_for_clips.release()
        log.info("Saved the frames around an alarm.", file=str(path))

    def _fail(self, failure: str, reason: str) -> None:
        self._problems[failure] = problem = f"{failure} in {self._folder.path}: {reason}"
        log.warning(problem)


def _input(after_s: float, given: float | Tuning | Command, start_s: float) -> Input:
    if isinstance(given, Tuning):
        return Input(after_s=after_s, settings=given)
    if isinstance(given, Command):
        return Input(after_s=after_s, command=given)
    return Input(after_s=after_s, silent_until_s=given - start_s)
