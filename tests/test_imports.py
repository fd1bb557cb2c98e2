"""Which package may import which, and what each way of running loads."""

import ast
import json
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.support.emulator import EmulatedRadar
from tests.support.outside import ROOT

OWN = {"agent", "hw", "algorithms", "tests", "training"}
PURE = {
    *("__future__", "abc", "bisect", "collections", "dataclasses", "enum", "functools", "itertools"),
    *("cmath", "math", "operator", "statistics", "typing", "numpy", "pywt", "scipy"),
}
"""None of these is for I/O, a clock, threads or one vendor's radar."""
HEAVY = {"acconeer", "amqtt", "h5py", "jax", "matplotlib", "pandas", "pywt", "scipy", "tqdm"}
TRACKER = ROOT / "algorithms/tracker"
STAGES = ("echo", "detector", "bed", "vitals")
BENEATH_THE_STAGES = ("settings",)
BENEATH_THE_TRACKER = ("frames", "observation", "ring")


def nodes_in(package, without=()):
    root = ROOT / package
    assert root.exists()
    for path in [root] if root.is_file() else root.rglob("*.py"):
        if path.parent.name not in without:
            yield from ast.walk(ast.parse(path.read_text()))


def modules_imported_by(package, without=()):
    """Late imports count too."""
    names = set()
    for node in nodes_in(package, without):
        if isinstance(node, ast.Import):
            names.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "a relative import would slip past these tests"
            names.update(f"{node.module}.{alias.name}" for alias in node.names)
    return names


def imported_by(package, without=()):
    return {name.partition(".")[0] for name in modules_imported_by(package, without)}


def algorithms_used_by(package, beyond):
    allowed = tuple(f"algorithms.{module}." for module in beyond)
    own = (name for name in modules_imported_by(package) if name.partition(".")[0] == "algorithms")
    return {name for name in own if not f"{name}.".startswith(allowed)}


def loaded_by(*args):
    script = (
        "import json, sys; from agent.cli import main; assert main(sys.argv[1:]) == 0; "
        "print(json.dumps(list(sys.modules)))"
    )
    out = subprocess.check_output([sys.executable, "-c", script, *map(str, args)], text=True)
    return {name.partition(".")[0] for name in json.loads(out.splitlines()[-1])}


@pytest.mark.parametrize(
    ("package", "beneath"), [("agent", {"hw", "algorithms"}), ("hw", {"algorithms"}), ("algorithms", set())]
)
def test_imports_go_one_way(package, beneath):
    assert imported_by(package) & OWN == {package, *beneath}


@pytest.mark.parametrize(
    ("part", "beneath"),
    [
        ("common", set()),
        ("bedside", {"common"}),
        ("ward", {"common"}),
        ("tools", {"common", "bedside", "ward"}),
    ],
)
def test_the_bedside_and_the_ward_meet_only_in_what_they_share(part, beneath):
    used = {name.split(".")[1] for name in modules_imported_by(f"agent/{part}") if name.startswith("agent.")}
    assert used <= {part, *beneath}


@pytest.mark.parametrize("stage", STAGES)
def test_a_stage_of_the_tracker_imports_only_the_records_of_those_before_it(stage):
    records = [f"{before}.records" for before in STAGES[: STAGES.index(stage)]]
    allowed = [*(f"tracker.{name}" for name in (stage, *records, *BENEATH_THE_STAGES)), *BENEATH_THE_TRACKER]
    assert not algorithms_used_by(f"algorithms/tracker/{stage}", beyond=allowed)


@pytest.mark.parametrize("module", BENEATH_THE_STAGES)
def test_what_the_stages_share_imports_none_of_them(module):
    assert not algorithms_used_by(f"algorithms/tracker/{module}.py", beyond=BENEATH_THE_TRACKER)


def test_the_stages_meet_only_in_the_tracker():
    found = {path.relative_to(TRACKER).parts[0].removesuffix(".py") for path in TRACKER.rglob("*.py")}
    assert found == {"__init__", "tracker", "survey", *STAGES, *BENEATH_THE_STAGES}
    inner = tuple(f"algorithms.tracker.{stage}." for stage in STAGES)
    for package in ("agent", "hw", "algorithms/methods"):
        assert not {name for name in modules_imported_by(package) if name.startswith(inner)}


@pytest.mark.parametrize("package", ["algorithms/tracker", "hw/simulator"])
def test_no_branch_of_the_tracker_or_the_simulator_imports_anything_heavy(package):
    assert not imported_by(package) & HEAVY


def test_tracking_a_simulated_sleeper_loads_nothing_heavy():
    assert not loaded_by("analyze", "sim:apnea") & HEAVY


def test_algorithms_only_computes_and_reads_its_weights():
    for path in (ROOT / "algorithms").rglob("*.py"):
        reading = {"contextlib", "pathlib"} if path == TRACKER / "detector/weights.py" else set()
        assert imported_by(path) <= {"algorithms", *PURE, *reading}, path
    names = {node.id for node in nodes_in("algorithms") if isinstance(node, ast.Name)}
    assert not names & {"open", "print", "input", "__import__"}


def test_vendor_code_stays_in_hw_and_mqtt_in_agent():
    assert not imported_by("agent") & {"acconeer", "h5py", "serial", "usb"}
    assert "paho" not in imported_by("hw")


def test_every_import_is_declared_and_pinned():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    extras = project["project"]["optional-dependencies"]
    del extras["gpio"]  # Only gpiozero imports it, and only on a Raspberry Pi.
    assert set(extras.pop("all")) == {line for lines in extras.values() for line in lines}

    def names(lines):
        return {canonicalize_name(Requirement(line).name) for line in lines}

    def undeclared(modules, declared):
        owners = packages_distributions()
        return {module for module in modules & owners.keys() - OWN if not declared & names(owners[module])}

    product = names([*project["project"]["dependencies"], *(line for e in extras.values() for line in e)])
    with_dev = product | names([*project["dependency-groups"]["dev"], *project["dependency-groups"]["train"]])
    assert not undeclared(imported_by("agent") | imported_by("hw") | imported_by("algorithms"), product)
    # Home Assistant has an environment of its own.
    assert not undeclared(imported_by("tests", without=["homeassistant"]) | imported_by("training"), with_dev)
    pins = [line for line in (ROOT / "constraints.txt").read_text().splitlines() if not line.startswith("#")]
    assert with_dev <= names(pins)
    assert all("==" in pin and not Requirement(pin).url for pin in pins)


def test_help_loads_only_click():
    at_start = subprocess.check_output([sys.executable, "-c", "import sys; print(*sys.modules)"], text=True)
    loaded = loaded_by("--help").difference(at_start.split(), OWN)
    assert loaded & packages_distributions().keys() == {"click"}


def test_the_daemon_loads_nothing_heavy(broker):
    loaded = loaded_by("run", "--source", "sim:empty", "--speed", 1000, "--broker", broker.url)
    assert "paho" in loaded
    assert not loaded & HEAVY


def test_a_live_radar_and_its_recording_load_only_their_readers(tmp_path):
    path = tmp_path / "a.h5"
    with EmulatedRadar() as radar:
        loaded = loaded_by("record", path, "--source", radar.spec, "--duration", 1)
    assert loaded & HEAVY == {"acconeer", "h5py", "tqdm"}
    assert loaded_by("analyze", path) & {*HEAVY, "paho"} == {"h5py"}
