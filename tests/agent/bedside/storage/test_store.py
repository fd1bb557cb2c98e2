import os
import random
import shutil
import sqlite3
import threading
from contextlib import closing

import pytest

from agent.bedside.storage import Contents, Store, StoredMessage, database
from agent.bedside.storage import store as storing
from agent.common.errors import CommandError
from tests.support.waiting import wait_until

SOME = Contents(
    {"seq": "9"}, (StoredMessage(7, "alarm", '{"seq": 7}'), StoredMessage(8, "event", '{"seq": 8}'))
)
OTHER = Contents(
    {"seq": "10"}, (StoredMessage(8, "event", '{"seq": 8}'), StoredMessage(9, "alarm", '{"seq": 9}'))
)


@pytest.fixture
def new_store(tmp_path):
    stores = []

    def new(device="bed"):
        stores.append(Store(tmp_path / "state", device, "pid 1", lambda: None))
        return stores[-1]

    yield new
    for store in stores:
        store.close(60)


@pytest.fixture
def path(tmp_path):
    (tmp_path / "state").mkdir()
    return tmp_path / "state" / "bed.sqlite3"


def holds(path, contents):
    try:
        return database.read(path) == contents
    except (OSError, database.DamagedError):
        return False


def test_the_last_save_is_there_after_a_restart(new_store):
    store = new_store()
    assert store.open() == Contents()
    store.save(SOME)
    store.save(OTHER)
    store.close(60)
    assert new_store().open() == OTHER


def test_saving_the_same_again_does_not_touch_the_disk(path):
    database.write(path, SOME)
    for file in path.parent.iterdir():
        os.utime(file, (0, 0))
    database.write(path, SOME)
    assert {file.stat().st_mtime for file in path.parent.iterdir()} == {0}


def test_messages_and_state_are_saved_together_or_not_at_all(path):
    database.write(path, SOME)
    with pytest.raises(database.DamagedError):
        database.write(path, Contents({"seq": None}, OTHER.messages))
    assert database.read(path) == SOME


def test_a_second_daemon_on_the_folder_is_named(new_store):
    new_store("first").open()
    with pytest.raises(CommandError, match=r"Another daemon \(first, pid 1\).*--state-dir"):
        new_store("second").open()


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: random.Random(1).randbytes(len(data)),
        lambda data: data[:5000],
        lambda data: b"",
        lambda data: data[:1],
        lambda data: data[:4096],
        lambda data: data[:4096] + bytes(len(data) - 4096),
        lambda data: data.replace(b'{"seq": 7}', b"\xff" * 10),
        lambda data: data.replace(b"alarm", b"alorm"),
    ],
    ids=["noise", "cut", "emptied", "one byte", "one page", "zeroed", "not text", "bit flip"],
)
def test_a_damaged_file_is_kept_aside(new_store, path, damage):
    database.write(path, SOME)
    damaged = damage(path.read_bytes())
    path.write_bytes(damaged)
    path.with_name("bed.sqlite3.damaged-1").write_text("an earlier one")
    store = new_store()
    assert store.open() == Contents()
    store.save(OTHER)
    store.close(60)
    assert "bed.sqlite3.damaged-2" in store.notice
    assert path.with_name("bed.sqlite3.damaged-2").read_bytes() == damaged
    assert database.read(path) == OTHER


def test_a_file_that_is_gone_is_no_fresh_start(new_store, path):
    database.write(path, SOME)
    path.unlink()
    store = new_store()
    assert (store.open(), store.opened_well) == (Contents(), False)
    store.save(OTHER)
    store.close(60)
    assert "is gone" in store.notice
    assert database.read(path) == OTHER


def test_a_file_with_no_rows_is_damaged(path):
    database.write(path, Contents())
    with pytest.raises(database.DamagedError):
        database.read(path)


def test_a_newer_format_is_kept_whole(new_store, path):
    database.write(path, SOME)
    with closing(sqlite3.connect(path)) as connection:
        connection.execute("PRAGMA user_version = 2")
    newer = path.read_bytes()
    store = new_store()
    assert store.open() == Contents()
    store.save(OTHER)
    store.close(60)
    assert "newer Breathwatch" in store.notice
    assert path.with_name("bed.sqlite3.newer-1").read_bytes() == newer


@pytest.mark.parametrize(
    "harm", [lambda path: path.write_text("x" * 9000), lambda p: shutil.rmtree(p.parent)]
)
def test_harm_while_running_loses_nothing(new_store, path, harm):
    store = new_store()
    store.open()
    store.save(SOME)
    wait_until(lambda: holds(path, SOME), "the first save")
    harm(path)
    store.save(OTHER)
    wait_until(lambda: holds(path, OTHER), "the second save")
    with pytest.raises(CommandError, match="Another daemon"):
        new_store().open()


def test_a_folder_that_comes_back_catches_up_by_itself(new_store, tmp_path, monkeypatch):
    monkeypatch.setattr(storing, "RETRY_S", 0.02)
    (tmp_path / "state").write_text("in the way")
    store = new_store()
    store.open()
    store.save(SOME)
    wait_until(lambda: store.settled_revision == store.revision, "the save to fail")
    assert "it is a file" in store.failure
    (tmp_path / "state").unlink()
    wait_until(lambda: not store.failure, "the retry")
    assert database.read(store.path) == SOME


def test_a_message_waits_for_the_disk_but_not_for_a_hung_one(new_store, monkeypatch):
    disk_answers = threading.Event()
    monkeypatch.setattr(database, "write", lambda *_: disk_answers.wait(60))
    monkeypatch.setattr(storing, "PATIENCE_S", 600)
    store = new_store()
    store.open()
    store.save(SOME)
    assert store.settled_revision < store.revision
    monkeypatch.setattr(storing, "PATIENCE_S", 0.01)
    monkeypatch.setattr(storing, "HUNG_S", 0.02)
    assert "does not answer" in wait_until(lambda: store.failure, "the disk to count as hung")
    assert store.settled_revision == store.revision
    disk_answers.set()
    wait_until(lambda: not store.failure, "the disk to count as well")


def test_a_file_that_could_not_be_read_is_not_overwritten(new_store, path, monkeypatch):
    database.write(path, SOME)
    monkeypatch.setattr(storing, "LOAD_TIMEOUT_S", 0.05)
    os.mkfifo(path.with_name("owner"))
    store = new_store()
    assert store.open() == Contents()
    store.save(OTHER)
    path.with_name("owner").read_text()
    store.close(60)
    assert database.read(path.with_name("bed.sqlite3.unread-1")) == SOME
    assert database.read(path) == OTHER
