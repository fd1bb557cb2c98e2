"""The text of a message. It is plain, and short enough for every service."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from urllib.parse import quote

from agent.common.attention import SILENT
from agent.ward.calls.escalation import BROKER_LOST, NO_BED, UNSEEN, Incident, Notification, Purpose
from agent.ward.calls.services import Message
from agent.ward.table import by_number
from agent.ward.web import words

MAX_BODY_CHARS = 850
"""Pushover refuses more than 1,024, and the link comes on top."""
TROUBLES = {SILENT: "Not watched", BROKER_LOST: "No bed is being watched"}
CAUSES = {SILENT: "The device has gone silent. ", BROKER_LOST: "The server can't hear the beds. "}
PREFIXES = {Purpose.REMINDER: "Reminder: ", Purpose.ACKNOWLEDGED: "Acknowledged: ", Purpose.ENDED: "Ended: "}
ENDINGS = {
    "heard": "The device is heard again",
    "standby": "The bed is on standby",
    "removed": "The bed was taken off the board",
}


def test_message(name: str, page: str) -> Message:
    body = f"This is a test for {name}, and nothing is wrong. An alarm would arrive in the same way."
    return Message("Breathwatch: test", body, page, is_urgent=True)


class Wording:
    """For one moment: `now` on the steady clock is `time_s` by the date."""

    def __init__(self, name_of: Callable[[str], str], page: str, now: float, time_s: float) -> None:
        self._name_of, self._page, self._now, self._time_s = name_of, page, now, time_s

    def message(self, owed: Sequence[Notification]) -> Message:
        owed = sorted(owed, key=self._place)
        first, devices = owed[0], {each.incident.device for each in owed}
        is_alike = len({(each.purpose.is_urgent or each.purpose, each.incident.kind) for each in owed}) == 1
        prefix = PREFIXES.get(first.purpose, "") if is_alike or first.purpose.is_urgent else "Update: "
        if len(owed) > 1 and is_alike and first.incident.kind == SILENT:
            title = f"{len(owed)} beds: {_trouble(first.incident)}"
            earliest = min(owed, key=lambda each: each.incident.since)
            lead = f"{len(owed)} beds: {self._story(earliest, many=True)}\n"
            body = _listed(lead, [self._name(each.incident) for each in owed], ", ")
        else:
            title = self._head(first.incident) + _trouble(first.incident)
            title += f", and {len(owed) - 1} more" if len(owed) > 1 else ""
            body = _listed("", [self._head(each.incident) + self._story(each) for each in owed], "\n")
        path = (
            f"beds/{quote(first.incident.device, safe='')}"
            if len(devices - {NO_BED}) == len(devices) == 1
            else ""
        )
        return Message(prefix + title, body, self._page + path, first.purpose.is_urgent)

    def _place(self, owed: Notification) -> tuple[object, ...]:
        incident = owed.incident
        return (
            not incident.is_high,
            owed.purpose is not Purpose.CALL,
            by_number(self._name(incident).casefold()),
        )

    def _name(self, incident: Incident) -> str:
        return "" if incident.device == NO_BED else _plain(self._name_of(incident.device))

    def _head(self, incident: Incident) -> str:
        return "" if incident.device == NO_BED else f"{self._name(incident)}: "

    def _story(self, owed: Notification, *, many: bool = False) -> str:
        incident = owed.incident
        trouble, since, changed = _trouble(incident), self._when(incident.since), self._when(incident.changed)
        by = f" by {_plain(incident.by)}" if incident.by else ""
        if owed.purpose is Purpose.ACKNOWLEDGED:
            return f"{trouble} since {since}. Acknowledged{by} at {changed}. It has not ended yet."
        if incident.reason == UNSEEN:
            return f"{trouble} from {since}. Ended while the server was down."
        if owed.purpose in (Purpose.ENDED, Purpose.MISSED):
            reason = words.say(incident.reason or "", words.REASONS | ENDINGS)
            if incident.reason == "reset":
                ending = f": {reason}{by}."
            else:
                ending = (f": {_plain(reason)}." if reason else ".") + (
                    f" It was acknowledged{by}." if by else ""
                )
            advice = " Check the bed." if owed.purpose is Purpose.MISSED else ""
            return f"{trouble} from {since}. Ended at {changed}{ending}{advice}"
        cause = "Their devices have gone silent. " if many else CAUSES.get(incident.kind, "")
        if incident.kind == BROKER_LOST:
            state = "Check them in person."
        elif incident.is_reminder:
            state = "It was acknowledged, and has still not ended."
        else:
            state = f"{'It keeps coming back. ' if incident.has_returned else ''}Nobody has acknowledged it."
        return (
            f"{trouble} since {since} ({words.duration(max(0, self._now - incident.since))}). {cause}{state}"
        )

    def _when(self, at: float) -> str:
        ago_s = self._now - at
        return words.local(
            round(self._time_s - ago_s, 1), "%H:%M" if ago_s < 12 * 3600 else "%a %-d %b %H:%M"
        )


def _trouble(incident: Incident) -> str:
    return _plain(words.say(incident.kind, words.ALARMS | TROUBLES))


def _plain(text: str) -> str:
    """On one line, and with no character that turns the text around."""
    return "".join(c if c.isprintable() or c in "\u200c\u200d" else " " for c in text)


def _listed(lead: str, items: Sequence[str], between: str) -> str:
    text = lead + items[0]
    for count, item in enumerate(items[1:], 1):
        if len(text) + len(item) > MAX_BODY_CHARS:
            return f"{text}{between}and {len(items) - count} more"
        text += between + item
    return text
