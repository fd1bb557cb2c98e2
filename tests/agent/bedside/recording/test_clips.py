import json
import shutil
import threading
from types import SimpleNamespace

import numpy as np
import pytest

from agent.bedside.recording import clips as module
from agent.bedside.recording.clips import Clips
from agent.cli import main
from hw import SensorConfig
from hw.recordings.writing import Recorder
from hw.simulator import Scene, Simulation, a111_setup, a121_setup
from tests.support.frames import joined, read
from tests.support.waiting import wait_until

SMALL = a121_setup(frame_rate_hz=10, sweeps=2)


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "clips"


def play(folder, alarms, *, seconds=200, cap_mb=50, setup=SMALL):
    clips = Clips(folder, cap_mb, SensorConfig())
    blocks = list(Simulation(Scene().breathe(seconds), setup).blocks())
    for block in blocks:
        clips.add(block)
        if kind := alarms.get(block.t_s[0]):
            clips.alarm(kind, block.t_s[0])
    clips.close(60)
    return clips, joined(blocks)


def names(folder):
    return [(path.name[:6], path.stem.split("-")[-1]) for path in sorted(folder.iterdir())]


@pytest.mark.parametrize(("alarm_s", "start_s", "end_s"), [(130, 40, 160), (20, 0, 50), (190, 100, 200)])
def test_a_clip_is_the_frames_around_the_alarm(folder, alarm_s, start_s, end_s):
    clips, frames = play(folder, {alarm_s: "apnea"})
    (path,) = folder.iterdir()
    assert np.array_equal(read(path).iq, frames.iq[10 * start_s : 10 * end_s])
    assert (names(folder), clips.problem) == ([("000001", "apnea")], None)


def test_a_replayed_clip_alarms_where_the_alarm_was(folder, capsys):
    clips = Clips(folder, 50, SensorConfig())
    for block in Simulation(Scene().breathe(100).pause(40).breathe(20)).blocks():
        clips.add(block)
        if block.t_s[0] == 120:
            clips.alarm("apnea", 120)
    clips.close(60)
    capsys.readouterr()
    assert main(["analyze", str(next(folder.iterdir())), "--json"]) == 0
    lines = map(json.loads, capsys.readouterr().out.splitlines())
    raised, cleared = (line for line in lines if line["topic"] == "alarm")
    assert (raised["payload"]["kind"], cleared["payload"]["reason"]) == ("apnea", "breathing")
    assert raised["t"] == pytest.approx(90, abs=3)


def test_nothing_touches_the_disk_without_an_alarm(folder):
    play(folder, {})
    assert not folder.exists()


def test_a_clip_is_saved_while_the_radar_stays_silent(folder):
    clips = Clips(folder, 50, SensorConfig())
    for block in Simulation(Scene().breathe(10), SMALL).blocks():
        clips.add(block)
    clips.alarm("sensor_fault", 13)
    clips.pass_time(43)
    (path,) = wait_until(lambda: list(folder.glob("*.h5")), "the clip")
    clips.close(60)
    assert len(read(path)) == 100


def test_a_new_set_up_ends_the_running_clip(folder):
    clips = Clips(folder, 50, SensorConfig())
    for kind, setup in (("apnea", SMALL), ("rate_low", a121_setup())):
        for block in Simulation(Scene().breathe(5), setup).blocks():
            clips.add(block)
        clips.alarm(kind, 5)
    clips.close(60)
    assert [read(path).setup for path in sorted(folder.iterdir())] == [SMALL, a121_setup()]


@pytest.mark.parametrize("setup", [SMALL, a111_setup(frame_rate_hz=10, end_m=0.45, downsampling=4)])
def test_the_oldest_clips_make_room_across_restarts_and_other_files_stay(folder, setup):
    folder.mkdir()
    (folder / "keep-this.h5").write_text("mine")
    (folder / "clip.part").write_text("left by a power cut")
    for _ in range(2):
        play(folder, {100: "apnea", 150: "rate_low"}, cap_mb=0.9, setup=setup)
    assert names(folder) == [("000003", "apnea"), ("000004", "rate_low"), ("keep-t", "this")]
    assert sum(path.stat().st_size for path in folder.iterdir()) <= 900_000


def test_a_heavy_set_up_gets_a_shorter_clip_that_still_holds_the_alarm(folder, monkeypatch):
    monkeypatch.setattr(module, "MOST_RING_BYTES", 40 * 10 * 2 * 21 * 8)
    _, frames = play(folder, {130: "apnea"})
    (path,) = folder.iterdir()
    assert np.array_equal(read(path).iq, frames.iq[1000:1400])


def test_a_clip_that_cannot_be_saved_is_a_problem_and_costs_no_other(folder, monkeypatch):
    play(folder, {100: "apnea"})
    assert "raise alarm_clips_mb" in play(folder, {100: "apnea"}, cap_mb=0.1)[0].problem
    assert "Not a directory" in play(next(folder.iterdir()) / "x", {100: "apnea"})[0].problem
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=10**6))
    assert "nearly full" in play(folder, {100: "apnea"})[0].problem
    assert names(folder) == [("000001", "apnea")]


def test_a_stuck_disk_holds_nothing_up(folder, monkeypatch):
    freed, save = threading.Event(), Recorder.save
    monkeypatch.setattr(Recorder, "save", lambda *args: freed.wait() and save(*args))
    clips = Clips(folder, 50, SensorConfig())
    for block in Simulation(Scene().breathe(60), SMALL).blocks():
        clips.add(block)
        clips.alarm("apnea", block.t_s[0])
    problem = clips.problem
    freed.set()
    clips.close(60)
    assert "too slow" in problem
