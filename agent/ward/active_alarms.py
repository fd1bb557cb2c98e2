"""Which of one bed's alarms are active, from messages that may come twice and out of order.

An alarm only moves forward: raised, acknowledged, cleared. So the furthest state seen of each id both drops
repeats and orders that alarm's messages. `seq` orders them against the bed's list of active alarms, which
overtakes them after an outage.
"""

from __future__ import annotations

from agent.common.messages import AlarmState, Priority
from agent.ward.payloads import MAX_ALARMS, AlarmPayload, AlarmsPayload

REMEMBERED_IDS = 64
"""Only what was in flight when a link broke comes twice, and brokers keep that to 20 messages."""

_PROGRESS = {AlarmState.RAISED: 1, AlarmState.ACKNOWLEDGED: 2, AlarmState.CLEARED: 3}


class ActiveAlarms:
    def __init__(self) -> None:
        self.active: dict[str, AlarmPayload] = {}
        self.ended: dict[str, str | None] = {}
        """Why each of the latest alarms was cleared."""
        self._progress: dict[str, int] = {}
        self.listed: AlarmsPayload | None = None
        """The list that stands."""

    @property
    def listed_seq(self) -> int:
        return self.listed.seq if self.listed else -1

    def take_change(self, alarm: AlarmPayload) -> bool:
        """Whether it was news."""
        if not self._advance(alarm):
            return False
        if alarm.state is AlarmState.CLEARED:
            self.active.pop(alarm.id, None)
            self.ended = dict([*self.ended.items(), (alarm.id, alarm.reason)][-MAX_ALARMS:])
        elif alarm.seq > self.listed_seq or alarm.id in self.active:
            self._activate(alarm)
        return True

    def take_list(self, alarms: AlarmsPayload, *, afresh: bool = False) -> list[AlarmPayload]:
        """The news in it. With `afresh` it stands whatever its `seq`: the device may be a new one."""
        if alarms.seq < self.listed_seq and not afresh:
            return []
        self.listed = alarms
        listed = {alarm.id for alarm in alarms.active}
        self.active = {
            alarm.id: alarm
            for alarm in self.active.values()
            if alarm.id in listed or (alarm.seq > alarms.seq and not afresh)
        }
        news = []
        for alarm in alarms.active:
            if self._advance(alarm):
                news.append(alarm)
            if alarm.state is AlarmState.CLEARED:
                self.active.pop(alarm.id, None)
            elif self._progress[alarm.id] == _PROGRESS[alarm.state]:
                self._activate(alarm)
        return news

    def _advance(self, alarm: AlarmPayload) -> bool:
        known = self._progress.pop(alarm.id, 0)
        self._progress[alarm.id] = max(known, _PROGRESS[alarm.state])
        if len(self._progress) > REMEMBERED_IDS:
            del self._progress[next(id_ for id_ in self._progress if id_ not in self.active)]
        return _PROGRESS[alarm.state] > known

    def _activate(self, alarm: AlarmPayload) -> None:
        self.active[alarm.id] = alarm
        if len(self.active) > MAX_ALARMS:
            least = min(self.active.values(), key=lambda a: (a.priority != Priority.MEDIUM, a.seq))
            del self.active[least.id]
