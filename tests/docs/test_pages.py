"""The manual stays short, its links lead somewhere, its flags exist, and its Python runs as it is printed."""

import re
import tomllib

import pytest

from agent.common.settings import Settings
from tests.support.outside import ROOT
from tests.test_promises import commands

README = ROOT / "README.md"
PAGES = [README, *sorted((ROOT / "docs").rglob("*.md"))]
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


def links(page):
    found = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page))
    return [((page.parent / name).resolve() if name else page, anchor) for name, anchor in found]


def is_broken(target, anchor):
    return not target.exists() or (anchor and anchor not in anchors(target))


def test_the_manual_and_the_readme_stay_short():
    words = {page: len(page.read_text().split()) for page in PAGES}
    assert words[README] <= 900
    assert sum(words.values()) <= 32_000


def test_the_readmes_first_screen_has_the_two_demos_and_a_picture():
    screen = "\n".join(README.read_text().splitlines()[:24])
    assert re.findall(r"(?m)^make (\S+)", screen) == ["demo", "demo-web"]
    assert re.search(r"!\[.+\]\(.+\.png\)", screen)


def test_the_readme_leads_to_every_page():
    assert set(PAGES) - {target for target, _ in links(README)} == {README}


def test_each_readers_first_page_leads_to_the_pages_that_the_readme_lists_for_them():
    rows = re.findall(r"(?m)^\|.*\]\(docs/.*", README.read_text().partition("## Manual")[2])
    assert len(rows) == 4
    for row in rows:
        first, *others = (ROOT / name for name in re.findall(r"\]\((.*?)\)", row))
        assert set(others) <= {target for target, _ in links(first)}, first.name


@every_page
def test_links_resolve(page):
    assert [link for link in links(page) if is_broken(*link)] == []


def test_the_pages_that_the_code_and_the_configs_name_exist():
    files = (
        path for folder in ("agent", "algorithms", "hw", "deploy") for path in (ROOT / folder).rglob("*")
    )
    texts = (path.read_text(errors="replace") for path in files if path.is_file() and path.suffix != ".pyc")
    named = {link for text in texts for link in re.findall(r"(docs/[\w/-]+\.md)#?([\w-]*)", text)}
    assert named
    assert [name for name, anchor in named if is_broken(ROOT / name, anchor)] == []


@every_page
def test_the_settings_that_are_shown_exist(page):
    blocks = re.findall(r"```toml\n(.*?)```", page.read_text(), flags=re.DOTALL)
    assert {key for block in blocks for key in tomllib.loads(block)} <= Settings.model_fields.keys()


@every_page
def test_commands_have_the_flags_that_are_shown(page):
    known = {re.sub(r" VALUE\S*$", "", line) for line in commands()}
    text = page.read_text().replace("\\\n", " ")
    name = r"breathwatch (?:homeassistant |users |contacts |clips )?[a-z][a-z-]*"
    shown = re.findall(rf"(?m)(?:^|`|\$ |sudo |bin/)({name})([^`#|\n]*)", text)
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
    assert output_of_example("simulator.md", capsys)[0].startswith("(5, 16, 21)")
