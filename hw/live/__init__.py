"""Live Acconeer radars. Importing this is cheap: acconeer-exptool loads when a radar is first read."""

from hw.live.config import SensorConfig
from hw.live.source import open_live

__all__ = ["SensorConfig", "open_live"]
