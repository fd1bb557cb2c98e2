"""The tests' handle on a real Home Assistant core, which `host.py` runs as a process."""

import json
import os
import shutil
import subprocess
from pathlib import Path

from tests.support.waiting import wait_until

ROOT = Path(__file__).resolve().parents[2]
DEPLOY = ROOT / "deploy" / "homeassistant"
PYTHON = ROOT / os.environ.get("HOMEASSISTANT_VENV", ".venv-homeassistant") / "bin" / "python"


class Home:
    """With `blueprint` inputs, it has an automation from the blueprint, which notifies `notify.phone`."""

    def __init__(self, folder, broker, blueprint=None):
        self._folder, self._port = folder, broker.port
        self._process = None
        (blueprints := folder / "blueprints" / "automation").mkdir(parents=True)
        shutil.copy(DEPLOY / "blueprint.yaml", blueprints)
        inputs = {"notify_action": "notify.phone", **(blueprint or {})}
        automation = {"alias": "Alert", "use_blueprint": {"path": "blueprint.yaml", "input": inputs}}
        (folder / "configuration.yaml").write_text(
            json.dumps({"automation": [automation] if blueprint else []})
        )

    def start(self):
        assert PYTHON.exists(), "Home Assistant is not installed: `make test-homeassistant` installs it"
        command = [PYTHON, "-I", Path(__file__).with_name("host.py"), self._folder, str(self._port)]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        self.look()  # On a busy machine, booting would use up a test's first wait.
        return self

    def restart(self):
        self.assert_no_complaints()
        self._process.communicate(timeout=60)
        self.start()

    def close(self):
        self._process.kill()
        self._process.communicate()

    def ask(self, name, *arguments):
        print(json.dumps([name, arguments], default=str), file=self._process.stdin, flush=True)
        line = self._process.stdout.readline()
        assert line, "Home Assistant ended"
        answer = json.loads(line)
        assert "error" not in answer, answer["error"]
        return answer["result"]

    def look(self):
        return self.ask("look")

    def assert_no_complaints(self):
        complaints = self.look()["complaints"]
        assert not complaints, "\n".join(complaints)

    def excuse(self, text):
        """Overlook the warnings that have this text: the test causes them on purpose."""
        self.ask("excuse", text)

    def state(self, entity_id):
        return self.ask("entity", entity_id).get("state")

    def attributes(self, entity_id):
        return self.ask("entity", entity_id).get("attributes", {})

    def history(self, entity_id):
        """Each state that it has had since the start, without repeats."""
        states = [state for each, state in self.ask("history") if each == entity_id]
        return [state for state, before in zip(states, [None, *states], strict=False) if state != before]

    def call(self, action, entity_id, **data):
        self.ask("call", action, {"entity_id": entity_id, **data})

    def wait_for(self, entity_id, state):
        wait_until(lambda: self.state(entity_id) == state, f"{entity_id} to be {state}")

    def wait_for_number(self, entity_id):
        def number():
            state = self.state(entity_id)
            return state not in (None, "unknown", "unavailable") and state

        return float(wait_until(number, f"a number in {entity_id}"))

    def notifications(self, title):
        return [each for each in self.ask("notified") if each["title"].startswith(title)]
