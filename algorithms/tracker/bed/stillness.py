"""For how long the sleeper has been still, and whether that has ended."""

from __future__ import annotations

import math
from bisect import bisect_right

from algorithms.observation import Pause
from algorithms.tracker.detector.records import STILL_S, Odds

SHORTEST_PAUSE_S = 5.0
LIKELY = {False: 0.55, True: 0.7}
"""The stillness is taken to be as long as the detector gives these odds for: a short one, and a long one."""
MOVING = 0.65
"""The odds from which the sleeper counts as moving."""
BY_CLOCK_S = 20.0
"""The detector is asked about little more than this, so the clock takes over."""
LAGS_S = 10.0
"""While the detector is undecided the count waits, but by no more than this."""
STIR = (0.67, 2.2)
"""Odds of stillness under the first are a stir that may be breathing. The count waits for so many seconds."""
LATELY_S, MARGIN_S = 8.0, 2.0
"""A breath counts for so long, if it came at least the second after the stillness began."""
LONG_S, LEAD_S = 17.0, 0.6
"""Asking for more than even odds makes the count of a pause lag by about the second."""
PROOF = {False: (0.55, 0.35), True: (0.62, 1.1)}
"""After a movement, and in a pause: the odds of life above which evidence adds up, and the sum needed."""


def _estimate_s(odds: Odds) -> float:
    shorter_s, before = 0.0, 1.0
    for length_s, still in zip(STILL_S, odds.still, strict=True):
        if still < (likely := LIKELY[length_s >= LONG_S]):
            share = max(before - likely, 0) / max(before - still, 1e-9)
            return shorter_s + (length_s - shorter_s) * share + LEAD_S * (shorter_s >= LATELY_S)
        shorter_s, before = length_s, still
    return shorter_s + LEAD_S


class Stillness:
    def __init__(self, t_s: float, *, blind: bool) -> None:
        self.restart(t_s, blind=blind)

    def restart(self, t_s: float, *, blind: bool) -> None:
        """`blind` says that a long pause may have gone before, for all that is known."""
        self.since_s = self._earliest_s = self.watched_s = t_s
        """`watched_s` is when the detector's memory begins, if that is later than the stillness."""
        self.seconds = self._seen_s = self._evidence = 0.0
        self.blind, self._breathes, self._waits_until_s = blind, False, -math.inf

    @property
    def may_be_long(self) -> bool:
        return self.blind or self.seconds >= LONG_S

    def began_by(self, t_s: float) -> None:
        """What was taken for life since then was none."""
        if self._breathes:
            self._earliest_s = min(self._earliest_s, t_s)

    def has_ended(self, t_s: float, odds: Odds) -> bool:
        """Whether the odds show a breath or a movement by now. The longer a pause, the more that takes."""
        if not self.blind and self.seconds < SHORTEST_PAUSE_S:
            if odds.moving > MOVING:
                return True
            if self._breathes:
                estimate_s = _estimate_s(odds)
                return estimate_s < MARGIN_S or t_s - estimate_s > self._earliest_s + 2.5 * MARGIN_S
        rung = bisect_right(STILL_S, min(LATELY_S, t_s - max(self.since_s, self.watched_s) - MARGIN_S)) - 1
        bar, needed = PROOF[self.blind or self.seconds >= SHORTEST_PAUSE_S]
        life = max(odds.moving, 1 - odds.still[rung] if rung >= 0 else 0.0)
        self._evidence = min(max(0.0, self._evidence + life - bar), 2 * needed)
        return self._evidence > needed

    def end(self, t_s: float, odds: Odds, *, breathed: bool) -> Pause | None:
        """Returns the pause that this ends."""
        pause = Pause(self.since_s, self._seen_s) if self._seen_s >= SHORTEST_PAUSE_S else None
        self.restart(t_s - breathed * min(_estimate_s(odds), SHORTEST_PAUSE_S - 1), blind=False)
        self._earliest_s -= MARGIN_S if breathed else MARGIN_S / 2
        self._breathes, self.watched_s = breathed, -math.inf
        return pause

    def go_on(self, t_s: float, odds: Odds | None) -> None:
        """Without odds, or with ones that know nothing of the pause's start, the clock alone counts."""
        if odds is None or (self.watched_s > self.since_s + SHORTEST_PAUSE_S and not self._evidence):
            self._seen_s = t_s - self.since_s
        elif self._seen_s > LATELY_S and odds.still[STILL_S.index(LATELY_S)] < STIR[0] and not self.blind:
            self._waits_until_s = t_s + STIR[1]
        elif t_s >= self._waits_until_s:
            self._follow(t_s, min(_estimate_s(odds), t_s - self._earliest_s))
        self.seconds = max(self._seen_s, t_s - self._earliest_s - LAGS_S)

    def _follow(self, t_s: float, estimate_s: float) -> None:
        if (self._seen_s >= BY_CLOCK_S or self.blind) and estimate_s > LATELY_S:
            self._seen_s = max(self._seen_s, t_s - self.since_s)
        elif estimate_s > self._seen_s or self._seen_s < SHORTEST_PAUSE_S:
            self._seen_s = estimate_s
            if self._breathes or (estimate_s >= SHORTEST_PAUSE_S and not self.blind):
                self.since_s = min(t_s - estimate_s, self._earliest_s + LAGS_S)
