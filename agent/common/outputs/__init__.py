"""The speaker, the buzzer, the relay and the button, for `run` and `serve` alike."""

from agent.common.outputs.outputs import Outputs
from agent.common.outputs.pins import Press

__all__ = ["Outputs", "Press"]
