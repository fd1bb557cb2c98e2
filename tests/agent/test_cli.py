import json
import os
import pty
import select
import signal
import subprocess
import sys
import termios
from importlib.metadata import version

import pytest

from agent.cli import main
from agent.common.errors import CommandError
from agent.tools.report import analysis
from hw import SourceError
from tests.support.outside import outside_file

BREATHWATCH = [sys.executable, "-m", "agent"]


def run(capsys, *args):
    status = main(args)
    return status, *capsys.readouterr()


def test_version(capsys):
    assert run(capsys, "--version") == (0, f"breathwatch {version('breathwatch')}\n", "")


def test_help_lists_the_commands_and_blas_gets_one_thread():
    script = (
        "import os; from agent.cli import main; main(['--help']); print(os.environ['OPENBLAS_NUM_THREADS'])"
    )
    env = {name: value for name, value in os.environ.items() if name != "OPENBLAS_NUM_THREADS"}
    lines = subprocess.check_output([sys.executable, "-c", script], text=True, env=env).splitlines()
    listed = {line.split()[0] for line in lines[lines.index("Commands:") + 1 : -1]}
    assert listed >= {"run", "demo", "analyze", "watch", "record", "doctor"}
    assert lines[-1] == "1"


@pytest.mark.parametrize(
    ("args", "advice"),
    [
        ((), "breathwatch --help"),
        (("analyse",), "there are run, demo, analyze"),
        (("options",), "no command"),
        (("analyze",), "FILE"),
        (("analyze", "sim:apnea", "--jsno"), "--json"),
        (("analyze", "sim:apnea", "--set"), "--set"),
        (("analyze", "sim:apnea", "--set", "preset"), "KEY=VALUE"),
        (("analyze", "sim:apnea", "--set", "apnea_alarm_s=5"), "from 10 to 60"),
        (("analyze", "sim:apnea", "--json", "--set", "zone_min_m=2"), "of the measured 0.30 to 1.50 m"),
        (("analyze", "sim:apnea", "--config", "none.toml"), "none.toml"),
        (("analyze", "sim:apnea", "--plot", "night.doc"), ".png"),
        (("analyze", "sim"), "never ends"),
        (("analyze", "a121"), "breathwatch record"),
        (("analyze", "no\n\x1b[2J.h5"), "no\\n\\x1b[2J.h5"),
    ],
)
def test_wrong_usage_is_one_line_and_status_2(capsys, args, advice):
    status, out, err = run(capsys, *args)
    assert (status, out) == (2, "")
    assert advice in err
    assert err.removesuffix("\n").isprintable()


@pytest.mark.parametrize(
    ("error", "text"),
    [
        (CommandError("it failed"), "it failed"),
        (SourceError("no radar"), "no radar"),
        (OSError(28, "No space left on device"), "No space left on device"),
        (EOFError("x"), "a file or connection ended too early: x"),
        (KeyError("x"), "unexpected KeyError: 'x'. This is a bug; BREATHWATCH_TRACEBACK=1 shows where"),
    ],
)
def test_a_failure_is_one_line_and_status_1(capsys, monkeypatch, error, text):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(analysis, "analyze", fail)
    assert run(capsys, "analyze", "sim:apnea") == (1, "", f"breathwatch: {text}\n")


def test_analyze_prints_the_same_messages_each_time_and_nothing_else(capsys):
    args = ("analyze", "sim:arrest", "--json", "--set", "apnea_alarm_s=30", "--set", "publish_interval_s=300")
    status, out, err = run(capsys, *args)
    assert (status, err) == (0, "")
    assert run(capsys, *args)[1] == out
    lines = [json.loads(line) for line in out.splitlines()]
    assert {tuple(line) for line in lines} == {("t", "topic", "payload")}
    assert {line["topic"] for line in lines} == {"state", "alarm", "trace", "event", "summary"}
    ids = [(line["topic"], line["payload"]["id"]) for line in lines if line["topic"] in ("alarm", "trace")]
    assert ids == [(topic, ids[0][1]) for topic in ("alarm", "trace", "trace")]
    assert {int(line["t"]) for line in lines if line["topic"] == "state"} == set(range(180))
    assert [line["t"] for line in lines if line["topic"] == "alarm"] == [pytest.approx(90, abs=3)]


def test_analyze_sums_up_for_people_and_compares(capsys):
    status, out, err = run(capsys, "analyze", "sim:apnea", "--compare")
    assert (status, err) == (0, "")
    for part in ("apnea alarm, cleared after", "Time in bed", "1 apnea", "spc-spectrum"):
        assert part in out


def test_a_bed_about_which_nothing_is_known_is_not_called_empty(capsys, tmp_path):
    short, page = str(tmp_path / "short.h5"), tmp_path / "page.svg"
    run(capsys, "record", short, "--source", "sim:apnea", "--duration", "1")
    for source, words in ((short, "could not be told"), ("sim:empty", "Nobody was seen")):
        assert words in run(capsys, "analyze", source, "--plot", str(page))[1]
        assert words in page.read_text()


@pytest.mark.parametrize(("name", "rate_bpm"), [("a121-seated-1.h5", 18), ("a121-seated-2.h5", 20.8)])
def test_a_real_recording(capsys, name, rate_bpm):
    _, out, _ = run(capsys, "analyze", str(outside_file(f"recordings/{name}")), "--json")
    lines = [json.loads(line) for line in out.splitlines()]
    assert "alarm" not in {line["topic"] for line in lines}
    assert lines[-1]["payload"]["rate_median_bpm"] == pytest.approx(rate_bpm, abs=1)


def test_a_reader_that_stops_early_is_no_failure():
    command = [*BREATHWATCH, "analyze", "sim:ten-nights", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.readline()
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


def test_a_long_file_shows_a_bar_on_a_terminal_and_ctrl_c_is_quiet():
    terminal, stderr = pty.openpty()
    termios.tcsetwinsize(stderr, (24, 80))
    with subprocess.Popen(
        [*BREATHWATCH, "analyze", "sim:ten-nights"],
        stdout=subprocess.PIPE,
        stderr=stderr,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        shown = b""
        while b"%|" not in shown and select.select([terminal], [], [], 60)[0]:
            shown += os.read(terminal, 4096)
        process.send_signal(signal.SIGINT)
        assert (process.stdout.read(), process.wait()) == (b"", 130)
    while select.select([terminal], [], [], 0)[0]:
        shown += os.read(terminal, 4096)
    os.close(terminal)
    os.close(stderr)
    assert b"%|" in shown
    assert b"\n" not in shown
