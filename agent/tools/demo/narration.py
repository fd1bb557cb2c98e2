"""The messages that a subscriber receives, put into words."""

from __future__ import annotations

from collections.abc import Iterator

import click

from agent.common import topics
from agent.common.messages import Alarm, AlarmState, Event, EventKind, Message, State
from agent.common.text import one_line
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


class Narrator:
    def __init__(self) -> None:
        self._last_state = ""

    def lines(self, scene_s: float, topic: str, payload: bytes) -> Iterator[str]:
        def line(text: str) -> str:
            clock = click.style(f"{int(scene_s // 60)}:{int(scene_s % 60):02}", dim=True)
            return f"  {clock}  {topic:<12}  {text}"

        if topic == topics.AVAILABILITY.name:
            yield line(one_line(payload.decode(errors="replace"), 20))
        elif topic in _TOLD:
            message = _TOLD[topic].model_validate_json(payload)
            text = _in_words(message)
            if isinstance(message, State):
                if text == self._last_state and message.rate_bpm is None:
                    return
                self._last_state = text
            yield line(text)
            if isinstance(message, Alarm) and message.state is AlarmState.RAISED:
                yield click.style(f"{'':22}{one_line(message.to_json())}", dim=True)


def _in_words(message: Message) -> str:
    match message:
        case Alarm(state=AlarmState.RAISED):
            text = f"{message.kind.upper()} ALARM, {message.priority} priority. As it is sent:"
            return click.style(text, fg="red", bold=True)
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
