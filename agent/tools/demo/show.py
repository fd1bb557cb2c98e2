"""Running the demo, and leaving nothing behind."""

from __future__ import annotations

import contextlib
import queue
import secrets
import sys
import tempfile
import time
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any

import click

from agent.bedside.daemon import Daemon
from agent.common import topics
from agent.common.errors import CommandError
from agent.common.logs import logging_to_stderr
from agent.common.messages import Command
from agent.common.mqtt import Connection, Received, broker_from
from agent.common.outputs.aplay import RAW, Player, SpeakerError
from agent.common.settings import Settings
from agent.tools.demo.narration import Narrator
from hw.simulator import Scene, Simulation

SPEED = 7
"""Slow enough to read along, and over in half a minute."""
SPEAKER, VOLUME = "default", 30
TICK_S = 0.1
DRAIN_S = 2.0
"""For the last messages to pass the broker."""

_INTRODUCTION = """\
Breathwatch is watching a simulated sleeper, {speed} times as fast as life. They breathe, stop breathing
for a minute, breathe again and get up. Two nurses are on call, and only the second one answers.
{sound}
This is what their phones show, and what a subscriber receives on {topics} from {broker}:
"""
_NEXT_STEPS = """
That was the real daemon and real MQTT; the radar, the nurses and their phones were simulated. Next:
  breathwatch demo --web                      the web page of a simulated ward
  breathwatch analyze sim:night               a whole simulated night, summed up
  breathwatch doctor                          check your own radar and broker
  breathwatch run --broker mqtt://YOUR-HOST   watch a real bed"""


def show(broker_settings: dict[str, Any], *, sound: bool) -> None:
    """The bed gets a throwaway id and state folder, and no Home Assistant or remote settings."""
    has_speaker = sound and _has_speaker()
    about_sound = "The alarm will sound on this computer's speaker; --no-sound keeps it quiet."
    if not has_speaker:
        about_sound = "It makes no sound here" + (", since aplay finds no speaker." if sound else ".")
    with tempfile.TemporaryDirectory(prefix="breathwatch-demo-") as folder, logging_to_stderr("error"):
        device = f"demo-{secrets.token_hex(3)}"
        settings = Settings(
            **broker_settings,
            device_id=device,
            state_dir=Path(folder),
            homeassistant=False,
            remote_config=False,
            speaker=SPEAKER if has_speaker else None,
            volume=VOLUME,
        )
        broker, everything = broker_from(settings), f"{topics.ROOT}/{device}/#"
        received: queue.SimpleQueue[Received] = queue.SimpleQueue()
        with Connection(broker, subscriptions=[everything], on_message=received.put) as subscriber:

            def send(command: Command) -> None:
                subscriber.publish(topics.COMMAND.of(device), command.model_dump_json(exclude_none=True))

            click.echo(_INTRODUCTION.format(speed=SPEED, sound=about_sound, topics=everything, broker=broker))
            scene = Scene().breathe(60).pause(60).breathe(35).leave().empty(40)
            try:
                daemon = Daemon(settings, Simulation(scene), SPEED)
                _narrate(daemon, received, Narrator(send, has_speaker=has_speaker))
            finally:
                retained = [topic.of(device) for topic in topics.OUTGOING if topic.retain]
                wait([subscriber.publish(topic, b"", retain=True) for topic in retained], DRAIN_S)
    click.echo(_NEXT_STEPS)


def _has_speaker() -> bool:
    try:
        with contextlib.closing(Player(SPEAKER, RAW)) as player:
            player.finish()
            player.check()
    except SpeakerError:
        return False
    return True


def _narrate(daemon: Daemon, received: queue.SimpleQueue[Received], narrator: Narrator) -> None:
    began, heard = None, time.monotonic()
    with ThreadPoolExecutor(1, thread_name_prefix="daemon") as thread:
        running = thread.submit(daemon.run)
        try:
            while not (running.done() and received.empty() and time.monotonic() > heard + DRAIN_S):
                message = None
                with contextlib.suppress(queue.Empty):
                    message, heard = received.get(timeout=TICK_S), time.monotonic()
                    began = began or heard
                scene_s = (time.monotonic() - began) * SPEED if began else 0.0
                if message:
                    with contextlib.suppress(ValueError):  # Anyone on a shared broker may have sent it.
                        _echo(narrator.lines(scene_s, message.topic.split("/", 2)[-1], message.payload))
                _echo(narrator.due(scene_s))
                if message and message.payload == topics.OFFLINE.encode() and wait([running], DRAIN_S).done:
                    break
        finally:
            daemon.request_stop()
        running.result()
    if began is None:
        raise CommandError(
            f"The broker passed nothing on. Allow this user {topics.ROOT}/#, or leave out --broker."
        )


def _echo(lines: Iterable[str]) -> None:
    for line in lines:
        click.echo(line.encode(sys.stdout.encoding, "replace").decode(sys.stdout.encoding))
