"""What is wrong at the beds now, read from the overview and put on the steady clock."""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Callable

from agent.common.attention import SILENT, Cause, highest
from agent.common.messages import AlarmState, Priority
from agent.ward.bed import Bed
from agent.ward.calls.escalation import BROKER_LOST, NO_BED, Alert, Escalation
from agent.ward.notices import AlarmNotice, Silence
from agent.ward.payloads import AlarmPayload, epoch_s
from agent.ward.web import words
from agent.ward.web.overview import Overview

REVIEW_S = 1.0
LATE_S = 30.0
HOLD_S = 3.0
"""After an outage, the broker's queue tells of alarms that are long over: first raised, then cleared. So one
that comes `LATE_S` late counts only once it has stood for this long."""
CATCH_UP_S = 15.0
CONNECTING_S = 8.0
"""After the start, before the broker counts as lost."""
LOST_SOUND_S = 5.0
LOST_CALL_S = 10.0
"""A broker's restart is over by then, and wakes nobody."""
STORED_S = 1.0
"""After connecting, the time for the broker to hand over the alarms that it has stored."""
QUIET_S = 120.0
"""As on the page."""
MAX_SINCE_S = 14 * 86400
ORIGINS = words.ORIGINS | {"page": "someone on the page"}


class Alerts:
    """It tells the escalation of each change, and says which sound is due."""

    def __init__(
        self, overview: Overview, escalation: Escalation, down_s: float, on_answer: Callable[[], object]
    ) -> None:
        """`serve` was down for at most `down_s`. `on_answer` is called when a person has stopped a call."""
        self._overview, self._escalation, self._on_answer = overview, escalation, on_answer
        now = time.monotonic()
        self._lost_since: float | None = now + CONNECTING_S
        self._outage = now - down_s, now
        """The latest span in which nothing could be heard."""
        self._quiet: tuple[float, str] | None = None
        self._reviewed_at = -math.inf
        self._touched: set[str] = set()
        self._cleared: list[tuple[Alert, float, str | None]] = []
        self._first: dict[tuple[str, str], tuple[Alert, float]] = {}
        """Each alarm as it was first seen, and from when it counts."""
        self._causes: dict[str, list[Cause]] = {}
        self._raised: dict[tuple[str, str], Cause] = {}
        self._just_raised: list[Cause] = []
        """Those between the last two updates. They get their sound even if they have ended already."""
        overview.listeners.append(lambda device: self._touched.add(device))
        overview.alarm_listeners.append(self._take)

    def is_informed(self, now: float) -> bool:
        """Whether quiet means that all is well, and not just that nothing has been heard yet."""
        return self._overview.connected and now - self._outage[1] > STORED_S

    def priority(self, now: float) -> Priority | None:
        is_quiet = self._quiet is not None and now < self._quiet[0]
        if is_quiet and not self._overview.connected:
            return None
        if not is_quiet and self._lost_since is not None and now - self._lost_since >= LOST_SOUND_S:
            return Priority.HIGH
        return highest(itertools.chain(self._just_raised, *self._causes.values()))

    def quieten(self, by: str, now: float) -> None:
        """Without the broker nothing can be acknowledged, so a person can only ask for a pause."""
        if self._lost_since is not None:
            self._quiet = now + QUIET_S, by

    def update(self, now: float) -> None:
        self._follow_broker(now)
        self._just_raised, self._raised = list(self._raised.values()), {}
        cleared, self._cleared = self._cleared, []
        for alert, at, reason in cleared:
            self._escalation.cleared(alert, at, reason, now)
        devices, self._touched = self._touched, set()
        if now - self._reviewed_at >= REVIEW_S:
            self._reviewed_at = now
            devices.update(self._overview.calling, self._escalation.incidents, self._causes)
            self._escalation.forget_ended(now)
            for key, (_, counts_from) in list(self._first.items()):
                bed = self._overview.board.beds.get(key[0])
                if now > counts_from + CATCH_UP_S and not (bed and key[1] in bed.kinds()):
                    del self._first[key]
        for device in devices - {NO_BED}:
            self._follow(device, now)

    def _follow_broker(self, now: float) -> None:
        if not self._overview.connected:
            self._outage = self._outage[0] if self._lost_since is not None else now - CATCH_UP_S, now
        if not self._overview.blind:
            self._lost_since = self._quiet = None
            self._escalation.gone(NO_BED, BROKER_LOST, now)
        elif self._lost_since is None:
            self._lost_since = now
        elif now - self._lost_since >= LOST_CALL_S:
            by = self._quiet[1] if self._quiet else None
            self._escalation.stands(
                Alert(NO_BED, BROKER_LOST, self._lost_since, now, calls=not by, by=by), now
            )

    def _follow(self, device: str, now: float) -> None:
        overview, escalation = self._overview, self._escalation
        open_kinds = list(escalation.incidents.get(device, ()))
        self._causes.pop(device, None)
        if not (bed := overview.board.beds.get(device)):
            for kind in open_kinds if overview.connected and now - self._outage[1] > CATCH_UP_S else ():
                escalation.gone(device, kind, now, "removed")
            return
        causes = {cause.kind: cause for cause in overview.attention(device)}
        alerts = {}
        for alarm in bed.alarms.active.values():
            first, counts_from = self._first_sight(device, alarm, now)
            if now < counts_from:
                causes.pop(alarm.kind, None)
                self._touched.add(device)
            else:
                alerts[alarm.kind] = first
        for kind in causes.keys() - bed.kinds() - {SILENT}:
            if not now < bed.mentioned.get(kind, now) < math.inf:  # Its own message has not come.
                alerts[kind] = Alert(device, kind, now, now, is_high=causes[kind].priority is Priority.HIGH)
        if overview.connected and (SILENT in causes or overview.notes[device].silence):
            alerts[SILENT] = Alert(device, SILENT, _silent_since(bed, now), now)
        if causes:
            self._causes[device] = list(causes.values())
        for kind, alert in alerts.items():
            active = bed.alarms.active.get(alert.alarm_id or "")
            by = overview.acknowledged_by(device, alert.alarm_id) or (_who(active) if active else None)
            if escalation.stands(alert._replace(calls=kind in causes, by=by), now):
                self._on_answer()
        # Until a bed has spoken, what it does not mention may still stand.
        is_heard = bed.ever_alive and not bed.silent
        for kind in open_kinds:
            if kind == SILENT and kind not in alerts and (is_heard or bed.standby):
                escalation.gone(device, kind, now, "standby" if bed.standby else "heard")
            elif kind != SILENT and is_heard and kind not in overview.board.rows[device].alarms:
                escalation.gone(device, kind, now)

    def _take(self, notice: AlarmNotice) -> None:
        alarm, now = notice.alarm, time.monotonic()
        first, counts_from = self._first_sight(notice.device, alarm, now)
        key = notice.device, alarm.kind
        if alarm.state is AlarmState.RAISED:
            if notice.active and now >= counts_from:
                self._raised[key] = Cause(alarm.kind, Priority.HIGH if first.is_high else Priority.MEDIUM)
        elif alarm.state is AlarmState.ACKNOWLEDGED:
            self._raised.pop(key, None)
            self._first[key] = first._replace(calls=False, by=_who(alarm)), counts_from
        elif alarm.state is AlarmState.CLEARED:
            if is_reset := alarm.reason == "reset":
                first = first._replace(calls=False, by=_who(alarm))
            late_s = self._late_s(notice.device, alarm.time)
            # From the future, it is by a clock that is wrong, and may be of any age.
            self._cleared.append(
                (first, now - (max(late_s, 0) if late_s > -LATE_S else MAX_SINCE_S), alarm.reason)
            )
            if is_reset:
                self._raised.pop(key, None)
                self._on_answer()

    def _first_sight(self, device: str, alarm: AlarmPayload, now: float) -> tuple[Alert, float]:
        known = self._first.get((device, alarm.kind))
        if known and known[0].alarm_id == alarm.id:
            return known
        late_s, since_s = self._late_s(device, alarm.time), self._late_s(device, alarm.since)
        if not 0 <= since_s < MAX_SINCE_S:
            since_s = since_s - late_s if 0 <= since_s - late_s < MAX_SINCE_S else 0
        # The delays count from the alarm, if it came while we could not hear. Otherwise its clock is wrong.
        was_missed = now - self._outage[1] < CATCH_UP_S and self._outage[0] <= now - late_s <= now
        raised = now - late_s if was_missed else now
        first = Alert(device, alarm.kind, now - since_s, raised, alarm.id, alarm.priority != Priority.MEDIUM)
        self._first[device, alarm.kind] = seen = first, now + (HOLD_S if abs(late_s) > LATE_S else 0)
        return seen

    def _late_s(self, device: str, bed_time: str | None) -> float:
        details, at_s = self._overview.details.get(device), epoch_s(bed_time)
        return 0 if at_s is None else time.time() + (details.clock_ahead_s if details else 0) - at_s


def _who(alarm: AlarmPayload) -> str | None:
    return alarm.by or ORIGINS.get(alarm.via or "")


def _silent_since(bed: Bed, now: float) -> float:
    return bed.heard_at if bed.silent is Silence.NO_ALIVE else bed.silent_at if bed.silent else now
