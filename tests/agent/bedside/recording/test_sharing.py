"""`record` beside a running daemon."""

import contextlib
import socket
import threading

import numpy as np
import pytest

from agent.bedside.recording import saving, sharing
from agent.bedside.recording.sharing import FrameSender, daemon_source
from hw import SensorConfig, SourceError
from tests.agent.bedside.recording.support import breathing
from tests.support.frames import joined


@pytest.fixture
def sender(tmp_path, monkeypatch):
    monkeypatch.setattr(sharing, "LOOK_S", 0.01)
    with contextlib.closing(FrameSender(tmp_path, "a121", SensorConfig(hwaas=8))) as sender:
        yield sender


def test_frames_arrive_whole_from_time_0_until_the_daemon_stops(sender, tmp_path):
    with socket.socket(socket.AF_UNIX) as killed, contextlib.chdir(tmp_path):
        killed.bind(sharing.SOCKET_FILE)
    sent, came = breathing(5)[4:], []
    with daemon_source(tmp_path) as source:
        with pytest.raises(SourceError, match="Another `record`"), daemon_source(tmp_path):
            pass
        for frames in sent:
            sender.send(frames)
        sender.close()
        with pytest.raises(SourceError, match="has stopped"):
            came.extend(source.blocks())
    assert (source.sensor.hwaas, came[0].setup) == (8, sent[0].setup)
    assert np.array_equal(joined(came).iq, np.concatenate([frames.iq for frames in sent]))


def test_a_recorder_that_stops_reading_holds_nothing_up_and_the_next_one_is_served(sender, tmp_path):
    with daemon_source(tmp_path):
        sending = threading.Thread(target=lambda: [sender.send(frames) for frames in breathing() * 10])
        sending.start()
        sending.join(60)
        assert not sending.is_alive()
    with daemon_source(tmp_path) as source:
        sender.send(breathing()[0])
        assert len(next(source.blocks())) == 5


def test_a_daemon_without_frames_or_an_answer_is_named(sender, tmp_path, monkeypatch):
    with daemon_source(tmp_path) as source:
        monkeypatch.setattr(sharing, "SILENCE_S", 0.05)
        with pytest.raises(SourceError, match="no frames from its radar"):
            next(source.blocks())
    monkeypatch.setattr(sharing, "ANSWER_S", 0.05)
    (tmp_path / "other").mkdir()
    with pytest.raises(SourceError, match="does not answer"), daemon_source(tmp_path / "other"):
        pass


@pytest.mark.parametrize(
    ("asked", "daemons", "same"),
    [
        ("a121", "a121:/dev/ttyUSB0", True),
        ("a121://pi", "A121://pi:6110", True),
        ("a121:/dev/ttyUSB1", "a121:/dev/ttyUSB0", False),
        ("a121", "a121://pi", False),
        ("a111", "a121", False),
        ("sim", "a121", False),
    ],
)
def test_another_radar_than_the_daemons_is_opened_directly(asked, daemons, same):
    assert saving._may_be_the_same(asked, daemons) == same
