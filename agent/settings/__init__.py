"""The settings: their model, the local layers that are read at start, and the layers from the broker."""

from agent.settings.layers import Layers
from agent.settings.local import load_settings
from agent.settings.model import Settings
from agent.settings.tuning import Tuning

__all__ = ["Layers", "Settings", "Tuning", "load_settings"]
