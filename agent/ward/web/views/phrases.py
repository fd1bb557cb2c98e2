"""How stays, calls and what people did are said."""

from __future__ import annotations

import re
from collections import Counter

from agent.ward.web import words
from agent.ward.web.overview import folded
from agent.ward.web.store.history import LoggedAction, LoggedCall, Stay

VERDICTS = {"real": "Real", "false": "False", "bed_empty": "Bed was empty", "unknown": "Not known"}
CALLS = {
    "call": "called",
    "repeat": "called again",
    "reminder": "reminded",
    "acknowledged": "told of the acknowledgement",
    "ended": "told of the end",
    "missed": "told that it was missed",
}
ACTIONS = {
    "admit": "Admitted a resident",
    "discharge": "Discharged the resident",
    "rename_resident": "Named the resident",
    "erase": "Erased a stay",
    "groups": "Set the bed's groups",
    "verdict": "Marked an alarm",
    "standby": "Put the bed on standby",
    "resume": "Ended the standby",
    "test": "Tested the bed's sound",
}


def who(action: LoggedAction) -> str:
    if action.via == "page":
        return action.user or "No login"
    place = words.say(action.via, words.ORIGINS) if action.via else "another program"
    return f"{action.user}, from {place}" if action.user else place[0].upper() + place[1:]


def what(action: LoggedAction) -> str:
    said, subject = words.say(action.action, words.ACTIONS | ACTIONS), action.subject
    if not subject or action.action in (
        "acknowledge",
        "reset",
        "verdict",
    ):  # An alarm's id tells nobody much.
        return said
    if action.action == "standby" and subject.isdecimal():
        return f"{said} for {words.duration(int(subject))}"
    return f"{said}: {words.with_labels(subject) if action.action == 'settings' else subject}"


def outcome(action: LoggedAction) -> str:
    if action.outcome == "not confirmed" and action.action in ("admit", "discharge", "erase", "verdict"):
        return "Done here. The bed has yet to confirm it."
    return words.say(action.outcome, {"confirmed": "Done", "not confirmed": "Not confirmed"})


def call(made: LoggedCall) -> str:
    result = "sent" if made.outcome == "sent" else f"failed ({made.outcome})"
    return f"{made.contact} was {words.say(made.what, CALLS)}: {result}."


def kinds(counts: Counter[str]) -> str:
    return ", ".join(
        f"{count} {words.say(kind, words.ALARMS).lower()}" for kind, count in counts.most_common()
    )


def count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def is_named_after(bed_name: str | None, stay: Stay) -> bool:
    """Whether the two share a word that is no number, as "Mrs Okafor" and "Ada Okafor" do."""
    ours, theirs = (set(re.findall(r"[^\W\d]{2,}", folded(each or ""))) for each in (bed_name, stay.name))
    return bool(ours & theirs)


def title(stay: Stay) -> str:
    return stay.name or ("Nobody admitted" if stay.vacant else f"Stay {stay.number}")


def period(stay: Stay) -> str:
    began, ended = (words.local(at_s, "%-d %b %Y, %H:%M") for at_s in (stay.began, stay.ended))
    if stay.began is None:
        return "since the record began" if stay.ended is None else f"until {ended}"
    return f"since {began}" if stay.ended is None else f"{began} to {ended}"
