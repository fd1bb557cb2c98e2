"""Whether a clip's replay raises its alarm at the same second, and what a night costs as EDF+.

    python -m tests.benchmarks.clips [--nights 40] [--hours 8]

The clips come from random scenes of a quarter of an hour, with an act every half minute. Every alarm counts,
right or wrong. Those of a scene's first 200 s are left out: their clips begin where the daemon did.
"""

import argparse
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

from agent.bedside.recording.playback import Playback
from agent.common.logs import logging_to_stderr
from agent.common.messages import Alarm
from agent.tools.clips.files import Clip
from hw.simulator import Simulation
from hw.simulator.nights import compose
from tests.agent.bedside.recording.support import Bedside
from tests.benchmarks.figures import Figure, report
from tests.benchmarks.memory import peak_until_end, record_night
from tests.support.daemon import BREATHWATCH, ROOT

SCENE_S, WARM_UP_S = 900, 200
EDF_TARGET_MIB = 150


def replay(path):
    """How much later than the daemon's its alarm comes, or None if it does not."""
    recording, clip = Clip.open(path)
    late_s = [
        t_s - clip.alarm_s
        for t_s, each in Playback(recording, clip).messages(recording.blocks())
        if isinstance(each, Alarm) and (each.kind, each.state) == (clip.alarm.kind, "raised")
    ]
    return min(late_s, key=abs, default=None)


def replay_figure(nights):
    outcomes = Counter()
    for seed in range(nights):
        night = compose(seed, SCENE_S)
        with tempfile.TemporaryDirectory() as folder, logging_to_stderr("error"):
            with Bedside(
                Path(folder), alarm_clips_mb=500, preset="infant" if night.infant else "adult"
            ) as bed:
                bed.play(Simulation(night.scene).blocks())
            for path in bed.clips:
                if (alarm := Clip.open(path).description.alarm).time > bed.time(WARM_UP_S):
                    late_s = replay(path)
                    outcome = "never" if late_s is None else "same" if abs(late_s) < 1 else "other"
                    outcomes[outcome] += 1
                    if outcome != "same":
                        print(f"Seed {seed}, {alarm.kind} at {alarm.time - bed.start}: late by {late_s} s")
    return Figure(
        f"Alarms that their clip's replay raises at the same second, of {outcomes.total()}",
        f"{outcomes['same']}; at another time {outcomes['other']}; not at all {outcomes['never']}",
        "all",
        0 < outcomes["same"] == outcomes.total(),
    )


def edf_figure(hours):
    with tempfile.TemporaryDirectory() as folder:
        recording, edf = Path(folder, "night.h5"), Path(folder, "night.edf")
        record_night(recording, round(3600 * hours))
        command = [*BREATHWATCH, "analyze", recording, "--edf", edf]
        peak_mib = peak_until_end(subprocess.Popen(command, cwd=ROOT, stdout=subprocess.DEVNULL))
        file_mib = edf.stat().st_size / 2**20
    return Figure(
        f"`analyze --edf` of {hours:g} h: peak memory, and the file",
        f"{peak_mib:.0f} and {file_mib:.1f} MiB",
        f"< {EDF_TARGET_MIB} MiB",
        max(peak_mib, file_mib) < EDF_TARGET_MIB,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--nights", type=int, default=40, help="random scenes for the clips; 0 for none")
    parser.add_argument("--hours", type=float, default=8, help="of the night for EDF+; 0 for none")
    args = parser.parse_args()
    parts = ((replay_figure, args.nights), (edf_figure, args.hours))
    return report([measure(size) for measure, size in parts if size])


if __name__ == "__main__":
    sys.exit(main())
