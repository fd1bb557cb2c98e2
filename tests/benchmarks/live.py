"""The real daemon on an emulated A121 at 20 frames a second, against Acconeer's client and processor.

    python -m tests.benchmarks.live [--seconds 120]

All run at once, in real time, each on an emulator process of its own that shows the same sleeper. The daemon
has its default settings and a real Mosquitto. The vendor's client also runs alone, as the floor under both.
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

TIMES_THE_CLIENT = 1.5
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


def measure(seconds):
    """(% of a core, peak MiB) for the daemon, the vendor's application, and the vendor's client alone."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker = stack.enter_context(Mosquitto(folder / "broker"))
        subscriber = broker.subscribe()
        vendors = start_vendor(stack), start_vendor(stack, "--client-only")
        daemon = stack.enter_context(Daemon(folder / "state", broker, start_radar(stack)))
        processes = [daemon.process, *vendors]
        subscriber.wait_for("state", lambda state: state["rate_bpm"], timeout_s=120)
        time.sleep(SETTLING_S)

        first_message, began_s = len(subscriber.messages), time.monotonic()
        before_s = [usage.cpu_s(process.pid) for process in processes]
        time.sleep(seconds)
        assert all(process.poll() is None for process in processes), f"a process ended early:\n{daemon.log}"
        elapsed_s = time.monotonic() - began_s
        used = [
            (100 * (usage.cpu_s(process.pid) - start_s) / elapsed_s, usage.peak_mib(process.pid))
            for process, start_s in zip(processes, before_s, strict=True)
        ]
        statuses = {state["status"] for state in subscriber.on("state", since=first_message)}
        assert statuses == {"breathing"}, f"the daemon saw {statuses}:\n{daemon.log}"
        return used


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=120)
    seconds = parser.parse_args().seconds
    if not seconds >= 10:
        parser.error("--seconds must be 10 or more")
    (ours, ours_mib), (theirs, theirs_mib), (client, _) = measure(seconds)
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
        ]
    )


if __name__ == "__main__":
    sys.exit(main())
