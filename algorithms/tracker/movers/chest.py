"""The sleeper's chest, read through a projection that is refitted while it moves and held while it rests."""

from __future__ import annotations

import math

import numpy as np

from algorithms.frames import Floats
from algorithms.observation import CHEST_RATE_HZ
from algorithms.ring import Ring
from algorithms.tracker.echo.records import GRID_HZ, HISTORY_S, SLOTS, STEP_S, Complexes, Echo, Mask
from algorithms.tracker.lowpass import BEAT_CYCLES
from algorithms.tracker.movers.crosstalk import Crosstalk
from algorithms.tracker.movers.life import life_at
from algorithms.tracker.movers.linear import linear, under_pulse
from algorithms.tracker.movers.projection import ALIASED, MOST_BLENDED, SLOW_BPM, Projection, fit_projection
from algorithms.tracker.movers.records import LATELY_S, Chest, Feedback, Life, Mover, Trace
from algorithms.tracker.movers.rhythm import FAINTEST_SNR

FIT_OVER_S = (8.0, 20.0)
REFIT_EVERY_S = {False: 4.0, True: 12.0}
"""Without clean breaths, and with them."""
CHECK_EVERY_S, CHECK_OVER_S = 2.0, 15.0
"""In stillness, a fresh projection checks the one that is held."""
WEAKER = 0.6
"""Of the last projection's strength. A body that lies still echoes as strongly as ever."""
DIMMED = 0.5
"""Of the held projection's strength. A fresh one that is weaker still sees the body through an obstacle."""
STIR_WITHIN_S = 2.0
"""Most of an inhalation, and little of a sway."""
FAR, FAR_WITHIN_S = 0.15, 4.0
"""Of the body's power, as the spread of the echo over a breath: about a radian of travel."""
RECENTRES_IN_MM = 6.0
"""The display drifts back to 0 by travel and not by time, so that a still chest shows as a level line."""
CHANGE_SLOTS = (4, 16)
"""Within 0.2 s even a deep breath has not turned the echo round. Over 0.8 s it outruns the heartbeat."""
_SLOTS_A_SAMPLE = GRID_HZ // CHEST_RATE_HZ


class ChestReader:
    def __init__(self) -> None:
        self.projection: Projection | None = None
        self._crosstalk = Crosstalk()
        self._refit: Projection | None = None
        self._fitted_s = self._checked_s = self._altered_s = -math.inf
        self._foreign = False
        self._travel_mm = Ring(HISTORY_S * CHEST_RATE_HZ)
        self._read: tuple[Projection | None, float, bytes] = (None, 0.0, b"")
        """With what, since when and at which points the history was read."""
        self._shown_mm, self._shown_sign = 0.0, 1

    def forget(self) -> None:
        """The body may now show the radar another side."""
        self.projection = self._refit = None
        self._crosstalk, self._foreign, self._altered_s = Crosstalk(), False, -math.inf

    def fit(self, echo: Echo, points: slice, seconds: float, feedback: Feedback) -> Projection:
        self.projection, self._fitted_s = _fitted(echo, points, seconds, feedback), echo.t_s
        return self.projection

    def doubt_strength(self, altered_s: float) -> None:
        """The chest has seemed still since the view altered, which may only have dimmed its echo."""
        if altered_s != self._altered_s:
            self._crosstalk, self._foreign, self._altered_s = Crosstalk(), False, altered_s

    def may_be_dimmed(self, now_s: float) -> bool:
        """A refit has yet to show whether the chest breathes on behind an obstacle."""
        return now_s - self._altered_s < 2 * CHECK_OVER_S and not self._crosstalk.knows_the_sleeper

    def adopt_refit(self) -> None:
        """The last `Chest.refit` showed breathing that the held projection had missed."""
        self.projection = self._refit or self.projection

    def read(self, echo: Echo, calm_s: float, feedback: Feedback, companion: Mover | None) -> Chest | None:
        """`companion` is the strongest other mover, whose breathing may reach the sleeper through the bed."""
        projection, calm_for_s = self.projection, echo.t_s - max(calm_s, self._altered_s)
        if projection is None or echo.t_s - calm_s < 1:
            return None
        beat_slots = round(BEAT_CYCLES * GRID_HZ / feedback.cutoff_hz)
        still, refit, far = feedback.still_s + STEP_S >= LATELY_S, None, False
        if (
            echo.t_s - self._checked_s
            > (STEP_S if self._foreign or feedback.stirring else CHECK_EVERY_S) - STEP_S / 2
        ):
            self._checked_s = echo.t_s
            seconds, suspect = (
                min(calm_for_s, FAR_WITHIN_S),
                companion if still and calm_for_s > FIT_OVER_S[0] else None,
            )
            self._foreign = self._crosstalk.rules(echo, seconds, self._travel_mm.last(), suspect)
            may_fit = calm_for_s > FIT_OVER_S[0] and not self._foreign
            if may_fit and not still:
                projection = self._follow(echo, projection, feedback)
            elif may_fit and (refit := self._check(echo, projection, calm_for_s, feedback, companion)):
                motion, _ = echo.slow_motion(FAR_WITHIN_S, min(beat_slots, GRID_HZ))
                far = bool(motion[projection.points].sum() > FAR * projection.strength**2)
                far = (
                    far and life_at(echo, projection.points, FIT_OVER_S[0], 1.0, moves=True) is not Life.CREEP
                )

        usable = _undisturbed(echo, projection.points, max(calm_s, echo.t_s - HISTORY_S))
        latest_mm = self._advance(echo, projection, calm_s, usable)
        stir_mm, variance = (
            _stir(echo, projection, beat_slots) if still and calm_for_s > LATELY_S else (None, 0.0)
        )
        swing = ((echo.swing - echo.noise)[projection.points] * projection.weights).dot(projection.weights)
        return Chest(
            Trace(self._travel_mm.last(), projection.strength, projection.noise_mm, projection.under_pulse),
            latest_mm,
            self._foreign,
            bool(swing >= ALIASED) and projection.aliased(echo, 1.0, usable),
            echo.history[:, projection.points],
            stir_mm,
            variance,
            refit,
            far,
            _change(echo, projection.points),
        )

    def _follow(self, echo: Echo, held: Projection, feedback: Feedback) -> Projection:
        """Only while the chest moves: fitted to a pause, a projection would magnify the heartbeat."""
        due = echo.t_s - self._fitted_s >= REFIT_EVERY_S[feedback.clean] - STEP_S
        if not due or feedback.unbroken_s < FIT_OVER_S[0]:
            return held
        fresh = self.fit(echo, held.points, min(feedback.unbroken_s, FIT_OVER_S[1]), feedback)
        if self._crosstalk.is_foreign(echo, fresh.motion) or (
            not feedback.rated and fresh.strength <= WEAKER * held.strength
        ):
            self.projection = fresh = held
        elif feedback.rated:
            self._crosstalk.learn(fresh)
        return fresh

    def _check(
        self, echo: Echo, held: Projection, calm_for_s: float, feedback: Feedback, companion: Mover | None
    ) -> Trace | None:
        """What a fresh projection shows, at the scale of the held one unless the echo has been dimmed."""
        points, seconds = held.points, min(calm_for_s, CHECK_OVER_S)
        if (
            echo.moved_s[points].max() > echo.t_s - seconds
            or echo.motion_snr(points, seconds) < FAINTEST_SNR / 4
        ):
            return None
        fresh = _fitted(echo, points, seconds, feedback)
        trace_mm = fresh.trace_mm(echo, seconds)
        crosstalk = self._crosstalk
        if crosstalk.is_foreign(echo, fresh.motion) or crosstalk.is_coupled(
            echo, points, trace_mm, companion
        ):
            return None
        self._refit = fresh
        dimmed = self._altered_s > -math.inf and fresh.strength < DIMMED * held.strength
        if not dimmed or crosstalk.knows_the_sleeper or fresh.under_pulse:
            trace_mm = trace_mm * (fresh.strength / held.strength)
        return Trace(trace_mm, held.strength, fresh.noise_mm, fresh.under_pulse)

    def _advance(self, echo: Echo, projection: Projection, calm_s: float, usable: Mask | None) -> Floats:
        """Take in a step, and return its travel for display. Any change reads all of the history anew."""
        samples = echo.slots // _SLOTS_A_SAMPLE
        read = projection, calm_s, b"" if usable is None else usable.tobytes()
        if read == self._read:
            latest = projection.trace_mm(
                echo, (echo.slots + _SLOTS_A_SAMPLE + MOST_BLENDED) / GRID_HZ, usable
            )
            latest = latest[-samples:] - latest[-samples - 1]
            self._travel_mm.extend(latest + self._travel_mm.last(1)[0])
        else:
            whole = projection.trace_mm(echo, min(echo.t_s - calm_s, HISTORY_S), usable)
            unbroken, self._read = calm_s == self._read[1], read
            if unbroken and _is_mirrored(self._travel_mm.last(), whole[:-samples]):
                self._shown_sign *= -1
            self._travel_mm.clear()
            self._travel_mm.extend(whole)
            latest = whole[-samples:] - whole[max(0, len(whole) - samples - 1)]
        # Sample by sample: a pull once a step would leave a knock at 120 a minute, which passes for a pulse.
        shown, before_mm = [], 0.0
        for travel_mm in latest.tolist():
            step_mm, before_mm = self._shown_sign * (travel_mm - before_mm), travel_mm
            self._shown_mm = self._shown_mm * math.exp(-abs(step_mm) / RECENTRES_IN_MM) + step_mm
            shown.append(self._shown_mm)
        return np.array(shown)


def _fitted(echo: Echo, points: slice, seconds: float, feedback: Feedback) -> Projection:
    may_be_slow = seconds > FIT_OVER_S[0] and not feedback.infant
    fitted = fit_projection(echo, points, seconds, slow=may_be_slow and feedback.usual_bpm < SLOW_BPM)
    if may_be_slow and fitted.snr < FAINTEST_SNR:  # A turn that is fitted to noise would add it up.
        return linear(echo, fitted, seconds)
    return under_pulse(echo, fitted, seconds) if may_be_slow else fitted


def _is_mirrored(old_mm: Floats, new_mm: Floats) -> bool:
    """Whether two readings of the same past disagree on which way is inwards."""
    shared = min(len(old_mm), len(new_mm))
    return shared > 1 and bool(np.diff(old_mm[-shared:]) @ np.diff(new_mm[-shared:]) < 0)


def _change(echo: Echo, points: slice) -> tuple[float, ...]:
    slots = echo.history[-SLOTS - CHANGE_SLOTS[-1] :, points].copy()
    noise = 2 * sum(echo.noise[points].tolist())
    if len(slots) < SLOTS + CHANGE_SLOTS[-1]:
        return (0.0,) * len(CHANGE_SLOTS)
    latest = slots[-SLOTS:]
    changes = [latest - slots[-SLOTS - lag : -lag] for lag in CHANGE_SLOTS]
    return tuple(
        [math.sqrt(max(0.0, np.vdot(change, change).item().real / SLOTS - noise)) for change in changes]
    )


def _undisturbed(echo: Echo, points: slice, since_s: float) -> Mask | None:
    """[point of the body] Those that someone else's movement has left alone. None is all of them."""
    if echo.last_moved_s <= since_s:
        return None
    undisturbed = echo.moved_s[points] <= since_s
    return undisturbed if undisturbed.any() and not undisturbed.all() else None


def _stir(echo: Echo, projection: Projection, beat_slots: int) -> tuple[float, float]:
    """How far the echo, without its heartbeat, has got from anywhere that it was; and its variance."""
    slots: Complexes = (
        echo.last(STIR_WITHIN_S + beat_slots / GRID_HZ)[:, projection.points] * projection.weights
    )
    sums, beat = np.cumsum(slots, axis=0), min(beat_slots, len(slots) - 1)
    means = (sums[beat:] - sums[:-beat]) / beat
    chords = means - means[-1]
    stir_mm = math.sqrt(np.vecdot(chords, chords).real.max()) / echo.radar.rad_per_mm
    return stir_mm, float(slots[-round(STIR_WITHIN_S * GRID_HZ) :].var(axis=0).sum())
