import re
from dataclasses import replace

import pytest

from agent.common.settings.methods import MethodSettings
from agent.tools.report.compare import WIDTH, compare
from algorithms import TrackerSettings
from hw.simulator import Scene, Simulation, a121_setup

METHODS = ["tracker", "a121-breathing", "a111-sleep", "spc-peaks", "spc-spectrum"]


def compared(scene, setup=None, **values):
    return compare(Simulation(scene, setup).blocks(), MethodSettings(**values), TrackerSettings())


def section(text, title):
    """Its rows, as lists of cells by their first."""
    [found] = [part for part in text.split("\n\n") if part.startswith(title)]
    return {cells[0]: cells[1:] for cells in (re.split(r"  +", line) for line in found.splitlines()[1:])}


def test_every_method_has_its_rates_states_and_pauses():
    text = compared(Scene(seed=1).breathe(70, 15, variability=0).pause(25).breathe(45, 15, variability=0))
    timeline = section(text, "Over time")
    assert timeline["From"] == METHODS
    assert timeline["0:00:00"][1:] == ["determine_distance", "filling", "filling", "filling"]
    assert [float(cell) for cell in timeline["0:00:50"]] == pytest.approx([15] * 5, abs=0.5)
    assert [timeline["0:01:25"][column] for column in (0, 3, 4)] == ["paused"] * 3
    assert [float(section(text, "Rates")[name][0]) for name in METHODS] == pytest.approx([15] * 5, abs=0.5)
    assert section(text, "States")["a121-breathing"][0].startswith("estimate_rate")

    pauses = section(text, "Pauses")
    assert pauses["a121-breathing"] == pauses["a111-sleep"] == ["does not look for pauses"]
    for name in ("tracker", "spc-peaks", "spc-spectrum"):
        once = re.fullmatch(r"(\d+) s at 0:01:(09|10|11)", pauses[name][0])
        assert int(once[1]) == pytest.approx(25, abs=3)
    assert max(map(len, text.splitlines())) <= WIDTH


def test_a_method_that_cannot_run_or_only_in_part_says_why():
    text = compared(Scene().breathe(10), a121_setup(frame_rate_hz=5, sweeps=2), a111_high_hz=3)
    assert "a111-sleep" not in section(text, "Over time")["From"]
    assert section(text, "Rates")["spc-peaks"] == ["-", "-", "never", "-"]
    notes = " ".join(text.split())
    assert "a111-sleep can't run on this source: its highest frequency needs more than 6 frames" in notes
    assert "a121-breathing runs without its presence processor" in notes


def test_a_recording_may_change_its_set_up_to_one_that_suits_other_methods():
    setups = a121_setup(frame_rate_hz=5), a121_setup(), a121_setup(frame_rate_hz=5)
    blocks = (
        replace(block, t_s=block.t_s + 40 * place)
        for place, setup in enumerate(setups)
        for block in Simulation(Scene(seed=1).breathe(40, 15, variability=0), setup).blocks()
    )
    text = compare(blocks, MethodSettings(a111_high_hz=3), TrackerSettings())
    timeline = section(text, "Over time")
    rows = [
        dict(zip(timeline["From"], timeline[at], strict=True)) for at in ("0:00:35", "0:01:15", "0:01:55")
    ]
    assert [float(row["tracker"]) for row in rows] == pytest.approx([15] * 3, abs=1)
    assert rows[0]["a111-sleep"] == rows[2]["a111-sleep"] == "unsuited"
    assert float(rows[1]["a111-sleep"]) == pytest.approx(15, abs=1)
    assert text.count("a111-sleep can't run") == 1


@pytest.mark.parametrize("fault", ["drop_frames", "saturate", "freeze_frames"])
def test_a_radar_fault_shows_as_no_frames(fault):
    scene = getattr(Scene().breathe(10), fault)(20).breathe(30)
    assert section(compared(scene), "Over time")["0:00:20"] == ["no frames"] * 5


def test_nothing_usable_is_said_plainly():
    assert "too few usable frames" in compared(Scene().saturate(5).breathe(5))
