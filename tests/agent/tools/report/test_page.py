"""The summary in words, and the page."""

import sys
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from xml.etree import ElementTree

import numpy as np
import pytest

from agent.bedside.monitor.history import History
from agent.bedside.monitor.night import NightLog
from agent.cli import main
from agent.common.errors import CommandError
from agent.common.messages import AlarmKind
from agent.tools.report import charts, page
from agent.tools.report.plot import Plot
from agent.tools.report.summary import describe, duration_text
from algorithms.observation import Finding, Observation, Pause, Status

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")
FOUND = (Finding("shallow", 20, 15), Finding("periodic", 60, 200), Finding("turned", 390))


def fill(plot, seconds, pause_at_s=None, pause_s=30):
    """Breathing at 15 a minute, with one pause and its alarm. Returns the nights."""
    log = NightLog(lambda t_s: datetime(2026, 1, 1, tzinfo=UTC) + timedelta(seconds=t_s), History())
    for t_s in range(2, seconds + 1, 2):
        into_s = t_s - (pause_at_s or np.inf)
        if 0 < into_s <= pause_s:
            seen = Observation(t_s, Status.PAUSED, pause_s=into_s, chest_mm=np.zeros(20))
        else:
            ended = Pause(pause_at_s, pause_s) if into_s == pause_s + 2 else None
            chest_mm = 2 * np.sin(np.pi / 2 * (t_s + np.arange(-19, 1) / 10))
            seen = Observation(t_s, Status.BREATHING, 15.0, ended_pause=ended, chest_mm=chest_mm)
            seen = replace(seen, heart_bpm=61.0, findings=FOUND if t_s == 400 else ())
        plot.observe(seen)
        log.observe(seen, 10)
        if into_s == 20:
            plot.alarm(t_s, "apnea", "raised")
            log.alarm_raised("apnea")
        elif into_s == pause_s + 2:
            plot.alarm(t_s, "apnea", "cleared")
    return [log.latest()]


def words(path):
    return " ".join(ElementTree.parse(path).getroot().itertext())


@pytest.fixture
def plot(tmp_path):
    return Plot(tmp_path / "night.svg", "bed.h5")


@pytest.mark.parametrize(
    ("seconds", "text"), [(0, "0 s"), (59.6, "1 min 00 s"), (3599, "59 min 59 s"), (7199, "2 h 00 min")]
)
def test_durations_round_into_the_next_unit(seconds, text):
    assert duration_text(seconds) == text


def test_the_summary_in_words(plot):
    nights = fill(plot, 1800, pause_at_s=600)
    text = " ".join(describe(nights, 1800).split())
    for part in ("Median rate 15.0", "Pauses 1 (2.0 per", "Longest pause 30 s", "1 apnea", "not a medical"):
        assert part in text
    for part in (
        "Turns 1 Unturned 23 min 30 s",
        "pulse 61 beats",
        "spells 1 (with the pauses, 4.0",
        "3 min 20 s",
    ):
        assert part in text
    assert "10 s 20 s 30 s 40 s 60 s apnea alarms would be 1 1 1 0 0" in text
    assert "Night 2" in describe(nights * 2, 1800)
    assert "Nobody was seen" in describe([], 60, seen_empty=True)


def test_what_was_not_measured_is_not_called_none():
    log = NightLog(lambda _: datetime.now(UTC), History())
    for t_s in range(60):
        log.observe(Observation(t_s, Status.MOVING), 10)
    text = " ".join(describe([log.latest()], 60).split())
    assert "Pauses not measured Longest pause not measured Shallow spells not measured" in text
    assert "none" not in text.replace("Alarms none", "")


def test_analyze_prints_the_summary_and_draws_it(tmp_path, capsys):
    assert main(["analyze", "sim:apnea", "--plot", str(tmp_path / "night.SVG")]) == 0
    assert "1 apnea" in capsys.readouterr().out
    for part in ("1 apnea", "apnea alarm", "Chest motion", "Breathing rate", "not a medical device"):
        assert part in words(tmp_path / "night.SVG")


@pytest.mark.parametrize(("suffix", "magic"), [("png", b"\x89PNG"), ("pdf", b"%PDF")])
def test_an_empty_recording_still_makes_a_page(tmp_path, suffix, magic):
    path = tmp_path / f"night.{suffix}"
    Plot(path, "寝室 $\\bad{$ <b>\x1b.h5").save([], 0, 10)
    assert path.read_bytes().startswith(magic)


def test_a_long_night_stays_small_and_shows_its_pause_close_up(plot, tmp_path):
    plot.save(fill(plot, 8 * 3600, pause_at_s=9000), 8 * 3600, 10)
    for part in ("The longest pause, 30 s", "Periodic breathing, in part", "61 beats/min", "30 s: 1"):
        assert part in words(tmp_path / "night.svg")
    assert [row.label for row in charts.rows_of(plot)] == [
        "Turns",
        "Shallow spells",
        "Periodic",
        "apnea alarm",
    ]
    assert [span.start_s for span in plot.calm()] == [9030]
    assert (tmp_path / "night.svg").stat().st_size < 500_000


@pytest.mark.parametrize("seconds", [30, 900])
def test_every_word_is_on_the_page_even_with_every_alarm(plot, seconds):
    (night,) = fill(plot, seconds, pause_at_s=8, pause_s=5000)
    plot.findings += [*FOUND, Finding("view_changed", 5)]
    for kind in AlarmKind:
        plot.alarm(5, kind, "raised")
    night = night.model_copy(
        update={"alarm_counts": type(night.alarm_counts)(**dict.fromkeys(AlarmKind, 12))}
    )
    with page.matplotlib.style.context(page.STYLE):
        box = page.draw(plot, [night] * 3, "n" * 300, seconds, 10).get_tightbbox()
    assert min(box.x0, box.y0) > 0
    assert box.x1 < page.A4_LANDSCAPE_IN[0]
    assert box.y1 < page.A4_LANDSCAPE_IN[1]


def test_a_gap_is_not_drawn_over(plot):
    for t_s in (0.5, 1, 30, 30.5):
        plot.observe(Observation(t_s, Status.BREATHING, 15.0, chest_mm=np.ones(5)))
    assert [(span.start_s, span.end_s) for span in plot.statuses[Status.BREATHING]] == [(0, 1), (30, 30.5)]
    assert np.isnan(plot.rate()[1]).tolist() == [False, False, True, False, False]
    assert np.isnan(plot.chest()[1]).sum() == 1


def test_a_pause_that_the_recording_ends_in_is_drawn(plot):
    fill(plot, 100, pause_at_s=40, pause_s=5000)
    assert plot.pauses(10) == [Pause(40, 60)]


@pytest.mark.parametrize(
    ("name", "remedy"),
    [
        ("a.jpg", "must end in"),
        ("no/a.png", "no folder"),
        ("folder.png", "name a file"),
        ("a" * 300 + ".png", ""),
    ],
    ids=["format", "parent", "folder", "length"],
)
def test_a_wrong_path_is_refused_before_the_analysis(tmp_path, capsys, name, remedy):
    (tmp_path / "folder.png").mkdir()
    assert main(["analyze", "sim:ten-nights", "--plot", str(tmp_path / name)]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "Can't write" in line
    assert remedy in line


def test_without_matplotlib_it_names_the_extra_and_spares_the_file(tmp_path, monkeypatch):
    (tmp_path / "night.png").write_text("old")
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    with pytest.raises(CommandError, match=r"\[plot\]: .* install .*'matplotlib>=[\d.]+'$"):
        Plot(tmp_path / "night.png", "")
    assert (tmp_path / "night.png").read_text() == "old"


def test_a_folder_that_vanishes_meanwhile_is_named(plot, tmp_path):
    tmp_path.rmdir()
    with pytest.raises(CommandError, match="Can't write"):
        plot.save([], 10, 10)
