"""The tracker. `tracker.py` joins its four stages: `echo`, `movers`, `vitals` and `bed`."""

from algorithms.tracker.echo.grid import LONGEST_BRIDGED_GAP_S
from algorithms.tracker.movers.records import FIRST_SIGN_S
from algorithms.tracker.settings import TrackerSettings
from algorithms.tracker.tracker import Tracker

__all__ = ["FIRST_SIGN_S", "LONGEST_BRIDGED_GAP_S", "Tracker", "TrackerSettings"]
