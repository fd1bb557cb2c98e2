"""`a121-breathing` against Acconeer's own processor, frame by frame."""

from types import SimpleNamespace

import numpy as np
import pytest
from acconeer.exptool import a121
from acconeer.exptool.a121.algo import breathing
from acconeer.exptool.a121.algo.breathing import _configs, _processor

from algorithms.methods import A121Parameters, Method
from algorithms.methods.a121_presence import PresenceProcessor
from algorithms.methods.parameters import A121_INFANT
from hw import open_source
from hw.a121 import BASE_STEP_M
from hw.simulator import INFANT, Scene, Sleeper, a111_setup, a121_setup
from tests.algorithms.methods.running import in_blocks, joined, rates, run, simulate, states
from tests.support.outside import outside_file

STATES = {
    breathing.AppState.NO_PRESENCE_DETECTED: "no_presence",
    breathing.AppState.INTRA_PRESENCE_DETECTED: "intra_presence",
    breathing.AppState.DETERMINE_DISTANCE_ESTIMATE: "determine_distance",
    breathing.AppState.ESTIMATE_BREATHING_RATE: "estimate_rate",
}


def vendor_results(sensor_config, metadata, results, preset):
    config = _processor.ProcessorConfig()
    for name in ("num_distances_to_analyze", "distance_determination_duration", "use_presence_processor"):
        setattr(config, name, getattr(preset, name))
    config.breathing_config, config.presence_config = preset.breathing_config, preset.presence_config
    processor = _processor.Processor(sensor_config=sensor_config, processor_config=config, metadata=metadata)
    return [processor.process(result) for result in results]


def vendor_on(frames, preset):
    setup = frames.setup
    points = np.rint(np.array(setup.ranges_m) / BASE_STEP_M).astype(int).tolist()
    sensor_config = a121.SensorConfig(
        start_point=points[0],
        num_points=len(points),
        step_length=points[1] - points[0],
        profile=a121.Profile.PROFILE_3,
        sweeps_per_frame=setup.sweeps,
        frame_rate=setup.frame_rate_hz,
    )
    results = [SimpleNamespace(frame=frame, subframes=[frame]) for frame in frames.iq.astype(complex)]
    return vendor_results(sensor_config, SimpleNamespace(base_step_length_m=BASE_STEP_M), results, preset)


def assert_agrees(frames, parameters, expected):
    estimates = run(Method("a121-breathing", parameters), in_blocks(frames, 1))
    same = [
        ours.state == STATES[theirs.app_state]
        for ours, theirs in zip(estimates.values(), expected, strict=True)
    ]
    assert np.mean(same) >= 0.99
    expected_bpm = np.array(
        [e.breathing_result and e.breathing_result.breathing_rate for e in expected], float
    )
    assert np.isfinite(expected_bpm).sum() >= 50
    np.testing.assert_allclose(rates(estimates), expected_bpm, rtol=0, atol=0.1)  # NaN only where NaN.
    return estimates


@pytest.mark.parametrize("name", ["a121-seated-1.h5", "a121-seated-2.h5", "xm125-seated.h5"])
def test_agrees_on_real_recordings(name):
    path = outside_file(f"recordings/{name}")
    record = a121.load_record(path)
    expected = vendor_results(
        record.session_config.sensor_config, record.metadata, record.results, _configs.get_sitting_config()
    )
    assert_agrees(joined(list(open_source(str(path)).blocks())), A121Parameters(), expected)


def test_agrees_through_all_four_states():
    scene = Scene(seed=1, in_bed=False).empty(4).enter().breathe(35).fidget(3, 25).breathe(32, 20)
    frames = joined(simulate(scene.arrest(25)))
    estimates = assert_agrees(frames, A121Parameters(), vendor_on(frames, _configs.get_sitting_config()))
    assert states(estimates) == set(STATES.values())


def test_agrees_when_the_person_turns_up_elsewhere():
    setup = a121_setup(frame_rate_hz=10)
    near = joined(simulate(Scene(Sleeper(0.6), seed=2).breathe(70), setup))
    far = joined(simulate(Scene(Sleeper(1.2), seed=2).breathe(70, 18), setup))
    frames = joined([near[:320], far[320:]])
    estimates = assert_agrees(frames, A121Parameters(), vendor_on(frames, _configs.get_sitting_config()))
    assert states(estimates, 32) == {"determine_distance", "estimate_rate"}
    assert estimates[max(estimates)].distance_m == pytest.approx(1.2, abs=0.15)


def test_agrees_in_the_infant_preset():
    frames = joined(simulate(Scene(INFANT, seed=3).breathe(4).fidget(2, 30).breathe(34), a121_setup(end_m=1)))
    estimates = assert_agrees(frames, A121_INFANT, vendor_on(frames, _configs.get_infant_config()))
    sitting = run("a121-breathing", in_blocks(frames[:200], 1))
    moving = [sum(each.state == "intra_presence" for each in one.values()) for one in (sitting, estimates)]
    assert moving[0] < moving[1]


def test_agrees_without_presence():
    preset = _configs.get_sitting_config()
    preset.use_presence_processor = False
    frames = joined(simulate(Scene(seed=4).breathe(30), a121_setup(start_m=0.6, end_m=1.0)))
    estimates = assert_agrees(frames, A121Parameters(use_presence=False), vendor_on(frames, preset))
    assert "determine_distance" not in states(estimates)


def test_agrees_on_frames_so_fast_that_it_decimates():
    preset = _configs.get_sitting_config()
    preset.breathing_config.time_series_length_s, preset.distance_determination_duration = 12, 2
    frames = joined(simulate(Scene(seed=5).breathe(18), a121_setup(frame_rate_hz=50, end_m=1.1, sweeps=8)))
    assert_agrees(frames, A121Parameters(window_s=12, distance_determination_s=2), vendor_on(frames, preset))


def test_agrees_with_every_parameter_changed():
    preset = _configs.get_sitting_config()
    preset.num_distances_to_analyze, preset.distance_determination_duration = 4, 3.3
    preset.breathing_config = breathing.BreathingProcessorConfig(
        lowest_breathing_rate=9, highest_breathing_rate=40, time_series_length_s=12.8
    )
    preset.presence_config = type(preset.presence_config)(
        intra_enable=False,
        intra_detection_threshold=3,
        intra_frame_time_const=0.3,
        intra_output_time_const=0.2,
        inter_detection_threshold=2,
        inter_frame_fast_cutoff=3,
        inter_frame_slow_cutoff=0.1,
        inter_frame_deviation_time_const=1,
        inter_output_time_const=2,
        inter_frame_presence_timeout=3,
    )
    parameters = A121Parameters(
        points=4,
        distance_determination_s=3.3,
        lowest_rate_bpm=9,
        highest_rate_bpm=40,
        window_s=12.8,
        intra_enable=False,
        intra_threshold=3,
        intra_deviation_s=0.3,
        intra_output_s=0.2,
        inter_threshold=2,
        inter_fast_cutoff_hz=3,
        inter_slow_cutoff_hz=0.1,
        inter_deviation_s=1,
        inter_output_s=2,
        inter_timeout_s=3,
    )
    frames = joined(simulate(Scene(seed=6).breathe(30).leave().empty(10), a121_setup(frame_rate_hz=10)))
    expected = vendor_on(frames, preset)
    assert_agrees(frames, parameters, expected)

    ours = PresenceProcessor(frames.setup, np.array(frames.setup.ranges_m), parameters)(frames.iq)
    theirs = [each.presence_result for each in expected]
    np.testing.assert_allclose(
        [(each.intra_score, each.inter_score, each.distance_m or 0) for each in ours],
        [(each.intra_presence_score, each.inter_presence_score, each.presence_distance) for each in theirs],
        atol=1e-4,
    )


def test_half_buffer_cadence_holds_the_vendors_embedded_rates():
    frames = joined(simulate(Scene(seed=7).breathe(50, 12, to_bpm=20), a121_setup(frame_rate_hz=10)))
    held, expected_bpm = np.nan, []
    for each in vendor_on(frames, _configs.get_sitting_config()):
        if each.breathing_result:
            newest = each.breathing_result.extra_result.breathing_rate_history[-1]
            held = held if np.isnan(newest) else newest
        expected_bpm.append(held)
    estimates = run(Method("a121-breathing", A121Parameters(half_buffer_cadence=True)), in_blocks(frames, 1))
    np.testing.assert_allclose(rates(estimates), expected_bpm, atol=0.01)
    assert len(set(rates(estimates, 30))) == 3


def test_the_trackers_distance_narrows_the_range_where_presence_cannot_run():
    scene = Scene(Sleeper(depth_mm=2), seed=8).breathe(45, 25, variability=0)
    blocks = simulate(scene, a111_setup(downsampling=4))
    assert rates(run("a121-breathing", blocks, person_m=0.8), 25) == pytest.approx(25, abs=0.5)
    whole_range = rates(run(Method("a121-breathing", A121Parameters(use_presence=False)), blocks), 25)
    assert whole_range == pytest.approx(rates(run("a121-breathing", blocks, person_m=None), 25))
    assert whole_range != pytest.approx(25, abs=0.5)


def test_too_few_sweeps_run_without_presence_and_it_says_so():
    setup = a121_setup(sweeps=3, start_m=0.7, end_m=1.0)
    assert "needs 4 sweeps a frame; this source has 3" in Method("a121-breathing").build(setup).note
    assert Method("a121-breathing").build(a121_setup(sweeps=4)).note is None
    estimates = run("a121-breathing", simulate(Scene(seed=8).breathe(30, 16, variability=0), setup))
    assert states(estimates) == {"estimate_rate"}
    assert rates(estimates, 22) == pytest.approx(16, abs=0.5)
