"""The settings that the broker may set too, the presets, and which values can't stand together."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Annotated, Literal, NamedTuple

from pydantic import AfterValidator, ConfigDict, Field

from agent.common.messages import SettingValue
from agent.common.settings.hours import check_hours
from agent.common.settings.methods import METHOD_BANDS, METHOD_PRESETS, MethodSettings, configured_method
from algorithms.frames import RadarSetup
from algorithms.methods import Method, UnsuitableSourceError
from algorithms.tracker import TrackerSettings

NARROWEST_ZONE_M = 0.2
"""About the depth of a chest. A narrower zone would cut the sleeper out as they turn."""
FURTHEST_ZONE_M = 20
"""An A121 measures no further."""
LONGEST_BED_EXIT_S = 7200
SHORTEST_MOVEMENT_ALARM_S = 20
"""Turning over or getting up can take nearly this long."""


def _check_movement_alarm(seconds: float) -> float:
    if 0 < seconds < SHORTEST_MOVEMENT_ALARM_S:
        raise ValueError(f"must be 0 for off, or at least {SHORTEST_MOVEMENT_ALARM_S}")
    return seconds


class Tuning(MethodSettings):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    preset: Literal["adult", "infant", "seated"] = Field(
        default="adult",
        description="Who is watched. `infant` moves other defaults; `seated` has the same as `adult`.",
    )
    apnea_alarm_s: float = Field(
        default=20, ge=10, le=60, description="Seconds without breath or movement that raise `apnea`."
    )
    pause_event_s: float = Field(
        default=10, ge=5, le=60, description="The shortest pause that makes an event and counts in the night."
    )
    rate_low_bpm: float = Field(
        default=8, ge=4, le=90, description="Fewer breaths a minute than this raise `rate_low`."
    )
    rate_high_bpm: float = Field(
        default=25, ge=4, le=90, description="More breaths a minute than this raise `rate_high`."
    )
    rate_alarm_delay_s: float = Field(
        default=60, ge=10, le=600, description="How long the rate must be past its limit."
    )
    bed_exit_alarm_s: float = Field(
        default=0,
        ge=0,
        le=LONGEST_BED_EXIT_S,
        description="Seconds out of bed that raise `bed_exit`; 0 is off.",
    )
    bed_exit_hours: Annotated[str, AfterValidator(check_hours)] | None = Field(
        default=None,
        description="When `bed_exit` may be raised, in the device's time zone: `21:00-07:00` or `9pm-7am`. "
        "Unset: always.",
    )
    movement_alarm_s: Annotated[float, AfterValidator(_check_movement_alarm)] = Field(
        default=0,
        ge=0,
        le=600,
        description="Seconds of violent movement that raise `long_movement`, 20 at least; 0 is off.",
    )
    remind_s: float = Field(
        default=120,
        ge=30,
        le=1800,
        description="After this long, an acknowledged alarm of high priority that still stands calls again.",
    )
    zone_min_m: float | None = Field(
        default=None,
        ge=0,
        le=FURTHEST_ZONE_M,
        description="Nothing nearer counts. Unset: all that is measured.",
    )
    zone_max_m: float | None = Field(
        default=None,
        ge=0,
        le=FURTHEST_ZONE_M,
        description="Nothing further counts. Unset: all that is measured.",
    )
    publish_interval_s: float = Field(
        default=5, ge=1, le=300, description="Seconds between `state` messages."
    )
    presence_sensitivity: float = Field(
        default=1,
        ge=0.5,
        le=2,
        description="Higher takes a fainter breath for a person, and needs more proof of an exit.",
    )
    pause_sensitivity: float = Field(
        default=1, ge=0.5, le=2, description="Higher takes a deeper remaining motion for a pause."
    )

    def for_tracker(self) -> TrackerSettings:
        return TrackerSettings(
            zone_min_m=self.zone_min_m,
            zone_max_m=self.zone_max_m,
            infant=self.preset == "infant",
            presence_sensitivity=self.presence_sensitivity,
            pause_sensitivity=self.pause_sensitivity,
        )

    def published_method(self) -> Method | None:
        """None while the tracker gives the rate."""
        if self.method == "tracker":
            return None
        return configured_method(self, self.method, self.zone_min_m, self.zone_max_m)


METHOD_KEYS = tuple(key for key in MethodSettings.model_fields if key != "method")
TUNING_KEYS = (
    *(key for key in Tuning.model_fields if key not in MethodSettings.model_fields),
    "method",
    *METHOD_KEYS,
)
"""The everyday keys first, then those of the methods."""

_RATE_LIMITS = {"infant": {"rate_low_bpm": 20, "rate_high_bpm": 60}}


def preset_values(preset: str) -> dict[str, SettingValue]:
    return {**_RATE_LIMITS.get(preset, {}), **METHOD_PRESETS.get(preset, {})}


class Conflict(NamedTuple):
    keys: tuple[str, ...]
    reason: str


def conflicts(tuning: Tuning, setup: RadarSetup | None) -> Iterator[Conflict]:
    """Values that are each allowed, but don't fit each other or, once it is known, the radar."""
    for low_key, high_key in (("rate_low_bpm", "rate_high_bpm"), *METHOD_BANDS):
        low, high = getattr(tuning, low_key), getattr(tuning, high_key)
        if low >= high:
            yield Conflict((low_key, high_key), f"{low_key} ({low:g}) must be under {high_key} ({high:g})")
    if reason := _zone_problem(tuning.zone_min_m, tuning.zone_max_m, setup):
        yield Conflict(("zone_min_m", "zone_max_m"), reason)
    if setup and (reason := _method_problem(tuning, setup)):
        prefix = tuning.method.partition("-")[0] + "_"
        yield Conflict(("method", *(key for key in METHOD_KEYS if key.startswith(prefix))), reason)


def _method_problem(tuning: Tuning, setup: RadarSetup) -> str:
    try:
        if method := tuning.published_method():
            method.build(setup)
    except UnsuitableSourceError as error:
        return str(error)
    except Exception as error:  # A method is optional: whatever is wrong with one must not stop the alarms.
        return f"{tuning.method} can't start: {type(error).__name__}: {error}"
    return ""


def _zone_problem(min_m: float | None, max_m: float | None, setup: RadarSetup | None) -> str:
    if min_m is None and max_m is None:
        return ""
    near_m, far_m = (setup.ranges_m[0], setup.ranges_m[-1]) if setup else (0.0, float("inf"))
    width_m = min(far_m, far_m if max_m is None else max_m) - max(near_m, min_m or 0.0)
    # To the centimetre: a radar set to 0.3 m has its first point a millimetre or two beside that.
    if round(width_m, 2) >= NARROWEST_ZONE_M:
        return ""
    ends = (f"{key} ({m:g})" for key, m in (("zone_min_m", min_m), ("zone_max_m", max_m)) if m is not None)
    measured = f" of the measured {near_m:.2f} to {far_m:.2f} m" if setup else ""
    return f"{' and '.join(ends)} must leave a zone of at least {NARROWEST_ZONE_M} m{measured}"
