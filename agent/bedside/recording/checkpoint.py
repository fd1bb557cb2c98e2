"""All that the tracker knew at a clip's start, so that a replay goes on exactly as the daemon did.

A new tracker has caught up with most of that after a minute, but not with who lies where, or with what a turn
has left in doubt. A checkpoint fits only the code and the weights that made it. Any others start cold.
"""

from __future__ import annotations

import hashlib
import json
from dataclasses import replace
from functools import cache
from pathlib import Path

import algorithms
from agent.bedside.recording.flattening import Flattener, Rebuilder
from algorithms import Frames, Observation, Tracker
from algorithms.tracker import load_weights
from hw import BadSourceError

SAME_FRAME_S = 1e-4
"""A file rounds the frames' times to microseconds."""


def tracker_digest() -> str:
    """Of the code and of the weights that are in use. The first call reads the disk."""
    weights = b"".join(array.tobytes() for array in load_weights().values())
    return hashlib.sha256(_code_digest() + weights).hexdigest()


@cache
def _code_digest() -> bytes:
    paths = sorted(Path(algorithms.__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).digest()


def checkpoint_of(tracker: Tracker, digest: str, start_s: float, seen_s: float) -> bytes:
    """A line of JSON, and the arrays. The clip starts at `start_s`; the tracker has seen up to `seen_s`."""
    flattener = Flattener(list(load_weights().values()))
    head = {"digest": digest, "start_s": start_s, "seen_s": seen_s, "tracker": flattener.node(tracker)}
    return json.dumps(head).encode() + b"\n" + flattener.data


def resume(checkpoint: bytes) -> Tracker | None:
    """None if it is of other code or weights. Raises `BadSourceError`."""
    line, _, data = checkpoint.partition(b"\n")
    digest, shared = tracker_digest(), list(load_weights().values())
    try:
        if (head := json.loads(line))["digest"] != digest:
            return None
        tracker = Rebuilder(shared, data).value(head["tracker"])
        return _ResumedTracker(tracker, float(head["start_s"]), float(head["seen_s"]))
    except (ArithmeticError, LookupError, RecursionError, TypeError, ValueError) as error:
        raise BadSourceError("the clip's checkpoint of the tracker is damaged; copy it again") from error


class _ResumedTracker(Tracker):
    """Inside it keeps the daemon's sensor time, and outside the clip's."""

    def __init__(self, tracker: Tracker, start_s: float, seen_s: float) -> None:
        vars(self).update(vars(tracker))
        self._clip_start_s, self._seen_in_clip_s = start_s, seen_s - start_s

    def update(self, frames: Frames) -> list[Observation]:
        frames = frames[frames.t_s > self._seen_in_clip_s + SAME_FRAME_S]
        observations = super().update(replace(frames, t_s=frames.t_s + self._clip_start_s))
        return [self._in_clip_time(seen) for seen in observations]

    def reset_at(self, t_s: float) -> None:
        super().reset_at(t_s + self._clip_start_s)

    def _in_clip_time(self, seen: Observation) -> Observation:
        start_s, pause = self._clip_start_s, seen.ended_pause
        return replace(
            seen,
            t_s=round(seen.t_s - start_s, 6),
            ended_pause=pause and replace(pause, start_s=pause.start_s - start_s),
            findings=tuple(replace(each, start_s=each.start_s - start_s) for each in seen.findings),
        )
