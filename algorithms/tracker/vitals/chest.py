"""The sleeper's chest, read through a projection that is refitted while it moves and held while it rests."""

from __future__ import annotations

import math

import numpy as np

from algorithms.frames import Floats
from algorithms.observation import CHEST_RATE_HZ, Status
from algorithms.ring import Ring
from algorithms.tracker.bed.records import Verdict
from algorithms.tracker.echo.records import GRID_HZ, HISTORY_S, SLOTS, STEP_S, Echo, Mask
from algorithms.tracker.vitals.linear import linear, under_pulse
from algorithms.tracker.vitals.projection import ALIASED, MOST_BLENDED, Projection, fit_projection
from algorithms.tracker.vitals.records import Chest, Rate

FIT_OVER_S = (8.0, 20.0)
REFIT_EVERY_S = {False: 4.0, True: 12.0}
"""Without clean breaths, and with them."""
FIRST_FITS_S, MOVEMENT_TAIL_S = (2.5, 4.5), 2.5
"""After a movement. So much of its end goes into those fits: it spun the body's echo all around the static
one, which shows the centre."""
WEAKER, TRUSTED_FOR_S = 0.6, 30.0
"""Of the last projection's strength. Only an obstacle weakens the echo of a body that lies still."""
FAINTEST_SNR = 2.5
"""A turn that is fitted to fainter motion would add up the noise."""
PEAK_WITHIN_M, CORE_M = 0.1, 0.07
"""Of the sleeper's place: where their motion may peak, and where any fast motion hides the chest."""
OWN_SWING = 0.08
"""Of the body's power. Fast motion that swings less of the echo is the edge of someone else's."""
RECENTRES_IN_MM = 6.0
"""The display drifts back to 0 by travel and not by time, so that a still chest shows as a level line."""
CHANGE_SLOTS = (4, 16)
"""Within 0.2 s even a deep breath has not turned the echo round. Over 0.8 s it outruns the heartbeat."""
_SLOTS_A_SAMPLE = GRID_HZ // CHEST_RATE_HZ


class ChestReader:
    def __init__(self) -> None:
        self.projection: Projection | None = None
        self.calm_s = -math.inf
        """Since when the echo has shown the chest alone."""
        self._moved_s = self._fitted_s = self._trusted_s = -math.inf
        self._travel_mm = Ring(HISTORY_S * CHEST_RATE_HZ)
        self._read: tuple[Projection | None, float, bytes] = (None, 0.0, b"")
        """With what, since when and at which points the history was read."""
        self._shown_mm, self._shown_sign = 0.0, 1

    def read(
        self, echo: Echo, verdict: Verdict, unbroken_s: float, rate: Rate | None, *, slow: bool | None
    ) -> Chest | None:
        """`unbroken_s` is for how long they have breathed without a pause.

        `slow` says whether their breaths are slower than a pulse, and is None for an infant.
        """
        t_s, place_m = echo.t_s, verdict.place_m or 0.0
        if echo.after_gap or verdict.status is Status.MOVING:
            fast_s = float(echo.moved_s[echo.radar.body(echo.radar.nearest(place_m))].max())
            self.projection, self.calm_s = None, max(echo.since_s, t_s - 2 * STEP_S, fast_s)
            self._moved_s = -math.inf if echo.after_gap else self.calm_s
            return None
        if self.calm_s == -math.inf or echo.last_moved_s == t_s:
            self.calm_s = max(self.calm_s, self._disturbed_s(echo, place_m))
        calm_for_s, held = t_s - self.calm_s, self.projection
        if self.calm_s == self._moved_s and any(
            self._fitted_s < self.calm_s + each <= t_s for each in FIRST_FITS_S
        ):
            self._fit(echo, place_m, calm_for_s + MOVEMENT_TAIL_S, slow=None)
        elif verdict.sign_of_life == "breathing" and calm_for_s >= FIRST_FITS_S[0]:
            # Fitted to a pause, a projection would magnify the heartbeat.
            seconds, age_s = min(calm_for_s, unbroken_s, FIT_OVER_S[1]), t_s - self._fitted_s
            if held is None:
                self._fit(echo, place_m, max(seconds, FIRST_FITS_S[0]), slow=slow)
            elif seconds >= FIT_OVER_S[0] and age_s >= REFIT_EVERY_S[bool(rate and rate.clean)] - STEP_S:
                fresh = self._fit(echo, place_m, seconds, slow=slow)
                if rate or fresh.strength > WEAKER * held.strength or t_s - self._trusted_s > TRUSTED_FOR_S:
                    self._trusted_s = t_s
                else:
                    self.projection = held
        projection = self.projection
        if projection is None or calm_for_s < 1:
            return None
        points = projection.points
        usable = _undisturbed(echo, points, max(self.calm_s, t_s - HISTORY_S))
        latest_mm = self._advance(echo, projection, usable)
        swing = ((echo.swing - echo.noise)[points] * projection.weights).dot(projection.weights)
        return Chest(
            self._travel_mm.last(),
            latest_mm,
            projection.noise_mm,
            projection.under_pulse,
            bool(swing >= ALIASED) and projection.aliased(echo, 1.0, usable),
            echo.history[:, points],
            _change(echo, points),
            projection.distance_m,
        )

    def _disturbed_s(self, echo: Echo, place_m: float) -> float:
        """When fast motion last hid the chest, though the sleeper did not move."""
        core = echo.radar.around(echo.radar.nearest(place_m), CORE_M)
        if self.projection and echo.swing[core].sum() < OWN_SWING * self.projection.strength**2:
            return -math.inf
        return max(float(np.sort(echo.moved_s[core])[(core.stop - core.start) // 2]) + STEP_S, echo.since_s)

    def _fit(self, echo: Echo, place_m: float, seconds: float, *, slow: bool | None) -> Projection:
        radar = echo.radar
        near = radar.around(radar.nearest(place_m), PEAK_WITHIN_M)
        motion = np.convolve(echo.slow_motion(seconds, SLOTS // 2)[0], (1, 2, 1))[1:-1]
        fitted = fit_projection(
            echo,
            radar.body(near.start + int(motion[near].argmax())),
            seconds,
            slow=bool(slow) and seconds > FIT_OVER_S[0],
        )
        if slow is not None and seconds > FIT_OVER_S[0]:
            fitted = (linear if fitted.snr < FAINTEST_SNR else under_pulse)(echo, fitted, seconds)
        self.projection, self._fitted_s = fitted, echo.t_s
        return fitted

    def _advance(self, echo: Echo, projection: Projection, usable: Mask | None) -> Floats:
        """Take in a step, and return its travel for display. Any change reads all of the history anew."""
        samples, calm_s = echo.slots // _SLOTS_A_SAMPLE, self.calm_s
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
