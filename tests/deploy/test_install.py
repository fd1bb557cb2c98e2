"""The installer, always into a scratch root.

Building an environment takes minutes, so Python and pip are stand-ins here, and so is the root's running
systemd. The files, links, users and offline `systemctl enable` are real.
"""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.waiting import wait_until

PROJECT = Path(__file__).resolve().parents[2]

# The "program" that this builds prints the file agent/version.
PYTHON = """
case $2 in *home.py) shift; exec "$REAL_PYTHON" "$@" ;; esac
[ "$1" = -m ] || exit 0
mkdir -p "$3/bin" "$3/lib/python3/site-packages"
cp "$MOCKS/pip" "$3/bin/pip"
cp "$0" "$3/bin/python"
"""
PIP = """
echo "$*" >> "$MOCKS/pip-calls"
release=$(dirname "$(dirname "$0")")
version=$(cat "$release/source/agent/version")
[ "$version" != no-network ] || exit 1
[ "$version" != slow ] || { touch "$MOCKS/building"; exec /bin/sleep 120; }
printf '#!/bin/sh\\necho %s\\n[ %s != broken ]\\n' "$version" "$version" > "$release/bin/breathwatch"
chmod +x "$release/bin/breathwatch"
"""
SYSTEMCTL = """
version=$("$ROOT/opt/breathwatch/current/bin/breathwatch" 2>/dev/null)
case $1 in
list-units) cat "$MOCKS/active" ;;
restart | stop)
    echo "$* ($version)" >> "$MOCKS/calls"
    [ "$1" = stop ] || grep -q "^$2 " "$MOCKS/active" || echo "$2 loaded active running" >> "$MOCKS/active"
    history="$ROOT/var/lib/breathwatch-serve/serve/history.db"
    [ "$1" = stop ] || [ ! -e "$history" ] || echo "opened by $version" >> "$history"
    [ "$version" != never-ready ] ;;
show) [ "$version" != crashes-soon ] || echo "InvocationID=$$" ;;
esac
"""


def script(path, body):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)


class Machine:
    def __init__(self, folder):
        self.root, self.clone, self.mocks = folder / "a root", folder / "a clone", folder / "mocks"
        shutil.copytree(PROJECT / "deploy", self.clone / "deploy")
        for name in ("pyproject.toml", "constraints.txt", "README.md", "LICENSE"):
            shutil.copy(PROJECT / name, self.clone)
        for package in ("agent", "algorithms", "hw"):
            (self.clone / package).mkdir()
        for name, body in (("python", PYTHON), ("pip", PIP), ("sleep", ""), ("sync", "")):
            script(self.mocks / name, body)
        (self.mocks / "active").touch()
        (self.mocks / "calls").touch()

    def boot(self):
        (self.root / "run/systemd/system").mkdir(parents=True)
        script(self.root / "usr/bin/systemctl", SYSTEMCTL)
        return self

    def start(self, *flags, version="1"):
        (self.clone / "agent/version").write_text(version)
        return subprocess.Popen(
            [self.clone / "deploy/install", "--root", self.root, "--python", self.mocks / "python", *flags],
            env={
                "PATH": f"{self.mocks}:{os.environ['PATH']}",
                "MOCKS": self.mocks,
                "ROOT": self.root,
                "REAL_PYTHON": sys.executable,
                "PYTHONPATH": PROJECT,
            },
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
            umask=0o077,
            start_new_session=True,
        )

    def install(self, *flags, version="1", status=0):
        process = self.start(*flags, version=version)
        errors = process.communicate()[1]
        assert process.returncode == status, errors
        return errors

    @property
    def version(self):
        return subprocess.check_output([self.root / "usr/local/bin/breathwatch"], text=True).strip()

    @property
    def calls(self):
        return (self.mocks / "calls").read_text().splitlines()

    @property
    def files(self):
        found = (path for path in self.root.rglob("*") if path.is_symlink() or path.is_file())
        return {
            str(path.relative_to(self.root)): path.readlink() if path.is_symlink() else path.read_bytes()
            for path in found
        }

    def use(self):
        """Leave the traces of a life in service, and return them."""
        traces = {
            "etc/breathwatch/breathwatch.toml": b"apnea_alarm_s = 15",
            "etc/breathwatch/broker_password": b"secret",
            "etc/breathwatch/room-2/breathwatch.toml": b"preset = 'infant'",
            "var/lib/breathwatch/state": b"an alarm",
            "var/lib/breathwatch-room-2/state": b"another",
        }
        for name, content in traces.items():
            (self.root / name).parent.mkdir(parents=True, exist_ok=True)
            (self.root / name).write_bytes(content)
        return traces


@pytest.fixture
def machine(tmp_path):
    return Machine(tmp_path)


def test_it_installs_the_program_the_service_its_user_and_the_rule(machine):
    machine.install()
    files = machine.files
    assert machine.version == "1"
    assert "etc/systemd/system/multi-user.target.wants/breathwatch.service" in files
    for installed, shipped in {
        "etc/systemd/system/breathwatch.service": "systemd/breathwatch.service",
        "etc/systemd/system/breathwatch@.service": "systemd/breathwatch@.service",
        "etc/udev/rules.d/60-breathwatch.rules": "udev/60-breathwatch.rules",
        "etc/breathwatch/breathwatch.toml": "breathwatch.toml",
    }.items():
        assert files[installed] == (PROJECT / "deploy" / shipped).read_bytes()
    assert files["etc/passwd"].startswith(b"breathwatch:")
    joined = {
        line.partition(b":")[0] for line in files["etc/group"].split() if line.endswith(b":breathwatch")
    }
    assert joined == {b"dialout", b"audio", b"gpio"}
    assert (machine.root / "etc/breathwatch/broker_password").stat().st_mode & 0o777 == 0o600
    # The service's user must reach these, whatever root's umask is.
    for name in ("opt/breathwatch/current", "opt/breathwatch/current/bin", "etc/breathwatch"):
        assert (machine.root / name).stat().st_mode & 0o777 == 0o755
    verify = [
        "systemd-analyze",
        "verify",
        "--recursive-errors=no",
        f"--root={machine.root}",
        "breathwatch.service",
    ]
    result = subprocess.run(verify, capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")


@pytest.mark.parametrize(
    ("flags", "enabled"),
    [
        ([], {"breathwatch"}),
        (["--serve"], {"breathwatch", "breathwatch-serve"}),
        (["--serve-only"], {"breathwatch-serve"}),
    ],
)
def test_only_what_was_asked_for_starts_at_boot_also_after_an_upgrade(machine, flags, enabled):
    machine.install(*flags)
    machine.install(version="2")
    assert {link.stem for link in machine.root.glob("etc/systemd/system/*.wants/*")} == enabled
    machine.install("--purge")
    assert [name for name in machine.files if "breathwatch" in name] == []


def test_the_web_page_is_added_without_a_break_in_the_watch_and_is_upgraded_too(machine):
    machine.boot().install()
    machine.install("--serve")
    assert machine.files["etc/breathwatch/serve.toml"] == (PROJECT / "deploy/serve.toml").read_bytes()
    assert (machine.root / "etc/breathwatch/serve_broker_password").stat().st_mode & 0o777 == 0o600
    (machine.root / "etc/breathwatch/serve.toml").write_text("history_days = 7")
    machine.install("--serve", version="2")
    assert machine.files["etc/breathwatch/serve.toml"] == b"history_days = 7"
    assert machine.calls == [
        "restart breathwatch.service (1)",
        "restart breathwatch-serve.service (1)",
        "restart breathwatch.service breathwatch-serve.service (2)",
    ]


def test_a_second_run_changes_and_restarts_nothing(machine):
    machine.boot().install()
    machine.use()
    before = machine.files
    machine.install()
    assert machine.files == before
    assert machine.calls == ["restart breathwatch.service (1)"]


def test_a_second_run_mends_a_damaged_release(machine):
    machine.install()
    (machine.root / "opt/breathwatch/current/bin/breathwatch").unlink()
    machine.install()
    assert machine.version == "1"


def test_an_upgrade_keeps_settings_and_state_and_restarts_only_what_ran(machine):
    machine.boot().install()
    traces = machine.use()
    (machine.mocks / "active").write_text("breathwatch@a.service loaded\nbreathwatch@b.service loaded\n")
    machine.install(version="2")
    assert machine.version == "2"
    assert traces.items() <= machine.files.items()
    assert machine.calls[1:] == ["restart breathwatch@a.service breathwatch@b.service (2)"]
    assert len(list((machine.root / "opt/breathwatch/releases").iterdir())) == 1


@pytest.mark.parametrize(
    ("version", "was_tried"),
    [("no-network", False), ("broken", False), ("never-ready", True), ("crashes-soon", True)],
)
def test_a_failed_upgrade_leaves_the_old_release_running(machine, version, was_tried):
    machine.boot().install()
    machine.use()
    before = machine.files
    (machine.clone / "deploy/systemd/breathwatch.service").write_text("a new unit")
    assert "still in place" in machine.install(version=version, status=1)
    assert machine.files == before
    restarts = [f"restart breathwatch.service ({version})", "restart breathwatch.service (1)"]
    assert machine.calls[1:] == (restarts if was_tried else [])


@pytest.mark.parametrize(
    ("version", "is_full", "opened_by"), [("2", False, "2"), ("crashes-soon", False, "1"), ("2", True, "1")]
)
def test_a_failed_upgrade_takes_back_the_pages_migration_and_none_leaves_a_copy(
    machine, version, is_full, opened_by
):
    machine.boot().install("--serve")
    history = machine.root / "var/lib/breathwatch-serve/serve/history.db"
    history.parent.mkdir(parents=True)
    history.write_text("nights\n")
    if is_full:
        script(machine.mocks / "cp", '/bin/cp "$@"; [ "$1" != -a ]')
    machine.install(version=version, status=int(opened_by != version))
    assert history.read_text() == f"nights\nopened by {opened_by}\n"
    assert list(history.parents[1].iterdir()) == [history.parent]


def test_a_second_installer_is_refused_and_a_lost_connection_leaves_no_trace(machine):
    machine.install()
    before = machine.files
    first = machine.start(version="slow")
    try:
        wait_until((machine.mocks / "building").exists, "the build to begin")
        assert "another install is running" in machine.install(version="2", status=1)
    finally:
        os.killpg(first.pid, signal.SIGHUP)
        first.communicate()
    assert machine.files == before


def test_uninstall_keeps_settings_and_state_and_purge_does_not(machine):
    machine.boot().install()
    traces = machine.use()

    def ours():
        return {name: content for name, content in machine.files.items() if "breathwatch" in name}

    machine.install("--uninstall")
    assert machine.calls[-1] == "stop breathwatch.service (1)"
    assert ours() == traces
    machine.install("--purge")
    assert ours() == {}


def test_a_home_gets_its_broker_back_with_a_plain_install_after_an_uninstall(machine):
    machine.install("--home")
    machine.install("--uninstall")
    machine.install()
    enabled = {link.stem for link in machine.root.glob("etc/systemd/system/*.wants/*")}
    assert enabled == {"breathwatch", "breathwatch-serve", "breathwatch-mosquitto"}
    machine.install("--purge")
    assert [name for name in machine.files if "breathwatch" in name] == []


def test_a_home_that_is_refused_leaves_the_old_release_and_its_broker(machine):
    machine.boot().install()
    (machine.root / "etc/breathwatch/breathwatch.toml").write_text('broker = "mqtt://homeassistant.local"')
    before = machine.files
    assert "another broker" in machine.install("--home", version="2", status=1)
    assert (machine.files, machine.calls[1:]) == (before, [])


@pytest.mark.parametrize("is_packaged", [True, False])
def test_a_raspberry_pi_gets_a_driver_for_its_pins(machine, is_packaged):
    packaged = machine.root / "usr/lib/python3/dist-packages"
    script(machine.root / "proc/device-tree/model", "Raspberry Pi 5 Model B")
    if is_packaged:
        script(packaged / "lgpio.py", "")
        (machine.root / "usr/bin").mkdir()
        (machine.root / "usr/bin/python3").symlink_to(machine.mocks / "python")
        script(packaged / "_lgpio.cpython-3.so", "")
    machine.install()
    linked = {path.name for path in machine.root.glob("opt/breathwatch/current/lib/*/site-packages/*")}
    assert linked == ({"lgpio.py", "_lgpio.cpython-3.so"} if is_packaged else set())
    assert ("[gpio]" in (machine.mocks / "pip-calls").read_text()) != is_packaged


def test_32_bit_is_refused_before_anything_is_written(machine):
    script(machine.mocks / "getconf", "echo 32")
    (line,) = machine.install(status=1).splitlines()
    assert "32-bit" in line
    assert "64-bit Raspberry Pi OS" in line
    assert not machine.root.exists()


@pytest.mark.parametrize(
    "flags",
    [["--upgrade"], ["--python"], ["--python", ""], ["--uninstall", "--serve"], ["--home", "--serve-only"]],
)
def test_wrong_usage_gets_one_line(machine, flags):
    assert len(machine.install(*flags, status=2).splitlines()) == 1
    assert not machine.root.exists()
