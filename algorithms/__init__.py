"""Frames in, observations out. No I/O, clock or threads."""

from algorithms.frames import Frames, RadarSetup
from algorithms.observation import Observation, Pause, Status
from algorithms.tracker import Tracker, TrackerSettings

__all__ = ["Frames", "Observation", "Pause", "RadarSetup", "Status", "Tracker", "TrackerSettings"]
