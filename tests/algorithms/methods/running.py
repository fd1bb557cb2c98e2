"""Running a method over frames, and reading its results."""

from dataclasses import replace

import numpy as np

from algorithms.methods import Method
from hw.simulator import Simulation, a111_setup, a121_setup, ti_setup

NAMES = ["a121-breathing", "a111-sleep", "spc-peaks", "spc-spectrum"]
SETUPS = {"a121": a121_setup(), "a111": a111_setup(downsampling=4), "ti": ti_setup(end_m=1.5)}


def simulate(scene, setup=None):
    return list(Simulation(scene, setup).blocks())


def joined(blocks):
    columns = {name: [getattr(block, name) for block in blocks] for name in ("t_s", "iq", "saturated")}
    return replace(blocks[0], **{name: np.concatenate(parts) for name, parts in columns.items()})


def in_blocks(frames, size):
    return [frames[start : start + size] for start in range(0, len(frames), size)]


def run(method, blocks, person_m=0.8):
    """The estimate at the end of each block, by time."""
    estimator = (Method(method) if isinstance(method, str) else method).build(blocks[0].setup)
    estimates = {}
    for block in blocks:
        estimator.update(block, person_m)
        estimates[float(block.t_s[-1])] = estimator.estimate()
    return estimates


def rates(estimates, start_s=0.0, end_s=np.inf):
    """With NaN where there was none, which fails every comparison."""
    return np.array([each.rate_bpm for t_s, each in estimates.items() if start_s <= t_s < end_s], float)


def states(estimates, start_s=0.0, end_s=np.inf):
    return {each.state for t_s, each in estimates.items() if start_s <= t_s < end_s}
