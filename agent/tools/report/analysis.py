"""`breathwatch analyze`: a recording through the pipeline, and out as lines, a summary or a page."""

from __future__ import annotations

import sys
from collections.abc import Generator, Iterator
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

import click

from agent.bedside.monitor.pipeline import Pipeline, Sent
from agent.bedside.monitor.replay import replay
from agent.common.errors import InputError
from agent.common.messages import Alarm, AlarmState, Event, Finding, State, Summary
from agent.common.settings import Layers, Settings
from agent.common.text import one_line
from agent.tools.report.plot import Plot
from agent.tools.report.summary import describe, duration_text
from algorithms.frames import Frames
from hw import Source, open_source

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
"""Where the wall clock starts, so that a file always gives the same lines and a time reads as an offset."""
PROGRESS_AFTER_S = 1.0
LISTED_ALARMS = 30


def analyze(spec: str, settings: Settings, *, as_json: bool, plot_path: Path | None, compare: bool) -> None:
    source = _open(spec)
    plot = Plot(plot_path, title=source.name) if plot_path else None
    layers = Layers(settings)
    pipeline = Pipeline(
        settings.device_id,
        layers.tuning,
        lambda t_s: EPOCH + timedelta(seconds=t_s),
        run_id="analyze",
        every_state=as_json,
        on_observation=plot.observe if plot else None,
    )
    # Lines that scroll by on the same terminal are progress enough, and would tear the bar.
    reading = _Reading(source, layers, bar=sys.stderr.isatty() and not (as_json and sys.stdout.isatty()))
    nights: dict[datetime, Summary] = {}
    alarms = _AlarmList()
    seen_empty = False
    with closing(reading.blocks()) as blocks:
        for t_s, message in replay(pipeline, blocks):
            if as_json and isinstance(message, State | Alarm | Event | Finding | Summary):
                sys.stdout.write(_line(Sent(t_s, message)))
            if isinstance(message, State):
                seen_empty |= message.present is False
            elif isinstance(message, Summary):
                nights[message.since] = message
            elif isinstance(message, Alarm):
                alarms.add(t_s, message)
                if plot:
                    plot.alarm(t_s, message.kind, message.state)

    for problem in pipeline.problems:
        click.echo(f"breathwatch: {one_line(problem)}", err=True)
    if not as_json:
        summary = describe(list(nights.values()), reading.duration_s, seen_empty=seen_empty)
        click.echo("\n".join([*alarms.lines(), summary]))
    if plot:
        plot.save(list(nights.values()), reading.duration_s, settings.pause_event_s)
    if compare:
        from agent.tools.report import compare as methods

        with closing(reading.blocks()) as blocks:
            text = methods.compare(blocks, settings, settings.for_tracker())
        click.echo(f"\n{text}", err=as_json)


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

    def __init__(self, source: Source, layers: Layers, *, bar: bool) -> None:
        self.duration_s = 0.0
        self._source, self._layers, self._bar = source, layers, bar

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
        for frames in self._source.blocks():
            if self._layers.fit(frames.setup) and self._layers.misfits:
                raise InputError(f"{self._layers.misfits[0]}.")
            self.duration_s = float(frames.t_s[-1])
            yield frames


class _AlarmList:
    """When each of the first alarms came, and how it ended."""

    def __init__(self) -> None:
        self._raised: dict[str, tuple[float, str]] = {}
        self._endings: dict[str, str] = {}
        self._unlisted = 0

    def add(self, t_s: float, alarm: Alarm) -> None:
        if alarm.id in self._raised:
            lasted = duration_text(t_s - self._raised[alarm.id][0])
            self._endings[alarm.id] = f"cleared after {lasted} ({alarm.reason})"
        elif len(self._raised) < LISTED_ALARMS:
            self._raised[alarm.id] = t_s, alarm.kind
        else:
            self._unlisted += alarm.state is AlarmState.RAISED

    def lines(self) -> list[str]:
        lines = []
        for alarm_id, (t_s, kind) in self._raised.items():
            ending = self._endings.get(alarm_id, "still active at the end")
            lines.append(f"{timedelta(seconds=round(t_s))!s:<16}{kind} alarm, {ending}")
        if self._unlisted:
            lines.append(f"{'':<16}and {self._unlisted} more; --json has them all")
        return [*lines, ""] if lines else []
