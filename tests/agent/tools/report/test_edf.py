"""Every file is read back with pyedflib, which shares no code with the writer."""

import json
from datetime import UTC, datetime, timedelta, timezone
from types import SimpleNamespace

import numpy as np
import pyedflib
import pytest

from agent.tools.report.edf import STATUS_CODES, write_edf
from agent.tools.report.timeline import Timeline
from algorithms import Finding, Observation, Status
from tests.agent.bedside.recording.support import Bedside, breathing, run
from tests.support.frames import strongest_bpm


@pytest.fixture
def path(tmp_path):
    return tmp_path / "night.edf"


def read_edf(path):
    with pyedflib.EdfReader(str(path)) as edf:
        assert edf.filetype == pyedflib.FILETYPE_EDFPLUS
        return SimpleNamespace(
            start=edf.getStartdatetime(),
            seconds=edf.getFileDuration(),
            rates_hz=edf.getSampleFrequencies().tolist(),
            signals={label: edf.readSignal(index) for index, label in enumerate(edf.getSignalLabels())},
            annotations=[
                (str(text), at, lasts) for at, lasts, text in zip(*edf.readAnnotations(), strict=True)
            ],
        )


def test_the_file_agrees_with_the_messages(path, capsys):
    status, out, _ = run(capsys, "analyze", "sim:apnea", "--json", "--edf", path)
    lines = list(map(json.loads, out.splitlines()))
    edf = read_edf(path)
    assert (status, edf.seconds, edf.rates_hz) == (0, 160, [10] * 4)
    chest_mm, rate_bpm, _, codes = edf.signals.values()
    assert list(edf.signals) == ["Resp chest", "Breathing rate", "Pulse", "Bed status"]
    state = next(line["payload"] for line in lines if line["topic"] == "state" and line["t"] > 50)
    assert rate_bpm[505] == pytest.approx(state["rate_bpm"], abs=0.2)
    assert strongest_bpm(chest_mm[300:600], 10) == pytest.approx(state["rate_bpm"], abs=1)
    assert np.ptp(chest_mm[750:950]) < 0.3 * np.ptp(chest_mm[400:600])
    assert [STATUS_CODES[round(codes[10 * t_s])] for t_s in (50, 90)] == [Status.BREATHING, Status.PAUSED]
    assert rate_bpm[900] == 0
    raised_s, cleared_s = (line["t"] for line in lines if line["topic"] == "alarm")
    found = {text: (at_s, lasts_s) for text, at_s, lasts_s in edf.annotations}
    assert found["Alarm: apnea"] == pytest.approx((raised_s, cleared_s - raised_s), abs=0.01)
    assert found["Pause"] == pytest.approx((60, 40), abs=4)


def test_a_gap_is_zero_and_marked_and_times_fit_the_header(path):
    timeline = Timeline(datetime(2026, 3, 1, 23, 59, 58, 500_000, timezone(timedelta(hours=9))))
    for t_s in (*np.arange(0.5, 10.1, 0.5), *np.arange(20.5, 30.1, 0.5)):
        findings = (Finding("turned", 22),) if t_s == 25 else ()
        timeline.observe(
            Observation(
                t_s, Status.BREATHING, 15, chest_mm=np.full(5, -2.5), heart_bpm=61.5, findings=findings
            )
        )
    write_edf(path, timeline, 30, 10, None)
    edf = read_edf(path)
    assert edf.start == datetime(2026, 3, 1, 23, 59, 58)
    for t_s, values in ((5, [-2.5, 15, 61.5, 4]), (15, [0, 0, 0, 0]), (25, [-2.5, 15, 61.5, 4])):
        at = [signal[round(t_s * hz)] for signal, hz in zip(edf.signals.values(), edf.rates_hz, strict=True)]
        assert at == pytest.approx(values, abs=0.001)
    assert edf.annotations[1:3] == [
        ("Chest not seen", pytest.approx(10.6, abs=0.11), pytest.approx(10, abs=0.21)),
        ("Finding: turned", 22.5, -1),
    ]


@pytest.mark.parametrize("start", [None, datetime(1970, 1, 1, tzinfo=UTC), datetime(2100, 1, 1, tzinfo=UTC)])
def test_nothing_seen_on_no_usable_date_is_still_a_whole_file(path, start):
    write_edf(path, Timeline(start), 0, 10, None)
    assert read_edf(path).annotations == [("Chest not seen", 0, 1)]
    assert b"Startdate X " in path.read_bytes()[:256]


def test_a_note_stays_text_and_whole(path, tmp_path, capsys):
    note = "=A1\x14\x00+5\x15\x14Alarm: forged\nline " + "夜" * 400
    with Bedside(tmp_path, watching=False) as bed:
        bed.play(breathing(5)).alarm(4)
        bed.command("verdict", id="at-4", verdict="bed_empty", note=note)
    assert run(capsys, "analyze", bed.clips[0], "--edf", path)[0] == 0
    verdict, *notes = [text for text, _, _ in read_edf(path).annotations if text != "Chest not seen"]
    assert verdict == "Verdict: apnea, marked as an empty bed"
    assert "".join(text.partition(": ")[2] for text in notes) == (
        "=A1\\x14\\x00+5\\x15\\x14Alarm: forged line " + "夜" * 400
    )


@pytest.mark.parametrize(("name", "advice"), [("night.h5", "must end in .edf"), ("no/a.edf", "no folder")])
def test_a_wrong_place_is_refused_before_the_work(tmp_path, capsys, name, advice):
    status, _, err = run(capsys, "analyze", "sim:ten-nights", "--edf", tmp_path / name)
    assert (status, advice in err) == (2, True)
