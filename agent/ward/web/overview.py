"""What `serve` knows of the beds now: the ward's board, and beside it what only the pages need."""

from __future__ import annotations

import asyncio
import contextlib
import time
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

from agent.common import topics
from agent.common.attention import Cause
from agent.common.messages import AlarmState
from agent.ward.bed import SAME_TIME_S, Bed, Standby, urgency
from agent.ward.board import MAX_BEDS, MAX_DEVICE_CHARS, WATCHED_TOPICS, Board
from agent.ward.notices import AlarmNotice, BedNotice, Condition, Notice, ReminderNotice, SilenceNotice
from agent.ward.payloads import MAX_ALARMS, UnreadableError, epoch_s
from agent.ward.table import by_number
from agent.ward.web.details import Details
from agent.ward.web.notes import KnownSilence, KnownStandby, Notes
from agent.ward.web.store import writes
from agent.ward.web.store.history import KnownBed
from agent.ward.web.store.writes import Write

BOARD_TOPICS = {topic.name for topic in WATCHED_TOPICS}
SIGNS_OF_LIFE = (topics.ALIVE.name, topics.STATE.name, topics.ALARM.name)
CALM = (Condition.OK, Condition.WAITING, Condition.STANDBY)
RECENT_S = 600
"""An alarm may end before the nurse has reached the screen, who must still learn which bed it was."""


class Banner(NamedTuple):
    heading: str
    text: str = ""
    is_loud: bool = False
    """Alarms may be missed, so every page sounds."""


class Overview:
    """It belongs to the event loop. What must be stored is handed back as writes."""

    def __init__(self, only: Sequence[str], known: Iterable[KnownBed]) -> None:
        self.board = Board(time.monotonic(), only)
        self.only = frozenset(only)
        self.connected = False
        self.refused: tuple[str, ...] = ()
        """The subscriptions that the broker refuses."""
        self.details = {device: Details(device) for device in only}
        self.notes: defaultdict[str, Notes] = defaultdict(Notes)
        self.calling: dict[str, list[Cause]] = {}
        """Why each bed that calls for a person does."""
        self.calls: Counter[str] = Counter()
        """How often each has begun to. By it a page tells a new alarm from one that it has sounded for."""
        self.changes: Counter[str] = Counter()
        """How often each was touched, or its record grew. By it an open page knows to fetch that again."""
        self.shared_layers: dict[str, bytes] = {}
        """What each bed's `config/set` holds."""
        self.changed = set(only)
        """The beds whose tiles may be out of date."""
        self.urgent = asyncio.Event()
        """Set when a change must not wait for the next routine refresh."""
        self.listeners: list[Callable[[str], None]] = []
        """Each is told a bed's id when its alarms, silence, standby, name or groups may have changed."""
        self.alarm_listeners: list[Callable[[AlarmNotice], None]] = []
        """Each is told every change of an alarm, also of one that is long over."""
        self.banners: list[Callable[[], Iterable[Banner]]] = []
        """Each is asked once a second what every page must say at its top."""
        self._unsaved: set[str] = set()
        self._lists_of_removed: dict[str, bytes] = {}
        self._names: Counter[str] | None = None
        for bed in known:
            if self._watches(bed.device):
                self._restore(bed)

    @property
    def blind(self) -> Banner | None:
        """Why alarms may not arrive here."""
        advice = "Check the beds in person until this is mended."
        if problem := self.board.broker_problem:
            text = f"{advice} For whoever looks after the system: {problem}"
            return Banner("No connection to the broker. No bed is being watched here.", text, True)
        if not self.connected:
            return Banner("Connecting to the broker. No bed is being watched here yet.", advice, True)
        if vital := [each for each in self.refused if each.rpartition("/")[2] in BOARD_TOPICS]:
            text = f"{advice} The broker refuses a subscription to {vital[0]}: its ACL must allow it."
            return Banner("Alarms may not reach this page.", text, True)
        return None

    def name_of(self, device: str) -> str:
        """Should two beds have come to share a name, each has its id beside it."""
        if not (name := self.details[device].name):
            return device
        if self._names is None:
            self._names = Counter(folded(self.details[each].name or each) for each in self.board.rows)
        return f"{name} ({device})" if self._names[folded(name)] > (device in self.board.rows) else name

    def by_name(self) -> list[str]:
        return sorted(self.board.rows, key=lambda device: by_number(self.name_of(device).casefold()))

    def rename(self, device: str, name: str | None) -> None:
        self.details[device].name, self._names = name, None
        self.changed |= self.board.rows.keys()
        self.touch(device)

    def groups_of(self, device: str) -> Sequence[str]:
        return self.notes[device].groups

    def groups(self) -> list[str]:
        found = {group for device in self.board.rows for group in self.groups_of(device)}
        return sorted(found, key=lambda group: by_number(folded(group)))

    def is_in(self, device: str, groups: Collection[str]) -> bool:
        """A bed in no group is everyone's, and no group stands for all of them."""
        own = self.groups_of(device)
        return not own or not groups or not set(map(folded, own)).isdisjoint(map(folded, groups))

    def attention(self, device: str) -> list[Cause]:
        return self.calling.get(device, [])

    def troubled(self) -> list[str]:
        """The beds that have an alarm or are missed, acknowledged or not."""
        return [device for device, row in self.board.rows.items() if row.condition not in CALM]

    def acknowledged_by(self, device: str, alarm_id: str | None) -> str | None:
        """Who acknowledged that alarm, or with None the bed's silence, as far as that is known."""
        bed, silence = self.board.beds.get(device), self.notes[device].silence
        if silence and alarm_id in (None, *silence.alarm_ids):
            return silence.by
        alarm = bed.alarms.active.get(alarm_id) if bed and alarm_id else None
        return alarm.by if alarm else None

    def is_old(self, device: str) -> bool | None:
        """Whether the bed's release is from before 1.2.0. None until it has listed its alarms."""
        bed = self.board.beds.get(device)
        return bed.alarms.listed.receipts is None if bed and bed.alarms.listed else None

    def unturned_s(self, device: str) -> float | None:
        details = self.details[device]
        if not (self.board.rows[device].present and details.tells_turns and details.posture_since_s):
            return None
        unturned_s = time.time() + details.clock_ahead_s - details.posture_since_s
        return max(unturned_s, 0) if unturned_s > -60 else None

    def recent_alarms(self, device: str) -> dict[str, float]:
        """When each kind ended by this machine's clock, the most urgent first. Older ones are forgotten."""
        notes, details = self.notes[device], self.details[device]
        ended = {kind: at_s - details.clock_ahead_s for kind, at_s in notes.ended.items()}
        recent = {kind: at_s for kind, at_s in ended.items() if abs(time.time() - at_s) < RECENT_S}
        if details.minute and recent != ended:  # Until the bed is heard, its clock is a guess.
            notes.ended = {kind: notes.ended[kind] for kind in recent}
            self._unsaved.add(device)
        return dict(sorted(recent.items(), key=lambda each: urgency(each[0])))

    def receive(self, topic: str, payload: bytes, *, retained: bool) -> list[Write]:
        device, name = topics.split(topic) or ("", "")
        if not self._watches(device):  # The session may still hold the subscriptions of an earlier run.
            return []
        before = self.board.rows.get(device)
        notices = self._to_board(device, name, payload, retained) if name in BOARD_TOPICS else []
        row = self.board.rows.get(device)
        # What a bed stored may come before anything that puts it on the board.
        is_a_bed = 0 < len(device) <= MAX_DEVICE_CHARS and name != topics.CONFIG_SET.name
        if row or (payload and is_a_bed and len(self.details) < MAX_BEDS):
            self.details[device] = self.details.get(device) or Details(device)
        if name == topics.CONFIG_SET.name and len(self.shared_layers) < MAX_BEDS:
            self.shared_layers[device] = payload
        changes = []
        if bool(before) != bool(row):
            changes.append(writes.on_board(device, shown=bool(row)))
            self._names = None
            if before or self.notes[device].removed:
                self.notes[device].removed = not row
                self._unsaved.add(device)
        if payload and device in self.details:
            self.changed.add(device)
            self.changes[device] += name in (topics.TRACE.name, topics.SUMMARY.name)
            with contextlib.suppress(UnreadableError):
                changes += self.details[device].take(name, payload, retained)
        if name in BOARD_TOPICS and device in self.details:
            for kind in set(before.alarms) - set(row.alarms) if before and row else ():
                self._note_end(device, kind, None)  # Its own message may be lost, or late.
            self._follow(device, notices)
        if (before and (before.condition, before.alarms)) != (row and (row.condition, row.alarms)):
            self.touch(device)
        return changes

    def tick(self) -> list[Write]:
        notices = self.board.tick(time.monotonic())
        self._follow_all(notices)
        return self.close_minutes(n.device for n in notices if isinstance(n, SilenceNotice))

    def broker_changed(self, problem: str | None, warnings: Sequence[str] = ()) -> None:
        self.connected = problem is None
        self.board.broker_changed(problem, warnings)
        for device in self.board.rows:
            self._follow(device, ())
        self.changed |= self.board.rows.keys()
        self.urgent.set()

    def acknowledge_silence(self, device: str, by: str | None) -> None:
        alarms, kinds = self.board.beds[device].alarms, list(self.board.rows[device].alarms)
        self.notes[device].silence = KnownSilence(
            by=by, alarm_ids=list(alarms.active), kinds=kinds, listed_seq=alarms.listed_seq
        )
        self.noted(device)
        self._follow(device, ())

    def end_standby(self, device: str) -> None:
        """For a bed that is not there to end it."""
        bed = self.board.beds[device]
        bed.standby = None
        self._follow(device, self.board.review(bed))

    def forget_postures(self) -> None:
        """For when turns may have been missed."""
        for details in self.details.values():
            details.posture_since_s = None

    def touch(self, device: str) -> None:
        self.changed.add(device)
        self.changes[device] += 1
        self.urgent.set()
        for listener in self.listeners:
            listener(device)

    def noted(self, device: str) -> None:
        """The bed's notes were changed."""
        self._unsaved.add(device)
        self.touch(device)

    def unsaved_notes(self) -> list[Write]:
        devices, self._unsaved = self._unsaved, set()
        return [writes.notes(each, self.notes[each].model_dump(mode="json")) for each in devices]

    def close_minutes(self, devices: Iterable[str]) -> list[Write]:
        return [write for device in devices for write in self.details[device].close_minute()]

    async def until(self, condition: Callable[[], object], timeout_s: float) -> bool:
        deadline = time.monotonic() + timeout_s
        while not (met := bool(condition())) and time.monotonic() < deadline:
            await asyncio.sleep(0.02)
        return met

    def _watches(self, device: str) -> bool:
        return device != topics.EVERY_DEVICE and (not self.only or device in self.only)

    def _restore(self, known: KnownBed) -> None:
        device, now = known.device, time.monotonic()
        self.details[device] = Details.of(known)
        notes = self.notes[device] = Notes.model_validate(known.notes)
        notes.removed &= not self.only
        # A bed that died while the broker forgot it would otherwise vanish, and not show as silent.
        if known.on_board and not notes.removed:
            self.board.receive(topics.AVAILABILITY.of(device), topics.ONLINE.encode(), retained=True, now=now)
        if (bed := self.board.beds.get(device)) and (kept := notes.standby):
            was_set_back = time.time() < kept.noted_s
            bed.standby = Standby(kept.until, now + (0 if was_set_back else kept.end_s - time.time()))
            self.board.review(bed)
        self.changed.add(device)

    def _to_board(self, device: str, name: str, payload: bytes, retained: bool) -> list[Notice]:
        messages = [(name, payload, retained)]
        if device in self.notes and self.notes[device].removed:
            if name == topics.ALARMS.name:
                self._lists_of_removed[device] = payload
            if retained or not (payload and self.connected and name in SIGNS_OF_LIFE):
                return []
            messages.insert(0, (topics.ALARMS.name, self._lists_of_removed.pop(device, b""), True))
        return [
            notice
            for name, payload, retained in messages
            for notice in self.board.receive(
                f"{topics.ROOT}/{device}/{name}", payload, retained=retained, now=time.monotonic()
            )
        ]

    def _note_end(self, device: str, kind: str, at_s: float | None) -> None:
        ended = self.notes[device].ended
        ended[kind] = at_s or time.time() + self.details[device].clock_ahead_s
        if len(ended) > MAX_ALARMS:
            del ended[max(ended, key=urgency)]
        self._unsaved.add(device)

    def _follow_all(self, notices: Iterable[Notice]) -> None:
        for notice in notices:
            if isinstance(notice, BedNotice | SilenceNotice):
                self._follow(notice.device, ())
                self.touch(notice.device)

    def _follow(self, device: str, notices: Iterable[Notice]) -> None:
        """Bring all that hangs on the bed's place on the board up to date."""
        bed, notes = self.board.beds.get(device), self.notes[device]
        is_new_call = is_news = False
        for notice in notices:
            is_news |= not isinstance(notice, BedNotice)
            is_new_call |= isinstance(notice, ReminderNotice)
            if isinstance(notice, AlarmNotice):
                for listener in self.alarm_listeners:
                    listener(notice)
                alarm = notice.alarm
                is_new_call |= notice.active and alarm.state is AlarmState.RAISED
                if alarm.state is AlarmState.CLEARED:
                    self._note_end(device, alarm.kind, epoch_s(alarm.time))
        if notes.silence and not (bed and _is_the_same(notes.silence, bed)):
            notes.silence = None
            self.noted(device)
        if (standby := _to_keep(bed, notes.standby)) is not notes.standby:
            notes.standby = standby
            self.noted(device)
        before = self.calling.pop(device, [])
        if causes := bed.attention(silence_acknowledged=bool(notes.silence)) if bed else []:
            self.calling[device] = causes
            self.calls[device] += is_new_call or not set(causes) <= set(before)
        if is_news or causes != before:
            self.touch(device)


@lru_cache(maxsize=MAX_BEDS)
def folded(name: str) -> str:
    """The same for two names that a person would take for one."""
    return unicodedata.normalize("NFKC", name).casefold()


def _is_the_same(silence: KnownSilence, bed: Bed) -> bool:
    return (
        bool(bed.silent or not bed.ever_alive)
        and bed.alarms.listed_seq <= silence.listed_seq
        and bed.alarms.active.keys() <= set(silence.alarm_ids)
        and bed.mentioned.keys() <= set(silence.kinds)
    )


def _to_keep(bed: Bed | None, kept: KnownStandby | None) -> KnownStandby | None:
    """The very object that is kept, unless something has changed."""
    if not (bed and bed.standby):
        return None
    now_s, listed = time.time(), bed.alarms.listed
    end_s = now_s + bed.standby.ends_at - time.monotonic()
    by, via = (kept.by, kept.via) if kept else (None, None)
    if listed and listed.standby_until:
        by, via = listed.standby_by, listed.standby_via
    if kept and (kept.by, kept.via) == (by, via) and abs(kept.end_s - end_s) < SAME_TIME_S:
        return kept
    return KnownStandby(until=bed.standby.until, by=by, via=via, noted_s=now_s, end_s=end_s)
