"""Real recordings, which are not the project's to ship. Tests that need one skip without it."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


def outside_file(name):
    """A file such as `recordings/a121-seated-1.h5`, under BREATHTEST_DATA or `shared` beside the project."""
    path = Path(os.environ.get("BREATHTEST_DATA", ROOT.parent / "shared")) / name
    if not path.exists():
        pytest.skip(f"{name} is outside data, and is not here; BREATHTEST_DATA names its folder")
    return path
