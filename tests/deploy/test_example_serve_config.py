"""The web page's example settings, held against the real ones."""

import tomllib

from agent.common.settings import Settings, load_settings
from tests.deploy.test_example_config import uncommented
from tests.support.outside import ROOT

EXAMPLE = ROOT / "deploy" / "serve.toml"


def test_as_shipped_it_changes_nothing():
    assert load_settings(EXAMPLE) == load_settings()


def test_it_shows_real_keys_and_their_real_defaults():
    text = EXAMPLE.read_text()
    assert tomllib.loads(uncommented(text)).keys() <= Settings.model_fields.keys()
    paragraphs = [paragraph for paragraph in text.split("\n\n") if "example" not in paragraph.lower()]
    shown = tomllib.loads(uncommented("\n".join(paragraphs)))
    assert shown == {key: Settings.model_fields[key].default for key in ("broker", "listen", "history_days")}
