"""The scenes that `sim:NAME` plays."""

from __future__ import annotations

from collections.abc import Callable

from hw.simulator.body import INFANT, Posture
from hw.simulator.scene import Scene
from hw.source import BadSourceError

_HOUR_S = 3600


def _night() -> Scene:
    """Eight hours: turns, pauses of which three are long enough for an alarm, and one walk to the toilet."""
    scene = Scene(in_bed=False).empty(60).enter()
    hours: list[tuple[Posture, float, float, tuple[float, ...]]] = [
        ("side", 0.06, 15.0, ()),
        ("back", -0.06, 13.5, (12, 15)),
        ("prone", 0.04, 12.5, ()),
        ("back", -0.04, 13.0, (14, 28, 12, 35)),
        ("side", 0.08, 14.5, ()),
        ("back", -0.08, 16.0, (13, 26, 16)),
        ("side", -0.05, 13.0, (12,)),
    ]
    rate_bpm = 16.0
    for hour, (posture, shift_m, next_bpm, pauses_s) in enumerate(hours, 1):
        scene.breathe(1200, rate_bpm, to_bpm=next_bpm).fidget()
        rate_bpm = next_bpm
        for pause_s in pauses_s:
            scene.breathe(240, rate_bpm).pause(pause_s).breath(depth_mm=7)
        if hour == 5:
            scene.breathe(300, rate_bpm).leave().empty(240).enter()
        scene.breathe(hour * _HOUR_S - scene.now_s, rate_bpm).turn(posture, shift_m=shift_m)
    scene.breathe(8 * _HOUR_S - scene.now_s - 128, rate_bpm, to_bpm=16).leave()
    return scene.empty(120)


SCENES: dict[str, Callable[[], Scene]] = {
    "calm": lambda: Scene().breathe(_HOUR_S).repeat(),
    "apnea": lambda: Scene().breathe(60).pause(40).breathe(60),
    "arrest": lambda: Scene().breathe(60).arrest(120),
    "empty": lambda: Scene(in_bed=False).empty(120),
    "exit": lambda: Scene().breathe(60).leave().empty(60).enter().breathe(60),
    "infant": lambda: Scene(INFANT).breathe(60).pause(30).breathe(60),
    "fault": lambda: Scene().breathe(60).drop_frames(20).breathe(60).freeze_frames(20).breathe(60),
    "demo": lambda: Scene().breathe(60).pause(30).breathe(42).leave().empty(40),
    "night": _night,
    "ten-nights": lambda: _night().repeat(80 * _HOUR_S),
}


def named_scene(name: str) -> Scene:
    if name not in SCENES:
        raise BadSourceError(f"there is no simulated scene {name!r}; choose from {', '.join(SCENES)}")
    return SCENES[name]()
