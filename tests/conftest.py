import os
import threading
import time

import pytest

from tests.support.broker import Mosquitto
from tests.support.daemon import Daemon
from tests.support.nats import Nats
from tests.support.strict import StrictBroker

THREAD_GRACE_S = 15
SYSTEMD_VARIABLES = (
    "NOTIFY_SOCKET",
    "WATCHDOG_USEC",
    "WATCHDOG_PID",
    "JOURNAL_STREAM",
    "STATE_DIRECTORY",
    "CREDENTIALS_DIRECTORY",
)


@pytest.fixture(autouse=True, scope="session")
def _without_the_users_settings():
    with pytest.MonkeyPatch.context() as patch:
        for name in list(os.environ):
            if name.upper().startswith("BREATHWATCH_") or name in SYSTEMD_VARIABLES:
                patch.delenv(name)
        yield


@pytest.fixture(autouse=True, scope="session")
def _with_bytecode_caches():
    """Containers often turn them off, and each of a hundred processes would then compile the project anew."""
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)
        yield


@pytest.fixture(autouse=True)
def _without_the_users_folders(tmp_path_factory, monkeypatch):
    home = tmp_path_factory.getbasetemp() / f"home-{time.monotonic_ns()}"
    monkeypatch.setenv("XDG_STATE_HOME", str(home / "state"))
    monkeypatch.setenv("XDG_CONFIG_HOME", str(home / "config"))


@pytest.fixture(autouse=True)
def _no_thread_is_left():
    before = set(threading.enumerate())
    yield
    deadline = time.monotonic() + THREAD_GRACE_S
    # tqdm starts one monitor for the life of the process.
    new = [t for t in threading.enumerate() if t not in before and type(t).__name__ != "TMonitor"]
    for thread in new:
        thread.join(max(0, deadline - time.monotonic()))
    left = [thread.name for thread in new if thread.is_alive()]
    assert not left, f"the test left threads running: {left}"


@pytest.fixture
def start_broker(tmp_path):
    """Starts a `Mosquitto` or another `kind`, with its arguments after the folder, until the test ends."""
    brokers = []

    def start(*args, kind=Mosquitto, **options):
        brokers.append(kind(tmp_path / f"broker-{len(brokers)}", *args, **options))
        return brokers[-1].start()

    yield start
    for broker in brokers:
        broker.close()


@pytest.fixture
def broker(start_broker):
    return start_broker()


@pytest.fixture(params=["mosquitto", "nats", "strict"])
def any_broker(request, start_broker):
    """Sessions outlast a restart. The strict one hangs up on discovery and the newest topics."""
    if request.param == "nats":
        return start_broker(kind=Nats)
    if request.param == "strict":
        return start_broker(
            kind=StrictBroker, persistent=True, denied=("/finding", "/signal", "/trace"), max_bytes=10_000
        )
    return start_broker(persistent=True)


@pytest.fixture
def start_daemon(tmp_path):
    """Starts a `Daemon`, with its arguments after the folder. Those of one test share a state folder."""
    daemons = []

    def start(*args, **options):
        daemons.append(Daemon(tmp_path / "state", *args, **options))
        return daemons[-1].start()

    yield start
    for daemon in daemons:
        daemon.kill()
        print(daemon.log)  # pytest shows it if the test failed.
