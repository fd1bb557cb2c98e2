import pytest

from agent.common.mqtt import Broker, Connection


@pytest.fixture
def connect():
    connections = []

    def start(url, **options):
        problems = []
        connection = Connection(Broker.parse(url), on_problem=problems.append, **options)
        connection.problems = problems
        connections.append(connection)
        connection.start()
        return connection

    yield start
    for connection in connections:
        connection.stop()
