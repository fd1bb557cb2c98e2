"""Frames in, observations out. No I/O, clock or threads.

The names here and in `hw` are the public API. The modules under them are internal.
"""

from algorithms.frames import Frames, RadarSetup
from algorithms.methods import (
    A111Parameters,
    A121Parameters,
    Estimate,
    Estimator,
    Method,
    SpcParameters,
    UnsuitableSourceError,
)
from algorithms.observation import Finding, MoverSeen, Observation, Pause, Status, Survey
from algorithms.screening import Screen
from algorithms.tracker import Tracker, TrackerSettings

__all__ = [
    "A111Parameters",
    "A121Parameters",
    "Estimate",
    "Estimator",
    "Finding",
    "Frames",
    "Method",
    "MoverSeen",
    "Observation",
    "Pause",
    "RadarSetup",
    "Screen",
    "SpcParameters",
    "Status",
    "Survey",
    "Tracker",
    "TrackerSettings",
    "UnsuitableSourceError",
]
