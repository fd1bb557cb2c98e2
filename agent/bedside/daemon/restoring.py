"""From what was stored to the parts of a running daemon, and back."""

from __future__ import annotations

import json
import os
import time
from pathlib import Path
from typing import Any

from agent.bedside.daemon import clock
from agent.bedside.daemon.libraries import BackgroundLibraries
from agent.bedside.daemon.publisher import Publisher
from agent.bedside.monitor.pipeline import Pipeline
from agent.bedside.storage import Contents, Outbox, Store
from agent.common.messages import Alarms
from agent.common.settings import Layers, Settings
from hw.source import Source

REPLAYS = "replays"
MAX_SEQ = 2**52
"""Leaves room under 2^53, beyond which JavaScript receivers cannot count."""
SEQ_LEAP = 1_000_000
"""More than the events that can have followed the `alarms` that the broker kept."""


def is_trial(settings: Settings, source: Source) -> bool:
    """A recording or simulation with no state folder named: its sleeper is nobody's real one.

    Remembered, that sleeper would turn the next empty bed into an apnea.
    """
    return not (source.live or "state_dir" in settings.model_fields_set or os.environ.get("STATE_DIRECTORY"))


def state_folder(settings: Settings, source: Source) -> Path:
    """Trials have a folder each, so that several simulated beds can run side by side."""
    trial = is_trial(settings, source)
    return settings.state_dir / REPLAYS / settings.device_id if trial else settings.state_dir


class Restored:
    def __init__(self, store: Store, settings: Settings, run_id: str, *, trial: bool) -> None:
        contents = store.open()
        stored = {key: _decoded(text) for key, text in contents.state.items()}
        self.outbox = Outbox(contents.messages)
        self.layers = Layers(settings, stored.get("settings"))
        self.pipeline = Pipeline(
            settings.device_id,
            self.layers.tuning,
            clock.wall_time,
            run_id=run_id,
            stored=None if trial else stored.get("pipeline"),
            stored_history=None if trial else stored.get("nights"),
            off_s=clock.seconds_since(stored.get("uptime")),
            clock_step_s=clock.ClockSteps(),
            clock_is_set=clock.ClockIsSet(),
            libraries=BackgroundLibraries(),
        )
        seq = stored.get("seq", 0)
        seq_is_good = isinstance(seq, int) and seq < MAX_SEQ
        if (
            not seq_is_good
            or (stored and not stored.get("pipeline"))
            or self.pipeline.problems
            or stored.get("settings") not in (None, self.layers.dump())
        ):
            store.distrust()
        self._stored_seq: int = max([seq if seq_is_good else 0, *(m.seq for m in contents.messages)])
        # Should the folder have been lost, the clock is the best guess at a number that was never used.
        self.pipeline.lift_seq(max(self._stored_seq, time.time_ns() // 10**6))
        self._first_seq = self.pipeline.seq + 1
        self._starts_afresh = trial or (store.opened_well and not contents.state)

    def catch_up(self, retained: Alarms, publisher: Publisher) -> None:
        """Before anything is sent: where the broker's `alarms` is newer than the disk, take it up."""
        if not self._stored_seq < retained.seq < MAX_SEQ:
            return
        if retained.seq >= self._first_seq:
            by = retained.seq + SEQ_LEAP - self._first_seq
            publisher.renumber(self._first_seq, by)
            self.pipeline.lift_seq(self.pipeline.seq + by)
        if not self._starts_afresh:
            self.pipeline.adopt(retained)


def contents_of(pipeline: Pipeline, layers: dict[str, Any], outbox: Outbox) -> Contents:
    state = {
        "seq": pipeline.seq,
        "pipeline": pipeline.snapshot(),
        "nights": pipeline.history(),
        "settings": layers,
        "uptime": clock.uptime(),
    }
    return Contents(
        {key: json.dumps(value) for key, value in state.items()}, outbox.copy(), pipeline.erasures
    )


def _decoded(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError:
        return "damaged"  # Each reader refuses this, and says so in its own terms.
