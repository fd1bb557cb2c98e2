"""What a start makes of the state folder, and of a clock that is set afterwards."""

import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest

from agent.bedside.daemon import clock, restoring
from agent.bedside.storage import Store
from agent.common.messages import Summary
from agent.common.settings import Settings
from tests.agent.bedside.monitor.support import Ward, of_type


@pytest.fixture
def restore(tmp_path):
    store = Store(tmp_path / "state", "bed", "pid 1", lambda: None)
    yield lambda: restoring.Restored(store, Settings(device_id="bed"), "a", trial=False)
    store.close(60)


def lose_the_alarms_row(path):
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.execute("DELETE FROM state WHERE key != 'settings'")


def lose_all_but_the_journal(path):
    path.rename(f"{path}-journal").write_bytes(b"")


@pytest.mark.parametrize(
    "harm", [lambda path: path.write_bytes(b""), lose_the_alarms_row, lose_all_but_the_journal]
)
def test_an_apnea_that_the_disk_has_lost_is_taken_back_from_the_broker(stored_apnea, tmp_path, restore, harm):
    retained = Ward().breathe().pause(21).pipeline.alarms().model_copy(update={"seq": 1797827797960})
    harm(tmp_path / "state" / "bed.sqlite3")
    restored = restore()
    restored.catch_up(retained, SimpleNamespace(renumber=lambda *_: None))
    assert restored.pipeline.state().alarms == ["apnea"]


def test_a_folder_that_is_new_starts_afresh(restore):
    restored = restore()
    restored.catch_up(Ward().breathe().pause(21).pipeline.alarms(), None)
    assert restored.pipeline.state().alarms == []


def test_the_night_follows_the_clock_when_it_is_set_and_only_then(restore, monkeypatch):
    wrong = timedelta(days=-3)
    monkeypatch.setattr(clock, "datetime", SimpleNamespace(now=lambda zone: datetime.now(zone) + wrong))
    ward = Ward()
    ward.pipeline = restore().pipeline
    ward.breathe(100)
    (since,) = {summary.since for _, summary in of_type(ward.sent, Summary)}
    assert datetime.now(UTC) - since > timedelta(days=3)
    wrong = timedelta(0)
    _, summary = of_type(ward.breathe(0.5).sent, Summary)[-1]
    assert (summary.since - since).total_seconds() == pytest.approx(3 * 86400, abs=10)
    assert ward.stored["night"]["open"]["since"][:10] == f"{summary.since:%F}"
