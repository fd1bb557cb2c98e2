"""The real process, on a notify socket of the test's own."""

import signal
import socket
import tempfile

import pytest

from tests.support.broker import free_port

pytest.importorskip("systemd.daemon", reason="the extra `systemd` is not installed")

# SIGUSR1 makes the next step of the pipeline hang, while every other thread goes on.
HANG_ON_REQUEST = """
import signal
from agent.bedside.monitor.pipeline import Pipeline
def hang(*_):
    os.write(2, b'hanging\\n')
    time.sleep(1000)
signal.signal(signal.SIGUSR1, lambda *_: setattr(Pipeline, 'feed', hang))
"""


@pytest.fixture
def systemd():
    # A socket's path has about a hundred bytes, which pytest's own folders can exceed.
    with tempfile.TemporaryDirectory() as folder, socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sock:
        sock.bind(f"{folder}/notify")
        sock.settimeout(60)
        yield sock


def environment(systemd):
    return {"NOTIFY_SOCKET": systemd.getsockname(), "WATCHDOG_USEC": "600000"}


def hear(systemd, text):
    while text not in (heard := systemd.recv(4096).decode()):
        pass
    return heard


def test_it_is_ready_without_a_radar_or_broker_and_says_how_it_is(systemd, start_daemon):
    nowhere = f"127.0.0.1:{free_port()}"
    daemon = start_daemon(f"mqtt://{nowhere}", f"a121://{nowhere}", env=environment(systemd))
    assert systemd.recv(4096) == b"READY=1"
    status = hear(systemd, "Radar:")
    assert status.startswith("STATUS=Bed: unknown")
    assert "Cannot reach the broker" in status
    for _ in range(3):
        hear(systemd, "WATCHDOG=1")
    daemon.process.terminate()
    hear(systemd, "STOPPING=1")
    assert daemon.wait() == 0


def test_a_hung_loop_starves_the_watchdog(systemd, broker, start_daemon):
    daemon = start_daemon(broker, env=environment(systemd), patch=HANG_ON_REQUEST)
    hear(systemd, "Broker: connected")
    daemon.process.send_signal(signal.SIGUSR1)
    systemd.setblocking(False)
    daemon.wait_for_log("hanging")
    with pytest.raises(BlockingIOError):
        hear(systemd, "the end of what was sent before")
    systemd.settimeout(2)
    with pytest.raises(TimeoutError):
        systemd.recv(4096)
    assert broker.retained()[daemon.topic("availability")].text == "online", "the other threads still ran"
