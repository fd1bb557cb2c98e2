import sqlite3
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

import pytest

from agent.bedside.daemon.restoring import contents_of
from agent.bedside.monitor.pipeline import Pipeline
from agent.bedside.storage import Contents, Outbox, database
from agent.common.settings import Layers, load_settings
from hw.simulator import Scene
from tests.support.emulator import EmulatedRadar


@pytest.fixture
def radar():
    """A sleeper who stops breathing after half a minute, until the test shows another scene."""
    with EmulatedRadar(Scene().breathe(30).pause(3600), speed=20) as radar:
        yield radar


@pytest.fixture
def stored_apnea(tmp_path):
    """What the test's state folder holds to begin with: an active apnea, in format 1."""
    path = tmp_path / "state" / "bed.sqlite3"
    path.parent.mkdir()
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(Path(__file__).with_name("format-1.sql").read_text())
    return database.read(path)


@pytest.fixture
def store_messages(tmp_path):
    """Puts messages into the test's state folder, beside the state of a bed that nobody has been in."""

    def store(messages):
        layers = Layers(load_settings())
        pipeline = Pipeline("bed", layers.tuning, lambda _: datetime.now(UTC), run_id="earlier")
        state = contents_of(pipeline, layers.dump(), Outbox()).state
        (tmp_path / "state").mkdir()
        database.write(tmp_path / "state" / "bed.sqlite3", Contents(state, tuple(messages)))

    return store
