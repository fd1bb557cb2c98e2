import re
import shlex
import signal
import subprocess
import sys

from agent.cli import main
from tests.support.broker import free_port
from tests.support.daemon import BREATHWATCH, patched

QUICKLY = patched("agent.tools.demo.show.SPEED = 100")


def test_the_demo_tells_its_story_on_its_own_broker(monkeypatch):
    monkeypatch.setenv("BREATHWATCH_BROKER", f"mqtt://127.0.0.1:{free_port()}")
    done = subprocess.run([*QUICKLY, "demo"], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    story = [
        "online",
        r"Breathing +1\d\.\d",
        "No breath",
        "APNEA ALARM",
        "is cleared",
        "left the bed",
        "offline",
    ]
    assert re.search(".*".join(story), done.stdout, re.DOTALL), done.stdout


def test_on_your_broker_it_uses_no_real_id_and_leaves_nothing(broker, monkeypatch):
    monkeypatch.setenv("BREATHWATCH_DEVICE_ID", "granny")
    subscriber = broker.subscribe()
    subprocess.run([*QUICKLY, "demo", "--broker", broker.url], capture_output=True, check=True)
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
