import numpy as np
import pytest

from agent.cli import main
from algorithms.tracker import WeightsError, load_weights
from algorithms.tracker.detector.weights import SHIPPED, using


def altered(path, **changes):
    with np.load(SHIPPED) as file:
        np.savez(path, **{name: value for name, value in (dict(file) | changes).items() if value is not None})


def flipped(path):
    data = bytearray(SHIPPED.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


DAMAGES = {
    "missing": lambda path: None,
    "empty": lambda path: path.touch(),
    "cut short": lambda path: path.write_bytes(SHIPPED.read_bytes()[:-100]),
    "one bit": flipped,
    "a layer is gone": lambda path: altered(path, last=None),
    "another shape": lambda path: altered(path, last=np.zeros((3, 3))),
    "not a number": lambda path: altered(path, out_bias=load_weights()["out_bias"] * np.nan),
    "a pickle": lambda path: altered(path, last=np.array([{}], object)),
    "a later format": lambda path: altered(path, format=2),
}


def test_the_shipped_weights_are_small():
    assert SHIPPED.stat().st_size < 500_000


@pytest.mark.parametrize("damage", DAMAGES)
def test_damaged_weights_are_refused_with_the_remedy(damage, tmp_path):
    DAMAGES[damage](path := tmp_path / "weights.npz")
    with using(path), pytest.raises(WeightsError, match="Install Breathwatch again"):
        load_weights()


@pytest.mark.parametrize("command", [("analyze", "sim:apnea"), ("run", "--source", "sim:calm")])
def test_a_command_says_so_in_one_line_before_it_begins(command, tmp_path, capsys):
    flipped(path := tmp_path / "weights.npz")
    with using(path):
        assert main(list(command)) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "weights" in line
    assert "bug" not in line
