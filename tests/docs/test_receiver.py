"""The receiver in the manual, run as it is printed, on the production broker."""

import re
import sys
from pathlib import Path

from tests.agent.ward.payloads import alarm, alarms, alive
from tests.agent.ward.watcher import Printer
from tests.deploy.care_home import ProductionBroker, make_etc, password_of

PAGE = Path(__file__).resolve().parents[2] / "docs" / "mqtt.md"


def test_it_tells_each_change_once_also_those_from_while_it_was_away_and_misses_a_silent_bed(tmp_path):
    (code,) = re.findall(r"```python\n(.*?)```", PAGE.read_text(), flags=re.DOTALL)
    assert len(code.splitlines()) <= 20
    assert code.count("> 25]") == 1
    command = [sys.executable, "-c", code.replace("> 25]", "> 0.5]")]

    with ProductionBroker(tmp_path / "broker", make_etc(tmp_path)) as broker:
        env = {"HOST": "127.0.0.1", "PORT": str(broker.port_of("alarm-server"))}
        env |= {"CA_FILE": str(broker.ca_file), "PASSWORD": password_of("alarm-server")}
        bed = broker.recorder("bed-1", "nothing")

        def send(*messages):
            for message in messages:
                bed.publish(message.topic.of("bed-1"), message.to_json(), retain=message.topic.retain)

        send(alarms(2, alarm(1)))
        with Printer(command, env) as first:
            first.wait_for_text("bed-1 apnea raised")
        bed.publish("breathwatch/bed-1/alarm", b"\xff")
        short = alarm(5, id="b", kind="rate_low")
        send(
            alarm(3, "cleared"),
            short,
            short,
            alarm(7, "cleared", id="b", kind="rate_low"),
            alarms(8),
            alive(),
        )
        with Printer(command, env) as second:
            second.wait_for_text("rate_low cleared")
            second.wait_for_text("SILENT bed-1")
    told = [line for _, line in second.lines if "SILENT" not in line]
    assert told == ["bed-1 apnea cleared", "bed-1 rate_low raised", "bed-1 rate_low cleared"]
