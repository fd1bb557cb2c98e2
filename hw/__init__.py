"""Where frames come from: live radars, recordings and the simulator."""

from hw.live import SensorConfig
from hw.opening import open_source
from hw.source import BadSourceError, Source, SourceError

__all__ = ["BadSourceError", "SensorConfig", "Source", "SourceError", "open_source"]
