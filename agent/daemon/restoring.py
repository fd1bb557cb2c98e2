"""From what was stored to the parts of a running daemon, and back."""

from __future__ import annotations

import json
import os
import time
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from agent.daemon.inbox import MAX_SEQ
from agent.monitor.pipeline import Pipeline
from agent.settings import Layers, Settings
from agent.storage import Contents, Outbox
from hw.source import Source

REPLAYS = "replays"


@dataclass(frozen=True)
class Restored:
    pipeline: Pipeline
    layers: Layers
    outbox: Outbox
    whole: bool
    """Nothing that was stored had to be left out."""


def is_trial(settings: Settings, source: Source) -> bool:
    """A recording or simulation with no state folder named: its sleeper is nobody's real one.

    Remembered, that sleeper would turn the next empty bed into an apnea.
    """
    return not (source.live or "state_dir" in settings.model_fields_set or os.environ.get("STATE_DIRECTORY"))


def state_folder(settings: Settings, source: Source) -> Path:
    return settings.state_dir / REPLAYS if is_trial(settings, source) else settings.state_dir


def restore(contents: Contents, settings: Settings, run_id: str, *, with_bed: bool) -> Restored:
    stored = {key: _decoded(text) for key, text in contents.state.items()}
    layers = Layers(settings, stored.get("settings"))
    pipeline = Pipeline(
        settings.device_id,
        layers.tuning,
        lambda _: datetime.now(UTC),
        run_id=run_id,
        stored=stored.get("pipeline") if with_bed else None,
    )
    seq = stored.get("seq", 0)
    seq_is_good = isinstance(seq, int) and seq < MAX_SEQ
    # Should the folder have been lost, the clock is the best guess at a number that was never used.
    floors = [seq if seq_is_good else 0, time.time_ns() // 10**6, *(m.seq for m in contents.letters)]
    pipeline.lift_seq(max(floors))
    whole = seq_is_good and not pipeline.problems and stored.get("settings") in (None, layers.dump())
    return Restored(pipeline, layers, Outbox(contents.letters), whole)


def contents_of(pipeline: Pipeline, layers: dict[str, Any], outbox: Outbox) -> Contents:
    state = {"seq": pipeline.seq, "pipeline": pipeline.snapshot(), "settings": layers}
    return Contents({key: json.dumps(value) for key, value in state.items()}, outbox.copy())


def _decoded(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError:
        return "damaged"  # Each reader refuses this, and says so in its own terms.
