"""A night's figures in words, for the terminal and for the printed page."""

from __future__ import annotations

from collections.abc import Sequence

from agent.common.messages import NightFigures

DISCLAIMER = "Breathwatch is not a medical device. A radar sees the chest move, not the air flow."
NOT_MEASURED = "not measured"


def describe(nights: Sequence[NightFigures], duration_s: float, *, seen_empty: bool = False) -> str:
    """What `analyze` prints for a recording of that length."""
    lines = [f"{'Recording':<16}{duration_text(duration_s)}"]
    if not nights:
        lines.append(no_night(seen_empty))
    for number, night in enumerate(nights, 1):
        if len(nights) > 1:
            lines += ["", f"Night {number}"]
        lines += [f"{label:<16}{value}" for label, value in rows(night)]
    return "\n".join([*lines, "", DISCLAIMER])


def no_night(seen_empty: bool) -> str:
    """A bed about which nothing could be told must not read as an empty one."""
    if seen_empty:
        return "Nobody was seen in bed."
    return "Whether anyone was in bed could not be told: the recording is too short or too unclear."


def rows(night: NightFigures) -> list[tuple[str, str]]:
    """Each figure's label and value."""
    share = night.measured_share
    longest_s = night.longest_pause_s
    alarms = [f"{count} {kind}" for kind, count in night.alarm_counts if count]
    return [
        ("Time in bed", duration_text(night.in_bed_s)),
        ("Bed exits", str(night.exits)),
        ("Measurable", NOT_MEASURED if share is None else f"{share:.0%} of the time in bed"),
        ("Median rate", _rate(night.rate_median_bpm)),
        ("Middle 90%", _rate(night.rate_p5_bpm, night.rate_p95_bpm)),
        ("Full range", _rate(night.rate_min_bpm, night.rate_max_bpm)),
        ("Pauses", _pauses(night)),
        (
            "Longest pause",
            f"{longest_s:.0f} s" if longest_s else "none" if night.pauses == 0 else NOT_MEASURED,
        ),
        ("Alarms", ", ".join(alarms) or "none"),
    ]


def duration_text(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    if minutes >= 60:
        hours, minutes = divmod(minutes + (seconds >= 30), 60)
        return f"{hours} h {minutes:02} min"
    return f"{minutes} min {seconds:02} s" if minutes else f"{seconds} s"


def _rate(*rates_bpm: float | None) -> str:
    if None in rates_bpm:
        return NOT_MEASURED
    return " to ".join(f"{rate_bpm:.1f}" for rate_bpm in rates_bpm) + " breaths/min"


def _pauses(night: NightFigures) -> str:
    if night.pauses is None:
        return NOT_MEASURED
    if night.pauses == 0:
        return "none"
    if night.pauses_per_hour is None:
        return f"{night.pauses} (too little data for an hourly rate)"
    return f"{night.pauses} ({night.pauses_per_hour:.1f} per measured hour)"
