"""Saying how to install what a command lacks."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

from agent.common.errors import CommandError, how_to_install


@contextlib.contextmanager
def web_extra() -> Iterator[None]:
    try:
        yield
    except ModuleNotFoundError as error:
        raise CommandError(f"The web page needs {error.name}. {how_to_install('web')}") from None
