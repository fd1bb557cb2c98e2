"""From the frame that decides an alarm leaving an emulated A121, to the first sample of sound and the relay.

    python -m tests.benchmarks.sound [--beds 8] [--pauses 13]

The beds are those of `latency`, with no broker. Each daemon plays through the real ALSA into a pipe, and has
gpiozero's mock pins. So a real speaker's buffer and a real relay's travel come on top.
"""

import math
import sys
import tempfile
from bisect import bisect
from contextlib import ExitStack
from pathlib import Path

from agent.common.outputs.sounds import PERIOD_S
from tests.benchmarks.figures import Figure, delay_figure, report
from tests.benchmarks.latency import beds_and_pauses, decisions, play
from tests.support.broker import free_port
from tests.support.outputs import MOCK_PINS, PINS, RELAY, TELL_PINS, PipeSpeaker, levels

TARGET_MS = 1000
SHORTEST_S = 10


def timings_s(radar, daemon, pipe):
    """For each alarm that came while all was quiet: until the sound, until the relay, the sound's length."""
    sounds = [-math.inf, *pipe.sounded_at, math.inf]
    drops = [*(at for is_held, at in levels(daemon.entries, RELAY) if not is_held), math.inf]
    for at in (each["at"] for each in decisions(radar, daemon) if each["to"] == "raised"):
        first = last = bisect(sounds, at)
        if at - sounds[first - 1] > PERIOD_S:
            while sounds[last] < math.inf and sounds[last + 1] - sounds[last] < PERIOD_S:
                last += 1
            length_s = sounds[last] - sounds[first] if sounds[first] < math.inf else 0
            yield sounds[first] - at, drops[bisect(drops, at)] - at, length_s


def measure(count, pauses):
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        pipes = [stack.enter_context(PipeSpeaker(folder / f"alsa-{n}")) for n in range(count)]
        options = [
            {"env": each.env | MOCK_PINS, "patch": TELL_PINS, "speaker": "default"} | PINS for each in pipes
        ]
        beds = play(stack, folder, f"mqtt://127.0.0.1:{free_port()}", pauses, options)
        return [each for bed, pipe in zip(beds, pipes, strict=True) for each in timings_s(*bed, pipe)]


def main():
    beds, pauses = beds_and_pauses(__doc__.splitlines()[0], pauses=13)
    timings, due = measure(beds, pauses), beds * pauses
    assert len(timings) >= 0.9 * due, f"only {len(timings)} alarms came in quiet, where {due} were due"
    sound_s, relay_s, lengths_s = zip(*timings, strict=True)
    return report(
        [
            delay_figure(f"From the deciding frame to the sound, {len(timings)} alarms", sound_s, TARGET_MS),
            delay_figure("From that frame to the relay", relay_s, TARGET_MS),
            Figure(
                "The shortest sound, from its first pulse to its last",
                f"{min(lengths_s):.1f} s",
                f"≥ {SHORTEST_S} s",
                min(lengths_s) >= SHORTEST_S,
            ),
        ]
    )


if __name__ == "__main__":
    sys.exit(main())
