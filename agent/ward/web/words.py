"""How things are said on the pages. A word that a later bed invents is shown as it comes."""

from __future__ import annotations

from datetime import datetime

from agent.common.messages import AlarmKind

UNKNOWN = "–"
ALARMS = {
    "apnea": "No breathing",
    "sensor_fault": "Radar fault",
    "rate_low": "Slow breathing",
    "rate_high": "Fast breathing",
    "signal_lost": "Signal lost",
    "bed_exit": "Out of bed",
}
STATUSES = {
    "breathing": "Breathing",
    "settling": "Settling",
    "moving": "Moving",
    "paused": "Pause",
    "empty": "Empty",
    "unknown": "Can't tell",
}
REASONS = {
    "breathing": "Breathed again",
    "movement": "Moved",
    "left_bed": "Left the bed",
    "returned": "Came back",
    "recovered": "Recovered",
    "disabled": "Alarm turned off",
    "reset": "Reset",
}
OCCURRENCES = {
    "pause": "Pause",
    "bed_entered": "Got into bed",
    "bed_left": "Left the bed",
    "shallow": "Shallow breathing",
    "periodic": "Periodic breathing",
    "turned": "Turned",
    "view_changed": "The radar was moved or covered",
    "rate_shift": "The night's rate was unusual",
}
VERDICTS = {
    "good": "Good signal",
    "fair": "Fair signal",
    "weak": "Weak signal",
    "at_edge": "At the edge",
    "measuring": "Measuring",
    "nobody": "Nobody found",
    "no_frames": "No radar",
}
ACTIONS = {
    "acknowledge": "Acknowledged an alarm",
    "acknowledge_silence": "Acknowledged that the bed was silent",
    "reset": "Reset an alarm",
    "new_sleeper": "Began with a new sleeper",
    "rename": "Named the bed",
    "remove": "Took the bed off the board",
    "settings": "Changed settings",
}


def can_reset(kind: str) -> bool:
    return kind != AlarmKind.SENSOR_FAULT


def say(word: str, vocabulary: dict[str, str]) -> str:
    return vocabulary.get(word, word)


def number(value: float | None, digits: int = 0) -> str:
    return UNKNOWN if value is None else f"{value:.{digits}f}"


def duration(seconds: float | None) -> str:
    if seconds is None or seconds < 0:
        return UNKNOWN
    if round(seconds) < 120:
        return f"{seconds:.0f} s"
    return minutes(seconds)


def minutes(seconds: float) -> str:
    hours, rest = divmod(round(seconds / 60), 60)
    if hours >= 48:
        return f"{hours // 24} days"
    return f"{hours} h {rest:02} min" if hours else f"{rest} min"


def local(at_s: float | None, form: str = "%H:%M") -> str:
    """In this machine's time zone, which the footer names."""
    return UNKNOWN if at_s is None else datetime.fromtimestamp(at_s).strftime(form)
