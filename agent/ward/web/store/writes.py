"""Each change to the history. Any change may be made twice, to the same effect."""

from __future__ import annotations

import hashlib
import json
import secrets
import zlib
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from statistics import fmean
from typing import Any, NamedTuple

from agent.common.messages import AlarmState, Reason, Via
from agent.ward.payloads import epoch_s
from agent.ward.web.payloads import Night, Occurrence, Receipt, TimedAlarm, Trace, Vitals
from agent.ward.web.store.schema import CLOCK_SET_S
from agent.ward.web.store.schema import FILE as FILE

BED = "(SELECT bed FROM beds WHERE device = :device)"
NEW_BED = "INSERT OR IGNORE INTO beds (device) VALUES (:device)"
LATEST_STAY = f"(SELECT max(stay) FROM stays WHERE bed = {BED})"
STAY = f"""(SELECT iif(erased IS NULL, stay, NULL) FROM stays WHERE bed = {BED}
    AND (cut IS NULL OR :at >= cut
        OR (:bed_now < cut - 5 AND (:bed_now > {CLOCK_SET_S} OR :at < {CLOCK_SET_S})))
    ORDER BY stay DESC LIMIT 1)"""
"""The stay of what happened `:at`, which may have been held up past its end. A clock that has gone back
behind a cut says nothing about it. For an erased stay it is null, and `INSERT OR IGNORE` stores nothing."""
CONFIRMED = "confirmed"
"""The outcome of an action that took effect."""
NOTHING_TO_DO = "There was nothing to do."
STANDBY = "standby"
"""A minute's status, beside those that a bed sends."""
MAX_SAMPLES = 600
"""In one minute. A bed whose clock stands still would otherwise fill the memory."""
WRONG_CLOCK_S = 120
SAME_COMMAND_S = 2
"""Between a press on the page of release 1.1.0, which gave it no `ref`, and the bed's receipt for it."""
FRESH_S = 3600
"""A night's last report comes half an hour after its end."""


class Write(NamedTuple):
    sql: str
    values: dict[str, Any]
    """`device` is one of them, unless the change is about no bed."""


class Clocks(NamedTuple):
    """This machine's clock and a bed's, as a message arrives."""

    now_s: float
    ahead_s: float = 0.0
    """How far the bed's is ahead, as last seen."""

    @property
    def bed_now_s(self) -> float:
        return self.corrected(self.now_s + self.ahead_s)

    def corrected(self, at_s: float, sent_s: float | None = None) -> float:
        """A time from a clock that was never set is moved to ours, or each boot would overwrite the last.

        `sent_s` is the time of the message that told of it.
        """
        if at_s >= CLOCK_SET_S or self.now_s < CLOCK_SET_S:
            return at_s
        sent_s = at_s if sent_s is None else sent_s
        unset_now_s = self.now_s + self.ahead_s
        return self.now_s + at_s - (max(unset_now_s, sent_s) if unset_now_s < CLOCK_SET_S else sent_s)

    def values(self, device: str, at_s: float) -> dict[str, Any]:
        """What `STAY` needs."""
        return {"device": device, "now": self.now_s, "bed_now": self.bed_now_s, "at": at_s}


@dataclass
class Minute:
    """One bed's `state` and `alive` messages of one minute, rolled up."""

    minute: int
    statuses: Counter[str] = field(default_factory=Counter)
    rates_bpm: list[float] = field(default_factory=list)
    hearts_bpm: list[float] = field(default_factory=list)

    def add(self, vitals: Vitals) -> None:
        if self.statuses.total() < MAX_SAMPLES:
            self.statuses[STANDBY if vitals.standby_until else vitals.status or "unknown"] += 1
            self.rates_bpm += [vitals.rate_bpm] if vitals.rate_bpm else []
            self.hearts_bpm += [vitals.heart_bpm] if vitals.heart_bpm else []

    def write(self, device: str, bed_now_s: float | None = None) -> Write:
        start_s = self.minute * 60
        return Write(
            f"""INSERT OR IGNORE INTO minutes VALUES ({BED}, :minute, :status, :rate, :heart, {STAY}, NULL)
            ON CONFLICT DO UPDATE SET status = :status, rate_tenths = :rate, heart_bpm = :heart,
                stay = iif(:at < {CLOCK_SET_S}, excluded.stay, stay)""",
            {
                "device": device,
                "at": start_s,
                "bed_now": bed_now_s or start_s + 60,
                "minute": self.minute,
                "status": self.statuses.most_common(1)[0][0],
                "rate": round(10 * fmean(self.rates_bpm)) if self.rates_bpm else None,
                "heart": round(fmean(self.hearts_bpm)) if self.hearts_bpm else None,
            },
        )


_WAS_FIRST = "acknowledged <= ifnull(:acknowledged, 1e18)"
_ALARM = f"""INSERT OR IGNORE INTO alarms (
        bed, stay, id, seq, kind, priority, since, raised, acknowledged, cleared, reason, received,
        acknowledged_by, acknowledged_via, reset_by, reset_via)
    VALUES ({BED}, {STAY}, :id, :seq, :kind, :priority, :since, :raised, :acknowledged, :cleared, :reason,
        :now, :acknowledged_by, :acknowledged_via, :reset_by, :reset_via)
    ON CONFLICT DO UPDATE SET seq = min(seq, :seq), since = ifnull(since, :since), received = :now,
        raised = ifnull(raised, :raised), cleared = ifnull(cleared, :cleared),
        reason = ifnull(reason, :reason),
        acknowledged = min(ifnull(acknowledged, :acknowledged), ifnull(:acknowledged, acknowledged)),
        acknowledged_by = iif({_WAS_FIRST}, acknowledged_by, :acknowledged_by),
        acknowledged_via = iif({_WAS_FIRST}, acknowledged_via, :acknowledged_via),
        reset_by = ifnull(reset_by, :reset_by), reset_via = ifnull(reset_via, :reset_via)"""
_NO_CHANGE = dict.fromkeys(
    (*(state.value for state in AlarmState), "acknowledged_by", "acknowledged_via", "reset_by", "reset_via")
)


def alarm(device: str, change: TimedAlarm, now_s: float, ahead_s: float = 0.0) -> Write:
    """One row an alarm. Each of its changes fills its own columns, in whatever order they come.

    Of the acknowledgements that reminders ask for, the first is kept.
    """
    clocks, sent_s, since_s = Clocks(now_s, ahead_s), epoch_s(change.time), epoch_s(change.since)
    time_s = clocks.bed_now_s if sent_s is None else clocks.corrected(sent_s)
    since_s = None if since_s is None else clocks.corrected(since_s, sent_s)
    values = vars(change) | _NO_CHANGE | {change.state.value: time_s, "since": since_s}
    if change.state is AlarmState.ACKNOWLEDGED:
        values |= {"acknowledged_by": change.by, "acknowledged_via": change.via}
    elif change.reason == Reason.RESET:
        values |= {"reset_by": change.by, "reset_via": change.via}
    at_s = time_s if change.state is AlarmState.RAISED else since_s or time_s
    return Write(_ALARM, values | clocks.values(device, at_s))


def trace(device: str, told: Trace, now_s: float, ahead_s: float = 0.0) -> Write:
    """The longest of an alarm's traces is kept. It may come before its alarm."""
    clocks, since_s = Clocks(now_s, ahead_s), told.since.timestamp()
    length_s = len(told.chest_mm) / told.rate_hz
    since_s = clocks.corrected(since_s, since_s + length_s)
    return Write(
        f"""INSERT OR IGNORE INTO traces VALUES (
            {BED}, :id, ifnull((SELECT stay FROM alarms WHERE bed = {BED} AND id = :id), {STAY}),
            :since, :rate_hz, :samples, :now, :chest_mm)
        ON CONFLICT DO UPDATE SET since = :since, rate_hz = :rate_hz, samples = :samples, chest_mm = :chest_mm
        WHERE :samples / :rate_hz >= samples / rate_hz""",
        clocks.values(device, since_s + min(length_s, 60))
        | {"id": told.id, "since": since_s, "rate_hz": told.rate_hz, "samples": len(told.chest_mm)}
        | {"chest_mm": zlib.compress(json.dumps(told.chest_mm, separators=(",", ":")).encode())},
    )


def verdict(device: str, alarm_id: str, found: str | None, note: str | None, user: str | None) -> Write:
    return Write(
        f"""UPDATE alarms SET verdict = :found, note = :note, verdict_by = :user
        WHERE bed = {BED} AND id = :id""",
        {"device": device, "id": alarm_id, "found": found, "note": note, "user": user},
    )


def call(device: str, alarm_id: str | None, at_s: float, contact: str, what: str, outcome: str) -> Write:
    """A message to a contact about that alarm, or without one about the bed's silence.

    One about an alarm that was erased is not stored.
    """
    return Write(
        f"""INSERT OR IGNORE INTO calls VALUES (
            {BED},
            iif(:alarm IS NULL, {LATEST_STAY}, (SELECT stay FROM alarms WHERE bed = {BED} AND id = :alarm)),
            :alarm, :at, :contact, :what, :outcome)""",
        {
            "device": device,
            "alarm": alarm_id,
            "at": at_s,
            "contact": contact,
            "what": what,
            "outcome": outcome,
        },
    )


def occurrence(device: str, told: Occurrence, now_s: float, ahead_s: float = 0.0) -> Write:
    clocks, since_s = Clocks(now_s, ahead_s), told.since.timestamp()
    return Write(
        f"INSERT OR IGNORE INTO occurrences VALUES ({BED}, :id, :kind, :at, :duration_s, :now, {STAY})",
        vars(told) | clocks.values(device, clocks.corrected(since_s, since_s + (told.duration_s or 0))),
    )


_LAST_RANK = f"(SELECT max(rank) FROM nights WHERE bed = {BED})"
_MAY_STORE_NIGHT = f"""NOT EXISTS (SELECT 1 FROM nights WHERE bed = {BED} AND summary = :summary)
    AND NOT EXISTS (SELECT 1 FROM stays WHERE bed = {BED} AND stay = {STAY} + 1 AND cut + 120 < :until)"""
"""It is news, and does not run on into the next person's stay, as it does at a bed that was not told."""
_SAME_NIGHT = f"""
    (:is_set AND abs(told_since - :told_since) < 1)
    OR (ifnull(in_bed_s <= :in_bed_s + 600, 1) AND (
        (since < :until AND until > :since AND (running OR (:is_set AND abs(since - :since) < 3600)))
        OR (running AND rank = {_LAST_RANK} AND (told_since = :told_since OR (
            (clock_wrong OR :clock_wrong)
            AND (received > :now - (:until - :since) OR received < {CLOCK_SET_S})
        )))))
    OR (rank = {_LAST_RANK} AND clock_wrong AND figures = :figures
        AND (:is_set OR told_since = :told_since))"""
"""It began at the same time; or it has grown from an earlier report; or only its times were corrected."""


def night(
    device: str, summary: Night, payload: bytes, now_s: float, ahead_s: float = 0.0, *, retained: bool = False
) -> list[Write]:
    """It replaces the earlier reports of the same night, whose `since` moves when the bed's clock is set."""
    clocks, length_s = Clocks(now_s, ahead_s), summary.end_s - summary.start_s
    sent_s = max(summary.time.timestamp(), summary.end_s) if summary.time else summary.end_s
    since_s = clocks.corrected(summary.start_s, sent_s)
    is_set = summary.start_s >= CLOCK_SET_S
    figures = summary.model_dump_json(exclude={"time", "since", "until"}) + f"{length_s:.0f}"
    values = clocks.values(device, since_s + min(length_s / 2, 60)) | {
        "since": since_s,
        "until": since_s + length_s,
        "told_since": summary.start_s,
        "running": summary.until is None,
        "in_bed_s": summary.in_bed_s,
        "is_set": is_set,
        "clock_wrong": not is_set or abs(ahead_s) > WRONG_CLOCK_S or sent_s > now_s + WRONG_CLOCK_S,
        "is_latest": retained or since_s + length_s > clocks.bed_now_s - FRESH_S,
        "figures": hashlib.sha256(figures.encode()).hexdigest()[:16],
        "summary": payload.decode(errors="replace"),
    }
    return [
        Write(
            f"""DELETE FROM nights
            WHERE bed = {BED} AND stay = {STAY} AND {_MAY_STORE_NIGHT} AND ({_SAME_NIGHT})""",
            values,
        ),
        Write(
            f"""INSERT OR IGNORE INTO nights
            SELECT {BED}, {STAY}, :since, :until, :running, :in_bed_s,
                max(min(:until, :now), iif(:is_latest, ifnull({_LAST_RANK}, 0) + 1, 0)),
                :clock_wrong, :told_since, :figures, :now, :summary
            WHERE {_MAY_STORE_NIGHT}""",
            values,
        ),
    ]


@dataclass(frozen=True)
class Action:
    """What a person did on the page. `user` is None where there is no login."""

    device: str
    at: float
    user: str | None
    action: str
    subject: str | None
    """An alarm's id, or the new values."""
    id: str = field(default_factory=lambda: secrets.token_hex(8))

    def write(self, outcome: str) -> Write:
        return Write(
            f"""INSERT INTO actions
            VALUES ({BED}, :id, :at, :user, :action, :subject, :outcome,
                ifnull((SELECT stay FROM alarms WHERE bed = {BED} AND id = :subject), {LATEST_STAY}),
                '{Via.PAGE}', :at)
            ON CONFLICT DO UPDATE SET outcome = :outcome""",
            vars(self) | {"outcome": outcome},
        )


def receipt(device: str, told: Receipt, now_s: float, ahead_s: float = 0.0) -> Write:
    """A command from anywhere. One from this page is on record already, under its `ref` if it had one."""
    clocks = Clocks(now_s, ahead_s)
    return Write(
        f"""INSERT OR IGNORE INTO actions
        SELECT {BED}, :key, :at, :by, :command, :subject, :outcome, {STAY}, :via, :now
        WHERE coalesce(:ref, :via, :by) IS NOT NULL OR NOT EXISTS (
            SELECT 1 FROM actions WHERE bed = {BED} AND subject IS :subject AND action = :command
            AND via = '{Via.PAGE}' AND abs(at - :at) < {SAME_COMMAND_S})""",
        vars(told)
        | clocks.values(device, clocks.corrected(told.time.timestamp()))
        | {
            "key": key_of(told),
            "subject": told.id if told.for_s is None else f"{told.for_s:.0f}",
            "outcome": CONFIRMED if told.done else NOTHING_TO_DO,
        },
    )


def key_of(told: Receipt) -> str:
    return told.ref or f"receipt-{told.seq}"


def name(device: str, text: str | None) -> Write:
    return _about_bed(device, "name", text)


def on_board(device: str, *, shown: bool) -> Write:
    return _about_bed(device, "on_board", shown)


def notes(device: str, kept: Mapping[str, object]) -> Write:
    """Whatever else the board must know of a bed after a restart."""
    return _about_bed(device, "notes", json.dumps(kept))


def is_about_beds(write: Write) -> bool:
    return write.sql.startswith("UPDATE beds")


def _about_bed(device: str, column: str, value: object) -> Write:
    return Write(
        f"UPDATE beds SET {column} = :value WHERE device = :device", {"device": device, "value": value}
    )


def fact(key: str, value: float | None) -> Write:
    return Write("INSERT OR REPLACE INTO facts VALUES (:key, :value)", {"key": key, "value": value})


def session_lost(now_s: float) -> Write:
    """The broker kept nothing since this server last listened."""
    return Write(
        """INSERT OR IGNORE INTO gaps SELECT min(value, :now), :now, 'session' FROM facts
        WHERE key = 'listened' AND value IS NOT NULL""",
        {"now": now_s},
    )
