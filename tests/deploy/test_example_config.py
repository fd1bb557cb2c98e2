"""The example config, held against the real settings."""

import re
import tomllib
from pathlib import Path

from agent.common.settings import Settings, load_settings

EXAMPLE = Path(__file__).resolve().parents[2] / "deploy" / "breathwatch.toml"


def uncommented(text):
    return re.sub(r"(?m)^#(?=\w+ = )", "", text)


def test_as_shipped_it_changes_nothing():
    assert load_settings(EXAMPLE) == load_settings()


def test_every_line_can_be_switched_on(tmp_path):
    config = tmp_path / "breathwatch.toml"
    config.write_text(uncommented(EXAMPLE.read_text()))
    assert load_settings(config).device_id == "room-12"


def test_what_is_not_called_an_example_is_the_default():
    paragraphs = EXAMPLE.read_text().split("\n\n")[1:]
    shown = tomllib.loads(uncommented("\n".join(p for p in paragraphs if "example" not in p.lower())))
    assert len(shown) > 10
    assert shown == {key: Settings.model_fields[key].default for key in shown}
