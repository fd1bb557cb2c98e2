"""Every mover in the room, followed from one look to the next, so that each keeps its identity."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from algorithms.tracker.echo.records import Echo, Mask
from algorithms.tracker.movers.records import APART_M, BED_REACH_M, TURN_REACH_M, Mover
from algorithms.tracker.movers.rhythm import in_step

COMPANION_FOR_S = 600.0
"""After the sleeper has left, whoever else was breathing is not taken for them for this long."""
MISSED_FOR_S = 20.0
"""A mover that pauses, or is masked by a stronger one, is still the same after this long."""
POWER_FADES_S = 120.0
"""A curtain's track keeps the power of its gusts through the lulls between them."""
SAME_POWER, SAME_POWER_APART = 4.0, 12.0
"""Times a companion's power. More is the sleeper, who may lie down where the cat did. Away from the
sleeper's place it takes more still, since a companion's turn changes their echo by so much."""
SAME_PLACE_M = 0.1
CHECKED_FOR_S = 60.0
"""How long the verdict holds that a mover near the sleeper is out of step with them. It is costly."""


@dataclass(frozen=True)
class _Track:
    mover: Mover
    seen_s: float
    beside_sleeper_s: float = -math.inf
    checked_s: float = -math.inf


class Tracks:
    def __init__(self) -> None:
        self._tracks: list[_Track] = []
        self._companions: list[Mover] = []
        self._sleeper_m = math.inf
        """Where the sleeper last lay."""

    def update(self, echo: Echo, peaks: list[Mover], seconds: float, sleeper: int | None) -> list[Mover]:
        """The peaks of the latest seconds as movers. `sleeper` is their point, while that is certain."""
        if sleeper is not None:
            self._sleeper_m = float(echo.radar.ranges_m[sleeper])
        tracks = [track for track in self._tracks if _lives_on(track, echo.t_s)]
        seen = []
        for peak in peaks:
            before = self._associate(peak, tracks)
            if before:
                tracks.remove(before)
            track = _continued(before, peak, echo.t_s) if before else _Track(peak, echo.t_s)
            seen.append(track if sleeper is None else self._related(track, echo, sleeper, seconds))
        self._tracks = tracks + seen
        self._companions = [track.mover for track in self._tracks if _is_companion(track, echo.t_s)]
        return [
            peak._replace(
                first_s=track.mover.first_s,
                companion=_is_companion(track, echo.t_s) or self.is_companion(peak),
            )
            for peak, track in zip(peaks, seen, strict=True)
        ]

    def strongest_companion(self) -> Mover | None:
        return max(self._companions, key=lambda mover: mover.power) if self._companions else None

    def is_companion(self, peak: Mover) -> bool:
        return any(self._may_be(peak, companion) for companion in self._companions)

    def taken(self, echo: Echo) -> Mask:
        """[point] Where the latest motion is no more than a companion has been making all along."""
        taken: Mask = np.zeros(len(echo.swing), np.bool_)
        for companion in self._companions:
            near = echo.radar.around(companion.point, SAME_PLACE_M)
            taken[near] |= echo.swing[near] < SAME_POWER_APART * companion.power
        return taken

    def forget(self, near_m: float | None = None) -> None:
        """The movers near a range, or all of them, may after all be the sleeper."""

        def is_kept(mover: Mover) -> bool:
            return near_m is not None and abs(mover.range_m - near_m) > APART_M

        self._tracks = [track for track in self._tracks if is_kept(track.mover)]
        self._companions = list(filter(is_kept, self._companions))

    def _associate(self, peak: Mover, tracks: list[_Track]) -> _Track | None:
        def fits(track: _Track) -> bool:
            if track.beside_sleeper_s > -math.inf:
                return self._may_be(peak, track.mover)
            return abs(track.mover.range_m - peak.range_m) <= APART_M

        return min(
            filter(fits, tracks), key=lambda track: abs(track.mover.range_m - peak.range_m), default=None
        )

    def _may_be(self, peak: Mover, companion: Mover) -> bool:
        apart_m = abs(peak.range_m - companion.range_m)
        if abs(peak.range_m - self._sleeper_m) > TURN_REACH_M:
            return apart_m <= TURN_REACH_M and peak.power < SAME_POWER_APART * companion.power
        return apart_m < SAME_PLACE_M and peak.power < SAME_POWER * companion.power

    def _related(self, track: _Track, echo: Echo, sleeper: int, seconds: float) -> _Track:
        apart_m = abs(track.mover.range_m - self._sleeper_m)
        if apart_m <= APART_M:
            return replace(track, beside_sleeper_s=-math.inf)
        if apart_m > BED_REACH_M or echo.t_s - track.checked_s < CHECKED_FOR_S:
            return replace(track, beside_sleeper_s=echo.t_s)
        # Their own far side, or its image, must not count: they would be lost on turning to lie there.
        if in_step(echo, sleeper, track.mover.point, seconds):
            return track
        # One verdict may be chance. A second one stands for a while.
        again = _is_companion(track, echo.t_s)
        return replace(track, beside_sleeper_s=echo.t_s, checked_s=echo.t_s if again else -math.inf)


def _is_companion(track: _Track, now_s: float) -> bool:
    return now_s - track.beside_sleeper_s < COMPANION_FOR_S


def _lives_on(track: _Track, now_s: float) -> bool:
    return now_s - track.seen_s < MISSED_FOR_S or _is_companion(track, now_s)


def _continued(track: _Track, peak: Mover, now_s: float) -> _Track:
    power = max(peak.power, track.mover.power * math.exp((track.seen_s - now_s) / POWER_FADES_S))
    first_s = track.mover.first_s if now_s - track.seen_s < MISSED_FOR_S else now_s
    return replace(track, mover=peak._replace(power=power, first_s=first_s), seen_s=now_s)
