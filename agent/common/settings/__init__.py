"""The settings: their model, the local layers that are read at start, and the layers from the broker."""

from agent.common.settings.layers import Layers
from agent.common.settings.local import load_settings
from agent.common.settings.model import Settings
from agent.common.settings.tuning import Tuning

__all__ = ["Layers", "Settings", "Tuning", "load_settings"]
