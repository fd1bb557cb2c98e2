"""Every parameter of the published methods: its published default, its bounds and its meaning.

This is the only place that states them; the settings, and their page in the manual, are made from it.
The bounds are Breathwatch's own. They keep each method stable, and cheap enough never to delay an alarm.
"""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import Any, ClassVar

WAVELETS = ("coif1", "coif2", "coif4", "db4", "db10", "haar", "sym8")


def _number(default: float, least: float, most: float, meaning: str) -> Any:
    return field(default=default, metadata={"bounds": (least, most), "meaning": meaning})


def _switch(default: bool, meaning: str) -> Any:
    return field(default=default, metadata={"meaning": meaning})


def _choice(default: str, choices: tuple[str, ...], meaning: str) -> Any:
    return field(default=default, metadata={"choices": choices, "meaning": meaning})


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """A method's parameters. They compare by value, and refuse what is out of bounds."""

    BAND: ClassVar[tuple[str, str]]
    """The two fields of which the first must be under the second."""

    def __post_init__(self) -> None:
        for parameter in fields(self):
            value, rules = getattr(self, parameter.name), parameter.metadata
            if "bounds" in rules and not rules["bounds"][0] <= value <= rules["bounds"][1]:
                raise ValueError("{} must be from {} to {}".format(parameter.name, *rules["bounds"]))
            if "choices" in rules and value not in rules["choices"]:
                raise ValueError(f"{parameter.name} must be one of {', '.join(rules['choices'])}")
        low, high = self.BAND
        if getattr(self, low) >= getattr(self, high):
            raise ValueError(f"{low} must be under {high}")


@dataclass(frozen=True, kw_only=True)
class A121Parameters(Parameters):
    """Acconeer's breathing reference application, in its sitting preset."""

    BAND = ("lowest_rate_bpm", "highest_rate_bpm")

    lowest_rate_bpm: float = _number(6.0, 2, 60, "The lowest rate expected: the band-pass's lower edge")
    highest_rate_bpm: float = _number(60.0, 10, 120, "The highest rate expected: the band-pass's upper edge")
    window_s: float = _number(20.0, 5, 60, "The length of the time series whose spectrum is taken")
    half_buffer_cadence: bool = _switch(False, "Give a new rate only when half of the time series is new")
    use_presence: bool = _switch(True, "Analyse only the points around the presence processor's distance")
    distance_determination_s: float = _number(5.0, 1, 30, "How long finding the person's distance takes")
    points: int = _number(3, 1, 21, "How many range points are analysed; an even number is rounded up")
    intra_enable: bool = _switch(True, "Let fast motion, within a frame, count as presence")
    intra_threshold: float = _number(6.0, 0.5, 50, "The intra-frame score above which the person is moving")
    intra_deviation_s: float = _number(0.15, 0, 5, "The time constant of each point's intra-frame deviation")
    intra_output_s: float = _number(0.5, 0, 20, "The time constant of the intra-frame score")
    inter_enable: bool = _switch(True, "Let slow motion, between frames, count as presence")
    inter_threshold: float = _number(1.0, 0.1, 50, "The inter-frame score above which someone is present")
    inter_fast_cutoff_hz: float = _number(20.0, 1, 100, "The cut-off of the fast inter-frame filter")
    inter_slow_cutoff_hz: float = _number(0.2, 0.01, 0.9, "The cut-off of the slow inter-frame filter")
    inter_deviation_s: float = _number(0.5, 0, 20, "The time constant of each point's inter-frame deviation")
    inter_output_s: float = _number(5.0, 0, 20, "The time constant of the inter-frame score")
    inter_timeout_s: int = _number(0, 0, 30, "Drop an inter-frame score that has fallen this long; 0 is off")


A121_INFANT = A121Parameters(intra_threshold=4.0)
"""The vendor's infant preset. Its shorter range belongs to the sensor's set-up, or to the zone."""


@dataclass(frozen=True, kw_only=True)
class A111Parameters(Parameters):
    """Acconeer's sleep breathing detector."""

    BAND = ("low_hz", "high_hz")

    window_s: float = _number(15.0, 2, 60, "T: the length of the Fourier transform's window")
    interval_s: float = _number(0.2, 0.1, 10, "The time between estimates")
    downsampling: int = _number(124, 1, 248, "D: keep one in this many A111 range points, of 0.484 mm each")
    low_hz: float = _number(0.2, 0.05, 2, "The lowest frequency of interest")
    high_hz: float = _number(0.8, 0.1, 3, "The highest frequency of interest, and the low-pass's cut-off")
    peak_threshold: float = _number(40.0, 1, 1000, "λp: how many times the noise a peak's power must be")
    half_threshold: float = _number(
        1.0, 0, 10, "λ½: halve the rate if the power there is over this share of the peak's; acts under 1"
    )
    iq_filter_s: float = _number(0.04, 0, 1, "τiq: the length of the low-pass on the IQ samples")


@dataclass(frozen=True, kw_only=True)
class SpcParameters(Parameters):
    """The thesis's processing, which its two methods share up to the last step."""

    BAND = ("band_low_hz", "band_high_hz")

    distance_m: float = _number(0.0, 0, 20, "The rough distance to the person; 0 takes the tracker's")
    bins: int = _number(5, 1, 21, "How many range bins around the person are compared")
    record_s: float = _number(50.0, 40, 120, "How much of the past each analysis takes as its measurement")
    band_low_hz: float = _number(0.1, 0.02, 1, "The lower edge of the band-pass before phase coherency")
    band_high_hz: float = _number(0.8, 0.2, 3, "The upper edge of the band-pass before phase coherency")
    band_order: int = _number(4, 1, 6, "The Butterworth order of that band-pass")
    wavelet: str = _choice("coif2", WAVELETS, "The wavelet that filters the chosen bin's phase")
    wavelet_level: int = _number(8, 5, 10, "The depth of decomposition; its last approximation is dropped")
    dropped_details: int = _number(1, 0, 4, "How many of the finest detail levels are dropped")
    smoothing_s: float = _number(1.5, 0, 5, "The moving average before peaks and pauses; 0.5 for fast breath")
    segment_s: float = _number(15.0, 5, 30, "The length of the segments searched for peaks and pauses")
    segment_overlap: float = _number(0.5, 0, 0.75, "The share of a segment that the next one repeats")
    variance_s: float = _number(2.5, 0.5, 10, "The span of the local variance")
    pause_variance: float = _number(8e-4, 0, 0.05, "The local variance under which the chest is still")
    peak_height: float = _number(0.1, 0, 2, "The lowest peak that is a breath, as a share of the RMS")
    highest_rate_bpm: float = _number(50.0, 20, 120, "The highest rate, which sets how close peaks may be")
    lowest_rate_bpm: float = _number(10.0, 2, 40, "The rate under which the spectrum is ignored")
    window_s: float = _number(20.0, 10, 40, "The time that a rate is taken over")
    step_s: float = _number(5.0, 1, 20, "The time between estimates")
