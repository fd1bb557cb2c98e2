"""`breathwatch analyze`: a recording through the pipeline, and out as lines, a summary, a page or EDF+."""

from __future__ import annotations

import sys
from collections.abc import Generator, Iterator
from contextlib import closing
from datetime import datetime, timedelta
from pathlib import Path

import click

from agent.bedside.monitor.pipeline import Sent
from agent.bedside.recording.description import Description, decode
from agent.bedside.recording.playback import Playback, start_of
from agent.common.errors import InputError
from agent.common.messages import Alarm, AlarmState, Event, Finding, State, Summary, Trace
from agent.common.settings import Settings, Tuning
from agent.common.settings.tuning import conflicts
from agent.common.text import one_line
from agent.tools.report.output import check_output
from agent.tools.report.plot import Plot
from agent.tools.report.summary import VERDICTS, describe, duration_text, time_text
from agent.tools.report.timeline import Timeline
from algorithms.frames import Frames
from hw import BadSourceError, Source, open_source
from hw.offline import OfflineSource

PROGRESS_AFTER_S = 1.0
LISTED_ALARMS = 30


def analyze(
    spec: str,
    settings: Settings,
    *,
    as_json: bool,
    plot_path: Path | None,
    edf_path: Path | None,
    compare: bool,
) -> None:
    source = _open(spec)
    clip, start = _description_of(source), start_of(source)
    plot = Plot(plot_path, source.name, start) if plot_path else None
    if edf_path:
        check_output(edf_path, ("edf",))
    timeline = plot or (Timeline(start) if edf_path else None)
    playback = Playback(
        source,
        clip,
        settings.layers,
        device=settings.device_id,
        every_state=as_json,
        on_observation=timeline.observe if timeline else None,
    )
    tuning = playback.tuning
    # Lines that scroll by on the same terminal are progress enough, and would tear the bar.
    reading = _Reading(source, tuning, bar=sys.stderr.isatty() and not (as_json and sys.stdout.isatty()))
    nights: dict[datetime, Summary] = {}
    alarms = _AlarmList(dated=start is not None)
    seen_empty = False
    with closing(reading.blocks()) as blocks:
        for t_s, message in playback.messages(blocks):
            if as_json and isinstance(message, State | Alarm | Trace | Event | Finding | Summary):
                sys.stdout.write(_line(Sent(t_s, message)))
            if isinstance(message, State):
                seen_empty |= message.present is False
            elif isinstance(message, Summary):
                nights[message.since] = message
            elif isinstance(message, Alarm):
                alarms.add(t_s, message)
                if timeline:
                    timeline.alarm(t_s, message.kind, message.state)
    # A clip goes on through the silence of a radar that has failed.
    duration_s = max(reading.duration_s, playback.pipeline.t_s)

    for problem in playback.pipeline.problems:
        click.echo(f"breathwatch: {one_line(problem)}", err=True)
    if not as_json:
        summary = describe(list(nights.values()), duration_s, seen_empty=seen_empty, start=start)
        about = _clip_lines(clip, playback) if clip else []
        click.echo("\n".join([*about, *alarms.lines(), summary]))
    if plot:
        plot.save(list(nights.values()), duration_s, tuning.pause_event_s)
    if edf_path and timeline:
        from agent.tools.report.edf import write_edf

        write_edf(edf_path, timeline, duration_s, tuning.pause_event_s, clip)
    if compare:
        from agent.tools.report import compare as methods

        with closing(reading.blocks()) as blocks:
            text = methods.compare(blocks, tuning, tuning.for_tracker())
        click.echo(f"\n{text}", err=as_json)


def _description_of(source: Source) -> Description | None:
    try:
        return decode(source.description, source.name) if isinstance(source, OfflineSource) else None
    except BadSourceError as error:
        click.echo(one_line(f"breathwatch: {error}. Its frames are read as a plain recording."), err=True)
        return None


def _clip_lines(clip: Description, playback: Playback) -> list[str]:
    tuning, start = playback.tuning, playback.start
    raised = time_text(clip.alarm.time.astimezone(start.tzinfo if start else None))
    changed = [f"{key}={value}" for key, value in tuning if value != getattr(clip.settings, key)]
    rows = {
        "Clip of": f"{clip.alarm.kind} at {raised}, {_offset_text(clip.alarm_s)} into the clip",
        "Raised by": f"Breathwatch {clip.release} on {clip.alarm.device}",
        "Clock": None if clip.clock_is_set else "not set at the time, so the dates may be wrong",
        "Verdict": VERDICTS[clip.mark.verdict] if clip.mark else "not marked",
        "Note": clip.mark.note if clip.mark else None,
        "Settings": f"the clip's own, but for {', '.join(changed)}" if changed else "the clip's own",
        "Replay": "from a cold start, as the tracker or its settings differ" if playback.is_cold else None,
    }
    return [*(one_line(f"{label:<16}{text}") for label, text in rows.items() if text), ""]


def _offset_text(t_s: float) -> str:
    return str(timedelta(seconds=round(t_s)))


def _open(spec: str) -> Source:
    source = open_source(spec)
    if source.live:
        raise InputError(f"{spec} is a live radar; save it with 'breathwatch record', and analyze the file.")
    if source.duration_s is None:
        raise InputError(
            f"{spec} never ends; analyze a recording, or a scene such as sim:apnea or sim:night."
        )
    return source


def _line(sent: Sent) -> str:
    message = sent.message
    return f'{{"t":{round(sent.t_s, 3)},"topic":"{message.topic.name}","payload":{message.to_json()}}}\n'


class _Reading:
    """The source's blocks, with the settings judged against them and a bar for how far they have come."""

    def __init__(self, source: Source, tuning: Tuning, *, bar: bool) -> None:
        self.duration_s = 0.0
        self._source, self._tuning, self._bar = source, tuning, bar

    def blocks(self) -> Generator[Frames, None, None]:
        if not self._bar:
            yield from self._checked()
            return
        from tqdm import tqdm

        with tqdm(
            total=self._source.duration_s,
            desc=one_line(Path(self._source.name).name, 30),
            bar_format="{desc} {percentage:3.0f}%|{bar}| {remaining} left",
            delay=PROGRESS_AFTER_S,
            leave=False,
        ) as bar:
            for frames in self._checked():
                bar.update(min(self.duration_s, bar.total) - bar.n)
                yield frames

    def _checked(self) -> Iterator[Frames]:
        setup = None
        for frames in self._source.blocks():
            if frames.setup is not setup:
                setup = frames.setup
                for conflict in conflicts(self._tuning, setup):
                    raise InputError(f"{conflict.reason}.")
            self.duration_s = float(frames.t_s[-1])
            yield frames


class _AlarmList:
    """When each of the first alarms came, and how it ended."""

    def __init__(self, *, dated: bool) -> None:
        self._dated = dated
        self._raised: dict[str, tuple[float, str]] = {}
        self._endings: dict[str, str] = {}
        self._unlisted = 0

    def add(self, t_s: float, alarm: Alarm) -> None:
        if alarm.id in self._raised:
            lasted = duration_text(t_s - self._raised[alarm.id][0])
            self._endings[alarm.id] = f"cleared after {lasted} ({alarm.reason})"
        elif alarm.state is not AlarmState.RAISED:
            return
        elif len(self._raised) < LISTED_ALARMS:
            when = f" at {alarm.time:%H:%M:%S}" if self._dated else ""
            self._raised[alarm.id] = t_s, f"{alarm.kind} alarm{when}"
        else:
            self._unlisted += 1

    def lines(self) -> list[str]:
        lines = []
        for alarm_id, (t_s, what) in self._raised.items():
            ending = self._endings.get(alarm_id, "still active at the end")
            lines.append(f"{_offset_text(t_s):<16}{what}, {ending}")
        if self._unlisted:
            lines.append(f"{'':<16}and {self._unlisted} more; --json has them all")
        return [*lines, ""] if lines else []
