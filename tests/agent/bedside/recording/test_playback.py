"""A clip replays to its alarm at the same second, and `analyze` dates what it reads."""

import json
import shutil
import time
from contextlib import closing, contextmanager
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import partial

import h5py
import numpy as np
import pytest

from agent.bedside.recording.checkpoint import resume, tracker_digest
from agent.bedside.recording.playback import Playback
from agent.tools.clips.files import Clip
from algorithms import Tracker
from algorithms.tracker.detector import weights
from hw import BadSourceError, SensorConfig
from hw.recordings.writing import Recorder
from hw.simulator import Scene, Simulation, a121_setup
from tests.agent.bedside.recording.support import EVENING, Bedside, breathing, raised_by_analyze, run
from tests.support.frames import joined

QUICK = a121_setup(frame_rate_hz=10, sweeps=8)
BERLIN = "CET-1CEST,M3.5.0,M10.5.0/3"


def blocks_of(scene):
    return Simulation(scene, QUICK).blocks()


def assert_replays(capsys, bed, kinds):
    assert [alarm.kind for alarm in bed.raised] == kinds
    for alarm, path in zip(bed.raised, bed.clips, strict=True):
        again = [each.time for each in raised_by_analyze(capsys, path) if each.kind == alarm.kind]
        assert min(abs(each - alarm.time) for each in again) < timedelta(seconds=1)


@contextmanager
def in_zone(monkeypatch, zone):
    try:
        with monkeypatch.context() as patch:
            patch.setenv("TZ", zone)
            time.tzset()
            yield
    finally:
        time.tzset()


@pytest.fixture
def in_berlin(monkeypatch):
    with in_zone(monkeypatch, BERLIN):
        yield


@pytest.mark.parametrize(
    ("scene", "settings", "kind"),
    [
        (Scene().breathe(90).pause(55).breathe(5), {"apnea_alarm_s": 45}, "apnea"),
        (Scene().breathe(40).leave().empty(260), {"bed_exit_alarm_s": 240}, "bed_exit"),
    ],
    ids=["apnea", "bed_exit"],
)
def test_a_clip_replays_with_its_own_settings_whenever_the_cause_began(
    tmp_path, capsys, scene, settings, kind
):
    with Bedside(tmp_path, **settings) as bed:
        bed.play(blocks_of(scene))
    assert_replays(capsys, bed, [kind])


@pytest.fixture(scope="module")
def late_clip(tmp_path_factory):
    """It begins long after the daemon did, within a block, and soon after a turn.

    With it come the daemon's observations, by their time.
    """
    scene, seen = Scene().breathe(50).turn("side").breathe(85).pause(25), {}
    frames = joined(blocks_of(scene))
    with Bedside(tmp_path_factory.mktemp("late")) as bed:
        bed.pipeline._on_observation = lambda each: seen.setdefault(round(each.t_s, 2), each)
        bed.play([frames[:2], *(frames[at : at + 5] for at in range(2, len(frames), 5))])
    return bed.clips[-1], seen


def test_the_tracker_goes_on_from_its_checkpoint_as_the_daemons_did_also_once_packed(
    late_clip, tmp_path, capsys
):
    path, originals = late_clip
    run(capsys, "clips", "pack", path, "-o", tmp_path / "a.zip")
    shutil.unpack_archive(tmp_path / "a.zip", tmp_path)
    recording, clip = Clip.open(tmp_path / "001-apnea.h5")
    start_s, again = (clip.start - EVENING).total_seconds(), []
    list(Playback(recording, clip, on_observation=again.append).messages(recording.blocks()))
    assert (start_s > 30, again[0].t_s < 1, again[-1].status) == (True, True, "paused")
    for seen in again:
        original = originals[round(seen.t_s + start_s, 2)]
        for key in ("status", "rate_bpm", "heart_bpm", "distance_m", "pause_s", "chest_mm"):
            assert getattr(seen, key) == pytest.approx(getattr(original, key), abs=1e-3), (seen.t_s, key)


def test_other_weights_or_settings_start_cold_and_say_so(late_clip, tmp_path, capsys):
    recording, clip = Clip.open(late_clip[0])
    with np.load(weights.SHIPPED) as shipped:
        np.savez(tmp_path / "new.npz", **dict(shipped) | {"out_bias": shipped["out_bias"] + 0.01})
    with weights.using(tmp_path / "new.npz"):
        assert Playback(recording, clip).is_cold
    assert not Playback(recording, clip, [("flags", {"apnea_alarm_s": 15})]).is_cold
    out = run(capsys, "analyze", late_clip[0], "--set", "zone_max_m=1.2")[1]
    assert ("from a cold start" in out, "apnea alarm at" in out) == (True, True)


@pytest.mark.parametrize(
    "tracker",
    [
        ["object", "pathlib", "PosixPath", ["dict"]],
        ["object", "algorithms.tracker.detector.weights", "Path", ["dict"]],
        ["array", "|O", [1], 0],
        ["array", "<f8", [10**6], 0],
        ["view", "<f8", [2], 0, [10**9], ["array", "<f8", [1], 0]],
        ["again", 10**6],
        [],
    ],
)
def test_a_checkpoint_makes_nothing_but_the_trackers_own_data(tracker):
    head = {"digest": tracker_digest(), "start_s": 0, "seen_s": 0}
    head["tracker"] = ["object", Tracker.__module__, "Tracker", ["dict", "_part", tracker]]
    with pytest.raises(BadSourceError, match="damaged"):
        resume(json.dumps(head).encode() + b"\n" + bytes(8))


def test_a_setting_and_a_reset_within_the_clip_are_replayed(tmp_path, capsys):
    with Bedside(tmp_path) as bed:
        at = {30: partial(bed.retune, apnea_alarm_s=12), 60: partial(bed.command, "reset", by="Ann")}
        bed.play(blocks_of(Scene().breathe(40).pause(45)), at)
    assert_replays(capsys, bed, ["apnea", "apnea"])
    assert not raised_by_analyze(capsys, bed.clips[0], "--set", "apnea_alarm_s=60")


@pytest.mark.parametrize(
    ("start", "clock_is_set"), [(EVENING, True), (EVENING - timedelta(hours=12), False)], ids=["set", "unset"]
)
def test_the_hours_of_bed_exit_go_by_the_beds_clock_wherever_the_clip_is_replayed(
    tmp_path, capsys, monkeypatch, start, clock_is_set
):
    settings = {"bed_exit_alarm_s": 10, "bed_exit_hours": "23:00-01:00"}
    with (
        in_zone(monkeypatch, BERLIN),
        Bedside(tmp_path, start=start.astimezone(), clock_is_set=clock_is_set, **settings) as bed,
    ):
        bed.play(blocks_of(Scene().breathe(25).leave().empty(50)))
    with in_zone(monkeypatch, "JST-9"):
        assert_replays(capsys, bed, ["bed_exit"])
        assert ("dates may be wrong" in run(capsys, "analyze", bed.clips[0])[1]) != clock_is_set


def test_a_standby_from_before_the_clip_ends_in_the_replay_when_it_did(tmp_path, capsys):
    with Bedside(tmp_path, clock_is_set=False) as bed:
        bed.play(blocks_of(Scene().breathe(80).pause(70)), {1: partial(bed.command, "standby", for_s=120)})
    assert Clip.open(bed.clips[0]).description.snapshot["standby"]
    assert_replays(capsys, bed, ["apnea"])


@pytest.mark.parametrize("comes_back", [False, True], ids=["silent", "held-up"])
def test_a_fault_of_the_radar_is_replayed(tmp_path, capsys, comes_back):
    blocks = breathing(20)
    with Bedside(tmp_path) as bed:
        bed.play(blocks[:20]).silence(16)
        bed.play(blocks[20:] if comes_back else [])
    assert_replays(capsys, bed, ["sensor_fault"])


def test_a_replay_cuts_the_same_steps_though_the_blocks_straddle_them(tmp_path, capsys):
    frames = joined(blocks_of(Scene().breathe(80).pause(30)))
    frames = replace(frames, t_s=frames.t_s + 3.21)
    with Bedside(tmp_path) as bed:
        bed.play([frames[:2], *(frames[at : at + 5] for at in range(2, len(frames), 5))])
    _, out, _ = run(capsys, "analyze", bed.clips[-1], "--json")
    states = [line["payload"] for line in map(json.loads, out.splitlines()) if line["topic"] == "state"]
    steps = [(datetime.fromisoformat(each["time"]) - bed.raised[-1].time).total_seconds() for each in states]
    assert [step for step in steps if abs(step) < 0.6] == pytest.approx([-0.5, 0, 0.5], abs=0.002)


def test_analyze_says_what_a_clip_is_and_which_settings_differ(tmp_path, capsys, in_berlin):
    with Bedside(tmp_path, watching=False, rate_low_bpm=9) as bed:
        bed.play(breathing(5)).alarm(4)
        bed.command("verdict", id="at-4", verdict="false", note="a cat\x1b[2J")
    _, out, _ = run(capsys, "analyze", bed.clips[0], "--set", "preset=infant")
    for part in (
        "apnea at 2027-01-14 23:30:04+01:00, 0:00:04 into",
        "marked false",
        "a cat\\x1b[2J",
        "but for",
        "rate_low_bpm=20",
        "Start           2027-01-14 23:30:00+01:00",
    ):
        assert part in out


@pytest.mark.parametrize(("text", "why"), [(b'{"version": 2}', "newer Breathwatch"), (b"{", "damaged")])
def test_frames_are_read_even_if_the_description_is_not(tmp_path, capsys, text, why):
    frames = joined(breathing(5))
    with closing(Recorder(tmp_path / "a.h5", frames, SensorConfig(), description=text)) as recorder:
        recorder.save([frames])
    status, out, err = run(capsys, "analyze", tmp_path / "a.h5")
    assert (status, why in err, "Recording       5 s" in out) == (0, True, True)


def as_1_1_0_wrote_it(path, seconds, timestamp):
    """Its layout is today's without `breathwatch_start`. A clip's `timestamp` was its end, in local time."""
    frames = joined(breathing(seconds))
    with closing(Recorder(path, frames, SensorConfig())) as recorder:
        recorder.save([frames])
    with h5py.File(path, "r+") as file:
        del file["breathwatch_start"], file["timestamp"]
        file["timestamp"] = timestamp
    return path


def first_line(capsys, path):
    line = json.loads(run(capsys, "analyze", path, "--json")[1].splitlines()[0])
    return line["t"], datetime.fromisoformat(line["payload"]["time"])


@pytest.mark.parametrize(
    ("name", "seconds", "timestamp", "start"),
    [
        ("night.h5", 5, "2026-07-01T23:00:00", datetime(2026, 7, 1, 21, 0, tzinfo=UTC)),
        ("night.h5", 5, "last Tuesday", datetime(1970, 1, 1, tzinfo=UTC)),
        ("night.h5", 5, "9999-12-31T23:59:59", datetime(1970, 1, 1, tzinfo=UTC)),
        # Clips from a device in New York, of which the first began when its daemon did.
        (
            "000001-20260114T031500Z-apnea.h5",
            40,
            "2026-01-13T22:15:30",
            datetime(2026, 1, 14, 3, 14, 50, 0, UTC),
        ),
        (
            "000002-20260114T031500Z-apnea.h5",
            120,
            "2026-01-13T22:15:30",
            datetime(2026, 1, 14, 3, 13, 30, 0, UTC),
        ),
    ],
)
def test_an_older_file_is_dated_by_its_start(tmp_path, capsys, in_berlin, name, seconds, timestamp, start):
    assert first_line(capsys, as_1_1_0_wrote_it(tmp_path / name, seconds, timestamp)) == (0, start)


def test_a_recording_is_dated_by_its_first_frame_and_so_is_its_copy(tmp_path, capsys):
    before = datetime.now(UTC)
    run(capsys, "record", tmp_path / "a.h5", "--source", "sim", "--duration", "2")
    _, start = first_line(capsys, tmp_path / "a.h5")
    assert before - timedelta(seconds=1) < start < datetime.now(UTC)
    run(capsys, "record", tmp_path / "b.h5", "--source", tmp_path / "a.h5")
    assert first_line(capsys, tmp_path / "b.h5") == (0, start)
