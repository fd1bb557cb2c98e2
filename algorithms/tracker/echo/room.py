"""The static echoes as landmarks: is the radar still looking where it was?

An exit leaves walls and bed frame where they were. A knock changes them all, and a cover takes them away.
"""

from __future__ import annotations

import math

import numpy as np

from algorithms.frames import Floats
from algorithms.tracker.echo.records import (
    BED_REACH_M,
    MULTIPATH,
    SLOTS,
    Complexes,
    Echo,
    Mask,
    Radar,
    View,
    average,
    power,
)

OWN_ECHO_M, OWN_ECHO_WIDTHS = 0.25, 1.5
"""The radar's case and stand echo up to this range, and so many resolutions more. They turn with it."""
STATIC = 0.05
"""Of a point's level. An echo that varies more, noise included, is too faint or alive to be a landmark."""
BLANK = 3.0
"""Times the noise. An echo that varies less than this is not alive, however faint it is."""
EXACT, AGREES, ALTERED = 0.01, 0.03, 0.1
"""Of a landmark's level, as the power of its change. Another room's echo comes within the first by chance one
time in 200. The last is 3 dB of loss, or a shift of an eighth of a millimetre."""
ON_PATH = 0.06
"""Of the echo at the sleeper's points. Breathing brings it back so close to where it has been."""
FADED = 4.0
"""An echo that is so many times weaker than usual must come closer to its path."""
SOME, MOST = 0.4, 0.7
"""Shares of the landmarks."""
BED_SPAN_M, FEWEST_LANDMARKS = 0.75, 3
"""A change is the view's if it spans more range than a bed, or if so many landmarks show it outside."""
OWN_M = 0.2
"""What changes further than this from the sleeper is not their own body."""
NUDGED_DB = 2.0
"""A radar that has slid by millimetres sees every phase change, but the levels by less than this."""
COVERED = 0.06
"""Of the room's power. Behind such a cover, a sleeper's breath would be lost in the noise."""
REFRESH_S, LEARNS_S = 20.0, 4.0
"""Furniture moves and the sensor drifts, so the reference follows, but never while something is changing."""
CHANGED_AFTER_S = 4.0
"""A breath. Until then the sleeper's echo may yet come back to its path, and confirm the room."""
SETTLES_S, LONGEST_SHAKE_S = 1.2, 30.0
"""A new view is judged once it has been at rest for the first, or has not come to rest within the second."""


class Room:
    def __init__(self, radar: Radar) -> None:
        self._radar, self._lost = radar, False
        self._beyond_stand = radar.ranges_m > OWN_ECHO_M + OWN_ECHO_WIDTHS * radar.resolution_m
        self._reference = self._latest = np.zeros(len(radar.ranges_m), np.complex128)
        self._level, self._path = np.zeros(len(radar.ranges_m)), self._reference[None]
        self._blank = self._level
        self._static = self._landmarks = self._quiet = self._unaltered = np.zeros(
            len(radar.ranges_m), np.bool_
        )
        self._learnt_s = self._altered_s = self._same_s = self._restless_s = -math.inf
        self._view = View.SAME

    def update(self, echo: Echo, sleeper_m: float | None) -> View:
        if self._lost:
            return self._view
        now_s, before = echo.t_s, self._latest
        if echo.after_gap:
            self._same_s = now_s
        self._latest = average(echo.history[-SLOTS:])
        change = power(self._latest - self._reference)
        newly = (change > ALTERED * self._level) & self._unaltered
        if any_new := bool(np.count_nonzero(newly)):
            self._unaltered = self._unaltered & ~newly
            if any_new := bool((newly & ~self._own(sleeper_m, OWN_M)).any()):
                self._altered_s = now_s
        unconfirmed = False
        if now_s - self._altered_s < CHANGED_AFTER_S or self._view is not View.SAME:
            unconfirmed = self._is_widespread(change, sleeper_m) and not self._confirms_room(sleeper_m)
            self._view = self._judge(echo, before) if unconfirmed else View.SAME
        if self._view is not View.SAME:
            return self._view
        self._same_s = now_s
        if any_new and (unconfirmed or self._came_in_front(echo, newly, sleeper_m)):
            return View.ALTERED
        if now_s - self._learnt_s >= REFRESH_S and now_s - self._altered_s > LEARNS_S:
            self._learn(echo)
        return View.SAME

    def lose(self) -> None:
        """The view has changed, from one that is no longer known."""
        self._view, self._lost = View.CHANGED, True

    def accept(self, *, even_if_covered: bool) -> bool:
        """Take a changed view for the right one. False if it was refused."""
        if self._view is not View.CHANGED:
            return True
        if not (even_if_covered or self._lost) and self._is_covered():
            return False
        self._static = self._landmarks = self._unaltered = np.zeros_like(self._landmarks)
        self._view, self._lost, self._learnt_s = View.SAME, False, -math.inf
        return True

    def _learn(self, echo: Echo) -> None:
        if echo.t_s - echo.since_s < LEARNS_S:
            return
        recent = echo.last(LEARNS_S)
        self._reference, self._learnt_s = average(recent), echo.t_s
        self._level = power(self._reference)
        self._path = echo.means(2 * LEARNS_S, SLOTS // 2)[0]
        spread = np.maximum(average(power(recent - self._reference)), echo.spread)
        self._static = self._unaltered = spread < STATIC * self._level
        self._landmarks = self._static & self._beyond_stand
        # A range with no echo at all confirms nothing, but shows a change when it gets one.
        self._quiet = (self._static | (spread < BLANK * echo.noise)) & self._beyond_stand
        self._blank = BLANK * echo.noise * ~self._static

    def _own(self, sleeper_m: float | None, reach_m: float) -> Mask:
        """The sleeper's points and those of their image, which rest in a pause and change when it ends."""
        ranges_m = self._radar.ranges_m
        if sleeper_m is None:
            return np.zeros(len(ranges_m), np.bool_)
        own: Mask = (np.abs(ranges_m - sleeper_m) <= reach_m) | self._image(sleeper_m, self._level)
        return own

    def _image(self, sleeper_m: float | None, levels: Floats) -> Mask:
        """Behind the sleeper, the points that are faint enough to have bounced off them twice."""
        if sleeper_m is None:
            return np.zeros(len(levels), np.bool_)
        body = levels[self._radar.body(self._radar.nearest(sleeper_m))].max()
        image: Mask = (levels < MULTIPATH * body) & (self._radar.ranges_m > sleeper_m)
        return image

    def _is_widespread(self, change: Floats, sleeper_m: float | None) -> bool:
        """Most landmarks have changed, and more of the room has than one body can account for."""
        changed = (change > AGREES * self._level + self._blank) & self._quiet
        landmarks = np.count_nonzero(self._landmarks)
        if np.count_nonzero(changed & self._landmarks) < max(1, MOST * landmarks):
            return False
        changed &= change > ALTERED * self._level  # Less may be the sleeper's image on a wall.
        outside = np.count_nonzero(changed & ~self._own(sleeper_m, BED_REACH_M))
        image = self._image(sleeper_m, self._level) & self._image(sleeper_m, power(self._latest))
        solid_m = self._radar.ranges_m[changed & ~image]
        spans = len(solid_m) >= FEWEST_LANDMARKS and np.ptp(solid_m) > BED_SPAN_M
        return bool(spans or (sleeper_m and outside >= FEWEST_LANDMARKS) or self._is_covered())

    def _came_in_front(self, echo: Echo, newly: Mask, sleeper_m: float | None) -> bool:
        """Something that echoes as strongly as the sleeper has come between them and the radar, or gone."""
        if sleeper_m is None:
            return False
        solid = (
            power(self._latest - echo.mean)
            > self._level[self._radar.body(self._radar.nearest(sleeper_m))].mean()
        )
        return bool((newly & solid & (self._radar.ranges_m < sleeper_m - OWN_M)).any())

    def _confirms_room(self, sleeper_m: float | None) -> bool:
        """Whether enough landmarks, or the sleeper, are too close to what they were for that to be chance."""
        errors = power(self._ratios() - 1)
        agree = errors < AGREES
        a_few = np.count_nonzero(errors < EXACT) >= 2 or b"\1\1\1" in agree.tobytes()
        # A lost view is tried at every step, so sooner or later a few would agree by chance.
        if a_few and (self._view is not View.CHANGED or agree.mean() >= SOME):
            return True
        if sleeper_m is None:
            return False
        body = self._radar.body(self._radar.nearest(sleeper_m))
        # Up to a shared phase, which a wall's place sets and a door that swings can turn.
        path, now = self._path[:, body], self._latest[body]
        levels = power(path).sum(axis=1)
        apart = levels + (level := power(now).sum()) - 2 * np.abs(path @ now.conj())
        # An echo that is gone lies near any path that fades, and that proves nothing.
        return bool(apart.min() < ON_PATH * min(levels.mean(), FADED * level))

    def _judge(self, echo: Echo, before: Complexes) -> View:
        """No landmark confirms the room. What that means is judged once they have come to rest."""
        now_s, landmarks = echo.t_s, self._landmarks
        at_rest = power(self._latest - before) < EXACT * power(before) + echo.noise
        if at_rest[landmarks].mean() < SOME or echo.moved_s[landmarks].max() == now_s:
            self._restless_s = now_s
        if now_s - self._restless_s >= SETTLES_S and (
            self._view is View.CHANGED or now_s - self._same_s >= CHANGED_AFTER_S
        ):
            return View.CHANGED if self._is_another_room() else View.SAME
        if self._view is View.CHANGED or now_s - self._same_s > LONGEST_SHAKE_S:
            return View.CHANGED
        return View.SHAKEN

    def _is_another_room(self) -> bool:
        if self._is_covered():
            return True
        # A gain that all share is a thin cover or the radar's own drift. A new calibration keeps the levels.
        ratios = self._ratios()
        gains = power(ratios)[:, None]
        shared = (power(ratios - ratios[:, None]) < AGREES * gains) & (gains > COVERED)
        same_levels = np.quantile(np.abs(10 * np.log10(gains + 1e-12)), MOST) < NUDGED_DB
        return not (same_levels or shared.mean(axis=1).max() >= MOST)

    def _is_covered(self) -> bool:
        """A cover has an echo of its own, but leaves none from further off. Another view has new ones."""
        landmarks = np.flatnonzero(self._landmarks)
        behind = slice(landmarks[len(landmarks) // 2], None)
        nothing_behind = power(self._latest[behind]).sum() < COVERED * self._level[behind].sum()
        return bool(nothing_behind and np.median(power(self._ratios())) < COVERED)

    def _ratios(self) -> Complexes:
        """[landmark] The latest echo over the reference."""
        ratios: Complexes = self._latest[self._landmarks] / self._reference[self._landmarks]
        return ratios
