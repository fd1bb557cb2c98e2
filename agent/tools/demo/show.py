"""Running the demo, and leaving nothing behind."""

from __future__ import annotations

import contextlib
import queue
import secrets
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any

import click

from agent.bedside.daemon import Daemon
from agent.common import topics
from agent.common.errors import CommandError
from agent.common.logs import logging_to_stderr
from agent.common.mqtt import Connection, Received, broker_from
from agent.common.settings import Settings
from agent.tools.demo.narration import Narrator
from hw import open_source

SOURCE = "sim:demo"
SPEED = 6
"""Slow enough to read along, and over in half a minute."""
LAST_WORDS_S = 2.0

_INTRODUCTION = """\
Breathwatch is watching a simulated sleeper, {speed} times as fast as life. They breathe, stop breathing
for half a minute, breathe again and get up. This is what a subscriber receives on
{topics} from {broker}:
"""
_NEXT_STEPS = """
That was the real daemon and real MQTT; only the radar was simulated. Next:
  breathwatch demo --web                      the web page of a simulated ward
  breathwatch analyze sim:night               a whole simulated night, summed up
  breathwatch doctor                          check your own radar and broker
  breathwatch run --broker mqtt://YOUR-HOST   watch a real bed"""


def show(broker_settings: dict[str, Any]) -> None:
    """The bed gets a throwaway id and state folder, and no Home Assistant or remote settings."""
    with tempfile.TemporaryDirectory(prefix="breathwatch-demo-") as folder, logging_to_stderr("error"):
        settings = Settings(
            **broker_settings,
            device_id=f"demo-{secrets.token_hex(3)}",
            state_dir=Path(folder),
            homeassistant=False,
            remote_config=False,
        )
        broker, everything = broker_from(settings), f"{topics.ROOT}/{settings.device_id}/#"
        received: queue.SimpleQueue[Received] = queue.SimpleQueue()
        with Connection(broker, subscriptions=[everything], on_message=received.put) as subscriber:
            click.echo(_INTRODUCTION.format(speed=SPEED, topics=everything, broker=broker))
            try:
                _narrate(Daemon(settings, open_source(SOURCE), SPEED), received)
            finally:
                retained = [topic.of(settings.device_id) for topic in topics.OUTGOING if topic.retain]
                wait([subscriber.publish(topic, b"", retain=True) for topic in retained], LAST_WORDS_S)
    click.echo(_NEXT_STEPS)


def _narrate(daemon: Daemon, received: queue.SimpleQueue[Received]) -> None:
    narrator = Narrator()
    began = None
    with ThreadPoolExecutor(1, thread_name_prefix="daemon") as thread:
        running = thread.submit(daemon.run)
        try:
            while True:
                try:
                    message = received.get(timeout=LAST_WORDS_S)
                except queue.Empty:
                    if running.done():
                        break
                    continue
                began = began or time.monotonic()
                name = message.topic.split("/", 2)[-1]
                with contextlib.suppress(ValueError):  # Anyone on a shared broker may have sent it.
                    for line in narrator.lines((time.monotonic() - began) * SPEED, name, message.payload):
                        click.echo(line)
                if message.payload == topics.OFFLINE.encode() and wait([running], LAST_WORDS_S).done:
                    break
        finally:
            daemon.request_stop()
        running.result()
    if began is None:
        raise CommandError(
            f"The broker passed nothing on. Allow this user {topics.ROOT}/#, or leave out --broker."
        )
