"""What the fault run and the node kills share: a sleeper who stops breathing on cue, lanes, a verdict."""

import multiprocessing
import os
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import pairwise
from pathlib import Path

from hw.simulator import Scene
from tests.support.waiting import wait_until

APNEA_ALARM_S = 10
BREATHING_S = 25
PATIENCE_S = 120
_STORIES = ["raised", "cleared"], ["raised", "acknowledged", "cleared"]


def moment(rng):
    """Seconds into the pause. None is the instant that the daemon logs the alarm, as it sends it."""
    return rng.uniform(APNEA_ALARM_S - 6, APNEA_ALARM_S + 4) if rng.random() < 0.6 else None


def first_sightings(messages):
    """Payloads in the order of arrival, with repeats dropped as a receiver must: by id and state."""
    seen = {}
    for message in messages:
        seen.setdefault((message["id"], message.json.get("state")), message.json)
    return list(seen.values())


def judge(messages, logged, rounds):
    """What is wrong with the alarms and events that arrived, given the (id, state) that the daemon logged."""
    arrived = first_sightings(messages)
    alarms = [message for message in arrived if "state" in message]
    stories = {}
    for alarm in alarms:
        stories.setdefault((alarm["kind"], alarm["id"]), []).append(alarm["state"])
    wrong = [f"lost: {key}" for key in logged - {(alarm["id"], alarm["state"]) for alarm in alarms}]
    wrong += [f"{key} went {story}" for key, story in stories.items() if story not in _STORIES]
    wrong += [f"a stale reset cleared {alarm['id']}" for alarm in alarms if alarm.get("reason") == "reset"]
    wrong += [f"reordered: {b} after {a}" for a, b in pairwise(arrived) if b["seq"] <= a["seq"]]
    if (apneas := sum(kind == "apnea" for kind, _ in stories)) != rounds:
        wrong.append(f"{apneas} apnea alarms in {rounds} pauses")
    return wrong


class Sleeper:
    """Plays one apnea a round to a real daemon. `messages` is the list that its alarm server adds to.

    The radar runs at `speed` only while the scene has to move on, so that lanes which wait cost little.
    """

    def __init__(self, radar, daemon, messages, speed):
        self._radar, self._daemon, self._messages, self._speed = radar, daemon, messages, speed
        self._first_line = self._first_message = 0
        self._over = set()
        self.fast_forward_until(lambda: radar.scene_s > BREATHING_S, "the first breaths")

    def fast_forward_until(self, condition, what):
        deadline = time.monotonic() + PATIENCE_S
        self._radar.speed = self._speed
        while not (value := condition()):
            assert time.monotonic() < deadline, f"still waiting after {PATIENCE_S} s for {what}"
            time.sleep(0.01)
        self._radar.speed = 1
        return value

    def stop_breathing(self, at_s):
        """Returns at that `moment`."""
        lines, messages = len(self._daemon.lines), len(self._messages)
        self._over |= self._ended()
        self._first_line, self._first_message = lines, messages
        self._radar.show(Scene().breathe(BREATHING_S).pause(3600))
        if at_s is None:
            self.fast_forward_until(lambda: self.apnea("raised"), "the alarm")
        else:
            strike_s = self._radar.scene_s + Scene().breathe(BREATHING_S).duration_s + at_s
            self.fast_forward_until(lambda: self._radar.scene_s >= strike_s, "the moment of the fault")

    def wait_for_alarm(self):
        """Its id."""
        return self.fast_forward_until(lambda: self.apnea("raised"), "the alarm")

    def breathe_again(self):
        self._radar.show(Scene().breathe(120).repeat())
        self.fast_forward_until(lambda: self.apnea("cleared"), "the alarm's end")

    def apnea(self, state):
        """This round's id, once it is in that state. A daemon that is killed may store it and not log it."""
        logged = (id_ for id_, now in self._logged_this_round("apnea") if now == state)
        return next(logged, None) or self.told(state)

    def told(self, state):
        """The same, once the alarm server has it."""
        alarms = [alarm for alarm in self._on("alarm", self._first_message) if alarm["id"] not in self._over]
        return next((a["id"] for a in alarms if (a["kind"], a["state"]) == ("apnea", state)), None)

    def logged(self, since=0, kind=None):
        entries = [e for e in self._daemon.entries_since(since) if e["event"].startswith("Alarm ")]
        return {(e["id"], e["event"].split()[1].rstrip(".")) for e in entries if kind in (None, e["kind"])}

    def wait_for_backlog(self):
        """Until no alarm is active, and the alarm server has the end of each one of this round."""

        def arrived():
            lists = self._on("alarms", self._first_message)
            is_calm = lists and not max(lists, key=lambda message: message["seq"])["active"]
            return is_calm and {id_ for id_, _ in self._logged_this_round()} <= self._ended()

        wait_until(arrived, "the backlog to arrive", PATIENCE_S)

    def verdict(self, rounds):
        """The alarm and event messages that arrived, and what is wrong with them."""
        messages = [m for m in self._messages if m.topic.endswith(("/alarm", "/event"))]
        return messages, judge(messages, self.logged(), rounds)

    def _logged_this_round(self, kind=None):
        """A line of the last round may be read after its message has come."""
        return {change for change in self.logged(self._first_line, kind) if change[0] not in self._over}

    def _ended(self):
        return {
            alarm["id"] for alarm in self._on("alarm", self._first_message) if alarm["state"] == "cleared"
        }

    def _on(self, name, since):
        return [message for message in self._messages[since:] if message.topic.endswith(f"/{name}")]


def play_all(rounds, play, daemon):
    """What went wrong. A round that hangs ends its lane, which is then reported with the others."""
    for number, each in enumerate(rounds, 1):
        try:
            play(each)
        except AssertionError as error:
            return [f"round {number}, {each}: {error}. The daemon's log ends:\n{''.join(daemon.lines[-12:])}"]
        if number % 10 == 0:
            print(f"a lane has played {number} rounds", file=sys.stderr)
    return []


def in_lanes(run, shares, *args):
    """The results of `run(folder, rounds, *args)` for each share of the rounds, in a process of its own."""
    shares = [share for share in shares if share]
    # Containers often turn the caches off, and each start of a daemon would then compile the project anew.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(len(shares), multiprocessing.get_context("fork")) as pool,
    ):
        running = [pool.submit(run, Path(folder) / str(n), share, *args) for n, share in enumerate(shares)]
        return [lane.result() for lane in running]
