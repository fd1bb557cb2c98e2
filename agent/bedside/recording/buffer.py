"""The last minutes of all that went into the pipeline, from which a clip is cut."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import structlog
from numpy.typing import NDArray

from agent.bedside.monitor.pipeline import Pipeline
from agent.bedside.monitor.rules import SIGNAL_LOST_S
from agent.bedside.recording.checkpoint import checkpoint_of, tracker_digest
from agent.common.messages import Command
from agent.common.settings.tuning import Tuning
from algorithms import Tracker
from algorithms.frames import MAX_BLOCK_S, Floats, Frames, RadarSetup

log = structlog.get_logger()

LEAD_IN_S = 70.0
"""Before an alarm's cause, for a tracker that starts cold. It remembers about a minute of the echo."""
INTERRUPTIONS_S = 60.0
"""A turn or a gap stops a rate alarm's count, so its cause may be this much older than its delay."""
AFTER_S = 30.0
SEGMENT_S = 2.0
"""A clip can start this often: whenever the tracker estimates a rate, so that a replay keeps that beat."""
MOST_BYTES = 20 * 2**20
"""Twelve minutes of an A121's default set-up, and over three of an A111's. More makes clips shorter."""
CHECKPOINT_EVERY_S = 30.0
CHECKPOINTS_BYTES = 5 * 2**20
"""One takes 0.5 MiB with an A121's default set-up. Larger ones come less often, to stay within this."""


class Block(NamedTuple):
    """Frames as a file holds them, which halves an A121's."""

    setup: RadarSetup
    t_s: Floats
    data: NDArray[Any]
    saturated: NDArray[np.bool_]

    @classmethod
    def of(cls, frames: Frames) -> Block:
        data: NDArray[Any] = np.ascontiguousarray(frames.iq, np.complex64).view(np.float32)
        if frames.setup.model == "a121":
            data = np.rint(data).clip(-32768, 32767).astype(np.int16)
        return cls(frames.setup, frames.t_s, data, frames.saturated)

    def frames(self) -> Frames:
        return Frames(self.setup, self.t_s, self.data.astype(np.float32).view(np.complex64), self.saturated)


@dataclass
class Segment:
    """It begins with one of the tracker's steps, so a new tracker cuts the same steps from there on."""

    start_s: float
    snapshot: dict[str, Any]
    tuning: Tuning
    lead: list[Block]
    """The frames of that step that came with the segment before."""
    checkpoint: bytes | None
    is_exact: bool
    """A replay from here is exact: there is a checkpoint, or there was no tracker yet."""
    blocks: list[Block] = field(default_factory=list)
    inputs: list[tuple[float, float | Tuning | Command]] = field(default_factory=list)
    """Each with the time of the frame before it. A number is a time that came with no more frames."""


class Cut(NamedTuple):
    first: Segment
    blocks: list[Block]
    inputs: list[tuple[float, float | Tuning | Command]]


def _period(t_s: float) -> float:
    """Which `SEGMENT_S` the step after one that ends at `t_s` falls into."""
    return (t_s + MAX_BLOCK_S / 2) // SEGMENT_S


class InputBuffer:
    """Give it each input just before the pipeline gets it."""

    def __init__(self, pipeline: Pipeline, tuning: Tuning) -> None:
        self._pipeline, self._tuning = pipeline, tuning
        self._segments: deque[Segment] = deque()
        self._bytes = 0
        self._period = 0.0
        self._latest: Frames | None = None
        self._digest = tracker_digest()
        self._checkpoint_s, self._checkpoint_every_s = -math.inf, CHECKPOINT_EVERY_S

    @property
    def setup(self) -> RadarSetup | None:
        return self._latest.setup if self._latest else None

    @property
    def span_s(self) -> float:
        """What the slowest alarm needs with the settings in force. `bed_exit` needs only the snapshot."""
        tuning = self._tuning
        wait_s = max(SIGNAL_LOST_S, tuning.apnea_alarm_s, tuning.rate_alarm_delay_s, tuning.movement_alarm_s)
        return LEAD_IN_S + wait_s + INTERRUPTIONS_S + AFTER_S

    @property
    def after_s(self) -> float:
        """How long a clip goes on after its alarm: a quarter of what there is room for, at most."""
        if not self._segments:
            return AFTER_S
        latest = self._segments[-1].blocks[-1]
        return min(AFTER_S, MOST_BYTES / float(latest.data[0].nbytes * latest.setup.frame_rate_hz) / 4)

    def add(self, frames: Frames) -> None:
        segments, latest, looked_s = self._segments, self._latest, self._pipeline.t_s
        if not (segments and latest):
            self._begin_segment(frames, None, float(frames.t_s[0]) - 1)
        elif _period(looked_s) > self._period and looked_s >= latest.t_s[0]:
            # The pipeline last looked when a step ended, or else there was a gap, which ends one too.
            self._begin_segment(frames, latest[latest.t_s > looked_s], float(latest.t_s[-1]))
        block, self._latest = Block.of(frames), frames
        segments[-1].blocks.append(block)
        self._bytes += block.data.nbytes
        oldest_s = frames.t_s[0] - self.span_s - self._checkpoint_every_s - SEGMENT_S
        while len(segments) > 1 and (self._bytes > MOST_BYTES or segments[0].start_s < oldest_s):
            self._bytes -= sum(each.data.nbytes for each in segments.popleft().blocks)

    def note(self, given: float | Tuning | Command) -> None:
        if isinstance(given, Tuning):
            self._tuning = given
        if not self._latest:
            return
        inputs, after_s = self._segments[-1].inputs, float(self._latest.t_s[-1])
        # Of two in a row, the later stands for both. Hours of silence must not pile up.
        last_s, last = inputs[-1] if inputs else (None, None)
        if last_s == after_s and (last == given if isinstance(given, Command) else type(last) is type(given)):
            inputs.pop()
        inputs.append((after_s, given))

    def cut(self, from_s: float, cause_s: float) -> Cut | None:
        """From the last exact start up to `from_s`, or the first up to `cause_s`, or else all."""
        segments = list(self._segments)
        starts = [at for at, each in enumerate(segments) if each.is_exact and each.start_s <= cause_s]
        first = max((at for at in starts if segments[at].start_s <= from_s), default=min(starts, default=0))
        if not (kept := segments[first:]):
            return None
        blocks = [*kept[0].lead, *(block for segment in kept for block in segment.blocks)]
        return Cut(kept[0], blocks, [each for segment in kept for each in segment.inputs])

    def clear(self) -> None:
        self._segments.clear()
        self._bytes, self._latest, self._checkpoint_s = 0, None, -math.inf

    def _begin_segment(self, frames: Frames, lead: Frames | None, seen_s: float) -> None:
        """The pipeline has had the frames up to `seen_s`."""
        start_s = float((lead or frames).t_s[0])
        snapshot, self._period = self._pipeline.snapshot(), _period(self._pipeline.t_s)
        for key in ("night", "receipts"):
            snapshot.pop(key, None)
        if (left_for_s := snapshot["bed"]["left_for_s"]) is not None:
            snapshot["bed"]["left_for_s"] = max(0.0, left_for_s + start_s - self._pipeline.t_s)
        radar = self._pipeline.tracking.radar
        tracker = radar[0] if radar and radar[1] == frames.setup else None
        checkpoint = self._checkpoint_if_due(tracker, start_s, seen_s) if tracker else None
        is_exact = bool(checkpoint or not tracker)
        blocks = [Block.of(lead)] if lead else []
        self._segments.append(Segment(start_s, snapshot, self._tuning, blocks, checkpoint, is_exact))

    def _checkpoint_if_due(self, tracker: Tracker, start_s: float, seen_s: float) -> bytes | None:
        if start_s < self._checkpoint_s + self._checkpoint_every_s - SEGMENT_S / 2:
            return None
        self._checkpoint_s = start_s
        try:
            checkpoint = checkpoint_of(tracker, self._digest, start_s, seen_s)
        except Exception as error:  # The watch goes on, and the clips replay from a cold start.
            self._checkpoint_s = math.inf
            log.warning("Clips will have no checkpoint of the tracker.", cause=str(error))
            return None
        self._checkpoint_every_s = max(CHECKPOINT_EVERY_S, self.span_s * len(checkpoint) / CHECKPOINTS_BYTES)
        return checkpoint
