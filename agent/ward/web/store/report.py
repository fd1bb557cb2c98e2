"""A ward's alarms over a span of time, counted."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from statistics import median

from agent.common.messages import AlarmVerdict, Reason
from agent.ward.web.store.history import ALARM_TIME, NIGHT_ENDS_S, SHORTEST_NIGHT_S, History, Span
from agent.ward.web.store.schema import CLOCK_SET_S

UNWRITTEN_S = 120
"""The latest minutes are still in memory, and must not count as not watched."""


@dataclass
class Tally:
    """Of some alarms, and of the beds that they came from."""

    alarms: int = 0
    unanswered: int = 0
    """Neither acknowledged nor reset."""
    verdicts: Counter[str] = field(default_factory=Counter)
    waits_s: list[float] = field(default_factory=list)
    bed_nights: int = 0
    unwatched_h: float | None = None
    standby_h: float | None = None

    @classmethod
    def of(cls, parts: Iterable[Tally], beds: Collection[Tally]) -> Tally:
        whole = cls(bed_nights=sum(bed.bed_nights for bed in beds))
        for part in parts:
            whole.alarms += part.alarms
            whole.unanswered += part.unanswered
            whole.verdicts += part.verdicts
            whole.waits_s += part.waits_s
        whole.waits_s.sort()
        if known := [bed for bed in beds if bed.unwatched_h is not None]:
            whole.unwatched_h = sum(bed.unwatched_h or 0 for bed in known)
            whole.standby_h = sum(bed.standby_h or 0 for bed in known)
        return whole

    @property
    def per_bed_night(self) -> float | None:
        return self.alarms / self.bed_nights if self.bed_nights else None

    @property
    def marked(self) -> int:
        return self.verdicts.total()

    @property
    def false_share(self) -> float | None:
        """Of those that were marked."""
        return self.verdicts[AlarmVerdict.FALSE] / self.marked if self.marked else None

    @property
    def median_wait_s(self) -> float | None:
        return median(self.waits_s) if self.waits_s else None

    @property
    def p95_wait_s(self) -> float | None:
        """By nearest rank, so it is a wait that happened."""
        return self.waits_s[math.ceil(0.95 * len(self.waits_s)) - 1] if self.waits_s else None


@dataclass
class WardReport:
    whole: Tally
    kinds: dict[str, Tally]
    beds: dict[str, Tally]
    """Like `kinds`, those with the most alarms first."""


def ward_report(history: History, devices: Collection[str], span: Span, now_s: float) -> WardReport:
    """Over all stays, but for those that were erased."""
    parts: dict[str, dict[str, Tally]] = {}
    beds: dict[str, Tally] = {}
    for number, device, on_board in history.database.execute(
        "SELECT bed, device, on_board FROM beds"
    ).fetchall():
        if device in devices:
            parts[device] = _alarms(history, number, span)
            time_in_use = _time_in_use(history, number, span, now_s if on_board else None)
            bed = Tally.of(parts[device].values(), [time_in_use])
            if bed.alarms or bed.bed_nights or bed.unwatched_h is not None:
                beds[device] = bed
    kinds = {
        kind: Tally.of((own[kind] for own in parts.values() if kind in own), beds.values())
        for kind in {kind for own in parts.values() for kind in own}
    }
    return WardReport(Tally.of(beds.values(), beds.values()), _most_first(kinds), _most_first(beds))


def _alarms(history: History, bed: int, span: Span) -> dict[str, Tally]:
    kinds: dict[str, Tally] = defaultdict(Tally)
    rows = history.database.execute(
        f"""SELECT kind, acknowledged - raised, acknowledged IS NULL AND reason IS NOT '{Reason.RESET}',
        verdict FROM alarms WHERE bed = ? AND {ALARM_TIME} >= ? AND {ALARM_TIME} < ?""",
        (bed, *span),
    )
    for kind, wait_s, is_unanswered, verdict in rows:
        tally = kinds[kind]
        tally.alarms += 1
        tally.unanswered += is_unanswered
        if wait_s is not None and wait_s >= 0:
            tally.waits_s.append(wait_s)
        if verdict:
            tally.verdicts[verdict] += 1
    return kinds


def _time_in_use(history: History, bed: int, span: Span, now_s: float | None) -> Tally:
    """From when the bed was first heard. Without `now_s` it is off the board, and counts up to its end."""
    start_h, end_h = span[0] // 3600, span[1] // 3600
    nights, first_hour, first_minute, last_minute, watched, standby = history.database.execute(
        f"""SELECT
            (SELECT count(DISTINCT date(since - {NIGHT_ENDS_S}, 'unixepoch', 'localtime')) FROM nights
            WHERE bed = :bed AND until >= :start AND until < :end AND until - since >= {SHORTEST_NIGHT_S}),
            (SELECT min(hour) FROM hours WHERE bed = :bed AND hour > {CLOCK_SET_S // 3600}),
            (SELECT min(minute) FROM minutes WHERE bed = :bed AND minute > {CLOCK_SET_S // 60}),
            (SELECT max(minute) FROM minutes WHERE bed = :bed),
            total(watched), total(standby)
        FROM hours WHERE bed = :bed AND hour >= :start_h AND hour < :end_h""",
        {"bed": bed, "start": span[0], "end": span[1], "start_h": start_h, "end_h": end_h},
    ).fetchone()
    if first_hour is None:
        return Tally(bed_nights=nights)
    # The hours outlast the minutes of a stay that was erased.
    first_h = first_minute / 60 if first_minute and first_minute // 60 == first_hour else first_hour
    last_h = (now_s - UNWRITTEN_S) / 3600 if now_s else ((last_minute or 0) + 1) / 60
    if max(start_h, first_h) >= min(end_h, last_h) and not watched:
        return Tally(bed_nights=nights)
    unwatched_h = min(end_h, last_h) - max(start_h, first_h) - watched / 60
    return Tally(bed_nights=nights, unwatched_h=max(unwatched_h, standby / 60), standby_h=standby / 60)


def _most_first(tallies: dict[str, Tally]) -> dict[str, Tally]:
    return dict(sorted(tallies.items(), key=lambda item: (-item[1].alarms, item[0])))
