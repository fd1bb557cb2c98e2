import pytest

from tests.homeassistant.home import Home


@pytest.fixture
def start_home(tmp_path, broker):
    """Starts a `Home` on the test's broker. Any warning that it logs fails the test."""
    homes = []

    def start(**blueprint):
        homes.append(Home(tmp_path / "home", broker, blueprint).start())
        return homes[-1]

    yield start
    for home in homes:
        try:
            home.assert_no_complaints()
        finally:
            home.close()
