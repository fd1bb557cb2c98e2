"""The messages that a subscriber receives, put into words."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import click

from agent.common import topics
from agent.common.messages import Alarm, AlarmState, Command, Event, EventKind, Message, State, Trace
from agent.common.outputs.sounds import BURSTS, PERIOD_S
from agent.common.text import one_line
from agent.tools.demo.calls import SECOND, Calls
from algorithms.observation import Status

_TOLD: dict[str, type[Message]] = {model.topic.name: model for model in (State, Alarm, Event)}
_CLEARED_BY = {"breathing": "the sleeper breathes again", "movement": "the sleeper moves"}
_STATUSES = {
    Status.UNKNOWN: "Nothing is known yet",
    Status.EMPTY: "The bed is empty",
    Status.MOVING: "Someone is moving",
    Status.SETTLING: "Someone lies still; looking for their breath",
    Status.BREATHING: "Breathing; too few breaths yet for a rate",
}
_INDENT = " " * 22
_BARS = "▁▂▃▄▅▆▇█"
TRACE_COLUMNS = 56
ANSWER_AFTER_S = 28
"""After the second contact is called, and before the first is called again."""


class Narrator:
    def __init__(self, send: Callable[[Command], object], *, has_speaker: bool) -> None:
        """`send` takes a command to the bed."""
        self._send, self._has_speaker = send, has_speaker
        self._calls = Calls()
        self._last_state = ""
        self._unanswered: tuple[float, str] | None = None
        self._traced: set[str] = set()

    def lines(self, scene_s: float, topic: str, payload: bytes) -> Iterator[str]:
        if topic == topics.AVAILABILITY.name:
            yield _line(scene_s, topic, one_line(payload.decode(errors="replace"), 20))
        elif topic == topics.TRACE.name:
            yield from self._trace_lines(scene_s, Trace.model_validate_json(payload))
        elif topic in _TOLD:
            message = _TOLD[topic].model_validate_json(payload)
            text = _in_words(message)
            if isinstance(message, State):
                if text == self._last_state and message.rate_bpm is None:
                    return
                self._last_state = text
            yield _line(scene_s, topic, text)
            if isinstance(message, Alarm):
                yield from self._alarm_lines(scene_s, message)

    def due(self, scene_s: float) -> Iterator[str]:
        """What people and their phones do by now."""
        for call in self._calls.due(scene_s):
            yield _line(scene_s, "(phone)", call)
        if self._unanswered and scene_s >= self._unanswered[0] + ANSWER_AFTER_S:
            self._send(Command(command="acknowledge", id=self._unanswered[1], by=SECOND))
            self._unanswered = None

    def _alarm_lines(self, scene_s: float, alarm: Alarm) -> Iterator[str]:
        self._calls.follow(alarm, scene_s)
        self._unanswered = None
        if alarm.state is AlarmState.RAISED:
            self._unanswered = scene_s, alarm.id
            yield click.style(f"{_INDENT}{one_line(alarm.to_json())}", dim=True)
            pulses = f"{len(BURSTS[alarm.priority].starts_s)} pulses every {PERIOD_S:.0f} s"
            what = "The speaker sounds" if self._has_speaker else "A speaker at the bed would now sound"
            yield _line(scene_s, "(sound)", click.style(f"{what}: {pulses}, until someone answers", fg="red"))

    def _trace_lines(self, scene_s: float, trace: Trace) -> Iterator[str]:
        if trace.id not in self._traced:
            self._traced.add(trace.id)
            seconds = min(len(trace.chest_mm) / trace.rate_hz, TRACE_COLUMNS)
            yield _line(scene_s, "trace", f"The chest's motion in the {seconds:.0f} s before the alarm:")
            yield _INDENT + click.style(_sparkline(trace), fg="cyan")


def _line(scene_s: float, topic: str, text: str) -> str:
    clock = click.style(f"{int(scene_s // 60)}:{int(scene_s % 60):02}", dim=True)
    return f"  {clock}  {topic:<12}  {text}"


def _sparkline(trace: Trace) -> str:
    """A column a second, which is blank where the chest was not seen."""
    values = trace.chest_mm[:: -max(round(trace.rate_hz), 1)][:TRACE_COLUMNS][::-1]
    known = [value for value in values if value is not None] or [0.0]
    low, step = min(known), (max(known) - min(known)) / (len(_BARS) - 1) or 1.0
    return "".join(" " if value is None else _BARS[round((value - low) / step)] for value in values)


def _in_words(message: Message) -> str:
    match message:
        case Alarm(state=AlarmState.RAISED):
            text = f"{message.kind.upper()} ALARM, {message.priority} priority. As it is sent:"
            return click.style(text, fg="red", bold=True)
        case Alarm(state=AlarmState.ACKNOWLEDGED):
            who = one_line(message.by or "Someone", 64)
            return click.style(f"{who} acknowledges the alarm, and the sound stops", fg="green", bold=True)
        case Alarm():
            why = f": {_CLEARED_BY.get(message.reason, message.reason)}" if message.reason else ""
            return click.style(f"The {message.kind} alarm is {message.state}{why}", fg="green", bold=True)
        case Event(kind=EventKind.PAUSE):
            return click.style(f"That pause lasted {message.duration_s or 0:.0f} s", fg="cyan")
        case Event():
            verb = "is in" if message.kind is EventKind.BED_ENTERED else "has left the"
            return click.style(f"The sleeper {verb} bed", fg="cyan")
        case State(rate_bpm=float(rate_bpm)):
            return f"Breathing  {rate_bpm:4.1f} a minute, {message.distance_m} m from the radar"
        case State(status=Status.PAUSED):
            return click.style(f"No breath for {message.pause_s or 0:.0f} s", fg="yellow")
        case State():
            return _STATUSES[message.status]
    raise TypeError(message)
