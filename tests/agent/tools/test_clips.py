import json
import shutil
from contextlib import closing
from functools import partial
from zipfile import ZipFile

import h5py
import numpy as np
import pytest

from agent.tools.clips.files import Clip
from agent.tools.clips.scoring import score_clips
from hw import SensorConfig
from hw.recordings.metadata import replace_description
from hw.recordings.writing import Recorder
from hw.simulator import Scene, Simulation, a121_setup
from tests.agent.bedside.recording.support import Bedside, breathing, raised_by_analyze, run
from tests.support.frames import joined, read

NOTE = "Mrs Okafor was reading"


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    """A true apnea that a nurse answers at once, and a claimed one in calm breathing."""
    state_dir = tmp_path_factory.mktemp("state")
    blocks = Simulation(Scene().breathe(30).pause(20), a121_setup(frame_rate_hz=10, sweeps=8)).blocks()
    with Bedside(state_dir, device_id="okafor", apnea_alarm_s=10) as bed:
        for frames in blocks:
            bed.feed(frames)
            if bed.pipeline.state().alarms:
                bed.command("reset", by="Nurse Adams")
        bed.command("verdict", id=bed.raised[0].id, verdict="real", note=NOTE, by="Nurse Adams")
    with Bedside(state_dir, watching=False) as bed:
        bed.play(breathing(30), {25: partial(bed.alarm, 25)})
    return bed.clips[0], bed.clips[-1]


@pytest.fixture
def folder(tmp_path, originals):
    (tmp_path / "clips/ward 2").mkdir(parents=True)
    shutil.copy(originals[0], tmp_path / "clips/okafor.h5")
    shutil.copy(originals[1], tmp_path / "clips/ward 2/calm.H5")
    return tmp_path / "clips"


def plain_recording(path):
    frames = joined(breathing(5))
    with closing(Recorder(path, frames, SensorConfig())) as recorder:
        recorder.save([frames])
    return path


def describe_anew(path, change):
    about = json.loads(Clip.open(path).recording.description)
    change(about)
    replace_description(path, json.dumps(about).encode())


def test_score_says_which_verdicts_it_agrees_with_and_names_what_it_skips(folder, capsys):
    whole = (folder / "okafor.h5").read_bytes()
    (folder / "cut off.h5").write_bytes(whole[: len(whole) // 2])
    (folder / "empty\x1b.h5").touch()
    (folder / "._okafor.h5").write_text("a Mac's")
    (folder / "notes.txt").write_text("no clip")
    plain_recording(folder / "plain.h5")
    shutil.copy(folder / "ward 2/calm.H5", folder / "unmarked.h5")
    assert run(capsys, "clips", "mark", folder / "ward 2/calm.H5", "REAL")[0] == 0
    status, out, err = run(capsys, "clips", "score", folder, folder / "okafor.h5")
    assert (status, err) == (0, "")
    expected = [
        "skipped    cut off.h5: it is cut off after",
        "skipped    empty\\x1b.h5: it is empty",
        "agrees     okafor.h5: apnea, marked real; raised at the same second",
        "skipped    plain.h5: it names no alarm",
        "skipped    unmarked.h5: apnea, not marked",
        "DISAGREES  ward 2/calm.H5: apnea, marked real; not raised now",
        "Agrees with 1 of 2 verdicts: it raises 1 of 2 real alarms, and avoids 0 of 0 false ones.",
    ]
    lines = out.replace(f"{folder}/", "").splitlines()
    assert [line[: len(start)] for line, start in zip(lines, expected, strict=True)] == expected


def test_one_wrong_bit_anywhere_in_a_clip_gets_it_skipped(folder, tmp_path, capsys):
    run(capsys, "clips", "mark", folder / "okafor.h5", "false")
    run(capsys, "clips", "pack", folder / "okafor.h5", "-o", tmp_path / "a.zip")
    with ZipFile(tmp_path / "a.zip") as archive:
        packed = archive.read("001-apnea.h5")
    for whole in ((folder / "ward 2/calm.H5").read_bytes(), (folder / "okafor.h5").read_bytes(), packed):
        for at in range(8, len(whole), len(whole) // 10):
            (tmp_path / "a.h5").write_bytes(whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :])
            (score,) = score_clips([tmp_path / "a.h5"])
            assert (score.agrees, "checksum" in score.text) == (None, True)


@pytest.mark.parametrize("filler", [b"\0", b"\xff"])
def test_a_damaged_heap_in_a_file_without_a_checksum_does_not_hang_the_reader(tmp_path, filler):
    whole = plain_recording(path := tmp_path / "old.h5").read_bytes()
    at = whole.index(b"GCOL") + 16
    path.write_bytes(whole[:at] + filler * 64 + whole[at + 64 :])
    (score,) = score_clips([path])
    assert "heap of texts is broken" in score.text


def test_an_alarm_that_comes_later_now_is_not_cut_short_by_the_reset_that_answered_it(folder):
    (score,) = score_clips([folder / "okafor.h5"], [("flags", {"apnea_alarm_s": 14})])
    clip = Clip.open(folder / "okafor.h5").description
    assert (score.agrees, score.late_s) == (True, pytest.approx(clip.cause_s + 14 - clip.alarm_s, abs=0.6))


@pytest.mark.parametrize(
    ("kind", "verdict", "agrees"),
    [
        ("apnea", "false", True),
        ("apnea", "bed_empty", True),
        ("apnea", "unknown", None),
        ("bed_exit", "bed_empty", False),
        ("sensor_fault", "bed_empty", None),
    ],
)
def test_what_a_verdict_asks_of_a_replay_that_raises_nothing(folder, capsys, kind, verdict, agrees):
    path = folder / "ward 2/calm.H5"
    describe_anew(path, lambda about: about["alarm"].update(kind=kind))
    run(capsys, "clips", "mark", path, verdict)
    assert [score.agrees for score in score_clips([path])] == [agrees]


@pytest.mark.parametrize(
    ("change", "why"),
    [
        (lambda about: about.update(alarm_s=10), "its cause began before the clip"),
        (lambda about: about.update(snapshot={"version": 9}), "damaged or from a later version"),
        (lambda about: about.update(version=2), "newer Breathwatch"),
        (lambda about: about["settings"].update(apnea_alarm_s="soon"), "damaged"),
        (lambda about: about.update(inputs=[{"after_s": 1, "silent_until_s": 1e12}]), "damaged"),
    ],
)
def test_a_clip_that_cannot_be_replayed_is_no_agreement(folder, capsys, change, why):
    path = folder / "ward 2/calm.H5"
    run(capsys, "clips", "mark", path, "false")
    describe_anew(path, change)
    (score,) = score_clips([path])
    assert (score.agrees, why in score.text) == (None, True)


def test_a_pack_names_nobody_says_what_it_holds_and_still_replays(folder, tmp_path, capsys):
    def name_people(about):
        about["snapshot"]["alarms"] = [about["alarm"] | {"kind": "rate_low", "by": "Nurse Adams"}]

    describe_anew(folder / "okafor.h5", name_people)
    with h5py.File(plain_recording(folder / "vendors.h5"), "r+") as file:
        file["extra"] = "bedroom-pi.local"
    (folder / "broken.h5").write_text("no")
    status, out, _ = run(capsys, "clips", "pack", folder, "-o", tmp_path / "bug.zip")
    with ZipFile(tmp_path / "bug.zip") as archive:
        assert archive.namelist() == ["001-apnea.h5", "002-recording.h5", "003-apnea.h5", "CONTENTS.txt"]
        content = b"".join(map(archive.read, archive.namelist())).lower()
        assert archive.read("CONTENTS.txt").decode() in out
        archive.extractall(tmp_path / "sent")
    assert (status, "Skipped" in out, "broken.h5" in out, "apnea, marked real" in out) == (
        0,
        True,
        True,
        True,
    )
    assert not [word for word in (b"okafor", b"adams", b"bedroom-pi", b"ward 2", b"bed-7") if word in content]
    before, after = folder / "okafor.h5", tmp_path / "sent/001-apnea.h5"
    assert np.array_equal(read(after).iq, read(before).iq)
    assert raised_by_analyze(capsys, after)[0].time == Clip.open(before).description.alarm.time
    assert {path.name for path in tmp_path.iterdir()} == {"clips", "bug.zip", "sent"}


def test_notes_are_packed_only_when_asked_and_nothing_is_overwritten_unasked(folder, tmp_path, capsys):
    pack = partial(
        run, capsys, "clips", "pack", folder / "okafor.h5", "-o", tmp_path / "a.zip", "--with-notes"
    )
    assert NOTE in pack()[1]
    with ZipFile(tmp_path / "a.zip") as archive:
        assert NOTE.encode() in archive.read("001-apnea.h5")
    status, _, err = pack()
    assert (status, "--overwrite" in err, pack("--overwrite")[0]) == (2, True, 0)


def test_list_has_a_line_for_each_file(folder, capsys):
    (folder / "broken.h5").write_text("no")
    broken, real, calm = run(capsys, "clips", "list", folder)[1].splitlines()
    assert "Can't read" in broken
    assert (real.endswith("50 s, apnea, marked real"), calm.endswith("apnea, not marked")) == (True, True)


@pytest.mark.parametrize(
    ("args", "advice"),
    [
        (("score", "nowhere"), "name a clip, or a folder"),
        (("score", "none"), "no clip to score"),
        (("pack", "none"), "no clip to pack"),
        (("pack", "clips", "-o", "a.tar"), "must end in .zip"),
        (("mark", "plain.h5", "real"), "names no alarm"),
        (("mark", "clips/okafor.h5", "real", "--note", "x" * 501), "shorten it to 500"),
        (("mark", "clips/okafor.h5", "maybe"), "bed_empty"),
    ],
)
def test_wrong_usage_is_one_line_and_leaves_no_file(folder, tmp_path, monkeypatch, capsys, args, advice):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "none").mkdir()
    plain_recording(tmp_path / "plain.h5")
    status, _, err = run(capsys, "clips", *args)
    assert (status, err.count("\n"), advice in err) == (2, 1, True)
    assert {path.name for path in tmp_path.iterdir()} == {"clips", "none", "plain.h5"}
