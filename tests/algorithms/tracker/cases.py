"""Scenes that a tracker can get wrong, each in its own way. Tests play one seed, the benchmark many."""

from dataclasses import replace

from hw.simulator import INFANT, Scene, Sleeper, a111_setup, a121_setup, ti_setup


def pauses(sleeper):
    return lambda seed: Scene(sleeper, seed=seed).breathe(45).pause(26).breathe(36).pause(13).breathe(14)


def turn_pause_exit(seed):
    scene = Scene(Sleeper(distance_m=0.7), seed=seed, in_bed=False).empty(12).enter().breathe(40).pause(26)
    return scene.breathe(14).turn("side", shift_m=0.06).pause(26).breathe(36).leave().empty(36)


def waxing_and_waning(seed):
    scene = Scene(seed=seed).breathe(40, 16)
    for pause_s in (13, 26):
        for depth_mm in (2, 4, 6, 7, 6, 4, 2):
            scene.breath(3.2, depth_mm)
        scene.pause(pause_s)
    return scene.breathe(14)


def beside_a_neighbour(seed):
    neighbour = (
        Scene(Sleeper(distance_m=1.25, rate_bpm=19), seed=seed + 1000).breathe(100).turn().breathe(200)
    )
    scene = Scene(Sleeper(distance_m=0.7, rate_bpm=11), seed=seed).neighbour(neighbour)
    return scene.breathe(60).pause(30).breathe(30).turn("side").pause(26).breathe(14).leave().empty(60)


def visit(sleeper_m, visitor_m):
    def scene(seed):
        start = Scene(Sleeper(distance_m=sleeper_m), seed=seed).breathe(40)
        return start.visitor(50, visitor_m).breathe(15).pause(60).breathe(14)

    return scene


def empty(seed):
    return Scene(seed=seed, in_bed=False)


SCENES = {
    "on the back": pauses(Sleeper()),
    "on the side under a blanket": pauses(Sleeper(distance_m=1.1, posture="side", blanket=True)),
    "prone": pauses(Sleeper(posture="prone")),
    "at 0.4 m": pauses(Sleeper(distance_m=0.4)),
    "an infant": pauses(INFANT),
    "an infant at 75 a minute": pauses(replace(INFANT, rate_bpm=75)),
    "a strong, slow heart": pauses(Sleeper(depth_mm=3, heart_mm=0.5, heart_bpm=46)),
    "at 7 a minute": pauses(Sleeper(rate_bpm=7, depth_mm=7)),
    "panting": pauses(Sleeper(rate_bpm=34, depth_mm=9)),
    "fast and shallow": pauses(Sleeper(rate_bpm=48, depth_mm=2)),
    "a held breath": lambda seed: Scene(seed=seed).breathe(40).hold(28).breathe(14),
    "no heartbeat for minutes": lambda seed: Scene(seed=seed).breathe(40).arrest(200),
    "shallow breathing": lambda seed: Scene(seed=seed).breathe(45).breathe(50, depth_mm=1).breathe(14),
    "slow breaths after panting and a pause": lambda seed: (
        Scene(Sleeper(posture="prone"), seed=seed).breathe(35).breathe(18, 36, 6).pause(14).breathe(14, 13, 3)
    ),
    "waxing and waning": waxing_and_waning,
    "a turn, a pause, an exit": turn_pause_exit,
    "a pause on lying down": lambda seed: empty(seed).empty(12).enter().pause(30).breathe(14),
    "leaving after a pause": lambda seed: Scene(seed=seed).breathe(40).pause(26).leave().empty(36),
    "a visitor further off": visit(0.7, 1.25),
    "a visitor in between": visit(1.2, 0.5),
    "a second sleeper": beside_a_neighbour,
    "beside a fan": lambda seed: pauses(Sleeper(distance_m=0.7))(seed).fan(1.3),
    "behind a swinging fan": lambda seed: pauses(Sleeper(distance_m=1.2))(seed).fan(0.55, swing_s=11),
    "leaving beside a curtain": lambda seed: Scene(seed=seed).curtain().breathe(40).leave().empty(80),
    "an empty room": lambda seed: empty(seed).empty(60),
    "only a fan": lambda seed: empty(seed).fan(1.1).empty(60),
    "only a swinging fan": lambda seed: empty(seed).fan(1.1, swing_s=11).empty(90),
    "only a curtain": lambda seed: empty(seed).curtain().empty(150),
}

RADARS = {
    "A121 at 5 frames/s": a121_setup(frame_rate_hz=5),
    "A121 at 12 frames/s": a121_setup(frame_rate_hz=12),
    "A121 at 100 frames/s": a121_setup(frame_rate_hz=100, sweeps=8),
    "A121 with 4 points": a121_setup(start_m=0.52, end_m=0.88, step=48, profile=5),
    "A121 with 1 sweep": a121_setup(sweeps=1),
    "A111": a111_setup(downsampling=8),
    "A111 at 10 frames/s": a111_setup(frame_rate_hz=10.2, downsampling=8),
    "TI at 77 GHz": ti_setup(),
}

CASES = {
    **{name: (scene, a121_setup()) for name, scene in SCENES.items()},
    "at 2.4 m": (pauses(Sleeper(distance_m=2.4)), a121_setup(end_m=2.6)),
    **{name: (turn_pause_exit, setup) for name, setup in RADARS.items()},
}
