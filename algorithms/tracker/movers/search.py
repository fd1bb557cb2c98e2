"""The look around the room: what moves, and which of it could be a sleeper."""

from __future__ import annotations

import math

from algorithms.tracker.echo.records import MULTIPATH, Echo, Radar
from algorithms.tracker.movers.arrivals import Arrivals
from algorithms.tracker.movers.peaks import find_peaks
from algorithms.tracker.movers.records import APART_M, EXPECTED_S, Mover, Proof, Sighting
from algorithms.tracker.movers.rhythm import SHORT_PROOF_S, in_step, prove_breathing
from algorithms.tracker.movers.tracks import Tracks
from algorithms.tracker.settings import TrackerSettings

SEARCH_EVERY_S = {True: 0.75, False: 3.75}
"""While someone is expected, and otherwise."""
LOOK_AROUND_EVERY_S, LOOK_AROUND_OVER_S = 8.0, 5.0
"""While a sleeper is followed."""
RIVAL_EVERY_S, FIRST_MINUTES_S = 30.0, 180.0
"""How often a nearer mover is asked for its proof, once the first minutes are over. It is costly."""
SMALL = 0.15
"""Of the strongest mover's power. A weaker one in front of it is a limb or a pet if it is not slow."""
LIMB = 0.01
"""Of the strongest mover's power. No body in front of it is weaker."""
PET_BPM = 21.0
"""A sleeping adult breathes more slowly than this, and a cat faster."""


class Search:
    def __init__(self, radar: Radar, settings: TrackerSettings, tracks: Tracks) -> None:
        self._radar, self._tracks = radar, tracks
        self._arrivals: Arrivals | None = None
        self._looked_s = self._rivals_s = self._searched_s = self._since_s = -math.inf
        self.retune(settings)

    def retune(self, settings: TrackerSettings) -> None:
        self._settings, self._zone = settings, self._radar.zone(settings)

    def for_a_sleeper(self, echo: Echo, since_s: float, *, expected: bool) -> Sighting | None:
        """Call at each step while no sleeper is in sight, with the time since which this is the view.

        `expected` says that a sleeper may have come unseen.
        """
        self._since_s, self._searched_s = since_s, echo.t_s
        if self._arrivals is None or echo.after_gap:
            self._arrivals = Arrivals(echo)
        arrivals = self._arrivals
        if echo.last_moved_s == echo.t_s:
            arrivals.note_movement(echo, self._zone & ~self._tracks.taken(echo))
        expected |= echo.t_s - arrivals.moved_until_s < EXPECTED_S
        if echo.t_s - self._looked_s < SEARCH_EVERY_S[expected]:
            return None
        self._looked_s = echo.t_s
        movers = [mover for mover in self._movers(echo, SHORT_PROOF_S, None) if not mover.companion]
        arrived = self._arrived(echo, arrivals)
        movers = self._proved(echo, movers, expected, arrived[0].range_m - APART_M if arrived else math.inf)
        movers += arrived
        return Sighting(tuple(movers), arrivals.moved_from_s, arrivals.moved_until_s)

    def around(self, echo: Echo, sleeper: int | None, *, expected: bool) -> Sighting | None:
        """Call at each step while someone is followed, with their point while they breathe there."""
        self._arrivals = None
        if sleeper is None or echo.t_s - self._looked_s < LOOK_AROUND_EVERY_S:
            return None
        self._looked_s = echo.t_s
        movers = self._movers(echo, LOOK_AROUND_OVER_S, sleeper)
        if echo.t_s - self._searched_s > FIRST_MINUTES_S and echo.t_s - self._rivals_s < RIVAL_EVERY_S:
            return Sighting(tuple(movers))
        self._rivals_s = echo.t_s
        return Sighting(tuple(self._proved(echo, movers, expected, self._radar.ranges_m[sleeper] - APART_M)))

    def _movers(self, echo: Echo, seconds: float, sleeper: int | None) -> list[Mover]:
        peaks = find_peaks(echo, seconds, self._settings.presence_sensitivity)
        return [
            mover for mover in self._tracks.update(echo, peaks, seconds, sleeper) if self._zone[mover.point]
        ]

    def _arrived(self, echo: Echo, arrivals: Arrivals) -> list[Mover]:
        seconds = arrivals.look_back_s(echo)
        if seconds is None:
            return []
        return [
            peak._replace(arrived=True)
            for peak in find_peaks(echo, seconds, self._settings.presence_sensitivity)
            if self._zone[peak.point]
            and not self._tracks.is_companion(peak)
            and arrivals.has_arrived(echo, peak, seconds)
        ]

    def _proved(self, echo: Echo, movers: list[Mover], expected: bool, nearer_than_m: float) -> list[Mover]:
        """The movers, with their proofs as far as the nearest that is sure."""
        for index, mover in enumerate(movers):
            if mover.range_m >= nearer_than_m:
                break
            proof = self._proof(echo, mover, max(movers, key=lambda each: each.power), expected)
            movers[index] = mover._replace(proof=proof)
            if proof is Proof.SURE:
                break
        return movers

    def _proof(self, echo: Echo, mover: Mover, strongest: Mover, expected: bool) -> Proof:
        """That it is a person who breathes, and neither a pet nor a limb or image of the strongest mover."""
        nearer = mover.range_m < strongest.range_m
        if mover.power < strongest.power * (
            LIMB if nearer else MULTIPATH * (not echo.machines()[strongest.point])
        ):
            return Proof.NONE
        proof, bpm = prove_breathing(
            echo, mover.point, self._settings, expected=expected, since_s=self._since_s
        )
        if mover.point == strongest.point or proof is Proof.NONE:
            return proof
        pet = mover.power < SMALL * strongest.power and bpm > PET_BPM and not self._settings.infant
        return Proof.NONE if pet or in_step(echo, mover.point, strongest.point, SHORT_PROOF_S) else proof
