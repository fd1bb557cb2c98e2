"""The `health` message: what goes into it, and when it is worth sending."""

from __future__ import annotations

from collections.abc import Iterable
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Literal

import structlog

from agent.bedside.daemon.publisher import Publisher
from agent.bedside.monitor.pipeline import Pipeline
from agent.bedside.storage import Store
from agent.common.messages import Health
from agent.common.outputs import Outputs
from agent.common.text import one_line
from agent.common.timing import RateLimit

log = structlog.get_logger()

INTERVAL_S = 60.0
NEWS_PERIOD_S = 2.0


class HealthReport:
    def __init__(
        self,
        device: str,
        instance: str,
        source: str,
        pipeline: Pipeline,
        publisher: Publisher,
        store: Store,
        outputs: Outputs,
    ) -> None:
        self.version = version("breathwatch")
        self._device = device
        self._instance = instance
        self._source = one_line(source)
        self._pipeline = pipeline
        self._publisher = publisher
        self._store = store
        self._outputs = outputs
        self._storage: Literal["ok", "failing", "recovered"] = "ok"
        self.problems: list[str] = []
        self._logged: set[str] = set()
        self._told: object = None
        self._told_backlog = 0
        self._routine = RateLimit(INTERVAL_S)
        self._may_tell_news = RateLimit(NEWS_PERIOD_S, burst=5)

    def note(self, logged_elsewhere: Iterable[str | None], others: Iterable[str | None]) -> None:
        """Take the problems of this moment, and log each of the `others` as it appears."""
        full = self._publisher.outbox.dropped and "The backlog was full, and its oldest messages are lost."
        failure, notice = self._store.failure, self._store.notice
        self._storage = "failing" if failure else "recovered" if notice else "ok"
        own = (failure, notice, full, *self._pipeline.problems, *self._outputs.problems, *others)
        lines = [line for line in own if line]
        for line in lines:
            if line not in self._logged:
                log.error(line)
        self._logged = set(lines)
        self.problems = [*filter(None, logged_elsewhere), *lines]

    def is_due(self) -> bool:
        # A backlog that lasts for a moment with every alarm is no news. Its end is, once it has been told.
        is_news = self._news() != self._told or (self._told_backlog > 0 and not self._publisher.backlog)
        return self._routine.take() or (is_news and self._may_tell_news.take())

    def message(self) -> Health:
        self._routine.take()
        self._told, self._told_backlog = self._news(), self._publisher.backlog
        return Health(
            device=self._device,
            time=datetime.now(UTC),
            version=self.version,
            instance=self._instance,
            source=self._source,
            frame_rate_hz=self._pipeline.frame_rate_hz,
            lost_frames=self._pipeline.lost_frames,
            signal_db=self._pipeline.signal_db,
            backlog=self._publisher.backlog,
            dropped_messages=self._publisher.outbox.dropped,
            storage=self._storage,
            problems=[one_line(line) for line in self.problems],
            outputs=self._outputs.states,
        )

    def _news(self) -> object:
        return self.problems, self._pipeline.frame_rate_hz is None, self._pipeline.signal_db is None
