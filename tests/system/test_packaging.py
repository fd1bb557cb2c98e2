"""Installed as users install it, and run far from the checkout. Building needs the network."""

import contextlib
import filecmp
import json
import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from tests.support.broker import free_port
from tests.support.outputs import PipeSpeaker
from tests.support.outside import ROOT

pytestmark = pytest.mark.timeout(900)

PACKAGES = ("agent", "algorithms", "hw")
ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}


def run(*command, cwd):
    return subprocess.run(
        command, cwd=cwd, env=ENVIRONMENT, check=True, stdout=subprocess.PIPE, text=True
    ).stdout


def tracked(*paths):
    return [name for name in run("git", "ls-files", *paths, cwd=ROOT).splitlines() if (ROOT / name).exists()]


def as_wheel(clone):
    run(sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "-w", clone.parent, clone, cwd=clone)
    return next(clone.parent.glob("breathwatch-*.whl"))


def as_git_url(clone):
    author = ["-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false"]
    for words in (["init", "--quiet"], ["add", "."], [*author, "commit", "--quiet", "-m", "All"]):
        run("git", *words, cwd=clone)
    return f"git+{clone.as_uri()}"


@pytest.mark.parametrize("packed", [as_wheel, as_git_url])
def test_it_has_every_file_and_sounds_for_an_apnea(tmp_path, packed):
    if not (ROOT / ".git").exists():
        pytest.skip("this is no clone, so it has no list of its files")
    clone, venv = tmp_path / "clone", tmp_path / "venv"
    for name in tracked():
        (clone / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, clone / name)
    run(sys.executable, "-m", "venv", "--without-pip", venv, cwd=tmp_path)
    pip = [sys.executable, "-m", "pip", "--python", venv / "bin/python"]
    run(*pip, "install", "--quiet", "--no-deps", packed(clone), cwd=tmp_path)
    shutil.rmtree(clone)
    (site,) = venv.glob("lib/*/site-packages")
    assert {path.name for path in site.iterdir() if path.suffix != ".dist-info"} == set(PACKAGES)
    _, different, missing = filecmp.cmpfiles(ROOT, site, tracked(*PACKAGES), shallow=False)
    assert (different, missing) == ([], [])
    # The libraries are borrowed. Python reads no .pth file of such a folder, so the checkout stays unseen.
    (site / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    where = run(venv / "bin/python", "-c", "import algorithms; print(algorithms.__file__)", cwd=tmp_path)
    assert Path(where).is_relative_to(site)

    command = [venv / "bin/breathwatch", "run", "--source", "sim:apnea", "--speed", "10"]
    command += ["--state-dir", "state", "--set", "speaker=default"]
    command += ["--broker", f"mqtt://127.0.0.1:{free_port()}"]
    with contextlib.ExitStack() as stack:
        speaker = stack.enter_context(PipeSpeaker(tmp_path))
        daemon = stack.enter_context(
            subprocess.Popen(command, cwd=tmp_path, env=ENVIRONMENT | speaker.env, stderr=subprocess.PIPE)
        )
        stack.callback(daemon.kill)
        assert next(entry for entry in map(json.loads, daemon.stderr) if entry.get("kind"))["kind"] == "apnea"
        speaker.wait_for_sound()
