import os
import shutil
import threading
from datetime import UTC, datetime, timedelta
from functools import partial
from importlib.metadata import version
from types import SimpleNamespace

import numpy as np
import pytest
from acconeer.exptool import a121

from agent.bedside.recording import buffer
from agent.bedside.recording.folder import ClipFolder
from agent.tools.clips.files import Clip
from hw.recordings import metadata
from hw.recordings.writing import Recorder
from hw.simulator import a111_setup, a121_setup
from tests.agent.bedside.recording.support import EVENING, SMALL, Bedside, breathing
from tests.support.frames import joined, read
from tests.support.waiting import wait_until


@pytest.fixture
def bedside(tmp_path):
    return partial(Bedside, tmp_path, watching=False)


@pytest.fixture
def save(bedside):
    def play(alarms, *, setup=SMALL, **options):
        with bedside(**options) as bed:
            return bed.play(breathing(200, setup), {t: partial(bed.alarm, t, k) for t, k in alarms.items()})

    return play


def names(bed):
    return [(path.name[:6], path.stem.split("-")[-1]) for path in sorted(bed.folder.iterdir())]


def marks(bed):
    return [(mark := Clip.open(path).description.mark) and mark.verdict for path in bed.clips]


@pytest.mark.parametrize(("alarm_s", "start_s", "end_s"), [(130, 40, 160), (20, 0, 50), (190, 100, 200)])
def test_a_clip_is_the_frames_around_the_alarm_and_dated_by_the_first(save, alarm_s, start_s, end_s):
    bed = save({alarm_s: "apnea"})
    (path,) = bed.folder.iterdir()
    assert np.array_equal(read(path).iq, joined(breathing()).iq[10 * start_s : 10 * end_s])
    assert (names(bed), bed.capture.problem) == ([("000001", "apnea")], None)
    assert Clip.open(path).recording.start == bed.time(start_s)
    assert a121.load_record(path).timestamp == f"{bed.time(start_s).astimezone():%Y-%m-%dT%H:%M:%S}"


def test_a_clip_holds_its_alarm_release_and_everyday_settings_but_no_local_ones(save):
    (path,) = save({130: "apnea"}, apnea_alarm_s=15, password="hunter2", broker="mqtt://ward-host").clips
    about = Clip.open(path).description
    assert (about.alarm.id, about.alarm_s, about.release) == ("at-130", 90, version("breathwatch"))
    assert about.settings.apnea_alarm_s == 15
    assert not [word for word in (b"hunter2", b"ward-host") if word in path.read_bytes()]


def test_a_slow_alarm_gets_a_clip_from_before_its_cause(bedside):
    with bedside(rate_alarm_delay_s=300) as bed:
        bed.play(breathing(460), {420: partial(bed.alarm, 420, "rate_low", lasted_s=320)})
    assert Clip.open(bed.clips[0]).description.cause_s == buffer.LEAD_IN_S


def test_nothing_touches_the_disk_without_an_alarm_or_with_clips_off(save):
    assert not save({}).folder.exists()
    assert not save({100: "apnea"}, alarm_clips_mb=0).folder.exists()


def test_a_clip_is_saved_while_the_radar_stays_silent_and_none_once_its_frames_are_old(bedside):
    with bedside(watching=True) as bed:
        bed.play(breathing(10))
        for t_s in range(11, 45):
            bed.silence(t_s)
        (path,) = wait_until(lambda: bed.clips, "the clip")
        bed.alarm(5000, "bed_exit")
    assert (len(read(path)), bed.clips, bed.capture.problem) == (100, [path], None)
    assert len(Clip.open(path).description.inputs) == 1


def test_a_new_set_up_ends_the_running_clip(bedside):
    with bedside() as bed:
        for kind, setup in (("apnea", SMALL), ("rate_low", a121_setup())):
            bed.play(breathing(5, setup)).alarm(5, kind)
    assert [read(path).setup for path in bed.clips] == [SMALL, a121_setup()]


@pytest.mark.parametrize("setup", [SMALL, a111_setup(frame_rate_hz=10, end_m=0.45, downsampling=4)])
def test_the_oldest_clips_make_room_across_restarts_and_other_files_stay(save, tmp_path, setup):
    (tmp_path / "clips").mkdir()
    (tmp_path / "clips/keep-this.h5").write_text("mine")
    (tmp_path / "clips/clip.part").write_text("left by a power cut")
    for _ in range(2):
        bed = save({100: "apnea", 150: "rate_low"}, alarm_clips_mb=0.9, setup=setup)
    assert names(bed) == [("000003", "apnea"), ("000004", "rate_low"), ("keep-t", "this")]
    assert sum(path.stat().st_size for path in bed.folder.iterdir()) <= 900_000


def test_a_heavy_set_up_gets_a_shorter_clip_that_still_holds_the_alarm(save, monkeypatch):
    monkeypatch.setattr(buffer, "MOST_BYTES", 40 * 10 * 2 * 21 * 4)
    (path,) = save({130: "apnea"}).clips
    assert np.array_equal(read(path).iq, joined(breathing()).iq[1000:1400])


def test_a_clip_that_cannot_be_saved_is_a_problem_and_costs_no_other(save, monkeypatch):
    (path,) = save({100: "apnea"}).clips
    assert "raise alarm_clips_mb" in save({100: "apnea"}, alarm_clips_mb=0.1).capture.problem
    with Bedside(path, watching=False) as bed:
        bed.play(breathing(5)).alarm(5)
    assert "Not a directory" in bed.capture.problem
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=10**6))
    bed = save({100: "apnea"})
    assert "nearly full" in bed.capture.problem
    assert names(bed) == [("000001", "apnea")]


def test_a_stuck_disk_holds_nothing_up(bedside, monkeypatch):
    freed, save = threading.Event(), Recorder.save
    monkeypatch.setattr(Recorder, "save", lambda *args: freed.wait() and save(*args))
    with bedside() as bed:
        bed.play(breathing(60), {t_s: partial(bed.alarm, t_s) for t_s in range(1, 20)})
        problem = bed.capture.problem
        freed.set()
    assert "too slow" in problem


def test_a_verdict_reaches_its_clip_while_it_runs_after_a_restart_and_with_clips_off(bedside):
    note = '=1+1\x00 "夜"\n'
    with bedside() as bed:
        alarms = {t_s: partial(bed.alarm, t_s) for t_s in (50, 100, 150)}
        bed.play(breathing(), alarms | {55: partial(bed.command, "verdict", id="at-50", verdict="real")})
    frames = read(bed.clips[1])
    with bedside(alarm_clips_mb=0) as bed:
        for alarm_id, verdict in (("at-100", "real"), ("gone", "real"), ("at-100", "false")):
            bed.command("verdict", id=alarm_id, verdict=verdict, note=note, by="Ann")
    assert (marks(bed), bed.capture.problem) == (["real", "false", None], None)
    mark = Clip.open(bed.clips[1]).description.mark
    assert (mark.note, mark.by) == (note, "Ann")
    assert np.array_equal(a121.load_record(bed.clips[1]).frames, frames.iq)


def test_a_verdict_that_cannot_be_written_leaves_the_clip_whole(save, bedside, monkeypatch):
    def fail(path, _):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    (path,) = save({100: "apnea"}).clips
    before = path.read_bytes()
    monkeypatch.setattr(metadata, "replace_description", fail)
    with bedside() as bed:
        bed.command("verdict", id="at-100", verdict="real")
    assert "No space left" in bed.capture.problem
    assert (path.read_bytes(), list(bed.folder.iterdir())) == (before, [path])


def test_marked_clips_are_deleted_last_and_the_limit_still_holds(save, bedside):
    def mark(*ids):
        with bedside() as bed:
            for alarm_id in ids:
                bed.command("verdict", id=alarm_id, verdict="false")

    bed = save({100: "apnea", 102: "apnea"}, alarm_clips_mb=0.9)
    mark("at-100")
    save({104: "apnea"}, alarm_clips_mb=0.9)
    assert [number for number, _ in names(bed)] == ["000001", "000003"]
    mark("at-104")
    save({106: "apnea"}, alarm_clips_mb=0.9)
    assert [number for number, _ in names(bed)] == ["000003", "000004"]


def test_erasing_takes_every_clip_of_that_time_and_no_other(save, bedside):
    for day in range(4):
        bed = save({100: "apnea", 150: "apnea"}, start=EVENING + timedelta(days=day))
    clips = bed.clips
    clips[2].rename(bed.folder / "kept by hand.H5")
    clips[3].write_text("damaged")
    undated = clips[4].rename(bed.folder / "old.h5")
    undated.write_text("damaged")
    os.utime(undated, (0, (EVENING + timedelta(days=2)).timestamp()))
    with bedside(alarm_clips_mb=0) as bed:
        bed.command("verdict", id="at-150", verdict="real")
        bed.command("erase", since=EVENING + timedelta(hours=12), until=EVENING + timedelta(hours=60))
    assert sorted(bed.folder.iterdir()) == [*clips[:2], *clips[6:]]
    with bedside() as bed:
        bed.command("erase")
    assert (list(bed.folder.iterdir()), bed.capture.problem) == ([], None)


@pytest.mark.parametrize(("ago_s", "lengths"), [(0, [400]), (86400, [1200, 1200])])
def test_erasing_up_to_now_also_drops_the_frames_in_memory(bedside, ago_s, lengths):
    now = datetime.now(UTC)
    with bedside(start=now) as bed:
        erase = partial(bed.command, "erase", until=now - timedelta(seconds=ago_s))
        bed.play(breathing(), {100: partial(bed.alarm, 100), 110: erase, 120: partial(bed.alarm, 120)})
    assert [len(read(path)) for path in bed.clips] == lengths


def test_a_clip_from_an_unset_clock_goes_with_any_erasure_which_is_not_over_until_it_has(
    save, bedside, monkeypatch
):
    save({100: "apnea"}, start=datetime(1970, 1, 2, tzinfo=UTC))
    freed, erase = threading.Event(), ClipFolder.erase
    monkeypatch.setattr(ClipFolder, "erase", lambda *args: freed.wait() and erase(*args))
    with bedside() as bed:
        bed.command("erase", since=EVENING)
        assert (bed.capture.is_erasing, len(bed.clips)) == (True, 1)
        freed.set()
        wait_until(lambda: not bed.capture.is_erasing, "the erasure")
        assert (bed.clips, bed.capture.erasure_failed) == ([], False)
        monkeypatch.setattr(ClipFolder, "erase", lambda *_: bed.folder.unlink())
        bed.command("erase")
        wait_until(lambda: not bed.capture.is_erasing, "the second erasure")
        assert bed.capture.erasure_failed
