"""Loading all that a live radar needs ahead of time, and no more than that."""

from __future__ import annotations

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np

_READERS = ("hw.live.a111", "hw.live.a121", "hw.live.failures", "hw.live.finding")


def load_readers() -> None:
    """A small Pi takes seconds over this. It leaves out h5py, which costs 11 MiB and is for recordings."""
    stand_in = sys.modules.setdefault("h5py", _DeferredH5py("h5py"))
    try:
        for name in _READERS:
            import_module(name)
    finally:
        if isinstance(stand_in, _DeferredH5py):
            stand_in.step_aside()


class _DeferredH5py(ModuleType):
    """Serves what acconeer-exptool asks of h5py while it loads. Any other use loads the real one."""

    def step_aside(self) -> None:
        if sys.modules.get("h5py") is self:
            del sys.modules["h5py"]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        if sys.modules.get("h5py") is self:
            if name in ("File", "Group"):  # Only for annotations.
                return object
            if name == "special_dtype":
                return lambda *, vlen: np.dtype("O", metadata={"vlen": vlen})
        self.step_aside()
        return getattr(import_module("h5py"), name)
