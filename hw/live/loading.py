"""Loading all that a live radar needs ahead of time."""

from __future__ import annotations

from importlib import import_module

_READERS = ("hw.live.a111", "hw.live.a121", "hw.live.failures", "hw.live.finding")


def load_readers() -> None:
    """A small Pi takes seconds over this."""
    for name in _READERS:
        import_module(name)
