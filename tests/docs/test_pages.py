"""The manual's links lead somewhere, its flags exist, and its Python runs as it is printed."""

import re

import pytest

from tests.support.outside import ROOT
from tests.test_promises import commands

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", prose(page))
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def output_of_example(name, capsys):
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / name).read_text(), flags=re.DOTALL)
    exec(code, {})
    return capsys.readouterr().out.splitlines()


@every_page
def test_links_resolve(page):
    broken = []
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{name}#{anchor}")
    assert not broken


@every_page
def test_commands_have_the_flags_that_are_shown(page):
    known = {re.sub(r" VALUE\S*$", "", line) for line in commands()}
    text = page.read_text().replace("\\\n", " ")
    shown = re.findall(
        r"(?m)(?:^|`|\$ |sudo |bin/)(breathwatch (?:homeassistant |users )?[a-z]+)([^`#|\n]*)", text
    )
    for command, rest in shown:
        assert {f"command {command} {flag}".strip() for flag in ["", *re.findall(r"--[\w-]+", rest)]} <= known


def test_the_trackers_example_sees_breathing_and_the_pause(capsys):
    rows = {round(float(row[0])): row for row in map(str.split, output_of_example("architecture.md", capsys))}
    assert (rows[50][1], float(rows[50][2])) == ("breathing", pytest.approx(14, abs=1))
    assert (rows[90][1], float(rows[90][3])) == ("paused", pytest.approx(30, abs=3))


def test_the_methods_example_gives_the_rate(capsys):
    rate_bpm = re.search(r"rate_bpm=([\d.]+)", output_of_example("methods.md", capsys)[-1])[1]
    assert float(rate_bpm) == pytest.approx(14, abs=1)


def test_the_simulators_example_plays_its_scene(capsys):
    assert output_of_example("recordings.md", capsys)[0].startswith("(5, 16, 21)")
