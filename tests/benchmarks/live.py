"""The real daemon on an emulated A121 at 20 frames a second, against Acconeer's client and processor.

    python -m tests.benchmarks.live [--seconds 120]

All run at once, in real time, each on an emulator process of its own that shows the same sleeper. The daemon
has its default settings and a real Mosquitto. The vendor's client also runs alone, as the floor under both.
A second daemon also has a speaker, which is ALSA into a pipe, and gpiozero's mock pins. Its CPU includes the
`aplay` that checks the speaker, and its memory is read after a test of the outputs has sounded.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path
from urllib.parse import urlsplit

from tests.benchmarks import usage
from tests.benchmarks.figures import Figure, report
from tests.support.broker import Mosquitto
from tests.support.daemon import ROOT, Daemon
from tests.support.outputs import MOCK_PINS, PINS, PipeSpeaker

TIMES_THE_CLIENT = 1.5
NOISE = 0.1
"""The share by which the CPU of two daemons that do the same may differ."""
SETTLING_S = 15
"""From the daemon's first rate. By then the vendor's processor, which starts later, gives one too."""


@contextmanager
def running(module, *arguments):
    command = [sys.executable, "-m", module, *map(str, arguments)]
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def start_radar(stack):
    return stack.enter_context(running("tests.support.emulator")).stdout.readline().strip()


def start_vendor(stack, *flags):
    address = urlsplit(start_radar(stack))
    return stack.enter_context(running("tests.benchmarks.vendor", address.hostname, address.port, *flags))


def cpu_s(process):
    return usage.cpu_s(process.pid) + usage.children_cpu_s(process.pid)


def measure(seconds):
    """The packages that the daemon with outputs loaded, and (% of a core, peak MiB) for four processes.

    Those are the plain daemon, the one with outputs, the vendor's application, and the vendor's client alone.
    """
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker = stack.enter_context(Mosquitto(folder / "broker"))
        subscriber = broker.subscribe()
        vendors = start_vendor(stack), start_vendor(stack, "--client-only")
        pipe = stack.enter_context(PipeSpeaker(folder / "alsa"))
        env = pipe.env | MOCK_PINS | {"PYTHONPROFILEIMPORTTIME": "1"}
        outputs = {"device": "outputs", "env": env, "speaker": "default", **PINS}
        plain, sounding = daemons = [
            stack.enter_context(Daemon(folder / f"state-{n}", broker, start_radar(stack), **options))
            for n, options in enumerate(({}, outputs))
        ]
        processes = [plain.process, sounding.process, *vendors]
        for daemon in daemons:
            subscriber.wait_for(daemon.topic("state"), lambda state: state["rate_bpm"], timeout_s=120)
        time.sleep(SETTLING_S)

        first_message, began_s = len(subscriber.messages), time.monotonic()
        before_s = list(map(cpu_s, processes))
        time.sleep(seconds)
        assert all(process.poll() is None for process in processes), f"a process ended early:\n{plain.log}"
        elapsed_s = time.monotonic() - began_s
        shares = [100 * (cpu_s(each) - s) / elapsed_s for each, s in zip(processes, before_s, strict=True)]
        statuses = {state["status"] for state in subscriber.on("state", since=first_message)}
        assert statuses == {"breathing"}, f"the daemons saw {statuses}:\n{plain.log}"
        assert not pipe.sounded_at, "the speaker sounded while all was quiet"

        broker.publish(sounding.topic("command"), {"command": "test"})
        pipe.wait_for_sound()
        imports = (line for line in sounding.lines if line.startswith("import time:"))
        loaded = {line.rpartition("|")[2].strip().partition(".")[0] for line in imports}
        assert "gpiozero" in loaded, "the daemon's imports were not recorded"
        return loaded, [(share, usage.peak_mib(p.pid)) for share, p in zip(shares, processes, strict=True)]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=120)
    seconds = parser.parse_args().seconds
    if not seconds >= 10:
        parser.error("--seconds must be 10 or more")
    loaded, ((ours, ours_mib), (outputs, outputs_mib), (theirs, theirs_mib), (client, _)) = measure(seconds)
    return report(
        [
            Figure(
                "CPU of the live daemon at 20 Hz",
                f"{ours:.2f}% of a core; the vendor's {theirs:.2f}%, its client alone {client:.2f}%",
                f"≤ {TIMES_THE_CLIENT} times the client's",
                ours <= TIMES_THE_CLIENT * client,
            ),
            Figure(
                "Peak memory of the live daemon",
                f"{ours_mib:.0f} MiB; the vendor's {theirs_mib:.0f} MiB",
                f"≤ {usage.MEMORY_TARGET_MIB} MiB",
                ours_mib <= usage.MEMORY_TARGET_MIB,
            ),
            Figure(
                "CPU with a speaker and pins, while all is quiet",
                f"{outputs:.2f}% of a core; without them {ours:.2f}%",
                f"no more, give or take {NOISE:.0%}",
                outputs <= (1 + NOISE) * ours,
            ),
            Figure(
                "Peak memory with a speaker and pins",
                f"{outputs_mib:.0f} MiB",
                f"≤ {usage.MEMORY_TARGET_MIB} MiB",
                outputs_mib <= usage.MEMORY_TARGET_MIB,
            ),
            Figure("It loads Apprise", "yes" if "apprise" in loaded else "no", "no", "apprise" not in loaded),
        ]
    )


if __name__ == "__main__":
    sys.exit(main())
