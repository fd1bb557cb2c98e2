"""A night's figures in words, for the terminal and for the printed page."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime

from agent.common.messages import AlarmVerdict, NightFigures

DISCLAIMER = "Breathwatch is not a medical device. A radar sees the chest move, not the air flow."
NOT_MEASURED = "not measured"
VERDICTS = {
    AlarmVerdict.REAL: "marked real",
    AlarmVerdict.FALSE: "marked false",
    AlarmVerdict.BED_EMPTY: "marked as an empty bed",
    AlarmVerdict.UNKNOWN: "marked as not known",
}


def describe(
    nights: Sequence[NightFigures],
    duration_s: float,
    *,
    seen_empty: bool = False,
    start: datetime | None = None,
) -> str:
    """What `analyze` prints for a recording of that length."""
    lines = [f"{'Recording':<16}{duration_text(duration_s)}"]
    if start:
        lines.append(f"{'Start':<16}{time_text(start)}")
    if not nights:
        lines.append(no_night(seen_empty))
    for number, night in enumerate(nights, 1):
        if len(nights) > 1:
            lines += ["", f"Night {number}"]
        lines += [f"{label:<16}{value}" for group in groups(night) for label, value in group]
        lines += limits(night)
    return "\n".join([*lines, "", DISCLAIMER])


def no_night(seen_empty: bool) -> str:
    """A bed about which nothing could be told must not read as an empty one."""
    if seen_empty:
        return "Nobody was seen in bed."
    return "Whether anyone was in bed could not be told: the recording is too short or too unclear."


def groups(night: NightFigures) -> list[list[tuple[str, str]]]:
    """Each figure's label and value: about the bed, about the rates, and about disturbed breathing."""
    share, unturned_s, pulse_bpm = night.measured_share, night.longest_unturned_s, night.heart_median_bpm
    longest_s, periodic_s = night.longest_pause_s, night.periodic_s
    alarms = [f"{count} {kind}" for kind, count in night.alarm_counts if count]
    usual = [("Usual rate", _rate(night.usual_rate_bpm))] if night.usual_rate_bpm else []
    return [
        [
            ("Time in bed", duration_text(night.in_bed_s)),
            ("Bed exits", str(night.exits)),
            ("Measurable", NOT_MEASURED if share is None else f"{share:.0%} of the time in bed"),
            ("Turns", _count(night.turns)),
            (
                "Unturned",
                NOT_MEASURED if unturned_s is None else f"{duration_text(unturned_s)} at the longest",
            ),
        ],
        [
            ("Median rate", _rate(night.rate_median_bpm)),
            *usual,
            ("Middle 90%", _rate(night.rate_p5_bpm, night.rate_p95_bpm)),
            ("Full range", _rate(night.rate_min_bpm, night.rate_max_bpm)),
            ("Median pulse", NOT_MEASURED if pulse_bpm is None else f"{pulse_bpm:.0f} beats/min"),
        ],
        [
            ("Pauses", _pauses(night)),
            ("Longest pause", f"{longest_s:.0f} s" if longest_s else _count(night.pauses)),
            ("Shallow spells", _shallow_spells(night)),
            ("Periodic", duration_text(periodic_s) if periodic_s else _count(periodic_s)),
            ("Alarms", ", ".join(alarms) or "none"),
        ],
    ]


def limits(night: NightFigures) -> list[str]:
    """A small table that helps to choose `apnea_alarm_s`."""
    if not (counts := night.pauses_over):
        return []
    return [
        "",
        f"{'With apnea_alarm_s at':<24}" + "".join(f"{limit_s:>4} s" for limit_s in counts),
        f"{'apnea alarms would be':<24}" + "".join(f"{count:>6}" for count in counts.values()),
    ]


def time_text(moment: datetime) -> str:
    return moment.isoformat(" ", "seconds")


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
    if not night.pauses:
        return _count(night.pauses)
    if night.pauses_per_hour is None:
        return f"{night.pauses} (too little data for an hourly rate)"
    return f"{night.pauses} ({night.pauses_per_hour:.1f} per measured hour)"


def _shallow_spells(night: NightFigures) -> str:
    if night.shallow_spells and night.events_per_hour is not None:
        return f"{night.shallow_spells} (with the pauses, {night.events_per_hour:.1f} per hour)"
    return _count(night.shallow_spells)


def _count(count: float | None) -> str:
    return NOT_MEASURED if count is None else f"{count:.0f}" if count else "none"
