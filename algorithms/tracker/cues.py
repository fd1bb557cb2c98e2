"""Stage 6: the status of the bed, as one table.

The stages report cues, and only this table turns them into a status. Its point is what it lacks: no cue
leads from stillness to `empty`. A stopped chest looks just like an empty bed, but nobody leaves a bed without
large movement. So `NOBODY` is only ever reported after movement that left no sign of life behind, or after a
person has checked the bed. The one exception is a merely likely sleeper whose every motion ends at once, as a
curtain's does. A cue that a status does not list leaves it as it is.
"""

from enum import Enum, auto

from algorithms.observation import Status


class Cue(Enum):
    FOUND = auto()
    """Someone has lain down, or was found breathing."""
    NOBODY = auto()
    NEW_ZONE = auto()
    """The zone settings have changed where to look."""
    MOVEMENT = auto()
    """The body moves: far more, and faster, than a breath."""
    UNDECIDED = auto()
    """The body lies still, and what the chest does is not known yet."""
    BREATH = auto()
    STILLNESS = auto()
    """For longer than a breath, the chest has not moved as one does."""


_IN_BED = {
    Cue.NEW_ZONE: Status.UNKNOWN,
    Cue.NOBODY: Status.EMPTY,
    Cue.MOVEMENT: Status.MOVING,
    Cue.UNDECIDED: Status.SETTLING,
    Cue.BREATH: Status.BREATHING,
    Cue.STILLNESS: Status.PAUSED,
}

TRANSITIONS: dict[Status, dict[Cue, Status]] = {
    Status.UNKNOWN: {Cue.FOUND: Status.SETTLING, Cue.NOBODY: Status.EMPTY, Cue.MOVEMENT: Status.MOVING},
    Status.EMPTY: {Cue.FOUND: Status.SETTLING, Cue.MOVEMENT: Status.MOVING},
    Status.MOVING: {Cue.FOUND: Status.SETTLING, Cue.NOBODY: Status.EMPTY, Cue.UNDECIDED: Status.SETTLING},
    Status.SETTLING: _IN_BED,
    Status.BREATHING: _IN_BED,
    Status.PAUSED: _IN_BED,
}
