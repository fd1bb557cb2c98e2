"""CPU a frame of the whole pipeline, against Acconeer's breathing processor on the same frames.

    python -m tests.benchmarks.frame [--repeats 7] [--profile]

The pipeline gets the half-second blocks that the daemon gives it, and its time includes serialising every
message and every snapshot for the disk. The vendor's processor gets one frame at a time, already converted.
The two take turns through the scene, half a minute of it each, so a change in the machine's pace hits both.
"""

import argparse
import cProfile
import json
import pstats
import sys
import time
from datetime import UTC, datetime
from statistics import median
from types import SimpleNamespace

from acconeer.exptool.a121.algo.breathing._processor import Processor, ProcessorConfig
from acconeer.exptool.a121.algo.breathing._ref_app import get_sensor_config

from agent.bedside.monitor.pipeline import Pipeline
from agent.common.messages import Alarm, Event
from agent.common.settings import Tuning
from hw.a121 import BASE_STEP_M
from hw.live.radar import Reading
from hw.live.source import _blocks_of
from hw.simulator import Scene, Simulation
from tests.benchmarks import vendor
from tests.benchmarks.figures import Figure, report

TARGET_TIMES_FASTER = 8
BLOCKS_A_TURN = 60
VENDOR_SETTINGS = (
    "num_distances_to_analyze",
    "distance_determination_duration",
    "use_presence_processor",
    "presence_config",
    "breathing_config",
)


def scene():
    """Ten minutes, most of them breathing, as a night is."""
    start = Scene(in_bed=False).empty(30).enter().breathe(120).pause(30).breathe(60).turn("side")
    return start.breathe(120).pause(14).breathe(60).turn("back").breathe(110).leave().empty(30)


def live_blocks(simulation):
    """Cut as a live radar's frames are. A recording's blocks may end elsewhere, and cost less."""
    readings = (
        Reading(t_s, iq, False, False)
        for piece in simulation.pieces()
        for t_s, iq in zip(piece.t_s.tolist(), piece.iq, strict=True)
    )
    return list(_blocks_of(readings, simulation.setup))


class Ours:
    def __init__(self):
        self._pipeline = Pipeline("bed", Tuning(), lambda _: datetime.now(UTC), run_id="bench")
        self._stored_revision = None
        self.kinds = set()

    def feed(self, blocks):
        pipeline = self._pipeline
        for block in blocks:
            for _, message in pipeline.feed(block):
                message.to_json()
                if isinstance(message, Alarm | Event):
                    self.kinds.add(message.kind)
            if pipeline.revision != self._stored_revision:
                self._stored_revision = pipeline.revision
                json.dumps(pipeline.snapshot())


class Theirs:
    def __init__(self):
        preset = vendor.preset()
        config = ProcessorConfig()
        for name in VENDOR_SETTINGS:
            setattr(config, name, getattr(preset, name))
        self._processor = Processor(
            sensor_config=get_sensor_config(preset),
            processor_config=config,
            metadata=SimpleNamespace(base_step_length_m=BASE_STEP_M),
        )
        self.gave_a_rate = False

    def feed(self, results):
        for result in results:
            found = self._processor.process(result).breathing_result
            self.gave_a_rate |= bool(found and found.breathing_rate)


def as_results(blocks):
    frames = [frame for block in blocks for frame in block.iq.astype(complex)]
    return [SimpleNamespace(frame=frame, subframes=[frame]) for frame in frames]


def timed_s(feed, items):
    began_s = time.process_time()
    feed(items)
    return time.process_time() - began_s


def play(blocks):
    """CPU a frame in µs: ours, and the vendor's."""
    ours, theirs = Ours(), Theirs()
    ours_s = theirs_s = 0.0
    for start in range(0, len(blocks), BLOCKS_A_TURN):
        turn = blocks[start : start + BLOCKS_A_TURN]
        ours_s += timed_s(ours.feed, turn)
        theirs_s += timed_s(theirs.feed, as_results(turn))
    # Either would be quick if it saw nobody.
    assert ours.kinds >= {"bed_entered", "apnea", "pause", "bed_left"}, f"the pipeline told only {ours.kinds}"
    assert theirs.gave_a_rate, "the vendor's processor never gave a rate"
    frames = sum(map(len, blocks))
    return 1e6 * ours_s / frames, 1e6 * theirs_s / frames


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=7)
    parser.add_argument("--profile", action="store_true", help="show where the pipeline's time goes instead")
    options = parser.parse_args()
    if options.repeats < 1:
        parser.error("--repeats must be 1 or more")
    blocks = live_blocks(Simulation(scene()))
    Ours().feed(blocks[:200])  # Late imports and the messages' schemas are paid for once.
    if options.profile:
        with cProfile.Profile() as profile:
            Ours().feed(blocks)
        pstats.Stats(profile).strip_dirs().sort_stats("cumulative").print_stats(70)
        return 0

    ours_us, theirs_us = map(median, zip(*(play(blocks) for _ in range(options.repeats)), strict=True))
    _, sweeps, points = blocks[0].iq.shape
    figure = Figure(
        f"CPU a frame ({sweeps} × {points}), whole pipeline",
        f"{ours_us:.0f} µs, 1/{theirs_us / ours_us:.1f} of the vendor's {theirs_us:.0f} µs",
        f"≤ 1/{TARGET_TIMES_FASTER} of the vendor's",
        ours_us * TARGET_TIMES_FASTER <= theirs_us,
    )
    return report([figure])


if __name__ == "__main__":
    sys.exit(main())
