"""The tracker. `tracker.py` joins its stages, and `cues.py` has its one table of transitions."""

from algorithms.tracker.settings import TrackerSettings
from algorithms.tracker.tracker import Tracker

__all__ = ["Tracker", "TrackerSettings"]
