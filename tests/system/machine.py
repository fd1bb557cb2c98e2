"""An image booted under its own systemd, in a container."""

import contextlib
import os
import signal
import subprocess
import time
from pathlib import Path

from tests.support.waiting import wait_until

ENVIRONMENT = {"PATH": "/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin", "HOME": "/root", "LANG": "C.UTF-8"}
PATIENCE_S = 180


def eventually(condition, what):
    """`wait_until` for a condition that starts processes, and so must not be asked all the time."""
    return wait_until(lambda: condition() or time.sleep(0.5), what, PATIENCE_S)


class Machine:
    def __init__(self, image, folder, devices):
        """`devices` maps a path in the machine to a device of the host."""
        (folder / "memory").mkdir()
        self._console = folder / "console"
        self._init = None
        binds = [f"--bind={device}:{path}" for path, device in devices.items()]
        boot = [Path(__file__).with_name("boot"), image, folder / "memory", *binds]
        with self._console.open("w") as console:
            self._process = subprocess.Popen(
                ["unshare", "--mount", "--cgroup", *boot],
                stdin=subprocess.DEVNULL,
                stdout=console,
                stderr=console,
            )

    def wait_for_boot(self):
        self._init = eventually(self._new_init, "systemd to start")
        eventually(
            lambda: self.ask("systemctl is-system-running") in ("running", "degraded"), "the boot to end"
        )

    def reboot(self):
        self.ask("systemctl reboot")
        self.wait_for_boot()

    def cut_power(self):
        """Every process is killed where it stands. What the kernel had yet to write is not lost, though."""
        self.ask("systemctl reboot --force --force")
        self.wait_for_boot()

    def close(self):
        for nspawn in _children(self._process.pid):
            for init in _children(nspawn):
                with contextlib.suppress(ProcessLookupError):
                    os.kill(init, signal.SIGKILL)
        self._process.wait()

    def run(self, script, *, status=0, stdin=""):
        """Run shell commands as root, and return all that they printed."""
        result = self._enter(script, stdin, subprocess.STDOUT)
        assert result.returncode == status, f"{script}\n{result.stdout}"
        return result.stdout.strip()

    def ask(self, script):
        """The standard output of commands that may fail."""
        return self._enter(script, "", subprocess.PIPE).stdout.strip()

    def write(self, path, text):
        self.run(f"cat > {path}", stdin=text)

    def unit(self, name, key):
        return self.run(f"systemctl show --value --property={key} {name}")

    def _enter(self, script, stdin, stderr):
        namespaces = ["--mount", "--pid", "--net", "--uts", "--ipc", "--root", "--wd"]
        return subprocess.run(
            ["nsenter", f"--target={self._init}", *namespaces, "sh", "-ec", script],
            input=stdin,
            stdout=subprocess.PIPE,
            stderr=stderr,
            text=True,
            env=ENVIRONMENT,
        )

    def _new_init(self):
        assert self._process.poll() is None, f"the machine did not boot:\n{self._console.read_text()}"
        inits = [init for nspawn in _children(self._process.pid) for init in _children(nspawn, "systemd")]
        return next((init for init in inits if init != self._init), None)


def _children(pid, name=".*"):
    found = subprocess.run(["pgrep", f"--parent={pid}", "--exact", name], capture_output=True, text=True)
    return [int(child) for child in found.stdout.split()]
