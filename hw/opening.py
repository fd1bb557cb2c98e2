"""From a source's name to the source."""

from __future__ import annotations

from pathlib import Path

from hw.live import SensorConfig, open_live
from hw.source import Source


def open_source(spec: str, sensor: SensorConfig = SensorConfig()) -> Source:  # noqa: B008
    """Open `a121...`, `a111...`, `sim[:SCENE]` or the path of a recording.

    A wrong name or file raises `BadSourceError` at once. A radar is not touched until `blocks`.
    `sensor` is for live radars only.
    """
    kind, _, scene = spec.partition(":")
    if kind.lower() in ("a121", "a111"):
        return open_live(spec, sensor)
    # A daemon on a live radar needs neither of these in memory.
    if kind.lower() == "sim":
        from hw.simulator import Simulation, named_scene

        return Simulation(named_scene(scene.lower() or "calm"), name=spec)
    from hw.recordings.reading import Recording

    return Recording(Path(spec))
