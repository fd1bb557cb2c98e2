import re
import shlex
import signal
import subprocess
import sys

import pytest

from agent.cli import main
from agent.common.messages import Alarm, AlarmState
from agent.tools.demo.narration import Narrator
from tests.support.broker import free_port
from tests.support.daemon import BREATHWATCH, patched

QUICKLY = patched("from agent.tools.demo import show; show.SPEED = 100")


@pytest.fixture(autouse=True)
def speaker(tmp_path, monkeypatch):
    """The file that stands in for this computer's."""
    path, config = tmp_path / "sound.raw", tmp_path / "alsa.conf"
    config.write_text(f'pcm.!default {{ type file; slave.pcm {{ type null }}; file "{path}"; format "raw" }}')
    monkeypatch.setenv("ALSA_CONFIG_PATH", str(config))
    return path


def test_the_demo_tells_its_story_on_its_own_broker(monkeypatch, speaker):
    monkeypatch.setenv("BREATHWATCH_BROKER", f"mqtt://127.0.0.1:{free_port()}")
    done = subprocess.run([*QUICKLY, "demo"], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    story = [
        "online",
        r"Breathing +1\d\.\d",
        "No breath",
        "APNEA ALARM",
        "The speaker sounds",
        'To the night nurse: "Room 1: No breathing"',
        "is cleared",
        "left the bed",
        "offline",
    ]
    assert re.search(".*".join(story), done.stdout, re.DOTALL), done.stdout
    assert re.search("The chest's motion.*\n +[▁-█ ]{50}", done.stdout), done.stdout
    assert any(speaker.read_bytes())


def test_the_second_nurse_is_called_later_and_answers():
    sent, said = [], {}
    narrator = Narrator(sent.append, has_speaker=False)
    keys = {"device": "demo", "seq": 1, "id": "a", "kind": "apnea", "priority": "high", "reason": None}
    raised = Alarm(**keys, state="raised", time="2027-01-14T22:30:20Z", since="2027-01-14T22:30:00Z")
    assert "would now sound" in "".join(narrator.lines(80, "alarm", raised.to_json().encode()))
    for scene_s in range(80, 115):
        for line in narrator.due(scene_s):
            said[re.search('To the .*"', line)[0]] = scene_s
        if sent:
            answer = raised.model_copy(update={"state": AlarmState.ACKNOWLEDGED, "by": sent.pop().by})
            lines = narrator.lines(scene_s, "alarm", answer.to_json().encode())
            assert "Nurse in charge acknowledges" in "".join(lines)
    assert said == {
        'To the night nurse: "Room 1: No breathing"': 80,
        'To the nurse in charge: "Room 1: No breathing"': 100,
        'To the night nurse: "Acknowledged: Room 1: No breathing"': 109,
        'To the nurse in charge: "Acknowledged: Room 1: No breathing"': 109,
    }


def test_on_your_broker_it_uses_no_real_id_and_leaves_nothing(broker, monkeypatch, speaker):
    monkeypatch.setenv("BREATHWATCH_DEVICE_ID", "granny")
    subscriber = broker.subscribe()
    subprocess.run([*QUICKLY, "demo", "--broker", broker.url, "--no-sound"], capture_output=True, check=True)
    assert not speaker.exists()
    subscriber.wait_for("alarm", state="raised")
    assert all(message.topic.startswith("breathwatch/demo-") for message in subscriber.messages)
    assert broker.retained() == {}


def test_an_interrupted_demo_leaves_nothing_either(broker):
    subscriber = broker.subscribe()
    with subprocess.Popen([*BREATHWATCH, "demo", "--broker", broker.url], stdout=subprocess.DEVNULL) as demo:
        subscriber.wait_for("state")
        demo.terminate()
    assert broker.retained() == {}


def test_without_its_own_broker_it_says_what_to_install(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "amqtt.broker", None)
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    assert main(["demo"]) == 1
    *command, package = shlex.split(capsys.readouterr().err.partition("[demo]: ")[2])
    assert command == [sys.executable, "-m", "pip", "install", "acconeer-exptool"]
    assert package.startswith("amqtt")


def test_a_broker_that_is_away_gets_one_line():
    url = f"mqtt://127.0.0.1:{free_port()}"
    done = subprocess.run([*BREATHWATCH, "demo", "--broker", url], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (1, "", 1)
    assert url in done.stderr
