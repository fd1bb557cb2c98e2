"""A ward of real daemons on simulated sleepers, behind the real `serve`."""

from __future__ import annotations

import contextlib
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import click

from agent.bedside.daemon import Daemon
from agent.common.logs import logging_to_stderr
from agent.common.settings import Settings
from agent.tools.demo.calls import AFTER_S, SECOND, contacts_in
from agent.tools.demo.earlier_nights import Habits, week_of
from agent.ward.web.notes import Notes
from agent.ward.web.serving import serve
from agent.ward.web.store import writes
from agent.ward.web.store.database import folder_in
from agent.ward.web.store.history_file import HistoryFile
from hw.simulator import Scene, Simulation, Sleeper

FLOORS = ("Ground floor", "First floor")

_INTRODUCTION = """\
A simulated ward is at {url}

Its {count} beds are real daemons that watch simulated sleepers, and their earlier nights are made up.
Room 2 stops breathing within a minute, and again every five. Room 6 breathes too fast, and Room 4 gets up.

  Sound        Click once on the page, and it sounds while an alarm waits for an answer.
  Trace        Open Room 2 during its alarm to see the chest's motion. Its log has the earlier ones.
  Escalation   The night nurse is called at once, and the nurse in charge {after_s} s later unless you
               acknowledge first. What their phones would show appears below.

Ctrl-C ends it, and leaves nothing behind.
"""


def _beds() -> Iterator[tuple[Habits, Scene]]:
    def bed(number: int, habits: Habits, *, in_bed: bool = True) -> Scene:
        sleeper = Sleeper(0.6 + 0.04 * number, habits.rate_bpm, heart_bpm=habits.heart_bpm)
        return Scene(sleeper, seed=number, in_bed=in_bed)

    habits = Habits(13, 58, pauses_per_hour=0.4)
    yield habits, bed(1, habits).breathe(420).turn("side").breathe(300).turn("back")
    habits = Habits(15, 67, pauses_per_hour=2.5)
    yield habits, bed(2, habits).breathe(45).pause(80).breathe(175)
    habits = Habits(16.5, 72, pauses_per_hour=0.8)
    yield habits, bed(3, habits).breathe(150).pause(14).breathe(120).shallow(25).breathe(120)
    habits = Habits(14, 63, pauses_per_hour=0.3)
    yield habits, bed(4, habits).breathe(120).leave().empty(90).enter().breathe(240)
    habits = Habits(12, 55, pauses_per_hour=0.2)
    yield habits, bed(5, habits, in_bed=False).empty(180).enter().breathe(600).leave()
    habits = Habits(17, 84, pauses_per_hour=0.5, rise_bpm=5)
    yield habits, bed(6, habits).breathe(200, 28).breathe(400, 22)
    habits = Habits(14.5, 70, pauses_per_hour=1.2)
    yield habits, bed(7, habits).breathe(200).fidget().breathe(200)
    habits = Habits(18, 76, pauses_per_hour=0.6)
    yield habits, bed(8, habits).breathe(240).turn("side").breathe(240).turn("back")


def show_ward(broker_url: str, listen: str) -> None:
    """Until Ctrl-C. Everything is kept in a throwaway folder."""
    beds = {f"room-{number}": bed for number, bed in enumerate(_beds(), 1)}
    with (
        tempfile.TemporaryDirectory(prefix="breathwatch-demo-") as name,
        logging_to_stderr("error"),
        contextlib.ExitStack() as running,
    ):
        folder = Path(name)
        with contextlib.closing(HistoryFile(folder_in(folder))) as history:
            for index, (device, (habits, _)) in enumerate(beds.items()):
                title = writes.name(device, device.replace("-", " ").title())
                floor = Notes(groups=[FLOORS[index * len(FLOORS) // len(beds)]]).model_dump(mode="json")
                history.write([title, writes.notes(device, floor), *week_of(device, habits, time.time())])
        running.enter_context(contacts_in(folder_in(folder)))

        def begin(url: str) -> None:
            for device, (_, scene) in beds.items():
                settings = Settings(
                    broker=broker_url, device_id=device, state_dir=folder / device, homeassistant=False
                )
                daemon = Daemon(settings, Simulation(scene.repeat()))
                thread = threading.Thread(target=daemon.run, name=device, daemon=True)
                thread.start()
                running.callback(thread.join)
                running.callback(daemon.request_stop)
            click.echo(_INTRODUCTION.format(url=url, count=len(beds), after_s=AFTER_S[SECOND]))

        serve(Settings(broker=broker_url, state_dir=folder, listen=listen), (), begin, simulated=True)
