"""`analyze --edf`: the curves and what was found, as EDF+ for EDFbrowser, MNE or Luna.

EDF has no value for "not known". So a curve is 0 there, and an annotation marks where the chest was not seen.
"""

from __future__ import annotations

import io
import math
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path

import edfio
import numpy as np

from agent.bedside.recording.description import Description
from agent.common.text import one_line
from agent.tools.report.output import write_output
from agent.tools.report.summary import VERDICTS
from agent.tools.report.timeline import Timeline
from algorithms.frames import Floats
from algorithms.observation import CHEST_RATE_HZ, Status

STATUS_CODES = (
    Status.UNKNOWN,
    Status.EMPTY,
    Status.MOVING,
    Status.SETTLING,
    Status.BREATHING,
    Status.PAUSED,
)
"""A status's value in the file is its place here."""
RATE_HZ = CHEST_RATE_HZ
"""Of every signal. MNE would resample a slower one, and its steps would ring."""
YEARS = range(1985, 2085)
"""All that the header's two digits can stand for."""
ANNOTATION_BYTES = 500
"""EDFlib, which EDFbrowser and pyedflib build on, keeps 512 of a text."""


def write_edf(
    path: Path, timeline: Timeline, duration_s: float, pause_event_s: float, clip: Description | None
) -> None:
    """The header's time is a whole second, so the first frame comes up to a second into the file."""
    start = timeline.start if timeline.start and timeline.start.year in YEARS else None
    lead_s = round(start.microsecond / 10**6, 1) if start else 0.0
    seconds = max(math.ceil(lead_s + duration_s), 1)
    chest_mm = _sampled(*timeline.chest(), seconds, lead_s)
    found = [*_unseen(chest_mm, lead_s), *_found(timeline, pause_event_s, duration_s), *_of_clip(clip)]
    edf = edfio.Edf(
        [
            _chest_signal(chest_mm),
            _rate_signal("Breathing rate", _sampled(*timeline.rate(), seconds, lead_s)),
            _rate_signal("Pulse", _sampled(*timeline.pulse(), seconds, lead_s)),
            _status_signal(timeline, seconds, lead_s),
        ],
        recording=edfio.Recording(
            startdate=start.date() if start else None, equipment_code=f"Breathwatch-{version('breathwatch')}"
        ),
        starttime=start.time().replace(microsecond=0) if start else None,
        data_record_duration=1,
        annotations=[
            edfio.EdfAnnotation(
                round(max(start_s + lead_s, 0.0), 2),
                None if end_s is None else round(max(end_s - max(start_s, -lead_s), 0.0), 2),
                text,
            )
            for start_s, end_s, text in found
        ],
    )
    edf.write(content := io.BytesIO())
    write_output(path, content.getvalue())


_Found = tuple[float, float | None, str]
"""A start and an end in sensor time, and a text."""


def _sampled(t_s: Floats, values: np.ndarray, seconds: int, lead_s: float) -> Floats:
    """On the file's even grid. NaN wherever a neighbour is, so nothing is drawn across a gap."""
    grid_s = np.arange(seconds * RATE_HZ) / RATE_HZ - lead_s
    if not len(t_s):
        return np.full(len(grid_s), np.nan)
    return np.asarray(np.interp(grid_s, np.maximum.accumulate(t_s), values, left=np.nan, right=np.nan))


def _chest_signal(chest_mm: Floats) -> edfio.EdfSignal:
    known_mm = np.nan_to_num(chest_mm)
    most_mm = max(math.ceil(np.abs(known_mm).max()), 1)
    return edfio.EdfSignal(
        known_mm,
        RATE_HZ,
        label="Resp chest",
        transducer_type="Radar; 0 where the chest was not seen",
        physical_dimension="mm",
        physical_range=(-most_mm, most_mm),
        digital_range=(-32767, 32767),
    )


def _rate_signal(label: str, per_minute: Floats) -> edfio.EdfSignal:
    return edfio.EdfSignal(
        np.nan_to_num(per_minute).clip(0, 300),
        RATE_HZ,
        label=label,
        transducer_type="Radar; the mean over 20 s; 0 where it was not measured",
        physical_dimension="bpm",
        physical_range=(0, 300),
        digital_range=(0, 30_000),
    )


def _status_signal(timeline: Timeline, seconds: int, lead_s: float) -> edfio.EdfSignal:
    codes = np.zeros(seconds * RATE_HZ)
    for code, status in enumerate(STATUS_CODES):
        for span in timeline.statuses[status]:
            first, end = (math.ceil((t_s + lead_s) * RATE_HZ) for t_s in (span.start_s, span.end_s))
            codes[first:end] = code
    top = len(STATUS_CODES) - 1
    return edfio.EdfSignal(
        codes,
        RATE_HZ,
        label="Bed status",  # MNE would take a bare "Status" for a trigger channel.
        transducer_type=", ".join(f"{code} {status}" for code, status in enumerate(STATUS_CODES)),
        physical_range=(0, top),
        digital_range=(0, top),
    )


def _unseen(chest_mm: Floats, lead_s: float) -> Iterator[_Found]:
    """A flat line must not be read as a pause."""
    edges_s = np.flatnonzero(np.diff(np.isnan(chest_mm), prepend=False, append=False)) / RATE_HZ
    for start_s, end_s in (edges_s - lead_s).reshape(-1, 2).tolist():
        yield start_s, end_s, "Chest not seen"


def _found(timeline: Timeline, pause_event_s: float, duration_s: float) -> Iterator[_Found]:
    for pause in timeline.pauses(pause_event_s):
        yield pause.start_s, pause.start_s + pause.duration_s, "Pause"
    for each in timeline.findings:
        end_s = None if each.duration_s is None else each.start_s + each.duration_s
        yield each.start_s, end_s, f"Finding: {each.kind}"
    for kind, spans in timeline.alarms.items():
        for span in spans:
            yield span.start_s, min(span.end_s, duration_s), f"Alarm: {kind}"


def _of_clip(clip: Description | None) -> Iterator[_Found]:
    if not (clip and clip.mark):
        return
    yield clip.alarm_s, None, f"Verdict: {clip.alarm.kind}, {VERDICTS[clip.mark.verdict]}"
    # Spelled out, a note's control characters can't end the annotation and begin another.
    rest = one_line(" ".join((clip.mark.note or "").split()), 6000)
    number = 1
    while rest:
        part = rest.encode()[:ANNOTATION_BYTES].decode(errors="ignore")
        # A little apart, so that the parts stay in order.
        yield clip.alarm_s + number / 100, None, f"Note: {part}"
        rest, number = rest.removeprefix(part), number + 1
