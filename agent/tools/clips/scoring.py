"""Replaying marked clips, to see which of people's verdicts this version agrees with."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from agent.bedside.recording.description import NEED_NO_LEAD_IN, Description
from agent.bedside.recording.playback import Playback
from agent.common.messages import Alarm, AlarmKind, AlarmState, AlarmVerdict
from agent.common.settings.model import Layer
from agent.common.text import one_line
from agent.tools.clips.files import Clip, files_in
from agent.tools.report.summary import VERDICTS
from hw import BadSourceError


@dataclass(frozen=True)
class Score:
    path: Path
    text: str
    """What the replay did, or why the clip was skipped."""
    agrees: bool | None = None
    """None if it was skipped."""
    kind: AlarmKind | None = None
    verdict: AlarmVerdict | None = None
    was_due: bool | None = None
    """By the verdict, the alarm was right."""
    late_s: float | None = None
    """How much later than the daemon the replay raised it; None if it did not."""

    def line(self) -> str:
        outcome = {True: "agrees", False: "DISAGREES", None: "skipped"}[self.agrees]
        return one_line(f"{outcome:<11}{self.path}: {self.text}")


def score_clips(
    paths: Iterable[Path], layers: Sequence[Layer] = (), *, cold: bool = False
) -> Iterator[Score]:
    """One for each clip in these files and folders. `layers` go before each clip's own settings.

    Other weights than a clip's always start cold. To compare them fairly, `cold` has its own do so too.
    """
    for path in files_in(paths):
        try:
            yield _score(path, layers, cold)
        except BadSourceError as error:
            yield Score(path, str(error).removeprefix(f"Can't read {path}: "))


def totals(scores: Sequence[Score]) -> str:
    def agreeing(among: list[Score]) -> str:
        return f"{sum(score.agrees is True for score in among)} of {len(among)}"

    scored = [score for score in scores if score.agrees is not None]
    right, wrong = ([score for score in scored if score.was_due is due] for due in (True, False))
    return (
        f"Agrees with {agreeing(scored)} verdicts: it raises {agreeing(right)} real alarms, "
        f"and avoids {agreeing(wrong)} false ones. Skipped: {len(scores) - len(scored)}."
    )


def _score(path: Path, layers: Sequence[Layer], cold: bool) -> Score:
    recording, clip = Clip.open(path)
    if clip is None:
        return Score(path, "it names no alarm: a plain recording, or a clip from before 1.2.0")
    kind = clip.alarm.kind
    if clip.mark is None:
        return Score(path, f"{kind}, not marked", kind=kind)
    verdict = clip.mark.verdict
    marked = f"{kind}, {VERDICTS[verdict]}"
    if (was_due := _was_due(kind, verdict)) is None:
        return Score(path, marked, kind=kind, verdict=verdict)

    # Whoever answered the alarm would cut short one that comes a little later now.
    unanswered = [each for each in clip.inputs if not (each.command and each.after_s >= clip.alarm_s - 0.01)]
    playback = Playback(recording, clip.model_copy(update={"inputs": unanswered}), layers, cold=cold)
    if playback.pipeline.problems:
        return Score(path, f"{marked}; {playback.pipeline.problems[0]}", kind=kind, verdict=verdict)
    alarms = [(t_s, each) for t_s, each in playback.messages(recording.blocks()) if isinstance(each, Alarm)]
    raised_s = _raised_s(clip, alarms)
    late_s = raised_s[kind] - clip.alarm_s if kind in raised_s else None
    if late_s is None and clip.cause_s < 0 and kind not in NEED_NO_LEAD_IN:
        return Score(path, f"{marked}; its cause began before the clip", kind=kind, verdict=verdict)
    agrees = (late_s is not None) == was_due
    text = f"{marked}; {_outcome(late_s, list(raised_s))}{' (from a cold start)' * playback.is_cold}"
    return Score(path, text, agrees, kind, verdict, was_due, late_s)


def _was_due(kind: AlarmKind, verdict: AlarmVerdict) -> bool | None:
    if verdict is AlarmVerdict.BED_EMPTY:
        # An empty bed is just what `bed_exit` reports, and says nothing about the radar.
        return {AlarmKind.BED_EXIT: True, AlarmKind.SENSOR_FAULT: None}.get(kind, False)
    return {AlarmVerdict.REAL: True, AlarmVerdict.FALSE: False}.get(verdict)


def _raised_s(clip: Description, alarms: list[tuple[float, Alarm]]) -> dict[AlarmKind, float]:
    """When each kind was first raised about the same moments as the clip's alarm, and not about others."""
    cleared_s = {alarm.id: t_s for t_s, alarm in alarms if alarm.state is AlarmState.CLEARED}
    return {
        alarm.kind: t_s
        for t_s, alarm in reversed(alarms)
        if alarm.state is AlarmState.RAISED
        and t_s - (alarm.time - alarm.since).total_seconds() <= clip.alarm_s + 1
        and cleared_s.get(alarm.id, math.inf) > clip.cause_s
    }


def _outcome(late_s: float | None, kinds: list[AlarmKind]) -> str:
    if late_s is None:
        return f"not raised now, but {' and '.join(kinds)} is" if kinds else "not raised now"
    if abs(late_s) < 1:
        return "raised at the same second"
    return f"raised {abs(late_s):.0f} s {'later' if late_s > 0 else 'earlier'}"
