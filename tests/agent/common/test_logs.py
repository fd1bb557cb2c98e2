import json
import os
import sys

import pytest
import structlog

from agent.common.logs import logging_to_stderr


@pytest.fixture(autouse=True)
def _structlog_as_it_was():
    yield
    structlog.reset_defaults()


def log_a_failure(password="hunter2"):
    try:
        raise ValueError("it broke")
    except ValueError:
        structlog.get_logger().exception("Failed.\x1b[2J", topic="a\nb")


def test_json_lines_have_no_local_variables(capfd):
    with logging_to_stderr("warning"):
        structlog.get_logger().info("Too quiet.")
        log_a_failure()
    text = capfd.readouterr().err
    entry = json.loads(text)
    assert (entry["level"], entry["topic"]) == ("error", "a\nb")
    assert "ValueError: it broke" in entry["exception"]
    assert "hunter2" not in text


def test_a_terminal_gets_a_traceback_and_no_control_characters(capfd, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("NO_COLOR", "1")
    with logging_to_stderr("info"):
        log_a_failure()
    text = capfd.readouterr().err
    assert r"Failed.\x1b[2J topic=a\nb" in text
    assert "ValueError: it broke" in text
    assert "hunter2" not in text


@pytest.mark.parametrize("stderr_is_the_journal", [True, False])
def test_the_journal_gets_fields(capfd, monkeypatch, stderr_is_the_journal):
    journal = pytest.importorskip("systemd.journal")
    sent = []
    monkeypatch.setattr(journal, "sendv", lambda *fields: sent.extend(fields))
    stream = os.fstat(sys.stderr.fileno())
    monkeypatch.setenv("JOURNAL_STREAM", f"{stream.st_dev}:{stream.st_ino + (not stderr_is_the_journal)}")
    with logging_to_stderr("info"):
        structlog.get_logger().warning("Alarm raised.", kind="apnea")
    fields = {"MESSAGE=Alarm raised. kind=apnea", "PRIORITY=4", "BREATHWATCH_KIND=apnea"}
    assert (fields <= set(sent)) == stderr_is_the_journal
    assert bool(capfd.readouterr().err) != stderr_is_the_journal
