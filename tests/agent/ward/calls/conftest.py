import contextlib

import pytest

from tests.agent.ward.web.conftest import bed, make_server  # noqa: F401
from tests.support.phones import Service


@pytest.fixture
def make_service():
    with contextlib.ExitStack() as services:
        yield lambda status=200: services.enter_context(Service(status))
