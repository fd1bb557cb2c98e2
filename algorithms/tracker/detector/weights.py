"""The file of weights: plain arrays in an `.npz`, which holds no pickle and has a checksum for each."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path

import numpy as np

from algorithms.tracker.detector.features import COUNT, Singles
from algorithms.tracker.detector.network import SHAPES

FORMAT = 1
SHIPPED = Path(__file__).with_name("weights.npz")
_EXPECTED: dict[str, tuple[int, ...]] = {
    **SHAPES,
    **{f"{name}_bias": (outputs,) for name, (_, outputs) in SHAPES.items()},
    # The least and the most of each feature in training.
    "least": (COUNT,),
    "most": (COUNT,),
}

_paths = [SHIPPED]


class WeightsError(Exception):
    """The detector cannot run."""


def load_weights() -> Mapping[str, Singles]:
    return _read(_paths[-1])


def save(path: Path, weights: Mapping[str, Singles]) -> None:
    part = path.with_suffix(".part")
    with part.open("wb") as file:
        np.savez(file, allow_pickle=False, format=FORMAT, **weights)
    part.replace(path)


@contextmanager
def using(path: Path) -> Iterator[None]:
    """Trackers that are made meanwhile take these weights, so that new ones can be scored."""
    _paths.append(path)
    try:
        yield
    finally:
        _paths.pop()


@lru_cache(maxsize=2)
def _read(path: Path) -> Mapping[str, Singles]:
    try:
        with path.open("rb") as stream, np.load(stream, allow_pickle=False) as file:
            if file["format"] != FORMAT:
                raise ValueError(f"they have format {file['format']}, and this version reads {FORMAT}")
            weights = {name: file[name].astype(np.float32) for name in _EXPECTED}
        for name, shape in _EXPECTED.items():
            if weights[name].shape != shape or not np.isfinite(weights[name]).all():
                raise ValueError(f"{name} is not {shape} finite numbers")
    except Exception as error:  # A damaged archive fails in many ways, which share no base class.
        raise WeightsError(
            f"The detector's weights in {path} are missing or damaged ({error}), so no bed can be watched. "
            "Install Breathwatch again."
        ) from error
    return weights
