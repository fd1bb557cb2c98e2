"""From the frame that decides an alarm leaving an emulated A121, to a subscriber having the alarm.

    python -m tests.benchmarks.latency [--beds 8] [--pauses 7]

All of it runs in real time, so several beds share the wait, each with a real daemon, on one real Mosquitto.
Each pause raises an apnea and clears it. The deciding frame is the last one that the tracker needed, so the
wait for its block to fill counts, and so does the write to the disk.
"""

import argparse
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from hw.simulator import Scene
from tests.benchmarks.figures import delay_figure, report
from tests.support.broker import Mosquitto
from tests.support.daemon import Daemon
from tests.support.emulator import EmulatedRadar
from tests.support.waiting import wait_until

TARGET_MS = 1000
APNEA_ALARM_S = 10
STARTING_S = 300

# No message carries sensor time, so the daemon gets this one addition: a line on stderr for each change.
TELL_DECIDING_FRAME = """
import json
from agent.common.messages import Alarm
from agent.bedside.monitor.pipeline import Pipeline

def feed(pipeline, frames, feed=Pipeline.feed, start={}):
    start_s = start.setdefault("t_s", frames.t_s[0])
    sent = feed(pipeline, frames)
    for t_s, message in sent:
        if isinstance(message, Alarm):
            frame = round((t_s - start_s) * frames.setup.frame_rate_hz)
            told = {"decided": message.seq, "frame": frame, "to": message.state}
            os.write(2, (json.dumps(told) + "\\n").encode())
    return sent

Pipeline.feed = feed
"""


def scene(seed, pauses):
    script = Scene(seed=seed).breathe(30 + seed % 8)
    for _ in range(pauses):
        script.pause(APNEA_ALARM_S + 5).breathe(16)
    return script


class TimedRadar(EmulatedRadar):
    """Notes the moment just before each frame is sent."""

    def __init__(self, script):
        self.end_s = script.duration_s
        super().__init__(script.breathe(600))  # It must not fall silent while other beds finish.
        self.sent_at = []
        encode = self.server.frame

        def timed(iq, flags):
            self.sent_at.append(time.monotonic())
            return encode(iq, flags)

        self.server.frame = timed


def decisions(radar, daemon):
    """Each change of an alarm, with the moment `at` which its deciding frame was sent."""
    assert radar.server.sessions == 1, f"the radar was reopened, so its frames are miscounted:\n{daemon.log}"
    return [each | {"at": radar.sent_at[each["frame"]]} for each in daemon.entries if "decided" in each]


def play(stack, folder, broker, pauses, options_of_beds):
    """Each bed's radar and daemon, once all scenes have ended."""
    beds = []
    for seed, options in enumerate(options_of_beds):
        radar, device = stack.enter_context(TimedRadar(scene(seed, pauses))), f"bed-{seed}"
        own = {"device": device, "patch": TELL_DECIDING_FRAME + options.get("patch", "")}
        daemon = Daemon(folder / device, broker, radar.spec, apnea_alarm_s=APNEA_ALARM_S, **options | own)
        beds.append((radar, stack.enter_context(daemon)))
        wait_until(lambda radar=radar: radar.sent_at, "the daemon to start its radar", STARTING_S)
    longest_s = max(radar.end_s for radar, _ in beds)
    wait_until(lambda: all(r.scene_s > r.end_s for r, _ in beds), "the scenes to end", 2 * longest_s)
    return beds


def delays_s(radar, daemon, subscriber):
    """A change that never arrived took for ever."""
    arrived_at = {alarm["seq"]: alarm.at for alarm in reversed(subscriber.on(daemon.topic("alarm")))}
    return [arrived_at.get(each["decided"], np.inf) - each["at"] for each in decisions(radar, daemon)]


def measure(count, pauses):
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker = stack.enter_context(Mosquitto(folder / "broker"))
        subscriber = broker.subscribe("breathwatch/+/alarm")
        beds = play(stack, folder, broker, pauses, [{}] * count)
        return [delay for radar, daemon in beds for delay in delays_s(radar, daemon, subscriber)]


def beds_and_pauses(description, pauses):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--beds", type=int, default=8)
    parser.add_argument("--pauses", type=int, default=pauses, help="in each bed")
    options = parser.parse_args()
    if min(options.beds, options.pauses) < 1:
        parser.error("--beds and --pauses must be 1 or more")
    return options.beds, options.pauses


def main():
    beds, pauses = beds_and_pauses(__doc__.splitlines()[0], pauses=7)
    delays, due = measure(beds, pauses), 2 * beds * pauses
    assert len(delays) >= 0.9 * due, f"only {len(delays)} alarm changes, where {due} were due"
    name = f"From the deciding frame to a subscriber, {len(delays)} alarm changes"
    return report([delay_figure(name, delays, TARGET_MS)])


if __name__ == "__main__":
    sys.exit(main())
