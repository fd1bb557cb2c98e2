import pytest

from tests.deploy.care_home import ProductionBroker, make_etc


@pytest.fixture(scope="session")
def etc_mosquitto(tmp_path_factory):
    return make_etc(tmp_path_factory.mktemp("etc-mosquitto"))


@pytest.fixture
def production(tmp_path, etc_mosquitto):
    with ProductionBroker(tmp_path / "production", etc_mosquitto) as broker:
        yield broker


@pytest.fixture
def ward(tmp_path, etc_mosquitto, production):
    """A ward's broker, bridged to `production`. It is not started yet."""
    broker = ProductionBroker(tmp_path / "ward", etc_mosquitto, bridge_to_port=production.port_of("ward-a"))
    yield broker
    broker.close()
