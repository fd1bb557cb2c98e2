"""The history under wrong clocks, changes of resident, damage and an upgrade."""

import contextlib
import json
import random
import shutil
import sqlite3
import time
from pathlib import Path

import pytest

from agent.ward.web.store import pruning, roster, schema, stays, writes
from agent.ward.web.store.history import FOREVER, HistoryError, reading
from agent.ward.web.store.history_file import HistoryFile
from agent.ward.web.store.recorder import Recorder
from tests.agent.ward.web.record import DAY_S, HOUR_S, RELEASED, START_S, Record, text

YEAR_S = 365 * DAY_S
WRONG_BY_S = [10 * YEAR_S, 100 * DAY_S, -YEAR_S, 100 - START_S]
CLOCKS = [("now_s",), ("bed_s",), ("now_s", "bed_s")]


@pytest.fixture
def record(tmp_path):
    made = Record(tmp_path)
    yield made
    made.file.close()


def step(record, clocks, by_s):
    for clock in clocks:
        setattr(record, clock, getattr(record, clock) + by_s)


def spoil(folder, table):
    with contextlib.closing(sqlite3.connect(folder / schema.FILE)) as database:
        ((size,),) = database.execute("PRAGMA page_size")
        ((page,),) = database.execute("SELECT rootpage FROM sqlite_master WHERE name = ?", [table])
    with (folder / schema.FILE).open("r+b") as file:
        file.seek((page - 1) * size)
        file.write(bytes(size))


def format_1(folder, more=""):
    with contextlib.closing(sqlite3.connect(folder / schema.FILE)) as database:
        database.executescript(Path(__file__).with_name("history-1.sql").read_text() + more)


@pytest.mark.parametrize("clocks", CLOCKS)
@pytest.mark.parametrize("by_s", WRONG_BY_S)
def test_a_day_under_a_wrong_clock_loses_nothing_and_keeps_the_order(record, clocks, by_s):
    for day, change_s in enumerate((0, by_s, -by_s)):
        step(record, clocks, change_s)
        record.night(pauses=day)
        record.alarm(str(day))
        record.wait(16 * HOUR_S)
        record.prune(30, DAY_S)
        assert record.nights() == list(range(day, -1, -1))
    assert (record.alarms(), len(record.minutes())) == (["2", "1", "0"], 6)

    for _ in range(2):
        record.wait(20 * DAY_S)
        record.prune(30, 20 * DAY_S)
    assert (record.nights(), record.alarms(), record.minutes()) == ([], [], [])


def test_a_server_that_was_off_for_long_prunes_once_its_clock_has_held_for_a_week(record):
    record.alarm("old")
    record.wait(YEAR_S)
    for _ in range(7):
        assert record.alarms() == ["old"]
        record.wait(DAY_S)
        record.prune(30, DAY_S)
    assert record.alarms() == []


@pytest.mark.parametrize("clocks", CLOCKS[1:])
def test_two_boots_in_1970_make_two_nights_and_a_repeat_makes_none(record, clocks):
    for boot in range(2):
        step(record, clocks, 100 - record.bed_s)
        record.night(pauses=boot)
        record.wait(16 * HOUR_S)
    record.summary(8 * HOUR_S, ago_s=16 * HOUR_S, pauses=1, time=text(record.bed_s), retained=True)
    assert record.nights() == [1, 0]


@pytest.mark.parametrize("by_s", [*WRONG_BY_S, -2 * HOUR_S])
@pytest.mark.parametrize("ended", [False, True])
def test_a_night_whose_clock_was_set_stays_one_night(record, by_s, ended):
    record.night(pauses=0)
    record.wait(DAY_S)
    record.bed_s += by_s
    for change_s in (0, -by_s):
        record.bed_s += change_s
        record.wait(600)
        record.alive()
        record.summary(600, ended, pauses=1)
    assert record.nights() == [1, 0]


def test_nights_that_are_told_late_and_alike_are_kept_apart_and_in_order(record):
    for days in (2, 1, 3):
        record.summary(8 * HOUR_S, ago_s=days * DAY_S)
    with record.read() as history:
        assert [(record.now_s - each.end_s) / DAY_S for each in history.nights("bed")] == [1, 2, 3]


def test_a_bad_optional_key_costs_only_itself(record):
    record.alarm("a", since=0, reason=[], priority=None)
    listed = {"id": "b", "seq": 9, "kind": "apnea", "state": "raised", "since": 0}
    record.send("alarms", active=[listed], receipts=[{"seq": "x"}])
    record.summary(HOUR_S, pauses=4, turns=-1, alarm_counts={"apnea": "x"})
    assert (record.alarms(), record.nights()) == (["b", "a"], [4])


@pytest.mark.parametrize("clocks", CLOCKS)
@pytest.mark.parametrize("by_s", [0, *WRONG_BY_S])
def test_after_an_admission_all_is_the_new_residents_whatever_the_clocks_did(record, clocks, by_s):
    record.night(pauses=0)
    record.alarm("former")
    step(record, clocks, by_s)
    record.wait(120)
    record.admit("Ann")
    step(record, clocks, -by_s)
    record.wait(120)
    record.night(pauses=1)
    record.alarm("new")
    assert (record.nights(1), record.alarms(1), len(record.minutes(1))) == ([0], ["former"], 2)
    assert (record.nights(), record.alarms(), len(record.minutes())) == ([1], ["new"], 2)


def test_what_was_held_up_stays_the_former_residents_and_a_night_does_not_run_on(record):
    record.summary(HOUR_S, ended=False, pauses=0)
    record.admit("Ann")
    record.wait(HOUR_S)
    record.alarm("held", ago_s=HOUR_S + 300)
    record.summary(2 * HOUR_S, ended=False, pauses=5)
    assert (record.alarms(1), record.nights(1), record.alarms(), record.nights()) == (["held"], [0], [], [])


def test_new_sleeper_from_elsewhere_cuts_the_stay_once_and_where_it_was_given(record):
    record.alarm("former")
    record.wait(HOUR_S)
    receipt = {"seq": 5, "time": text(record.bed_s), "command": "new_sleeper", "via": "home_assistant"}
    record.night(pauses=1)
    record.alarm("new")
    for _ in range(2):
        record.send("alarms", active=[], receipts=[receipt])
    assert (record.alarms(1), record.nights(1), record.minutes(1)) == (["former"], [], [])
    with record.read() as history:
        assert [(each.number, each.nights, each.alarms) for each in history.stays("bed")] == [
            (2, 1, 1),
            (1, 0, 1),
        ]
        assert [(each.action, each.via) for each in history.actions("bed")] == [
            ("new_sleeper", "home_assistant")
        ]


def test_an_erased_stay_leaves_no_byte_and_does_not_come_back(record):
    def live(label):
        record.admit(f"{label}-name")
        record.night(pauses=1, label=f"{label}-night")
        record.alarm(f"{label}-alarm", ago_s=60)
        record.send("trace", id=f"{label}-alarm", since=text(record.bed_s - 120), rate_hz=10, chest_mm=[1])
        record.send("event", id=f"{label}-event", kind="pause", since=text(record.bed_s - 60))
        record.write(
            writes.verdict("bed", f"{label}-alarm", "false", f"{label}-note", None),
            writes.call("bed", f"{label}-alarm", record.now_s, f"{label}-contact", "call", "sent"),
            writes.Action("bed", record.now_s, None, "rename", f"{label}-room").write("confirmed"),
        )
        record.wait(60)

    live("former")
    live("present")
    record.write(*stays.erase("bed", 2, record.now_s, "ida"))
    record.file.rewrite()
    record.summary(8 * HOUR_S, ago_s=8 * HOUR_S + 120, label="former-night", retained=True)
    record.alarm("former-alarm", ago_s=9 * HOUR_S)
    record.write(writes.call("bed", "former-alarm", record.now_s, "Nadia", "ended", "sent"))

    everything = b"".join(path.read_bytes() for path in record.folder.iterdir())
    assert b"former-" not in everything
    for part in ("name", "night", "alarm", "event", "note", "contact", "room"):
        assert f"present-{part}".encode() in everything
    with record.read() as history:
        assert history.stays("bed")[1].erased_by == "ida"
    assert (record.minutes(2), record.file.must_rewrite) == ([], False)


@pytest.mark.parametrize("table", ["beds", "stays", "occurrences", "minutes"])
def test_a_bad_page_costs_no_bed_no_name_and_no_other_table(record, table):
    record.write(
        writes.name("bed", "Rose"), writes.on_board("bed", shown=True), writes.notes("bed", {"a": 1})
    )
    record.alarm("former", ago_s=HOUR_S)
    record.admit("Ann")
    record.night(pauses=3)
    record.alarm("new")
    record.file.close()
    spoil(record.folder, table)

    for _ in range(2):
        keeper = Recorder(record.folder)
        assert [(*bed[:3], bed.notes) for bed in keeper.known_beds] == [("bed", "Rose", True, {"a": 1})]
        keeper.file.repair()
        keeper.file.close()
    assert (record.alarms(1), record.alarms(), record.nights()) == (["former"], ["new"], [3])
    with record.read() as history:
        assert [gap.cause for gap in history.gaps()] == ["damage"]


def test_the_beds_outlast_a_history_that_is_lost_whole_and_their_loss_is_known(record):
    record.write(writes.name("bed", "Rose"))
    record.file.close()
    for is_lost in (False, True):
        record.file.path.write_text("damaged " * 100)
        keeper = Recorder(record.folder)
        keeper.file.close()
        assert [bed.name for bed in keeper.known_beds] == ([] if is_lost else ["Rose"])
        assert keeper.beds_may_be_missing == is_lost
        (record.folder / roster.FILE).unlink()


@pytest.mark.parametrize("is_damaged", [False, True])
def test_format_1_is_cut_into_stays_at_each_new_sleeper(tmp_path, is_damaged):
    rows = []
    for day in range(3):
        at_s = START_S + day * DAY_S
        summary = json.dumps({"since": text(at_s), "pauses": day})
        outcome = "confirmed" if day == 0 else "not confirmed"
        rows += [
            f"INSERT INTO alarms (bed, id, seq, kind, priority, raised, received) "
            f"VALUES (1, '{day}', {10 + day}, 'apnea', 'high', {at_s}, {at_s})",
            f"INSERT INTO nights VALUES (1, {at_s}, {at_s + HOUR_S}, 0, '{summary}', {at_s + HOUR_S})",
            f"INSERT INTO minutes VALUES (1, {at_s // 60}, 'breathing', {day}, NULL)",
            f"INSERT INTO actions "
            f"VALUES (1, 'n{day}', {at_s + 2 * HOUR_S}, 'ida', 'new_sleeper', NULL, '{outcome}')",
        ]
    format_1(tmp_path, ";".join(rows))
    if is_damaged:
        spoil(tmp_path, "occurrences")
    with contextlib.closing(HistoryFile(tmp_path)) as file:
        file.write([])
    assert bool(file.set_aside) == is_damaged

    for stay, alarms, pauses, minutes in [(1, ["0", "a"], [0, 1], 2), (2, ["2", "1"], [2, 1], 2)]:
        with reading(tmp_path, stay) as history:
            assert [each.id for each in history.alarms("bed")] == alarms
            assert [each.figures().pauses for each in history.nights("bed")] == pauses
            assert len(history.minutes("bed", FOREVER)) == minutes
            assert history.database.execute("SELECT sum(watched) FROM hours").fetchone() == (4,)


def test_an_upgraded_file_is_laid_out_as_a_new_one(tmp_path):
    layouts = []
    for folder in (tmp_path, tmp_path / "new"):
        if folder == tmp_path:
            format_1(folder)
        with contextlib.closing(HistoryFile(folder)) as file:
            file.write([])
        with reading(folder) as history:
            layouts.append(set(history.database.execute("SELECT name, sql FROM sqlite_master")))
    assert layouts[0] == layouts[1]


def test_a_clock_that_is_ahead_on_the_day_of_the_upgrade_prunes_nothing(tmp_path):
    """The machine's real date is long after that history's last night."""
    shutil.copy(RELEASED, tmp_path / schema.FILE)
    with contextlib.closing(HistoryFile(tmp_path)) as file:
        file.write([])
        with reading(tmp_path) as history:
            for step in pruning.plan(history, 7, 60, time.time(), [time.time()]):
                file.write(step)
            assert len(history.minutes("room-4", FOREVER)) == 7


def test_a_new_beds_receipts_repeat_nothing_that_the_page_of_1_1_0_recorded(tmp_path):
    shutil.copy(RELEASED, tmp_path / schema.FILE)
    record = Record(tmp_path, "room-4")
    record.wait(6 * DAY_S)

    def on_record():
        with record.read() as history:
            return history.stays("room-4"), history.actions("room-4", of_all_stays=True)

    before = on_record()
    receipts = [
        {"seq": seq, "time": text(each.at + 0.1), "command": each.action, "id": each.subject}
        for seq, each in enumerate(reversed(before[1]))
        if each.action != "rename"
    ]
    record.send("alarms", active=[], receipts=receipts)
    record.file.close()
    assert (len(receipts), on_record()) == (7, before)


@pytest.mark.parametrize("is_upgraded", [False, True])
def test_whichever_page_is_bad_the_history_can_be_used_or_the_loss_is_known(tmp_path, is_upgraded):
    whole, rng = tmp_path / "whole", random.Random(1)
    whole.mkdir()
    shutil.copy(RELEASED, whole / schema.FILE)
    if is_upgraded:
        Recorder(whole).file.close()
    content = (whole / schema.FILE).read_bytes()

    def count(folder):
        with reading(folder) as history:
            reads = (history.alarms, history.nights, history.actions, history.occurrences, history.calls)
            for read in (*reads, history.stays):
                read("room-4")
            return len(history.gaps())

    for at in range(0, len(content), 4096):
        folder = shutil.copytree(whole, tmp_path / str(at))
        (folder / schema.FILE).write_bytes(content[:at] + rng.randbytes(4096) + content[at + 4096 :])
        keeper = Recorder(folder)
        assert [bed.name for bed in keeper.known_beds] == ["Ms Cole"] or keeper.beds_may_be_missing, at
        try:
            count(folder)
        except HistoryError as error:
            if error.is_damage:
                keeper.file.repair()
        keeper.file.close()
        assert (count(folder), keeper.problem) == (bool(keeper.file.set_aside), None), at
