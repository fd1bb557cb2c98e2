"""A whole recording through the pipeline, as fast as it can be read."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from agent.bedside.monitor.pipeline import Pipeline, Sent
from algorithms.frames import Frames

GAP_STRIDE_S = 60.0
"""A long gap is crossed in strides, so that its messages never pile up in memory."""


def replay(pipeline: Pipeline, blocks: Iterable[Frames]) -> Iterator[Sent]:
    """Every message, and last the summary of a night that the recording ends in."""
    for frames in blocks:
        while len(frames) and pipeline.t_s + GAP_STRIDE_S < frames.t_s[0]:
            yield from pipeline.advance(pipeline.t_s + GAP_STRIDE_S)
        yield from pipeline.feed(frames)
    if summary := pipeline.summary():
        yield Sent(pipeline.t_s, summary)
