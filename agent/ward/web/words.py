"""How things are said on the pages. A word that a later bed invents is shown as it comes."""

from __future__ import annotations

import re
from datetime import date, datetime

from agent.common.messages import AlarmKind

UNKNOWN = "–"
OLD_BED = (
    "This bed's release is older than 1.2.0. Until it is upgraded it has no standby, no reminders, no sound "
    "of its own, no alarm for long movement, no hours for leaving the bed, and no trace of an alarm. It "
    "can't erase its own records, nor tell of commands from elsewhere."
)
ALARMS = {
    "apnea": "No breathing",
    "long_movement": "Long movement",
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
ORDERS = {
    "acknowledge": "acknowledgement",
    "new_sleeper": "change of sleeper",
    "admit": "admission",
    "erase": "erasure",
    "settings": "change of settings",
    "resume": "end of the standby",
    "test": "test of the outputs",
}
"""Those whose own name is no noun."""
ORIGINS = {
    "button": "the bed's button",
    "home_assistant": "Home Assistant",
    "command_line": "the command line",
    "page": "this page",
}
SETTINGS = {
    "preset": ("Who sleeps here", ""),
    "apnea_alarm_s": ("Alarm after no breath for", "s"),
    "movement_alarm_s": ("Alarm after violent movement for (0 is off)", "s"),
    "bed_exit_alarm_s": ("Alarm when out of bed for (0 is off)", "s"),
    "bed_exit_hours": ("Out of bed alarms only between", ""),
    "rate_low_bpm": ("Slow breathing is under", "/min"),
    "rate_high_bpm": ("Fast breathing is over", "/min"),
    "rate_alarm_delay_s": ("Slow or fast must last for", "s"),
    "remind_s": ("An acknowledged urgent alarm calls again after", "s"),
    "zone_min_m": ("Ignore what is nearer than", "m"),
    "zone_max_m": ("Ignore what is further than", "m"),
}
"""Those of the form, with their labels and units."""
PRESETS = ("adult", "infant", "seated")
LAYERS = {
    "file": "the device's file",
    "environment": "the device's environment",
    "flags": "the device's command line",
    "all/config/set": "the settings for all beds",
}
"""Those that the page can only overrule."""


def label(key: str) -> str:
    return SETTINGS[key][0].partition(" (")[0] if key in SETTINGS else key


def with_labels(text: str) -> str:
    """A reason that names settings by their keys, with the form's words for them."""
    keys = "|".join(key for key in SETTINGS if "_" in key)
    return re.sub(
        rf"\b({keys}|^preset)\b", lambda key: f"“{label(key[0])}”", text.partition("; until then")[0]
    )


def setting(key: str, value: object) -> str:
    unit = SETTINGS[key][1] if key in SETTINGS else ""
    return f"{label(key)}: {'unset' if value in (None, '', 'none') else f'{value} {unit}'.strip()}"


def whom(by: str | None, via: str | None) -> str:
    """To follow what was done. It is empty if nothing is known."""
    where = "" if via in (None, "page") else f" from {say(via or '', ORIGINS)}"
    return f" by {by}{where}" if by and by != via else where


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
    """In this machine's time zone, which the footer names. In the hour that comes twice, so does this."""
    if at_s is None:
        return UNKNOWN
    wall = datetime.fromtimestamp(at_s)
    is_twofold = "%H" in form and wall.replace(fold=0).timestamp() != wall.replace(fold=1).timestamp()
    return wall.strftime(form) + (f" {wall.astimezone():%Z}" if is_twofold else "")


def moment(at_s: float) -> str:
    """With its day, unless that is today."""
    return local(at_s, "%H:%M" if date.fromtimestamp(at_s) == date.today() else "%a %-d %b, %H:%M")
