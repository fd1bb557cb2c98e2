"""Live Acconeer radars. Importing this is cheap: acconeer-exptool loads when a radar is first read."""

from hw.live.config import SensorConfig

__all__ = ["SensorConfig"]
