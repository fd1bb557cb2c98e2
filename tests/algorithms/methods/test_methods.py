"""What holds for every method."""

import cProfile
import subprocess
import sys
import tracemalloc
from dataclasses import fields, replace
from functools import cache

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from algorithms.frames import Frames, RadarSetup
from algorithms.methods import A111Parameters, A121Parameters, Method, SpcParameters, UnsuitableSourceError
from algorithms.methods.factory import PARAMETERS
from algorithms.methods.sampling import MOST_POINTS
from hw.simulator import Scene, Sleeper, a121_setup, ti_setup
from tests.algorithms.methods.running import NAMES, SETUPS, in_blocks, joined, rates, run, simulate

EVERY_METHOD = pytest.mark.parametrize("name", NAMES)


@cache
def calm(radar="a121"):
    return joined(simulate(Scene(seed=1).breathe(75, 16, variability=0), SETUPS[radar]))


@EVERY_METHOD
@pytest.mark.parametrize("radar", SETUPS)
def test_the_rate_on_every_radar(name, radar):
    assert rates(run(name, in_blocks(calm(radar), 10)), 30) == pytest.approx(16, abs=1)


@EVERY_METHOD
def test_block_sizes_change_nothing(name):
    frames = calm()[:700]
    single = run(name, in_blocks(frames, 1))
    for size in (7, 700):
        estimates = run(name, in_blocks(frames, size))
        same_times = {t_s: single[t_s] for t_s in estimates}
        assert [each.state for each in estimates.values()] == [each.state for each in same_times.values()]
        np.testing.assert_allclose(rates(estimates), rates(same_times), atol=1e-3)


@EVERY_METHOD
def test_real_times_count_and_not_the_nominal_frame_rate(name):
    jitter_s = np.random.default_rng(0).uniform(0, 0.015, len(calm()))
    frames = replace(calm(), t_s=calm().t_s / 1.1 + jitter_s)
    assert np.median(rates(run(name, in_blocks(frames, 10)), 30)) == pytest.approx(16 * 1.1, abs=0.3)


@EVERY_METHOD
def test_lost_clipped_and_broken_frames_are_bridged(name):
    frames = calm()
    iq, saturated = frames.iq.copy(), frames.saturated.copy()
    iq[600], iq[700:704], saturated[700:704] = np.nan, 32767, True
    kept = np.random.default_rng(0).random(len(frames)) > 0.1
    frames = replace(frames, iq=iq, saturated=saturated)[kept]
    assert rates(run(name, in_blocks(frames, 10)), 32) == pytest.approx(16, abs=1.5)


@EVERY_METHOD
@pytest.mark.parametrize("jump_s", [5, 1e6, -35])
def test_a_long_gap_or_a_new_clock_starts_it_anew(name, jump_s):
    before, after = calm()[:700], calm()[700:]
    after = in_blocks(replace(after, t_s=after.t_s + jump_s + 1e-3), 10)
    resumed = list(run(name, [*in_blocks(before, 10), *after]).values())[-len(after) :]
    assert resumed == list(run(name, after).values())
    assert resumed[0].rate_bpm is None
    assert resumed[-1].rate_bpm == pytest.approx(16, abs=1)


@EVERY_METHOD
def test_the_zone_keeps_a_stronger_neighbour_out(name):
    other = Scene(Sleeper(0.5), seed=2).breathe(32, 24, variability=0)
    blocks = simulate(Scene(Sleeper(1.2), seed=3).neighbour(other).breathe(32, 15, variability=0))
    assert rates(run(Method(name, zone_min_m=1.1), blocks, 1.2), 30) == pytest.approx(15, abs=1)
    assert rates(run(Method(name, zone_max_m=0.8), blocks, 1.2), 30) != pytest.approx(15, abs=1)


@EVERY_METHOD
def test_memory_stays_flat(name):
    estimator, held = Method(name).build(calm().setup), []
    tracemalloc.start()
    for lap in range(3):
        for block in in_blocks(replace(calm(), t_s=calm().t_s + 75 * lap), 20):
            estimator.update(block, 0.8)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[2] - held[1] < 10_000


@pytest.mark.parametrize(
    ("method", "setup", "reason"),
    [
        (Method("spc-peaks"), a121_setup(frame_rate_hz=1), "it has 1 frames a second; measure at least 2"),
        (Method("a121-breathing"), a121_setup(frame_rate_hz=2), "needs more than 2 frames a second"),
        (Method("a111-sleep", A111Parameters(high_hz=3)), a121_setup(frame_rate_hz=5), "more than 6 frames"),
        (Method("a111-sleep", A111Parameters(window_s=2, high_hz=0.5)), a121_setup(), "lengthen it"),
        (Method("a111-sleep", zone_min_m=2), a121_setup(), r"\(0.30 to 1.50 m\) is in the zone"),
        (
            Method("spc-spectrum", SpcParameters(distance_m=3)),
            a121_setup(),
            "3 m, is outside the 0.30 to 1.50",
        ),
        (Method("spc-peaks"), ti_setup(end_m=40), "narrow the zone"),
    ],
)
def test_a_source_that_cannot_serve_is_refused_with_the_reason(method, setup, reason):
    with pytest.raises(UnsuitableSourceError, match=f"^{method.name} can't run on this source: .*{reason}"):
        method.build(setup)


def test_mistakes_in_python_are_named():
    with pytest.raises(ValueError, match="window_s must be from 5 to 60"):
        A121Parameters(window_s=float("nan"))
    with pytest.raises(ValueError, match="low_hz must be under high_hz"):
        A111Parameters(low_hz=0.8)
    with pytest.raises(ValueError, match="wavelet must be one of"):
        SpcParameters(wavelet="morl")
    with pytest.raises(ValueError, match="there is no method 'fft'; there are a121-breathing"):
        Method("fft").build(a121_setup())
    with pytest.raises(TypeError, match="spc-peaks takes SpcParameters"):
        Method("spc-peaks", A111Parameters()).build(a121_setup())


def test_building_a_method_loads_no_filters_and_only_the_thesis_needs_wavelets():
    """The daemon builds one on its processing loop to check a setting."""
    script = """
import sys
from agent.common.settings.methods import Method
from algorithms.frames import RadarSetup
for name in sys.argv[1:]:
    Method(name).build(RadarSetup("a121", 0.005, 20, (0.5, 0.6), 0.14, 16))
    print(*(module for module in ("scipy.signal", "acconeer", "pywt") if module in sys.modules))
"""
    printed = subprocess.check_output([sys.executable, "-c", script, *NAMES], text=True)
    assert printed.splitlines() == ["", "", "pywt", "pywt"]


def allowed_values(parameter):
    if "bounds" not in parameter.metadata:
        return st.sampled_from(parameter.metadata.get("choices", [False, True]))
    kind, (least, most) = type(parameter.default), parameter.metadata["bounds"]
    between = st.integers(least, most) if kind is int else st.floats(least, most)
    return st.sampled_from([parameter.default, kind(least), kind(most)]) | between


@st.composite
def any_frames(draw):
    """62 s, which fills the longest window, of breathing, noise or silence."""
    ranges_m = tuple(
        0.3 + draw(st.sampled_from([0.0005, 0.06])) * np.arange(draw(st.sampled_from([1, 2, 9])))
    )
    setup = RadarSetup(
        draw(st.sampled_from(list(SETUPS))),
        wavelength_m=0.005,
        frame_rate_hz=draw(st.sampled_from([20, 2, 6.3, 45])),
        ranges_m=ranges_m,
        resolution_m=0.1,
        sweeps=draw(st.sampled_from([1, 4])),
    )
    t_s = np.arange(0, 62, 1 / setup.frame_rate_hz)
    noise = np.random.default_rng(0).normal(size=(len(t_s), setup.sweeps, len(ranges_m), 2)) @ [1, 1j]
    breathing = 300 * (1 + np.exp(2j * np.sin(1.5 * t_s)))[:, None, None] + 5 * noise
    iq = draw(st.sampled_from([breathing, 1e9 * noise, 1e-20 * noise, 0 * noise, 1 + 0 * noise]))
    return Frames(setup, t_s, iq.astype(np.complex64), np.zeros(len(t_s), bool))


@EVERY_METHOD
@pytest.mark.filterwarnings("error")
@settings(max_examples=30, derandomize=True, deadline=None, database=None)
@given(data=st.data(), frames=any_frames())
def test_no_allowed_parameters_crash_it_or_make_it_slow(name, data, frames):
    kind = PARAMETERS[name]
    values = {each.name: data.draw(allowed_values(each), each.name) for each in fields(kind)}
    low, high = kind.BAND
    assume(values[low] < values[high])
    if values.get("distance_m", 0) > 1:
        values["distance_m"] /= 25  # Most of what is allowed would only be refused.
    try:
        estimator = Method(name, kind(**values)).build(frames.setup)
    except UnsuitableSourceError:
        return
    *blocks, last = in_blocks(frames, len(frames) // 8 + 1)
    for block in blocks:
        estimator.update(block, 0.4)
        assert (rate_bpm := estimator.estimate().rate_bpm) is None or 0 < rate_bpm < np.inf
    # Calls stand in for time, which a loaded machine would blur: each is a few microseconds on arrays this
    # small, and the last block holds 7 s of frames. The next test bounds the arrays.
    with cProfile.Profile() as profile:
        estimator.update(last, 0.4)
        estimator.estimate()
    assert sum(entry.callcount for entry in profile.getstats()) < 20_000


@EVERY_METHOD
def test_the_largest_parameters_on_the_most_points_stay_small(name):
    kind = PARAMETERS[name]
    largest = {each.name: each.metadata["bounds"][1] for each in fields(kind) if "bounds" in each.metadata}
    every_point = {key: 1 for key in ("downsampling", "distance_m") if key in largest}
    setup = RadarSetup("ti", 0.004, 32, tuple(0.05 * np.arange(MOST_POINTS)), 0.1)
    iq = np.exp(1j * np.random.default_rng(0).normal(size=(16, 1, MOST_POINTS))).astype(np.complex64)
    tracemalloc.start()
    estimator = Method(name, kind(**largest | every_point)).build(setup)
    for start in range(0, 62 * 32, 16):
        estimator.update(Frames(setup, (start + np.arange(16)) / 32, iq, np.zeros(16, bool)))
    estimate = estimator.estimate()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert estimate.state != "filling"
    assert peak < 16 * 2**20
