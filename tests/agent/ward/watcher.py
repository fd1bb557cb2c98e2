"""A receiver as a process, with what it prints."""

import json
import os
import subprocess
import threading
import time

from tests.support.daemon import BREATHWATCH, ROOT
from tests.support.waiting import wait_until


class Printer:
    """`lines` holds (time.monotonic() on arrival, text)."""

    def __init__(self, command, env=None):
        self.lines = []
        self.process = subprocess.Popen(
            list(map(str, command)), cwd=ROOT, env=os.environ | (env or {}), stdout=subprocess.PIPE, text=True
        )
        self._reader = threading.Thread(target=self._read)
        self._reader.start()

    def _read(self):
        with self.process.stdout as stream:
            for line in stream:
                self.lines.append((time.monotonic(), line.rstrip("\n")))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        self._reader.join()

    def wait_for_text(self, text):
        return wait_until(lambda: any(text in line for _, line in self.lines), repr(text))


class Watcher(Printer):
    """`breathwatch watch --json`."""

    def __init__(self, *flags, env=None):
        super().__init__([*BREATHWATCH, "watch", "--json", *flags], env)

    def having(self, **keys):
        return [entry for _, line in self.lines if keys.items() <= (entry := json.loads(line)).items()]

    def wait_for(self, **keys):
        def found():
            assert self.process.poll() is None, "watch has ended"
            return self.having(**keys)

        return wait_until(found, f"a line with {keys}")[0]
