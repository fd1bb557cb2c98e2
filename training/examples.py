"""A random night, as the features that the detector would get of it and the truth that it should give."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from algorithms import Status, TrackerSettings
from algorithms.frames import Floats
from algorithms.tracker.detector.features import CELL_M, COUNT, Features
from algorithms.tracker.detector.records import ASKED, LEFT_WITHIN_S, STILL_S, Context
from algorithms.tracker.echo.cleaning import Cleaner
from hw.simulator import Scene, Simulation
from hw.simulator.nights import Night, compose, draw_radar, episode
from hw.simulator.nights.draws import SPAN_M

NIGHT_S = 240.0
"""Before the last act and the ending. Short nights make for many bodies and bedrooms."""
CELLS = round(SPAN_M / CELL_M) + 1
TRUTH_HZ = 10
AT_REST = 0.1
"""Of the usual depth. A chest within this of its rest is still."""
FAINTEST = 0.19
"""Of the usual depth, at a `pause_sensitivity` of 1. Shallower breaths are a pause."""
HIDDEN = 0.04
"""Of the echo's amplitude. With less left of it, the bed is out of sight."""
UNSURE_S = 0.4
"""No one could time the end of a breath better, so the truth is blurred by this."""

Halves = NDArray[np.float16]


class Example(NamedTuple):
    """Each array's first axis is the step."""

    features: Halves
    """[step, cell, feature] Padded to `CELLS`."""
    cells: NDArray[np.bool_]
    """[step, cell] Those that are no padding."""
    starts: NDArray[np.bool_]
    """The network's memory is wiped before this step."""
    truth: Halves
    weights: Halves
    """[step, output] The weight is 0 where the truth is not defined."""
    place: Halves
    """[step, cell] Where the sleeper lies: it sums to 1, or to 0 where that is not asked."""
    breathers: Halves


def _since_s(t_s: Floats, happens: NDArray[np.bool_]) -> Floats:
    """At each time, how long ago it last happened. Infinite if it has not."""
    return t_s - np.maximum.accumulate(np.where(happens, t_s, -np.inf))


def _is_active(scene: Scene, t_s: Floats, sensitivity: float) -> NDArray[np.bool_]:
    usual_mm, depth_mm = scene.sleeper.depth_mm, scene.body.depth_mm(t_s)
    breathes = scene.has_status(t_s, Status.BREATHING) & (depth_mm >= FAINTEST * sensitivity * usual_mm)
    breathes &= scene.chest_mm(t_s) > np.minimum(AT_REST * usual_mm, 0.3 * depth_mm)
    return breathes | scene.has_status(t_s, Status.MOVING)


def _range_m(scene: Scene, t_s: Floats) -> Floats:
    return scene.body.distance_m(t_s) + scene.body.out_m(t_s) + 0.12 * scene.sleeper.size_m


def _settings(night: Night) -> TrackerSettings:
    dice, at_m, near_m, far_m = night.dice, night.sleeper.distance_m, None, None
    if dice.chance(0.35 if night.others else 0.12):
        near_m = at_m - dice.between(0.15, 0.45) if dice.chance(0.7) else None
        far_m = at_m + dice.between(0.2, 0.5) if dice.chance(0.7) else None
    sensitivity = dice.size(0.5, 2) if dice.chance(0.3) else 1.0
    infant = night.infant != dice.chance(0.03)
    return TrackerSettings(zone_min_m=near_m, zone_max_m=far_m, infant=infant, pause_sensitivity=sensitivity)


def _places_m(night: Night, settings: TrackerSettings, t_s: Floats) -> Floats:
    """The place that `bed/` would remember, or 0. It follows breathing alone, late, and with errors."""
    dice, scene = night.dice, night.scene
    lies = ~scene.has_status(t_s, Status.EMPTY) & ~scene.has_status(t_s, Status.MOVING)
    true_m, known = _range_m(scene, t_s), dice.chance(0.45)
    for other in night.others:  # Without a place, whoever is nearest in the zone is the sleeper.
        other_m = other.sleeper.distance_m
        in_zone = (settings.zone_min_m or 0) - 0.1 < other_m < (settings.zone_max_m or np.inf) + 0.1
        known |= in_zone and (
            other_m < night.sleeper.distance_m or scene.truth(15).status is not Status.BREATHING
        )
        known |= in_zone and not lies[: 15 * TRUTH_HZ].all()
    known |= not _is_active(scene, t_s[: 10 * TRUTH_HZ], 1.0).any() and bool(lies[0]) and dice.chance(0.8)
    off_m = dice.between(-1, 1) * dice.size(0.03, 0.1 if night.others else 0.35)
    place_m = max(0.2, night.sleeper.distance_m + off_m) if known else 0.0
    breathes = (_since_s(t_s, ~lies) > 3) & (_since_s(t_s, _is_active(scene, t_s, 1.0)) < 2)
    breathes &= scene.sight(t_s) > HIDDEN
    places_m, index = np.zeros(len(t_s)), 0
    while index < len(t_s):
        # The error changes whoever is there, or the network would take a change for a sign of life.
        count = round(dice.size(2, 40) * TRUTH_HZ)
        places_m[index : index + count] = place_m and place_m + dice.between(-0.05, 0.05)
        index += count
        if index < len(t_s) and breathes[index]:
            place_m = true_m[index]
    return places_m


def of_night(seed: int) -> Example:
    return _example(compose(seed, NIGHT_S))


def of_episode(seed: int) -> Example:
    return _example(episode(seed))


def _example(night: Night) -> Example:
    scene, settings = night.scene, _settings(night)
    setup, levels = draw_radar(night.dice, night.sleeper, night.snr_db)
    t_s = np.arange(round(scene.duration_s * TRUTH_HZ) + 1) / TRUTH_HZ
    places_m = _places_m(night, settings, t_s)

    cleaner = Cleaner(setup)
    radar, rows, samples, starts = cleaner.radar, [], [], []
    features = Features(radar)
    for frames in Simulation(scene, setup, levels=levels).pieces():
        for step in cleaner.cut(frames):
            place_m = float(places_m[sample := round(step.t_s * TRUTH_HZ)]) or None
            echo = cleaner.update(step, place_m)
            rows.append(features.update(step, echo, Context(settings, place_m))[:CELLS].astype(np.float16))
            samples.append(sample)
            starts.append(step.after_gap)

    at, cells_m = np.array(samples), features.cells_m[0] + CELL_M * np.arange(CELLS)
    padded = np.zeros((len(at), CELLS, COUNT), np.float16)
    padded[:, : len(rows[0])] = rows
    cells = np.broadcast_to(np.arange(CELLS) < len(rows[0]), padded.shape[:2])
    started = np.zeros(len(t_s), np.bool_)
    started[np.maximum(at[starts] - TRUTH_HZ // 2, 0)] = True
    truth, weights = _truth(scene, t_s, started, settings.pause_sensitivity)
    for start_s, end_s in scene.visits:  # With no place known, nothing tells a visitor from a sleeper.
        weights[(t_s > start_s) & (t_s < end_s + 5) & (places_m == 0)] = 0

    def around(each: Scene, width_m: float) -> Floats:
        return np.asarray(
            np.exp(-(((cells_m - _range_m(each, t_s[at])[:, None]) / width_m) ** 2) / 2) * cells
        )

    in_sight = scene.sight(t_s) > HIDDEN
    lies = in_sight & ~scene.has_status(t_s, Status.EMPTY) & ~scene.has_status(t_s, Status.MOVING)
    place = around(scene, 0.04) + 1e-9 * cells
    place *= lies[at, None] / place.sum(axis=1, keepdims=True)
    breathers = np.zeros(place.shape)
    for each in (scene, *night.others):
        breathes = in_sight & (_since_s(t_s, _is_active(each, t_s, 1.0)) < 8) & (each.body.away(t_s) == 0)
        breathers = np.maximum(breathers, np.minimum(1, 1.5 * around(each, 0.05)) * breathes[at, None])
    halves = (each.astype(np.float16) for each in (truth[at], weights[at], place, breathers))
    return Example(padded, cells, np.array(starts), *halves)


def _truth(
    scene: Scene, t_s: Floats, started: NDArray[np.bool_], sensitivity: float
) -> tuple[Floats, Floats]:
    """[time, output] each: the truth, and its weight."""
    empty, away = scene.has_status(t_s, Status.EMPTY), scene.body.away(t_s)
    hidden, watched_s = scene.sight(t_s) <= HIDDEN, _since_s(t_s, started)
    moving = scene.has_status(t_s, Status.MOVING) & ~hidden
    active = _is_active(scene, t_s, sensitivity) & ~hidden
    beats = (scene.body.heart_mm(t_s) > 0.3 * scene.sleeper.heart_mm) & ~empty & ~hidden
    gone_s = _since_s(t_s, ~empty)
    violent = np.zeros(len(t_s), np.bool_)
    for start_s, end_s in scene.fits:
        violent |= (t_s >= start_s) & (t_s < end_s) & ~hidden
    asked = {
        "in_bed": away < 0.9,
        "left": empty & (gone_s < np.minimum(LEFT_WITHIN_S, watched_s)),
        "alive": _since_s(t_s, beats | active) < 2,
        "moving": _since_s(t_s, moving) < 0.5,
        "violent": violent,
        "hidden": hidden,
    }
    still_s = np.minimum(_since_s(t_s, active), watched_s)
    still = 0.5 + 0.5 * np.tanh((still_s[:, None] - STILL_S) / (2 * UNSURE_S))
    # What is rare and decides most gets more weight: the half minute after a movement, and a body at rest.
    settling = 1 + 1.5 * (_since_s(t_s, moving) < 30) * ~moving
    weighs = {
        "in_bed": 1.5 * settling * ~hidden,
        "left": settling * ~(empty & (np.abs(gone_s - 1.3 * LEFT_WITHIN_S) < 0.6 * LEFT_WITHIN_S)),
        "alive": 0.5,
        "moving": 1 + 2 * (still_s > 8),
        "violent": 0.7,
        "hidden": 1 - 0.7 * empty,
    }
    weights = np.stack([np.broadcast_to(weighs[name], t_s.shape) for name in ASKED], axis=1)
    for_still = np.outer(np.where(empty, 0.3, 1.0), np.interp(STILL_S, (2, 8, 17), (0.25, 0.5, 0.7)))
    return np.hstack([np.stack([asked[name] for name in ASKED], axis=1), still]), np.hstack(
        [weights, for_still]
    )
