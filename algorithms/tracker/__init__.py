"""The tracker. `tracker.py` joins its four stages: `echo`, `detector`, `bed` and `vitals`."""

from algorithms.tracker.detector.weights import WeightsError, load_weights
from algorithms.tracker.echo.grid import LONGEST_BRIDGED_GAP_S
from algorithms.tracker.settings import TrackerSettings
from algorithms.tracker.tracker import Tracker

__all__ = ["LONGEST_BRIDGED_GAP_S", "Tracker", "TrackerSettings", "WeightsError", "load_weights"]
