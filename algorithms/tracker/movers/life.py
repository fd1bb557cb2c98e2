"""Is there a living body at some range, even one that does not breathe?

What goes to and fro puts the same line on both sides of the Doppler spectrum. Bedding that sinks, foam that
rises and a mattress that fills go one way, so they fill one side alone, however strongly they echo.
"""

from __future__ import annotations

import math

import numpy as np

from algorithms.tracker.echo.records import GRID_HZ, Complexes, Echo, Mask, power
from algorithms.tracker.movers.records import CALM_AFTER_S, FIRST_SIGN_S, TURN_REACH_M, Life

LIFE_OVER_S = 14.0
"""A dozen heartbeats, and enough of one sway."""
LONGEST_S = 18.0
"""Over any longer time the pulse drifts out of its line."""
BAND_HZ = (0.55, 2.9)
"""A pulse of 33 to 175. It also holds the Doppler shift of any but the faintest breath."""
LEAKAGE_BINS = 4
"""A strong creep leaks so far to the other side of a tapered spectrum."""
REFERENCE_HZ = (3.2, 6.0)
"""Little of a heartbeat lies here, and as much of a stand's vibration as in the band."""
SHARED_MOTIONS, IMAGE = 2, 0.3
"""A motion that has less than this share of its power elsewhere is the body's own, and its image there."""
FAINT, CLEAR = 3.5, 6.5
"""Standard deviations of the noise, for the weaker side of the strongest line. Among the few dozen lines of
the band, noise alone reaches about 2."""
HALVED_FROM_S, IN_EACH_HALF = 7.0, 0.1
"""A look this long is also judged by its halves. A steady line keeps well over that share of its height."""
VIBRATION, SWAYS = 1.5, 5.0
"""Times the noise, as the floor of the band's spectrum; and times that, as the spectrum below the band."""
CURLS, STRAIGHT = 0.1, 0.75
"""A creep's echo either keeps turning by so many radians a second, or gets so far for its speed."""
CURL_LUCK = 4.0
"""Standard deviations. Over so few seconds, noise often seems to keep turning."""


def window_s(calm_for_s: float) -> float:
    """How far back to look for life after movement: not so far as to see its faint tail."""
    return min(max(0.6 * calm_for_s, FIRST_SIGN_S - CALM_AFTER_S), LIFE_OVER_S)


def pulse_window_s(calm_for_s: float) -> float:
    """The same for `life_at`, whose taper hides most of that tail."""
    return max(window_s(calm_for_s), min(calm_for_s - 2 * CALM_AFTER_S, LONGEST_S))


def life_at(echo: Echo, points: slice, seconds: float, sensitivity: float, *, moves: bool) -> Life:
    """`moves` says that there is a peak of slow motion at those points."""
    slots, ranges_m = echo.last(seconds) / np.sqrt(echo.noise), echo.radar.ranges_m
    elsewhere = np.abs(ranges_m - ranges_m[points].mean()) > TURN_REACH_M
    rate_hz = echo.radar.frame_rate_hz
    creeps = moves and _goes_one_way(slots[:, points], rate_hz)
    line = _two_sided_line(slots, points, elsewhere, rate_hz) * math.sqrt(sensitivity)
    if line > CLEAR and creeps and len(slots) >= HALVED_FROM_S * GRID_HZ:
        # A fold that gives way fills both sides too, but only once. A heart beats in both halves of the look.
        halves = (_two_sided_line(half, points, elsewhere, rate_hz) for half in np.array_split(slots, 2))
        if min(halves) * math.sqrt(sensitivity) < IN_EACH_HALF * line:
            return Life.CREEP
    if line > FAINT:
        return Life.OSCILLATION if line > CLEAR else Life.FAINT_OSCILLATION
    if not moves or _vibrates(slots[:, points], rate_hz):
        return Life.STILL
    return Life.CREEP if creeps else Life.SWAY


def _two_sided_line(slots: Complexes, points: slice, elsewhere: Mask, frame_rate_hz: float) -> float:
    """How far the strongest line stands above the noise on its weaker side. The noise of a frame is 1."""
    taper = np.hanning(len(slots) + 2)[1:-1]
    spectra = np.fft.fft((slots - slots.mean(axis=0)) * (taper / math.sqrt(taper @ taper))[:, None], axis=0)
    hz = np.abs(np.fft.fftfreq(len(slots), 1 / GRID_HZ))
    lowest_hz = max(BAND_HZ[0], LEAKAGE_BINS * hz[1])
    spectra[(hz < lowest_hz) | (hz > REFERENCE_HZ[1])] = 0
    # A stand that shakes moves every range alike, and a partner moves the mattress. So what also shows
    # elsewhere is projected out.
    others = spectra[:, elsewhere]
    powers, mixes = np.linalg.eigh(others.conj().T @ others)
    shared = others @ (mixes[:, -SHARED_MOTIONS:] / np.sqrt(np.abs(powers[-SHARED_MOTIONS:]) + 1e-9))
    here = shared.conj().T @ spectra[:, points]
    is_cause = powers[-SHARED_MOTIONS:] > IMAGE * power(here).sum(axis=1)
    own = power(spectra[:, points] - (shared * is_cause) @ here)
    reference = (hz > REFERENCE_HZ[0]) & (hz < REFERENCE_HZ[1])
    lines = (own / np.maximum(own[reference].mean(axis=0), GRID_HZ / frame_rate_hz)).mean(axis=1)
    band = np.flatnonzero((hz >= lowest_hz) & (hz < min(BAND_HZ[1], frame_rate_hz / 2)))
    weaker = np.minimum(lines[band], lines[-band]).max(initial=0.0)
    return float(weaker - 1) * math.sqrt(own.shape[1])


def _vibrates(slots: Complexes, frame_rate_hz: float) -> bool:
    """The motion is spread evenly over the frequencies, well above the noise. A body's is mostly slow."""
    spectra = power(np.fft.fft(slots, axis=0, norm="ortho"))
    hz = np.abs(np.fft.fftfreq(len(slots), 1 / GRID_HZ))
    slow, band = (hz > 0) & (hz < BAND_HZ[0]), (hz >= BAND_HZ[0]) & (hz < BAND_HZ[1])
    if not slow.any():
        return False
    floor = np.median(spectra[band], axis=0) / math.log(2)  # The mean, as it would be without any line.
    raised = floor.mean() > VIBRATION * max(1.0, GRID_HZ / frame_rate_hz)
    return bool(raised and (spectra[slow].mean(axis=0) < SWAYS * floor).all())


def _goes_one_way(slots: Complexes, frame_rate_hz: float) -> bool:
    seconds = slots[len(slots) % GRID_HZ :].reshape(-1, GRID_HZ, slots.shape[1]).mean(axis=1)
    if len(seconds) < 4:
        return True  # Too short to have come back.
    steps = np.diff(seconds, axis=0)
    # From quarter to quarter of the look, so that noise does not bend a faint creep into a sway.
    strides = np.diff([quarter.mean(axis=0) for quarter in np.array_split(slots, 4)], axis=0)
    curl = abs(np.vecdot(steps[:-1], steps[1:]).imag.sum())
    by_luck = CURL_LUCK * math.sqrt(3 * steps.size) / frame_rate_hz
    straight = power(strides.mean(axis=0)).sum() / (power(strides).sum(axis=1).mean() + 1e-30)
    return bool(curl > max(CURLS * power(steps).sum(), by_luck) or straight > STRAIGHT)
