"""The state file in both directions, with the released program from the repository's history."""

import json
import subprocess
from datetime import UTC, datetime, timedelta

import pytest

from agent.bedside.daemon.restoring import contents_of
from agent.bedside.storage import Outbox, StoredMessage, database
from agent.common import messages
from algorithms.observation import Finding
from tests.agent.bedside.monitor.support import Ward, of_type
from tests.agent.bedside.monitor.test_findings import THREE_NIGHTS
from tests.support.outside import ROOT

RELEASED_COMMIT = "8ef9a3de4018bc712be395faca3bf889e2177ff5"


@pytest.fixture
def released(tmp_path):
    """What to put before a command, so that it runs 1.0.0."""
    command = ["git", "-C", ROOT, "archive", RELEASED_COMMIT, "agent", "algorithms", "hw"]
    archive = subprocess.run(command, capture_output=True, check=False)
    if archive.returncode:
        pytest.skip("this copy of the project does not have the history back to 1.0.0")
    (folder := tmp_path / "released").mkdir()
    subprocess.run(["tar", "-xC", folder], input=archive.stdout, check=True)
    return ["env", "-C", folder]


def test_a_rollback_and_a_second_upgrade_lose_nothing(released, tmp_path, broker, start_daemon):
    began = datetime.now(UTC) - timedelta(seconds=90)
    ward = Ward(lambda t_s: began + timedelta(seconds=t_s), history=THREE_NIGHTS).breathe(60, heart_bpm=60)
    ward.breathe(0.5, findings=(Finding("turned", 50),)).pause(21)
    finding, alarm = (of_type(ward.sent, model)[0].message for model in (messages.Finding, messages.Alarm))
    outbox = Outbox(StoredMessage(each.seq, each.topic.name, each.to_json()) for each in (finding, alarm))
    (path := tmp_path / "state" / "bed.sqlite3").parent.mkdir()
    database.write(path, contents_of(ward.pipeline, {"version": 1, "layers": {}}, outbox))
    heard = broker.subscribe()

    def run(prefix):
        since = len(heard.messages)
        daemon = start_daemon(broker, "sim:empty", prefix=prefix)
        health, alarms, summary = (
            heard.wait_for(name, since=since) for name in ("health", "alarms", "summary")
        )
        assert (health["storage"], health["problems"]) == ("ok", [])
        assert [messages.Alarm(**each) for each in alarms["active"]] == [
            messages.Alarm(**json.loads(alarm.to_json()))
        ]
        assert (summary["since"], summary["pauses"]) == (messages.rfc3339(ward.pipeline.summary().since), 1)
        heard.wait_for("alarm" if prefix else "finding", since=since)
        assert daemon.stop() == 0
        return summary.json

    assert "turns" not in run(released)
    summary = run(())
    assert (summary["usual_rate_bpm"], summary["turns"]) == (14, None), "1.0.0 counted no turns meanwhile"
    assert [each.text for each in heard.on("finding")] == [finding.to_json()]
    assert [each.text for each in heard.on("alarm")] == [alarm.to_json()]
    assert not list(path.parent.glob("*.sqlite3.*"))
