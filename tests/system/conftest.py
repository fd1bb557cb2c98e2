import contextlib
import fcntl
import os
import shutil
from pathlib import Path

import pytest

from tests.support.emulator import EmulatedRadar
from tests.system.bedside import PORT, Bedside
from tests.system.image import SUITE, make_image
from tests.system.machine import Machine

DIALOUT = 20
"""The group's number on every Debian."""


@pytest.fixture(scope="session")
def image(tmp_path_factory):
    if os.geteuid() != 0:
        pytest.skip("booting a container needs root: sudo make test-system")
    if missing := [tool for tool in ("debootstrap", "systemd-nspawn") if not shutil.which(tool)]:
        pytest.skip(f"booting a container needs {' and '.join(missing)}")
    # Making one takes minutes. BREATHTEST_IMAGE names a folder in which it is kept for the next run.
    kept = os.environ.get("BREATHTEST_IMAGE")
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    folder, made = Path(kept or shared).absolute() / f"breathwatch-{SUITE}", shared / "image-made"
    # The first worker makes it, and the last one removes it.
    with (shared / "image-users").open("w") as users:
        fcntl.flock(users, fcntl.LOCK_SH)
        try:
            with (shared / "image-maker").open("w") as maker:
                fcntl.flock(maker, fcntl.LOCK_EX)
                if not made.exists():
                    make_image(folder)
                    made.touch()
            yield folder
        finally:
            with contextlib.suppress(BlockingIOError):
                fcntl.flock(users, fcntl.LOCK_EX | fcntl.LOCK_NB)
                if not kept:
                    made.unlink(missing_ok=True)
                    shutil.rmtree(folder, ignore_errors=True)


@pytest.fixture
def booted(image, tmp_path):
    """The radar is emulated outside the machine, so that the sleeper lives through a reboot."""
    with EmulatedRadar(transport="pty", speed=2) as radar:
        terminal = Path(radar.spec.partition(":")[2]).resolve()
        os.chown(terminal, 0, DIALOUT)
        terminal.chmod(0o660)
        with contextlib.closing(Machine(image, tmp_path, {PORT: terminal})) as machine:
            machine.wait_for_boot()
            yield machine, radar
            # pytest shows it if the test failed.
            print(machine.ask("journalctl -n 200 -u 'breathwatch*' -u 'acconeer*' -u mosquitto"))


@pytest.fixture
def bedside(booted, tmp_path):
    bedside = Bedside(*booted)
    bedside.set_up_broker(tmp_path)
    return bedside
