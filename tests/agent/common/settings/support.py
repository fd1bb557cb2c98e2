from datetime import UTC, datetime


def config_of(layers):
    return layers.config(datetime(2030, 1, 1, tzinfo=UTC))
