"""A history that a test fills with a bed's messages, on clocks that it sets."""

import json
from datetime import UTC, datetime
from pathlib import Path
from unittest import mock

from agent.common.messages import rfc3339
from agent.ward.web import details
from agent.ward.web.store import pruning, stays
from agent.ward.web.store.history import FOREVER, reading
from agent.ward.web.store.history_file import HistoryFile
from agent.ward.web.store.writes import Clocks, fact

RELEASED = Path(__file__).with_name("history-1.1.0.db")
"""From the `serve` of release 1.1.0, over five made-up nights with "New sleeper" after the second and the
third. `history-1.1.0.json` is the CSV files that it gave. Never change either."""
HOUR_S, DAY_S = 3600, 86400
START_S = datetime(2026, 3, 2, 22, tzinfo=UTC).timestamp()


def text(at_s):
    return rfc3339(datetime.fromtimestamp(at_s, UTC))


class Record:
    """`now_s` is the server's clock, and `bed_s` the bed's."""

    def __init__(self, folder, device="bed"):
        self.folder, self.device = folder, device
        self.now_s = self.bed_s = START_S
        self.file = HistoryFile(folder)
        self.details = details.Details(device)
        self._seq = 0
        self.write(fact("trusted_s", START_S))
        self.file._database.execute("PRAGMA synchronous = OFF")

    def write(self, *changes):
        self.file.write(changes)

    def wait(self, length_s):
        self.now_s, self.bed_s = self.now_s + length_s, self.bed_s + length_s

    def send(self, topic, retained=False, **keys):
        payload = json.dumps({"time": text(self.bed_s)} | keys).encode()
        with mock.patch.object(details, "time", time=lambda: self.now_s):
            self.write(*self.details.take(topic, payload, retained), *self.details.close_minute())

    def alive(self, **keys):
        self.send("alive", **{"status": "breathing"} | keys)

    def alarm(self, name, kind="apnea", ago_s=0, acknowledged_s=None, **keys):
        """It lasts a minute."""
        self._seq += 1
        at_s = self.bed_s - ago_s
        keys = {"id": name, "seq": self._seq, "kind": kind, "since": text(at_s - 20)} | keys
        for state, after_s in {"raised": 0, "acknowledged": acknowledged_s, "cleared": 40}.items():
            if after_s is not None:
                self.send("alarm", state=state, time=text(at_s + after_s), **keys)

    def summary(self, length_s, ended=True, ago_s=0, **keys):
        end_s = self.bed_s - ago_s
        times = {
            "time": text(end_s),
            "since": text(end_s - length_s),
            "until": text(end_s) if ended else None,
        }
        self.send("summary", **times | {"in_bed_s": length_s} | keys)

    def night(self, hours=8, **keys):
        """From lying down to getting up."""
        for step_s, length_s in ((60, 60), (hours * HOUR_S - 60, hours * HOUR_S)):
            self.wait(step_s)
            self.alive()
            self.summary(length_s, ended=length_s > 60, **keys)

    def admit(self, name):
        self.write(
            *stays.begin(
                self.device, text(self.now_s), Clocks(self.now_s, self.bed_s - self.now_s), name=name
            )
        )

    def prune(self, days, elapsed_s):
        with self.read() as history:
            self.write(
                *(
                    w
                    for step in pruning.plan(history, days, elapsed_s, self.now_s, [self.bed_s])
                    for w in step
                )
            )

    def read(self, stay=None):
        return reading(self.folder, stay)

    def nights(self, stay=None):
        """Each by its count of pauses, which tests use as a label."""
        with self.read(stay) as history:
            return [night.figures().pauses for night in history.nights(self.device)]

    def alarms(self, stay=None):
        with self.read(stay) as history:
            return [alarm.id for alarm in history.alarms(self.device)]

    def minutes(self, stay=None):
        with self.read(stay) as history:
            return history.minutes(self.device, FOREVER)
