"""Nights that are composed at random, with all that a real bedroom might do differently.

The sizes are plausible guesses, drawn wider than any one bedroom would need. The detector learns from these
nights alone, so what does not vary here, it takes for granted.
"""

from hw.simulator.nights.composing import compose
from hw.simulator.nights.draws import draw_radar
from hw.simulator.nights.episodes import episode
from hw.simulator.nights.night import Night

__all__ = ["Night", "compose", "draw_radar", "episode"]
