"""A recording through a pipeline that is dated by it. For a clip, it is also set up as the daemon's was."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path

from agent.bedside.monitor.pipeline import Pipeline, Sent
from agent.bedside.monitor.replay import replay
from agent.bedside.recording.buffer import AFTER_S
from agent.bedside.recording.checkpoint import SAME_FRAME_S, resume
from agent.bedside.recording.description import Description, Input
from agent.bedside.recording.folder import OLD_BEFORE_S, raised_by_name
from agent.common.settings import Tuning
from agent.common.settings.merging import merge
from agent.common.settings.model import Layer
from agent.common.settings.tuning import preset_values
from algorithms import Frames, Observation
from hw import Source
from hw.offline import OfflineSource

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
"""The start of what has none, so that it always gives the same lines and a time reads as an offset."""

_ZONE_STEP = timedelta(minutes=15)


def start_of(source: Source) -> datetime | None:
    """When its first frame was measured. A time without a zone is taken to be this computer's."""
    if not (isinstance(source, OfflineSource) and source.start):
        return None
    if source.start.tzinfo:
        return source.start
    if raised := raised_by_name(Path(source.name)):
        return _start_of_old_clip(source, source.start, raised)
    return source.start.astimezone()


def _start_of_old_clip(source: Source, written: datetime, raised: datetime) -> datetime:
    """Before 1.2.0 a clip held the local time of its end. Its name has the alarm's time, in UTC."""
    ahead = written.replace(tzinfo=UTC) - raised
    offset = round(ahead / _ZONE_STEP) * _ZONE_STEP
    if abs(offset) >= timedelta(days=1):
        return written.astimezone()
    # A radar that fell silent gave no frames after its alarm.
    after_s = 0.0 if source.name.endswith("sensor_fault.h5") else (ahead - offset).total_seconds()
    before_s = min((source.duration_s or 0.0) - min(max(after_s, 0.0), AFTER_S), OLD_BEFORE_S)
    return (raised - timedelta(seconds=before_s)).astimezone(timezone(offset))


class Playback:
    def __init__(
        self,
        source: Source,
        clip: Description | None,
        layers: Sequence[Layer] = (),
        *,
        device: str = "bed",
        every_state: bool = False,
        cold: bool = False,
        on_observation: Callable[[Observation], None] | None = None,
    ) -> None:
        """`layers` are the user's settings, which go before the clip's. `cold` leaves its checkpoint unused.

        Raises `BadSourceError`.
        """
        self.start = start_of(source)
        self._layers = layers
        self._inputs = deque(clip.inputs if clip else ())
        self.tuning = self._overridden(clip.settings) if clip else merge(layers)[0]
        checkpoint = source.checkpoint if clip and isinstance(source, OfflineSource) else None
        fits = clip and not cold and self.tuning.for_tracker() == clip.settings.for_tracker()
        self._resumed = resume(checkpoint) if checkpoint and fits else None
        self.is_cold = bool(checkpoint and not self._resumed)
        """The tracker lacks what the daemon's knew at the clip's start, so it may judge otherwise."""
        # A resumed tracker counts the whole of a running pause itself.
        snapshot = clip and clip.snapshot | ({"pause_s": 0.0} if self._resumed else {})
        self.pipeline = Pipeline(
            device,
            self.tuning,
            lambda t_s: (self.start or EPOCH) + timedelta(seconds=t_s),
            run_id="analyze",
            stored=snapshot,
            off_s=0.0,
            clock_is_set=lambda: clip is None or clip.clock_is_set,
            every_state=every_state,
            on_observation=on_observation,
        )

    def messages(self, blocks: Iterable[Frames]) -> Iterator[Sent]:
        """Every message, and last the summary of a night that the recording ends in."""
        if not (self._inputs or self._resumed):
            yield from replay(self.pipeline, blocks)
            return
        for frames in blocks:
            if self._resumed:
                self.pipeline.tracking.radar, self._resumed = (self._resumed, frames.setup), None
            while self._inputs and (until_s := self._inputs[0].after_s + SAME_FRAME_S) < frames.t_s[-1]:
                yield from self.pipeline.feed(frames[frames.t_s <= until_s])
                yield from self._give(self._inputs.popleft())
                frames = frames[frames.t_s > until_s]
            yield from self.pipeline.feed(frames)
        while self._inputs:
            yield from self._give(self._inputs.popleft())
        yield from replay(self.pipeline, ())

    def _give(self, given: Input) -> Iterator[Sent]:
        if given.silent_until_s is not None:
            yield from self.pipeline.advance(given.silent_until_s)
        if given.settings:
            yield from self.pipeline.retune(self._overridden(given.settings))
        if given.command:
            yield from self.pipeline.command(given.command)

    def _overridden(self, own: Tuning) -> Tuning:
        values = dict(own)
        if (preset := merge([("clip", {"preset": own.preset}), *self._layers])[0].preset) != own.preset:
            for key in (*preset_values(own.preset), *preset_values(preset)):
                values.pop(key, None)
        return merge([("clip", values), *self._layers])[0]
