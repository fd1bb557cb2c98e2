import pytest

from tests.agent.ward.web.server import PlayedBed, Server


@pytest.fixture
def make_server(tmp_path):
    """Makes a `Server`, with its arguments after the folder, and ends it with the test."""
    servers = []

    def make(*args, **options):
        servers.append(Server(tmp_path, *args, **options))
        return servers[-1]

    yield make
    for server in servers:
        server.kill()
        print(server.log)  # pytest shows it if the test failed.
        assert "Traceback" not in server.log


@pytest.fixture
def server(make_server, broker):
    return make_server(broker).start()


@pytest.fixture
def bed(broker):
    return PlayedBed(broker.subscribe("nothing"))
