import re

from agent.common.settings import Settings, load_settings
from tests.agent.common.settings.manual import PAGE, page


def test_the_page_is_current():
    assert PAGE.read_text(encoding="utf-8") == page(), "run python -m tests.agent.common.settings.manual"


def test_every_key_has_a_meaning():
    assert [key for key, field in Settings.model_fields.items() if not field.description] == []


def test_the_example_file_is_read(tmp_path):
    text = (PAGE.parents[1] / "settings.md").read_text(encoding="utf-8")
    (tmp_path / "bed.toml").write_text(re.search(r"```toml\n(.*?)```", text, re.DOTALL)[1])
    assert load_settings(tmp_path / "bed.toml").apnea_alarm_s == 15
