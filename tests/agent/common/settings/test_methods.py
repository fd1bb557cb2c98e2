from dataclasses import fields

import pytest
from pydantic import ValidationError

from agent.common.settings.methods import METHOD_BANDS, METHOD_PRESETS, MethodSettings, configured_method
from algorithms.methods import A111Parameters
from algorithms.methods.factory import PARAMETERS

PUBLISHED = {
    "a121_window_s": 20,
    "a121_lowest_rate_bpm": 6,
    "a121_highest_rate_bpm": 60,
    "a121_points": 3,
    "a121_distance_determination_s": 5,
    "a121_intra_threshold": 6,
    "a111_window_s": 15,
    "a111_interval_s": 0.2,
    "a111_downsampling": 124,
    "a111_low_hz": 0.2,
    "a111_high_hz": 0.8,
    "a111_peak_threshold": 40,
    "a111_half_threshold": 1,
    "a111_iq_filter_s": 0.04,
    "spc_bins": 5,
    "spc_band_order": 4,
    "spc_band_low_hz": 0.1,
    "spc_band_high_hz": 0.8,
    "spc_wavelet": "coif2",
    "spc_wavelet_level": 8,
    "spc_smoothing_s": 1.5,
    "spc_segment_s": 15,
    "spc_segment_overlap": 0.5,
    "spc_variance_s": 2.5,
    "spc_pause_variance": 8e-4,
    "spc_peak_height": 0.1,
    "spc_highest_rate_bpm": 50,
    "spc_lowest_rate_bpm": 10,
    "spc_window_s": 20,
    "spc_step_s": 5,
}


def test_the_defaults_are_the_published_ones():
    assert MethodSettings().model_dump().items() >= PUBLISHED.items()
    assert METHOD_PRESETS == {"infant": {"a121_intra_threshold": 4}}


def test_every_parameter_is_a_described_and_bounded_key():
    keys = MethodSettings.model_json_schema()["properties"]
    assert keys.pop("method")["enum"] == ["tracker", *PARAMETERS]
    assert len(keys) == sum(len(fields(kind)) for kind in set(PARAMETERS.values()))
    for key in keys.values():
        assert key["description"]
        assert key["type"] == "boolean" or "enum" in key or key["minimum"] <= key["default"] <= key["maximum"]


@pytest.mark.parametrize(
    ("key", "value"),
    [("a111_downsampling", 0), ("a121_points", 2.5), ("spc_step_s", float("nan")), ("spc_wavelet", "morl")],
)
def test_a_bad_value_is_refused(key, value):
    with pytest.raises(ValidationError, match=key):
        MethodSettings(**{key: value})


def test_a_method_changes_with_its_own_keys_only():
    changed = MethodSettings(a111_window_s=10)
    assert configured_method(changed, "a111-sleep").parameters == A111Parameters(window_s=10)
    assert configured_method(changed, "spc-peaks") == configured_method(MethodSettings(), "spc-peaks")


@pytest.mark.parametrize(("low", "high"), METHOD_BANDS)
def test_values_that_only_conflict_pass_the_model_for_the_layers_to_judge(low, high):
    top = MethodSettings.model_json_schema()["properties"][low]["maximum"]
    settings = MethodSettings(**{low: top, high: top})
    name = next(name for name in PARAMETERS if name.startswith(low.split("_")[0]))
    with pytest.raises(ValueError, match="must be under"):
        configured_method(settings, name)
