"""What `analyze` makes of real files from all three radars. The rates were read off their signals."""

import json
from statistics import median

import pytest

from agent.cli import main
from tests.support.outside import outside_file


@pytest.fixture
def analyze(capsys):
    def run(name):
        assert main(["analyze", str(outside_file(f"recordings/{name}")), "--json"]) == 0
        lines = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
        assert not [line for line in lines if line["topic"] == "alarm"]
        states = [line["payload"] for line in lines if line["topic"] == "state"]
        assert states
        return states

    return run


def known(states, key):
    return [state[key] for state in states if state[key] is not None]


@pytest.mark.parametrize(
    ("name", "distance_m", "rate_bpm"),
    [
        ("a121-seated-1.h5", 0.66, pytest.approx(18, abs=1)),
        ("a121-seated-2.h5", 0.6, pytest.approx(20.8, abs=1)),
        ("iwr6843.bin", 0.7, pytest.approx(15, abs=2)),
    ],
)
def test_a_person_is_found_and_counted(analyze, name, distance_m, rate_bpm):
    states = analyze(name)
    assert states[-1]["present"]
    assert median(known(states, "distance_m")) == pytest.approx(distance_m, abs=0.1)
    assert median(known(states, "rate_bpm")) == rate_bpm


def test_four_points_are_enough_for_presence(analyze):
    assert analyze("xm125-seated.h5")[-1]["present"]


def test_an_empty_bin_has_no_rate(analyze):
    assert not known(analyze("a121-nobody.h5"), "rate_bpm")


@pytest.mark.parametrize("name", ["a121-subsweeps.h5", "a121-extended.h5", "a111-iq.h5"])
def test_files_made_for_other_purposes_show_no_pause(analyze, name):
    assert "paused" not in known(analyze(name), "status")
