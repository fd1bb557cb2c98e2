"""The real `breathwatch run`, as a process."""

import json
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

from tests.support.waiting import wait_until

BREATHWATCH = [sys.executable, "-m", "agent"]
ROOT = Path(__file__).resolve().parents[2]


def patched(code):
    """The command, with some Python run first: to shorten a wait, or to break a part."""
    modules = "os, sys, time, agent.cli, agent.bedside.daemon"
    start = f"import gc; gc.disable(); import {modules}; gc.freeze(); gc.enable()"
    return [sys.executable, "-c", f"{start}\n{code}\nsys.exit(agent.cli.main())"]


class Daemon:
    """`broker` is a `Mosquitto` or a URL, `flags` are passed as they are, and `settings` become --set.

    daemon = start_daemon(broker, "sim:apnea", speed=20, apnea_alarm_s=10)
    broker.publish(daemon.topic("command"), {"command": "acknowledge"})
    """

    def __init__(
        self,
        state_dir,
        broker,
        source="sim",
        *flags,
        device="bed",
        speed=None,
        env=None,
        prefix=(),
        patch=None,
        **settings,
    ):
        self.device = device
        self.state_dir = Path(state_dir)
        self.process = None
        self.lines = []
        self._env = env or {}
        self._command = [
            *prefix,
            *(patched(patch) if patch else BREATHWATCH),
            "run",
            "--broker",
            getattr(broker, "url", broker),
        ]
        self._command += ["--source", source, "--device-id", device, "--state-dir", state_dir, *flags]
        if speed:
            self._command += ["--speed", speed]
        for key, value in settings.items():
            self._command += ["--set", f"{key}={value}"]

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()

    def topic(self, name):
        return f"breathwatch/{self.device}/{name}"

    @property
    def log(self):
        """stderr, of every start so far."""
        return "".join(self.lines)

    @property
    def entries(self):
        return self.entries_since(0)

    def entries_since(self, line_number):
        lines = self.lines[line_number:]
        return [json.loads(line) for line in lines if line.startswith("{") and line.endswith("\n")]

    @property
    def running(self):
        return self.process.poll() is None

    def start(self):
        """Also starts it again after `stop` or `kill`. It does not wait for anything."""
        self.process = subprocess.Popen(
            list(map(str, self._command)),
            cwd=ROOT,
            env=os.environ | self._env,
            stdin=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
        )
        self._reader = threading.Thread(target=self._read, args=[self.process.stderr], daemon=True)
        self._reader.start()
        return self

    def _read(self, stream):
        with stream:
            for line in stream:
                self.lines.append(line)

    def wait_for_log(self, text, timeout_s=60):
        """The first line that has the text."""

        def found():
            ended = not self._reader.is_alive()
            line = next((line for line in self.lines if text in line), None)
            assert line or not ended, f"the daemon ended without logging {text!r}:\n{self.log}"
            return line

        return wait_until(found, f"{text!r} in the log", timeout_s)

    def wait(self, timeout_s=120):
        """Its exit status, once it has ended."""
        status = self.process.wait(timeout_s)
        self._reader.join()
        return status

    def stop(self):
        self.process.send_signal(signal.SIGTERM)
        return self.wait()

    def kill(self):
        self.process.kill()
        return self.wait()
