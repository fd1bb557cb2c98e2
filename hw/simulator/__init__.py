"""A simulated bedroom, with known truth, as any of the three radars would see it.

scene = Scene(Sleeper(distance_m=1.1), seed=2).breathe(60, rate_bpm=12).pause(30).breathe(30)
for frames in Simulation(scene, a121_setup(frame_rate_hz=10)).blocks():
    print(scene.truth(frames.t_s[-1]))
"""

from hw.simulator.body import CAT, DOG, INFANT, Sleeper
from hw.simulator.named import SCENES, named_scene
from hw.simulator.radars import a111_setup, a121_setup, ti_setup
from hw.simulator.scene import Scene
from hw.simulator.script import Truth
from hw.simulator.simulation import Simulation

__all__ = [
    "CAT",
    "DOG",
    "INFANT",
    "SCENES",
    "Scene",
    "Simulation",
    "Sleeper",
    "Truth",
    "a111_setup",
    "a121_setup",
    "named_scene",
    "ti_setup",
]
