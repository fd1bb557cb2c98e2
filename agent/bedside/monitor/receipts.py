"""The latest commands: who asked for what, and which must not be carried out again."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable

from agent.bedside.monitor.stamps import Span, Stamps
from agent.common.messages import Command, Receipt
from agent.common.messages.commands import LISTED_RECEIPTS
from agent.common.text import one_line

KEPT = 64
"""More than can come between a command and its repeat."""


class Receipts:
    def __init__(self, stamps: Stamps, restored: Iterable[Receipt]) -> None:
        self.kept = deque(restored, maxlen=KEPT)
        self._stamps = stamps

    @property
    def listed(self) -> list[Receipt]:
        return list(self.kept)[-LISTED_RECEIPTS:]

    def find(self, command: Command) -> Receipt | None:
        """The receipt of the command that this one repeats."""
        return next((each for each in self.kept if command.ref and each.ref == command.ref), None)

    def list_again(self, receipt: Receipt) -> None:
        if receipt not in self.listed:
            self.kept.remove(receipt)
            self.kept.append(receipt)

    def erase(self, span: Span, *, keep_standby: bool) -> None:
        """All that tell of the person. The others stay, since a repeat of them would do harm."""
        kept = {"new_sleeper", "erase", *(["standby"] if keep_standby else [])}
        for each in list(self.kept):
            # A verdict names an alarm of any earlier time.
            if each.command not in kept and (span.holds(each.time) or each.command == "verdict"):
                self.kept.remove(each)

    def add(self, command: Command, *, done: bool) -> None:
        self.kept.append(
            Receipt(
                seq=self._stamps.next_seq(),
                time=self._stamps.time(),
                done=done,
                id=command.id and one_line(command.id, 64),
                **command.model_dump(include={"command", "for_s", "by", "via", "ref"}),
            )
        )
