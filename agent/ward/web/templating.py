"""Jinja, set up so that whatever a bed or a user sent stays text."""

from __future__ import annotations

import hashlib
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from agent.common.outputs import sounds
from agent.ward.web import words
from agent.ward.web.store.accounts import Role

STATIC = Path(__file__).with_name("static")
ASSETS = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(STATIC.iterdir()))).hexdigest()[:10]
"""It changes with the scripts and styles, so that neither a cache nor an open page keeps old ones."""
SOUNDS = {
    "pitch_hz": sounds.PITCH_HZ,
    "harmonics": sounds.HARMONICS,
    "ramp_s": sounds.RAMP_S,
    "period_s": sounds.PERIOD_S,
    "bursts": sounds.BURSTS,
}

_environment = Environment(
    loader=PackageLoader(__package__),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_environment.globals.update(words=words, Role=Role, assets=ASSETS, sounds=SOUNDS)
_environment.filters.update(
    moment=words.moment,
    say=words.say,
    number=words.number,
    duration=words.duration,
    minutes=words.minutes,
    local=words.local,
)


def render(template: str, **values: object) -> str:
    return _environment.get_template(f"{template}.html").render(values)
