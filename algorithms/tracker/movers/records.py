"""What the movers stage hands on, and what it must be told by the stages after it."""

from __future__ import annotations

import math
from enum import Enum, IntEnum, auto
from typing import NamedTuple

from algorithms.frames import Floats
from algorithms.observation import Finding
from algorithms.tracker.echo.records import Complexes

APART_M = 0.22
"""Two peaks of motion nearer to each other than this are one body."""
TURN_REACH_M = 0.35
"""How far a turn can carry the body's echo."""
BED_REACH_M = 0.6
"""From one side of a bed to the other."""
CALM_AFTER_S = 1.0
"""A movement tails off below what can be told from a breath."""
FIRST_SIGN_S = 3.5
"""After movement or a gap, the least that shows anything."""
SETTLED_AFTER_S = 18.0
"""After movement. By then even a faint body's heartbeat or sway has shown."""
EXPECTED_S = 40.0
"""For so long after the radar starts, or after large movement, someone may well be in bed. Otherwise
nobody can have got there."""
LATELY_S = 4.5
"""A chest that moved within this time is breathing, given the lag of that verdict."""


class Proof(IntEnum):
    """How well a mover's rhythm shows that it breathes."""

    NONE = 0
    LIKELY = 1
    """It keeps moving as a chest might, but without the order that only a chest has."""
    SURE = 2


class Mover(NamedTuple):
    """One thing that moves by itself: a peak, over range, of slow motion."""

    point: int
    range_m: float
    power: float
    first_s: float
    """Since when it has been followed."""
    companion: bool = False
    """It has moved beside the sleeper, out of step with them, so it is someone or something else."""
    arrived: bool = False
    """Large movement has just ended there, and left a body's worth of new echo."""
    proof: Proof = Proof.NONE
    """Only asked of a mover that could become the sleeper."""


class Sighting(NamedTuple):
    """One look around the zone."""

    movers: tuple[Mover, ...]
    """Nearest first."""
    moved_from_s: float = -math.inf
    moved_until_s: float = -math.inf
    """While nobody is followed: the latest large movement that was no companion's or machine's."""


class Life(Enum):
    """The small motion at a place, from the least like a living body to the most."""

    STILL = auto()
    CREEP = auto()
    """Slow and one way, as bedding sinks and a mattress fills."""
    SWAY = auto()
    """Slow, with no way of its own."""
    FAINT_OSCILLATION = auto()
    OSCILLATION = auto()
    """To and fro, at the pace of a heartbeat or a breath."""


class Activity(Enum):
    CALM = auto()
    MOVING = auto()
    """The sleeper's own large movement."""
    DISTURBED = auto()
    """Fast motion hides the chest, and is not known to be the sleeper's."""
    GAP = auto()
    """Frames were missing, so anything may have happened."""
    DISPLACED = auto()
    """The echo has changed though the sleeper has not moved: the radar has, or something stands in front."""


class Trace(NamedTuple):
    """The chest's travel through one projection."""

    mm: Floats
    """Up to now, at `CHEST_RATE_HZ`, with no large movement in it. Which way is inwards is not known."""
    strength: float
    """The amplitude of the body's echo."""
    noise_mm: float
    """In a band of 1 Hz."""
    under_pulse: bool
    """The heartbeat shows more strongly than the breath, so nothing as quick as a pulse is breathing."""


class Chest(NamedTuple):
    trace: Trace
    latest_mm: Floats
    """This step's part, for display: joined to the last, and kept near 0."""
    foreign: bool
    """What moves in the trace is the edge of a neighbour's echo."""
    aliased: bool
    """The echo has lately run whole loops between frames. It cannot be traced, but it is no pause."""
    echo: Complexes
    """[slot, point] The echo behind the trace."""
    stir_mm: float | None
    variance: float
    """In stillness: how far the echo got in 2 s without its heartbeat, and its variance with it."""
    refit: Trace | None
    """In stillness: what a fresh projection shows, in case the one in use is out of date."""
    travels_far: bool
    """Beside `refit`: the echo moves further than heartbeat and sway can carry it."""
    change: tuple[float, ...]
    """The RMS change of the body's echo over 0.2 s and 0.8 s, less its noise. It needs no projection."""


class Body(NamedTuple):
    """The mover that is followed as the sleeper, at one step."""

    range_m: float
    activity: Activity
    calm_s: float
    """Since when the echo has shown the chest alone."""
    moved_from_s: float
    moved_until_s: float
    """The sleeper's latest movement."""
    altered_s: float = -math.inf
    """When the latest change in the room began, which is the cause of a displacement."""
    lost: bool = False
    """Sight of a chest that was being traced has ended with this step, through a gap or a displacement."""
    chest: Chest | None = None
    life: Life | None = None
    """Given at each look, about every 2 s, while anything is in doubt."""
    as_before: bool = False
    """Beside `life`: the echo is just what it was before. Nobody can leave, or even turn, and have that."""
    obstructed: bool = False
    """Beside `life`: since they last lay in view, something solid has come between them and the radar."""
    proof: Proof = Proof.NONE
    """Beside `life`, while the sleeper's breathing has yet to be proved."""
    may_breathe: bool = False
    """The chest cannot be traced yet, or not truly, and may turn out to be breathing."""
    travels_far: bool = False
    """With no chest traced yet, the echo moves further than heartbeat and sway can carry it."""
    turn: Finding | None = None


class Feedback(NamedTuple):
    """What the later stages knew at the last step."""

    still_s: float = 0.0
    """Since the last breath or movement. A projection is held while the chest is still."""
    unbroken_s: float = 0.0
    """Since the last pause or movement."""
    infant: bool = False
    usual_bpm: float = 0.0
    cutoff_hz: float = 1.0
    """Of the filter that takes out this sleeper's heartbeat."""
    stirring: bool = False
    """In a pause, something has begun that may turn out to be breathing."""
    rated: bool = False
    clean: bool = False
    """There is a rate; and every single breath in it was clear."""
    in_doubt: bool = False
    """Whether anyone is in bed is not certain, so signs of life are wanted."""
    unproven: bool = False
    """The sleeper has yet to prove that they breathe."""
