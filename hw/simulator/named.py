"""The scenes that `sim:NAME` plays."""

from __future__ import annotations

import re
from collections.abc import Callable

from hw.simulator.body import INFANT, Posture, Sleeper
from hw.simulator.nights import compose
from hw.simulator.scene import Scene
from hw.source import BadSourceError

_HOUR_S = 3600


def night(seed: int = 0) -> Scene:
    """Eight hours: turns, fidgets, shallow spells, periodic breathing, ten pauses and one exit."""
    scene = Scene(Sleeper(heart_bpm=70, sinus_arrhythmia=0.03), seed=seed, in_bed=False).empty(60).enter()
    hours: list[tuple[Posture, float, float, float, tuple[float, ...]]] = [
        # The posture and shift that the hour ends with, its breathing rate and pulse, and its pauses.
        ("side", 0.06, 15.0, 63, ()),
        ("back", -0.06, 13.5, 57, (12, 15)),
        ("prone", 0.04, 12.5, 54, ()),
        ("back", -0.04, 13.0, 59, (14, 28, 12, 35)),
        ("side", 0.08, 14.5, 56, ()),
        ("back", -0.08, 16.0, 66, (13, 26, 16)),
        ("side", -0.05, 13.0, 58, (12,)),
    ]
    rate_bpm = 16.0
    for hour, (posture, shift_m, next_bpm, heart_bpm, pauses_s) in enumerate(hours, 1):
        scene.pulse(heart_bpm, 1200).breathe(1200, rate_bpm, to_bpm=next_bpm).fidget()
        rate_bpm = next_bpm
        for pause_s in pauses_s:
            scene.breathe(240, rate_bpm).pause(pause_s).breath(depth_mm=7)
        if hour == 3:
            for spell_s in (18, 25, 32, 20, 40, 22, 28, 16):
                scene.breathe(150, rate_bpm).shallow(spell_s, 0.4, rate_bpm).breath(4, 6)
        if hour == 5:
            scene.breathe(300, rate_bpm).leave().pulse(82, 60).empty(240).enter().pulse(60, 300)
        if hour == 7:
            scene.breathe(240, rate_bpm).periodic(16, 55, rate_bpm)
        if hour in (1, 2, 6):
            scene.breathe(420, rate_bpm).turn(shift_m=0.03 if hour == 2 else -0.015)
        scene.breathe(300, rate_bpm).move_limb()
        scene.breathe(hour * _HOUR_S - scene.now_s, rate_bpm).turn(posture, shift_m=shift_m)
    scene.pulse(70, 3000).breathe(8 * _HOUR_S - scene.now_s - 128, rate_bpm, to_bpm=16).leave()
    return scene.empty(120)


def random_night(seed: int) -> Scene:
    """Eight hours of an adult in a bedroom, all drawn from the seed."""
    return compose(seed, 8 * _HOUR_S, crowded=False).scene


SCENES: dict[str, Callable[[], Scene]] = {
    "calm": lambda: Scene().breathe(_HOUR_S).repeat(),
    "apnea": lambda: Scene().breathe(60).pause(40).breathe(60),
    "arrest": lambda: Scene().breathe(60).arrest(120),
    "empty": lambda: Scene(in_bed=False).empty(120),
    "exit": lambda: Scene().breathe(60).leave().empty(60).enter().breathe(60),
    "infant": lambda: Scene(INFANT).breathe(60).pause(30).breathe(60),
    "fault": lambda: Scene().breathe(60).drop_frames(20).breathe(60).freeze_frames(20).breathe(60),
    "demo": lambda: Scene().breathe(60).pause(30).breathe(42).leave().empty(40),
    "night": night,
    "fit": lambda: Scene().breathe(60).convulse(90).breathe(60),
    "random": lambda: random_night(0),
    "ten-nights": lambda: night().repeat(80 * _HOUR_S),
}


def named_scene(name: str) -> Scene:
    """`random:7` is another draw of `random`."""
    if seeded := re.fullmatch(r"random:([0-9]{1,9})", name):
        return random_night(int(seeded[1]))
    if name not in SCENES:
        raise BadSourceError(f"there is no simulated scene {name!r}; choose from {', '.join(SCENES)}")
    return SCENES[name]()
