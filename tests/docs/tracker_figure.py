"""Draws docs/tracker.png from a simulated scene: `python -m tests.docs.tracker_figure`."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from agent.tools.report.charts import PAUSE, STATUS_COLOURS, TRACE
from algorithms import Tracker
from algorithms.observation import CHEST_RATE_HZ
from hw.simulator import Scene, Simulation
from tests.support.outside import ROOT


def draw():
    scene = Scene(seed=3, in_bed=False).empty(12).enter().breathe(35).pause(28).breathe(25)
    scene.turn("side", shift_m=0.12).pause(22).breathe(30).leave().empty(28)
    simulation = Simulation(scene)
    tracker, observations, motion = Tracker(simulation.setup), [], []
    for frames in simulation.blocks():
        observations += tracker.update(frames)
        motion.append(frames.iq.mean(axis=1).std(axis=0))
    times_s = [seen.t_s for seen in observations]

    figure = Figure(figsize=(10, 6), layout="constrained")
    room, chest, rate, band = figure.subplots(4, sharex=True, height_ratios=[3, 3, 2, 0.5])
    room.pcolormesh(times_s, simulation.setup.ranges_m, np.log(motion).T, cmap="Greys", vmin=2.3)
    room.plot(times_s, [seen.distance_m or np.nan for seen in observations], color="#56b4e9")
    room.set(ylabel="Range, m", title="Motion at each range, and the sleeper's distance (simulated)")
    travel = [(seen.t_s, seen.chest_mm if len(seen.chest_mm) else [np.nan]) for seen in observations]
    sample_times_s = [t_s + np.arange(-len(samples), 0) / CHEST_RATE_HZ for t_s, samples in travel]
    chest.plot(np.concatenate(sample_times_s), np.concatenate([samples for _, samples in travel]), lw=0.9)
    chest.set(ylabel="Chest, mm")
    for pause in scene.pauses:
        chest.axvspan(pause.start_s, pause.start_s + pause.duration_s, color=PAUSE, alpha=0.12, lw=0)
        chest.text(pause.start_s + 1, 0.9, "true pause", transform=chest.get_xaxis_transform())
    rate.plot(times_s, [seen.rate_bpm or np.nan for seen in observations], color=TRACE)
    rate.set(ylabel="Breaths/min", ylim=(0, 22))
    band.bar(times_s, 1, 0.5, color=[STATUS_COLOURS[seen.status] for seen in observations])
    band.set(yticks=[], ylim=(0, 1), xlabel="Seconds", xlim=(0, scene.duration_s))
    patches = [
        Patch(facecolor=colour, edgecolor="grey", label=status) for status, colour in STATUS_COLOURS.items()
    ]
    figure.legend(handles=patches, loc="outside lower center", ncols=6, frameon=False)
    figure.savefig(ROOT / "docs/tracker.png", dpi=100)


if __name__ == "__main__":
    draw()
