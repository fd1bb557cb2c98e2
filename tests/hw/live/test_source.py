"""The real client against the emulated radar, on the wire."""

import contextlib
import errno
import logging
import os
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import serial

from algorithms import Tracker
from hw.live import SensorConfig, links, open_live
from hw.simulator import Scene
from hw.source import BadSourceError, SourceError
from tests.support.emulator import EmulatedRadar
from tests.support.waiting import wait_until

pytestmark = pytest.mark.filterwarnings("error")

A121_TCP = {}
A121_PTY = {"transport": "pty"}
A111_TCP = {"model": "a111"}
A111_PTY = {"model": "a111", "transport": "pty"}
A111_MODULE = {"model": "a111", "transport": "pty", "protocol": "module"}


def each(*kinds):
    return pytest.mark.parametrize("kind", kinds, ids=lambda kind: "-".join(kind.values()) or "a121")


every_kind = each(A121_TCP, A121_PTY, A111_TCP, A111_PTY, A111_MODULE)


@pytest.fixture(autouse=True)
def _nothing_is_left_behind(monkeypatch, capfd, caplog):
    monkeypatch.setattr(links, "RESET_S", 0.01)
    caplog.set_level(logging.DEBUG)
    threads, files = set(threading.enumerate()), set(Path("/proc/self/fd").iterdir())
    yield
    assert set(threading.enumerate()) <= threads
    assert len(set(Path("/proc/self/fd").iterdir())) <= len(files)
    assert capfd.readouterr() == ("", "")
    assert not caplog.get_records("call")


def source_of(radar, kind=A121_TCP, **sensor):
    return open_live(radar.spec, SensorConfig(a111_protocol=kind.get("protocol", "exploration"), **sensor))


def read(source, until_s, blocks=None):
    """The blocks up to a time, each checked against the promises of `Frames`."""
    blocks = [] if blocks is None else blocks
    with contextlib.closing(source.blocks()) as stream:
        for block in stream:
            assert 0 <= block.t_s[-1] - block.t_s[0] <= 0.5
            assert block.iq.shape == (len(block), block.setup.sweeps, len(block.setup.ranges_m))
            assert block.iq.dtype == np.complex64
            blocks.append(block)
            if block.t_s[-1] >= until_s:
                break
    assert blocks[0].t_s[0] == 0
    assert np.all(np.diff(times(blocks)) > 0)
    return blocks


def times(blocks):
    return np.concatenate([block.t_s for block in blocks])


def failure(source, blocks=None):
    with pytest.raises(SourceError) as caught:
        read(source, 600, blocks)
    assert str(caught.value).isprintable()
    assert not isinstance(caught.value, BadSourceError)
    return str(caught.value)


@every_kind
def test_the_frames_that_the_radar_measured_arrive_and_it_is_left_idle(kind, monkeypatch):
    sent = []
    with EmulatedRadar(speed=50, **kind) as radar:
        encode = radar.server.frame
        monkeypatch.setattr(radar.server, "frame", lambda iq, flags: sent.append(iq) or encode(iq, flags))
        blocks = read(source_of(radar, kind), 3)
        wait_until(lambda: not radar.server.streaming, "the radar to stop")
    iq = np.concatenate([block.iq for block in blocks])
    assert np.abs(iq).max() > 100
    assert np.abs(iq - np.array(sent[: len(iq)])).max() < 1
    assert blocks[0].setup == radar.server.setup


def test_an_a121_defaults_to_the_vendors_set_up():
    with EmulatedRadar(speed=50) as radar:
        setup = read(source_of(radar), 0.5)[0].setup
    (command,) = (command for command in radar.server.commands if command["cmd"] == "setup")
    config = command["groups"][0][0]["config"]
    assert config.items() >= {"sweeps_per_frame": 16, "frame_rate": 20}.items()
    vendors = {"start_point": 119, "num_points": 21, "step_length": 24, "profile": 3, "hwaas": 32}
    assert config["subsweeps"][0].items() >= vendors.items()
    assert (setup.ranges_m[0], setup.ranges_m[-1]) == pytest.approx((0.3, 1.5), abs=0.005)


def test_the_set_up_reaches_the_a121_on_whichever_socket_it_sits():
    sensor = {
        "range_min_m": 0.5,
        "range_max_m": 2,
        "profile": 5,
        "step": 48,
        "hwaas": 8,
        "sweeps": 4,
        "gain": 9,
    }
    with EmulatedRadar(speed=50, transport="pty") as radar:
        radar.server.sensors = [False, False, True]
        blocks = read(source_of(radar, frame_rate_hz=10, baud_rate=921_600, **sensor), 2)
    (command,) = (command for command in radar.server.commands if command["cmd"] == "setup")
    entry = command["groups"][0][0]
    assert (entry["sensor_id"], radar.server.baud_rate) == (3, 921_600)
    asked = {"profile": 5, "step_length": 48, "hwaas": 8, "receiver_gain": 9}
    assert entry["config"]["subsweeps"][0].items() >= asked.items()
    assert blocks[0].iq.shape[1:] == (4, 14)
    assert np.diff(times(blocks)) == pytest.approx(0.1)


@pytest.mark.parametrize("fault", ["tick_wrap", "tick_backwards", "backlog"])
def test_time_stays_true_without_an_error(fault):
    with EmulatedRadar(speed=50) as radar:
        radar.inject(fault, at_s=2, for_s=0.6)
        t_s = times(read(source_of(radar), 5))
    # Only where the tick is no use does the host's clock, which a busy machine disturbs, say how long it was.
    assert np.sum(np.abs(np.diff(t_s) - 0.05) > 1e-5) <= (fault == "tick_backwards")
    assert np.diff(t_s).max() < 2


def test_lost_frames_leave_a_gap():
    with EmulatedRadar(speed=50) as radar:
        radar.inject("lost_frames", at_s=2.2, for_s=0.6)
        steps_s = np.diff(times(read(source_of(radar), 4)))
    assert sorted(steps_s)[-2:] == pytest.approx([0.05, 0.65], abs=0.051)
    assert np.sum(steps_s > 0.051) == 1


@each(A121_TCP, A121_PTY, A111_TCP, A111_MODULE)
def test_a_stale_calibration_gets_one_new_session_and_time_runs_on(kind):
    with EmulatedRadar(speed=50, **kind) as radar:
        radar.inject("calibration_needed", at_s=1)
        read(source_of(radar, kind), 40 if kind is A121_TCP else 8)
    assert radar.server.sessions == 2


@each(A121_TCP, A111_TCP)
def test_a_new_calibration_does_not_turn_the_phase(kind):
    with EmulatedRadar(Scene(in_bed=False).empty(600), speed=50, **kind) as radar:
        radar.inject("calibration_needed", at_s=1)
        iq = np.concatenate([block.iq for block in read(source_of(radar, kind), 8)])
    assert radar.server.sessions == 2
    # The emulator turns it by 3 rad. An A111's frame has 0.16 rad of noise, and the fit rests on two frames.
    most_rad = 0.5 if kind is A121_TCP else 1.25
    assert np.abs(np.angle(np.sum(iq * iq[0].conj(), axis=(1, 2)))).max() < most_rad


def test_a_radar_that_always_wants_calibrating_still_measures():
    with EmulatedRadar(speed=100) as radar:
        radar.inject("always_stale")
        blocks = read(source_of(radar), 40)
    assert radar.server.sessions == 3
    assert len(times(blocks)) > 400


@each(A121_TCP, A111_TCP, A111_MODULE)
def test_frozen_and_saturated_frames_are_passed_on_as_they_are(kind):
    with EmulatedRadar(speed=50, **kind) as radar:
        radar.inject("saturated", at_s=1, for_s=1)
        radar.inject("frozen", at_s=3, for_s=1)
        blocks = []
        with contextlib.closing(source_of(radar, kind).blocks()) as stream:
            while sum(map(len, blocks)) < 90:
                blocks.append(next(stream))
    iq = np.concatenate([block.iq for block in blocks])
    assert list(np.flatnonzero(np.concatenate([block.saturated for block in blocks]))) == [*range(20, 40)]
    assert np.all(iq[1:] == iq[:-1], axis=(1, 2)).sum() == 20


@every_kind
@pytest.mark.parametrize("fault", ["unplugged", "cut"])
def test_a_lost_link_is_one_error_and_the_radar_can_be_read_again(kind, fault):
    with EmulatedRadar(speed=20, **kind) as radar:
        source = source_of(radar, kind)
        radar.inject(fault, at_s=1)
        assert ("was disconnected" if "transport" in kind else "closed the connection") in failure(source)
        if fault == "unplugged":
            assert ("There is no /" if "transport" in kind else "refused the connection") in failure(source)
            radar.mend()
        wait_until(lambda: radar.plugged, "the radar to be back")
        read(source, 1)


@pytest.mark.parametrize(
    ("kind", "fault", "cause"),
    [
        (A121_TCP, "silent", "has gone silent"),
        (A121_PTY, "chatter", "has gone silent"),
        (A111_MODULE, "silent", "has gone silent"),
        (A121_TCP, "garbage", "unreadable data"),
        (A121_PTY, "garbage", "unreadable data"),
        (A111_TCP, "garbage", "unreadable data"),
        (A111_MODULE, "garbage", "unreadable data"),
    ],
)
def test_a_stream_that_goes_wrong_is_one_error_after_the_good_frames(kind, fault, cause):
    with EmulatedRadar(speed=50, **kind) as radar:
        source = source_of(radar, kind)
        radar.inject(fault, at_s=1.4)
        blocks = []
        assert cause in failure(source, blocks)
        # No leftovers come with the error, when they would be stale.
        assert 20 <= len(times(blocks)) <= 22
        wait_until(lambda: not radar.connected, "the radar to be left alone")
        radar.mend()
        read(source, 1)


@every_kind
def test_a_frame_that_lost_bytes_is_never_passed_on(kind):
    with EmulatedRadar(speed=50, **kind) as radar:
        radar.inject("torn", at_s=1)
        blocks = []
        assert "unreadable data" in failure(source_of(radar, kind), blocks)
    # The torn frame, the 21st, would have ended a block.
    assert len(times(blocks)) <= 20


def test_a_radar_that_has_worked_is_not_said_to_have_the_wrong_firmware():
    with EmulatedRadar(speed=50, transport="pty") as radar:
        source = source_of(radar)
        read(source, 1)
        wait_until(lambda: not radar.connected, "the radar to be left alone")
        radar.inject("silent")
        assert "has gone silent" in failure(source)


def test_a_frame_that_claims_an_absurd_size_is_not_waited_for():
    with EmulatedRadar(speed=50) as radar:
        radar.server.frame = lambda *_: b'{"status": "ok", "payload_size": 4000000000}\n'
        assert "unreadable data" in failure(source_of(radar))


def test_a_step_of_the_wall_clock_is_no_timeout(monkeypatch):
    steps = iter(range(0, 10**9, 3600))
    monkeypatch.setattr(time, "time", lambda: next(steps))
    with EmulatedRadar(speed=50, transport="pty") as radar:
        assert np.diff(times(read(source_of(radar), 2))) == pytest.approx(0.05)


@pytest.mark.parametrize(
    ("kind", "asked", "remedy"),
    [
        (A121_PTY, {}, "does not answer: flash Acconeer's exploration server firmware"),
        (A111_MODULE, {"a111_protocol": "exploration"}, "does not answer.*set a111_protocol to module"),
        (A111_PTY, {"a111_protocol": "module"}, "does not answer.*set a111_protocol to exploration"),
    ],
)
def test_the_wrong_firmware_is_named(kind, asked, remedy):
    with EmulatedRadar(**kind) as radar:
        if not asked:
            radar.inject("silent")
        with pytest.raises(SourceError, match=remedy):
            read(open_live(radar.spec, SensorConfig(**asked)), 1)


@pytest.mark.parametrize(("real", "named"), [("a111", "a121"), ("a121", "a111")])
def test_the_other_radar_is_named(real, named):
    with EmulatedRadar(model=real) as radar:
        source = open_live(radar.spec.replace(real, named), SensorConfig())
        assert f"is an {real.upper()}: begin the source with {real}" in failure(source)


@each(A121_TCP, A111_TCP, A111_MODULE)
def test_a_refused_set_up_is_named_in_one_clean_line(kind):
    with EmulatedRadar(**kind) as radar:
        radar.server.refusal = "Sensor calibration\nfailed\x1b[2J"
        line = failure(source_of(radar, kind))
    assert "refused to measure" in line
    assert "Sensor calibration" in line or kind is not A121_TCP


def test_a_board_without_a_sensor_or_too_slow_for_the_baud_rate_says_so():
    with EmulatedRadar(transport="pty") as radar:
        assert "can't go above 2000000 baud" in failure(source_of(radar, baud_rate=3_000_000))
        radar.server.sensors = [False]
        assert "has no sensor" in failure(source_of(radar))


def test_a_frame_rate_that_the_radar_cannot_reach_is_refused_with_the_one_it_can():
    with EmulatedRadar() as radar, pytest.raises(BadSourceError, match=r"makes 5\.4 frames a second, not 20"):
        read(source_of(radar, hwaas=511), 1)


def test_a_serial_port_in_use_is_named_and_its_user_undisturbed():
    with (
        EmulatedRadar(speed=20, transport="pty") as radar,
        contextlib.closing(source_of(radar).blocks()) as first,
    ):
        blocks = [next(first)]
        assert "is in use" in failure(source_of(radar))
        blocks += [next(first) for _ in range(10)]
    assert np.diff(times(blocks)) == pytest.approx(0.05)


def test_a_file_that_is_no_serial_port_is_named(tmp_path):
    (tmp_path / "notes").touch()
    assert "does not work as a serial port" in failure(open_live(f"a121:{tmp_path}/notes", SensorConfig()))


def test_a_port_without_permission_names_dialout(monkeypatch, tmp_path):
    def refuse(*_):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))

    # Root may open anything, so the system call is made to refuse.
    with monkeypatch.context() as patch:
        patch.setattr(serial.serialposix.os, "open", refuse)
        line = failure(open_live(f"a121:{tmp_path}/tty", SensorConfig()))
    assert "group dialout" in line


def test_an_unknown_host_is_named(monkeypatch):
    def unknown(*_, **__):
        raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")

    monkeypatch.setattr(socket, "getaddrinfo", unknown)
    assert "host bedroom is not known" in failure(open_live("a121://bedroom", SensorConfig()))


@each(A121_TCP, A121_PTY, A111_MODULE)
@pytest.mark.parametrize("silent_from_s", [0, 0.7, 1e9], ids=["opening", "waiting", "streaming"])
def test_stop_ends_the_blocks_without_an_error(kind, silent_from_s, monkeypatch):
    # With no timeout to help, only the stop can end the wait.
    monkeypatch.setattr(links.Link, "DEFAULT_TIMEOUT", 1e6)
    with EmulatedRadar(speed=20, **kind) as radar, ThreadPoolExecutor(1) as pool:
        radar.inject("silent", at_s=silent_from_s)
        source = source_of(radar, kind)
        blocks = []
        reading = pool.submit(lambda: blocks.extend(source.blocks()))
        try:
            wait_until(lambda: radar.connected, "the client")
            wait_until(lambda: not silent_from_s or (blocks and radar.scene_s > 1), "frames")
        finally:
            source.stop()
        assert reading.exception(timeout=60) is None


def test_a_stop_just_before_the_start_is_not_lost_and_counts_once():
    with EmulatedRadar(speed=50) as radar:
        source = source_of(radar)
        source.stop()
        assert list(source.blocks()) == []
        read(source, 1)


def test_no_observation_waits_for_a_block_to_end():
    with EmulatedRadar(speed=20) as radar:
        blocks = read(source_of(radar), 5)
    tracker = Tracker(blocks[0].setup)
    for block in blocks:
        assert [seen.t_s for seen in tracker.update(block)] == [block.t_s[-1]]
