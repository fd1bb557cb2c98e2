"""Deleting what is older than `history_days`, by no clock's word alone.

A Raspberry Pi has no clock battery, and a wrong date must destroy nothing. So the history keeps a time of its
own, which advances as the server runs, and follows the clock only while the two agree.
"""

from __future__ import annotations

from collections.abc import Iterable
from statistics import median_high
from typing import NamedTuple

from agent.ward.web.store.history import History
from agent.ward.web.store.schema import CLOCK_SET_S
from agent.ward.web.store.writes import BED, Write, fact

AGREED_S = 3600
TRUSTED_AFTER_S = 7 * 86400
"""A server that was off for long looks like one whose clock is ahead, but only at first."""


class TrustedTime(NamedTuple):
    """The fields are keys of the table `facts`."""

    trusted_s: float = 0
    """The time at the last pruning."""
    disagreed_s: float = 0
    """For how long the clock has differed from that."""
    pruned_before_s: float = CLOCK_SET_S
    """What claims to be older than this came later, under a wrong clock."""

    def after(self, elapsed_s: float, now_s: float) -> TrustedTime:
        trusted_s, disagreed_s = self.trusted_s + elapsed_s, self.disagreed_s + elapsed_s
        if now_s < CLOCK_SET_S:
            return self._replace(trusted_s=trusted_s)
        if abs(now_s - trusted_s) < AGREED_S or disagreed_s >= TRUSTED_AFTER_S or trusted_s < CLOCK_SET_S:
            return self._replace(trusted_s=now_s, disagreed_s=0)
        return self._replace(trusted_s=trusted_s, disagreed_s=disagreed_s)

    def writes(self) -> list[Write]:
        return [fact(key, value) for key, value in self._asdict().items()]


def plan(
    history: History, days: int, elapsed_s: float, now_s: float, beds_now_s: Iterable[float]
) -> list[list[Write]]:
    """A step for each bed, so that an alarm never waits for more. `elapsed_s` is since the last plan."""
    facts = {key: value for key, value in history.facts().items() if key in TrustedTime._fields}
    clock = TrustedTime(**facts).after(elapsed_s, now_s)
    told = [each for each in beds_now_s if each >= CLOCK_SET_S]
    earliest_s = min(clock.trusted_s, now_s, median_high(told) if told else now_s)
    if earliest_s < clock.pruned_before_s:
        return [clock.writes()]
    before_s = earliest_s - days * 86400
    last = [
        Write("DELETE FROM gaps WHERE ended < :before", {"before": before_s}),
        *clock._replace(pruned_before_s=max(before_s, CLOCK_SET_S)).writes(),
    ]
    return [*(_of_bed(device, clock, before_s, now_s) for device in history.devices()), last]


def _of_bed(device: str, clock: TrustedTime, before_s: float, now_s: float) -> list[Write]:
    """What bears a time that can't be true counts from now."""
    now_s = max(now_s, clock.trusted_s)
    values = {"device": device, "before": before_s, "now": now_s}
    values |= {"floor": clock.pruned_before_s, "ceiling": now_s + 86400}
    odd_minutes = ("minute < :floor / 60 - 1", "minute > :ceiling / 60")
    steps = [
        *(
            f"UPDATE minutes SET received = :now WHERE bed = {BED} AND {odd} AND received IS NULL"
            for odd in odd_minutes
        ),
        f"DELETE FROM minutes WHERE bed = {BED} AND minute < :before / 60 AND ifnull(received, 0) < :before",
        f"DELETE FROM minutes WHERE bed = {BED} AND minute > :ceiling / 60 AND received < :before",
        f"DELETE FROM hours WHERE bed = {BED} AND hour < :before / 3600 - 1",
    ]
    for table in ("alarms", "traces", "occurrences", "nights", "actions"):
        spared = "AND action != 'erase'" if table == "actions" else ""
        steps += [
            f"""UPDATE {table} SET received = :now
            WHERE bed = {BED} AND received NOT BETWEEN :floor AND :ceiling""",
            f"DELETE FROM {table} WHERE bed = {BED} AND received < :before {spared}",
        ]
    steps += [
        f"""DELETE FROM calls WHERE bed = {BED} AND at < :before
            AND NOT EXISTS (SELECT 1 FROM alarms WHERE bed = calls.bed AND id = calls.alarm)""",
        f"""UPDATE stays SET name = NULL WHERE bed = {BED}
            AND stay + 1 IN (SELECT stay FROM stays WHERE bed = {BED} AND began < :before)
            AND NOT EXISTS (SELECT 1 FROM nights WHERE bed = stays.bed AND stay = stays.stay)""",
    ]
    return [Write(sql, values) for sql in steps]
