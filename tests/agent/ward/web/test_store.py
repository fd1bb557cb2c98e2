"""The history's file, its recorder, and the charts that are drawn from it."""

import asyncio
import contextlib
import sqlite3
import threading
from itertools import permutations
from pathlib import Path

import pytest

from agent.common.messages import AlarmState
from agent.ward.web.payloads import TimedAlarm, Vitals
from agent.ward.web.store import recorder, schema, stays, writes
from agent.ward.web.store.accounts import Accounts, Role, is_right
from agent.ward.web.store.history import FOREVER, LoggedMinute, reading
from agent.ward.web.store.history_file import HistoryFile
from agent.ward.web.store.recorder import Recorder
from agent.ward.web.views import charts
from tests.agent.ward.web.server import PASSWORD
from tests.support.waiting import wait_until


def store(folder, *changes):
    with contextlib.closing(HistoryFile(folder)) as file:
        file.write(changes)
    return file


def change(state="raised", second=0, now_s=0):
    keys = {"seq": second, "id": "a", "kind": "apnea", "time": f"2026-01-01T00:00:{second:02}Z"}
    return writes.alarm("bed", TimedAlarm(state=AlarmState(state), **keys), now_s)


def minute(number, *samples):
    rolled = writes.Minute(number)
    for status, rate_bpm in samples:
        rolled.add(Vitals(status=status, rate_bpm=rate_bpm))
    return rolled.write("bed")


def test_an_alarms_changes_make_one_row_in_any_order_and_any_number_of_times(tmp_path):
    found = set()
    for number, order in enumerate(
        permutations([change(), change("acknowledged", 7), change("cleared", 30)])
    ):
        store(tmp_path / str(number), *order, *order)
        with reading(tmp_path / str(number)) as history:
            found.add(tuple(history.alarms("bed")))
    ((alarm,),) = found
    assert (alarm.acknowledged_after_s, alarm.cleared - alarm.raised) == (7, 30)


def test_a_minute_is_its_commonest_status_and_the_mean_of_the_rates_that_were_known(tmp_path):
    store(
        tmp_path,
        minute(5, ("breathing", 12.0), ("paused", None), ("breathing", 13.2)),
        minute(6, ("empty", None)),
    )
    with reading(tmp_path) as history:
        assert history.minutes("bed", FOREVER) == [(300, "breathing", 12.6, None), (360, "empty", None, None)]


@pytest.mark.parametrize("is_later", [True, False])
def test_a_later_or_damaged_history_is_kept_aside_and_a_new_one_begun(tmp_path, is_later):
    path = tmp_path / writes.FILE
    if is_later:
        with contextlib.closing(sqlite3.connect(path)) as database:
            database.execute(f"PRAGMA user_version = {schema.VERSION + 1}")
    else:
        path.write_text("damaged " * 100)
    before = path.read_bytes()

    assert store(tmp_path, change()).set_aside.read_bytes() == before
    with reading(tmp_path) as history:
        assert len(history.alarms("bed")) == 1


def test_format_1_opens_whole(tmp_path):
    for name in ("history", "accounts"):
        with contextlib.closing(sqlite3.connect(tmp_path / f"{name}.db")) as database:
            database.executescript(Path(__file__).with_name(f"{name}-1.sql").read_text())

    assert store(tmp_path).set_aside is None
    with reading(tmp_path) as history:
        assert history.beds() == [("bed", "Rose room", True, 1500, {})]
        assert [alarm[:11] for alarm in history.alarms("bed")] == [
            ("a", "apnea", "high", 980, 1000, 1007, 1030, "breathing", 1000, "ida", None)
        ]
        assert history.minutes("bed", FOREVER) == [(960, "breathing", 14.2, 61)]
        assert history.occurrences("bed") == [("turned", 1500, None)]
        assert history.nights("bed")[0].figures().pauses == 1
    user = Accounts(tmp_path).users()["ida"]
    assert (user.role, is_right(user, PASSWORD)) == (Role.NURSE, True)


def test_a_disk_that_hangs_holds_no_receipt_back_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "SLOW_S", 0.05)
    monkeypatch.setattr(recorder, "ROUTINE_PERIOD_S", 600)
    unstuck, receipts = threading.Event(), []

    async def run():
        keeper = Recorder(tmp_path)
        write = keeper.file.write
        monkeypatch.setattr(keeper.file, "write", lambda batch: unstuck.wait(60) and write(batch))
        running = asyncio.create_task(keeper.run())
        keeper.add_urgent([change()], lambda: receipts.append(1))
        keeper.add_urgent([], lambda: receipts.append(2))
        assert receipts == []
        await keeper.store([change("cleared", 9)])
        assert (receipts, keeper.problem) == ([1, 2], "the disk does not answer")
        await keeper.store([change("acknowledged", 5)])  # The broker no longer holds this one either.
        unstuck.set()
        await asyncio.to_thread(wait_until, is_whole, "what came meanwhile to be written")
        running.cancel()
        await keeper.close()

    def is_whole():
        with reading(tmp_path) as history:
            return any(alarm.acknowledged and alarm.cleared for alarm in history.alarms("bed"))

    asyncio.run(run())


def test_a_chart_draws_no_line_across_what_is_not_known():
    rates = {0: 12.0, 1: 13.0, 2: None, 3: 14.0, 7: 15.0, 8: 15.0}
    minutes = [LoggedMinute(60 * number, "breathing", rate, None) for number, rate in rates.items()]
    chart = charts.night((0, 600), minutes, [], [])
    assert chart.rate.path == "M5 75h0L15 62.5M35 50h0M75 37.5h0L85 37.5"
    assert chart.heart.path == ""
    assert [(mark.x, mark.width) for mark in chart.statuses] == [(0, 40), (70, 20)]


def test_nothing_waits_while_the_file_is_rewritten_and_nothing_is_lost(tmp_path, monkeypatch):
    begun, unstuck = threading.Event(), threading.Event()

    async def run():
        keeper = Recorder(tmp_path)
        rewrite = keeper.file.rewrite
        monkeypatch.setattr(keeper.file, "rewrite", lambda: (begun.set(), unstuck.wait(60), rewrite()))
        running = asyncio.create_task(keeper.run())
        await keeper.store(stays.erase("bed", 9, 0, None))
        await asyncio.to_thread(begun.wait, 60)
        await keeper.store([change()])
        assert (keeper.problem, await keeper.is_erased(0.01)) == (None, False)
        unstuck.set()
        assert await keeper.is_erased(60)
        with reading(tmp_path) as history:
            assert len(history.alarms("bed")) == 1
        running.cancel()
        await keeper.close()

    asyncio.run(run())
