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
from tests.benchmarks.figures import Figure, report
from tests.support.broker import Mosquitto
from tests.support.daemon import Daemon
from tests.support.emulator import EmulatedRadar
from tests.support.waiting import wait_until

TARGET_MS = 1000
APNEA_ALARM_S = 10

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
            os.write(2, (json.dumps({"decided": message.seq, "frame": frame}) + "\\n").encode())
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


def delays_s(radar, daemon, subscriber):
    """A change that never arrived took for ever."""
    assert radar.server.sessions == 1, f"the radar was reopened, so its frames are miscounted:\n{daemon.log}"
    arrived_at = {alarm["seq"]: alarm.at for alarm in reversed(subscriber.on(daemon.topic("alarm")))}
    changes = [entry for entry in daemon.entries if "decided" in entry]
    return [arrived_at.get(each["decided"], np.inf) - radar.sent_at[each["frame"]] for each in changes]


def measure(count, pauses):
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker = stack.enter_context(Mosquitto(folder / "broker"))
        subscriber, beds = broker.subscribe("breathwatch/+/alarm"), []
        for seed in range(count):
            radar, device = stack.enter_context(TimedRadar(scene(seed, pauses))), f"bed-{seed}"
            options = {"device": device, "patch": TELL_DECIDING_FRAME, "apnea_alarm_s": APNEA_ALARM_S}
            beds.append((radar, stack.enter_context(Daemon(folder / device, broker, radar.spec, **options))))
            wait_until(lambda radar=radar: radar.sent_at, "the daemon to start its radar")
        longest_s = max(radar.end_s for radar, _ in beds)
        wait_until(lambda: all(r.scene_s > r.end_s for r, _ in beds), "the scenes to end", 2 * longest_s)
        return [delay for radar, daemon in beds for delay in delays_s(radar, daemon, subscriber)]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--beds", type=int, default=8)
    parser.add_argument("--pauses", type=int, default=7, help="in each bed")
    options = parser.parse_args()
    if min(options.beds, options.pauses) < 1:
        parser.error("--beds and --pauses must be 1 or more")
    delays, due = measure(options.beds, options.pauses), 2 * options.beds * options.pauses
    assert len(delays) >= 0.9 * due, f"only {len(delays)} alarm changes, where {due} were due"
    median_ms, p99_ms, worst_ms = 1e3 * np.percentile(delays, [50, 99, 100], method="higher")
    figure = Figure(
        f"From the deciding frame to a subscriber, {len(delays)} alarm changes",
        f"median {median_ms:.0f} ms, 99th percentile {p99_ms:.0f} ms, worst {worst_ms:.0f} ms",
        f"99th percentile ≤ {TARGET_MS} ms",
        p99_ms <= TARGET_MS,
    )
    return report([figure])


if __name__ == "__main__":
    sys.exit(main())
