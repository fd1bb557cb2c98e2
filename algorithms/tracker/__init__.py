"""The tracker. `tracker.py` joins its stages, and `cues.py` has its one table of transitions."""

from algorithms.tracker.settings import TrackerSettings
from algorithms.tracker.sleeper import FIRST_SIGN_S
from algorithms.tracker.steps import LONGEST_BRIDGED_GAP_S
from algorithms.tracker.tracker import Tracker

__all__ = ["FIRST_SIGN_S", "LONGEST_BRIDGED_GAP_S", "Tracker", "TrackerSettings"]
