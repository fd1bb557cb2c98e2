import pytest

from hw.simulator import Scene
from tests.support.emulator import EmulatedRadar


@pytest.fixture
def radar():
    """A sleeper who stops breathing after half a minute, until the test shows another scene."""
    with EmulatedRadar(Scene().breathe(30).pause(3600), speed=20) as radar:
        yield radar
