"""Plays a simulated scene through the pipeline, and holds the messages that users get against the truth."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from agent.bedside.monitor.pipeline import Pipeline
from agent.common.messages import Alarm, Command, Finding, State
from agent.common.settings.tuning import Tuning, preset_values
from algorithms import Status
from hw.simulator import Simulation
from hw.simulator.script import RATE_WINDOW_S
from tests.algorithms.tracker.judging import ALARM_S, ON_TIME_S, Verdict, is_infant

START = datetime(2030, 1, 1, tzinfo=UTC)
HIDDEN = 0.05
"""With less than this share of its echo, the bed is out of sight."""
SIGNAL_LOST_S = 65
"""From losing sight of the bed to the alarm, at most."""
RECOVERY_S = 40
"""Breathing in view, or the old view, must have ended `signal_lost` after this long."""
COUNTED_FROM_S = 5
"""A pause that has run for this long goes on being counted when sight is lost."""
WILD_BPM, WILD_HEART_BPM = 5, 10


class Span(NamedTuple):
    start_s: float
    end_s: float

    def holds(self, t_s, before_s=0.0, after_s=0.0):
        return self.start_s - before_s <= t_s <= self.end_s + after_s

    def meets(self, other, slack_s=0.0):
        return self.start_s - slack_s <= other.end_s and other.start_s <= self.end_s + slack_s


@dataclass
class MessageVerdict(Verdict):
    counts: Counter = field(default_factory=Counter)
    """Faults by kind, each state counted, and what they are shares of: ("true", "turned"), "empty states"."""
    heart_errors_bpm: list = field(default_factory=list)
    """For each moment after 30 s of lying still in view; None where no pulse was given."""


def listen(scene, setup=None, resets_s=()):
    """Every message, with its sensor time."""
    preset = "infant" if is_infant(scene) else "adult"
    tuning = Tuning(preset=preset, **preset_values(preset))
    pipeline = Pipeline(
        "bed", tuning, lambda t_s: START + timedelta(seconds=t_s), run_id="run", every_state=True
    )
    sent, resets_s = [], sorted(resets_s)
    for frames in Simulation(scene, setup).blocks():
        sent += pipeline.feed(frames)
        if resets_s and pipeline.t_s >= resets_s[0]:
            del resets_s[0]
            sent += pipeline.command(Command(command="reset"))
    return sent


def judge_case(case, seed):
    scene = case.scene(seed)
    sent = listen(scene, case.setup, case.resets_s)
    return judge_messages(scene, sent, ambiguous=case.ambiguous, resets_s=case.resets_s)


def judge_messages(scene, sent, *, ambiguous=False, resets_s=()):
    judge = _Judge(scene, sent, ambiguous, resets_s)
    judge.pauses()
    judge.alarms()
    judge.sight()
    judge.states()
    judge.findings()
    return judge.verdict


def _spans(t_s, holds):
    edges = np.flatnonzero(np.diff(np.r_[False, holds, False]))
    return [Span(t_s[first], t_s[end - 1]) for first, end in edges.reshape(-1, 2)]


def _span_of(spell):
    return Span(spell.start_s, spell.start_s + (spell.duration_s or 0))


class _Judge:
    def __init__(self, scene, sent, ambiguous, resets_s):
        self.scene, self.sent, self.ambiguous, self.resets_s = scene, sent, ambiguous, resets_s
        self.verdict = MessageVerdict(scene.duration_s)
        self._last_s = {}
        t_s = np.arange(0, scene.duration_s + 0.25, 0.25)
        sight = scene.sight(t_s)
        self.hidden = _spans(t_s, sight < HIDDEN)
        # A view that has changed stays changed, unless it was only blocked and is free again.
        self.changed = _spans(t_s, (sight < 1) | (scene.view.forward_mm(t_s) != 0))
        self.raised = self._raised()
        # A pause cannot be seen to end while the bed is hidden, and cannot be seen at all if it starts then.
        self.seen_pauses = [
            pause
            for pause in map(_span_of, scene.pauses)
            if not any(each.holds(pause.start_s, before_s=COUNTED_FROM_S) for each in self.hidden)
        ]

    def pauses(self):
        """Each long pause raises `apnea` on time, and the alarm stands until it ends."""
        for pause in self.seen_pauses:
            if pause.end_s - pause.start_s < ALARM_S + ON_TIME_S + 1:
                continue
            alarms = [
                each for each in self.raised["apnea"] if each.meets(Span(pause.start_s + 1, pause.end_s))
            ]
            delay_s = alarms[0].start_s - pause.start_s if alarms else None
            on_time = delay_s is not None and abs(delay_s - ALARM_S) <= ON_TIME_S
            self.verdict.alarm_delays_s.append(delay_s)
            if delay_s is None:
                self._fault("missed alarm", pause.start_s)
            elif not on_time:
                kind = "late alarm" if delay_s > ALARM_S else "early alarm"
                self._fault(kind, pause.start_s, f"after {delay_s:.1f} s")
            for alarm in alarms:
                if alarm.end_s < self._seen_to_end_s(pause) - 1 and not self._is_reset(alarm.end_s):
                    self._fault("dropped alarm", alarm.end_s)

    def alarms(self):
        """No alarm comes without its cause, or outlasts it."""
        for alarm in self.raised["apnea"]:
            causes = [
                pause
                for pause in self.seen_pauses
                if pause.start_s + 15 <= alarm.start_s <= self._seen_to_end_s(pause) + 4
            ]
            if not causes:
                self._fault("false alarm", alarm.start_s, "apnea")
            elif min(alarm.end_s, self.scene.duration_s) > self._seen_to_end_s(causes[-1]) + 14:
                self._fault("stuck alarm", alarm.start_s, "apnea")
        for kind in ("rate_low", "rate_high", "sensor_fault", "bed_exit"):
            for alarm in self.raised[kind]:
                slowed = any(_span_of(pause).holds(alarm.start_s, after_s=30) for pause in self.scene.pauses)
                if not (kind == "rate_low" and slowed):
                    self._fault("false alarm", alarm.start_s, kind)
        for alarm in self.raised["signal_lost"]:
            self.verdict.counts["signal_lost"] += 1
            if not (self.ambiguous or any(each.holds(alarm.start_s, after_s=10) for each in self.changed)):
                self._fault("needless signal_lost", alarm.start_s)

    def sight(self):
        """`signal_lost` stands from 65 s after the bed is hidden. A reset accepts any view but a cover."""
        for hidden in self.hidden:
            resets_s = [t_s for t_s in self.resets_s if hidden.holds(t_s)]
            for start_s, end_s in pairwise([hidden.start_s, *resets_s, hidden.end_s]):
                alarms = [each for each in self.raised["signal_lost"] if each.meets(Span(start_s + 2, end_s))]
                if self._view_was_accepted(start_s):
                    for alarm in alarms:
                        self._fault("needless signal_lost", alarm.start_s, "after a reset")
                elif end_s - start_s > SIGNAL_LOST_S:
                    self.verdict.counts["losses of sight"] += 1
                    if not alarms or alarms[0].start_s > start_s + SIGNAL_LOST_S:
                        self._fault("loss of sight not told", start_s)
                    elif alarms[0].end_s < end_s - 2:
                        self._fault("dropped alarm", alarms[0].end_s, "signal_lost")

    def states(self):
        counts, away_s, moved_s, unseen_s = self.verdict.counts, 0.0, 0.0, -math.inf
        for t_s, state in self._of_type(State):
            truth = self.scene.truth(t_s)
            hidden = next((each for each in self.hidden if each.holds(t_s)), None)
            empty = truth.status is Status.EMPTY
            visited = any(Span(*visit).holds(t_s, after_s=30) for visit in self.scene.visits)
            away_s = t_s if empty else away_s
            unseen_s = t_s if hidden else unseen_s
            moved_s = t_s if empty or hidden or truth.status is Status.MOVING else moved_s
            in_view_s = t_s - unseen_s
            long_hidden = hidden is not None and t_s - hidden.start_s > RATE_WINDOW_S

            if empty and truth.for_s > 30 and not visited:
                counts["empty states"] += 1
                if state.present and not self._doubt_was_said(t_s):
                    self._fault("ghost", t_s)
            # After a reset that sees no life, the bed counts as empty.
            checked = hidden and any(hidden.start_s <= each <= t_s for each in self.resets_s)
            if t_s - away_s > 20 and not checked:
                counts["occupied states"] += 1
                if state.present is False and not self._doubt_was_said(t_s):
                    self._fault("sleeper lost", t_s)

            breathing_s = min(truth.for_s, in_view_s) if truth.status is Status.BREATHING else 0
            old_view = empty and not any(each.holds(t_s, after_s=RECOVERY_S) for each in self.changed)
            plain = breathing_s > RECOVERY_S and self.scene.sight(np.array([t_s]))[0] > 0.3
            if "signal_lost" in state.alarms and (
                plain or (old_view and self.changed and not self.ambiguous)
            ):
                self._fault("stuck alarm", t_s, "signal_lost")

            breathless = truth.status in (Status.EMPTY, Status.PAUSED) and truth.for_s > 12
            self._rate(t_s, state.rate_bpm, breathing_s, (breathless and not visited) or long_hidden)
            gone = (empty and truth.for_s > 20 and not visited) or long_hidden
            self._pulse(t_s, state.heart_bpm, t_s - moved_s, gone)

    def findings(self):
        told = defaultdict(list)
        for _, finding in self._of_type(Finding):
            start_s = (finding.since - START).total_seconds()
            told[finding.kind.value].append(Span(start_s, start_s + (finding.duration_s or 0)))
        true = defaultdict(list)
        for finding in self.scene.findings:
            true[finding.kind].append(_span_of(finding))

        self._match("turned", true["turned"], told["turned"], slack_s=10)
        # Breaths that wane are shallow too, so there a shallow spell is neither asked for nor wrong.
        self._match("shallow", true["shallow"], told["shallow"], allowed=true["periodic"])
        self._match("periodic", true["periodic"], told["periodic"], allowed=self._runs_of(true["shallow"]))
        # Only a change that hides the bed for long must be told, from any time since it began.
        lasting = [
            Span(change.start_s, hidden.end_s)
            for change, hidden in product(true["view_changed"], self.hidden)
            if change.holds(hidden.start_s, after_s=1) and hidden.end_s - hidden.start_s > SIGNAL_LOST_S
        ]
        after = [Span(each.start_s - 10, each.end_s + SIGNAL_LOST_S) for each in true["view_changed"]]
        self._match("view_changed", lasting, told["view_changed"], slack_s=10, allowed=after + self.hidden)

    def _rate(self, t_s, rate_bpm, breathing_s, nothing_to_see):
        if breathing_s >= 30:
            true_bpm = self.scene.truth(t_s - 1).rate_bpm
            self.verdict.rate_errors_bpm.append(rate_bpm and abs(rate_bpm - true_bpm))
        if rate_bpm is None:
            return
        self.verdict.counts["rates"] += 1
        lately = [bpm for ago_s in (0, 5, 10, 20) if (bpm := self.scene.truth(max(t_s - ago_s, 0)).rate_bpm)]
        if nothing_to_see:
            self._fault("invented rate", t_s, f"{rate_bpm}/min")
        elif lately and min(abs(rate_bpm - bpm) for bpm in lately) > max(WILD_BPM, 0.2 * lately[0]):
            self._fault("wild rate", t_s, f"{rate_bpm}/min for {lately[0]:.1f}")

    def _pulse(self, t_s, heart_bpm, still_s, nobody_to_see):
        true_bpm = self.scene.heart_bpm(t_s)
        beating = true_bpm is not None and true_bpm > 35
        if beating and still_s >= 30:
            self.verdict.heart_errors_bpm.append(heart_bpm and abs(heart_bpm - true_bpm))
        if heart_bpm is None:
            return
        self.verdict.counts["pulses"] += 1
        truth = self.scene.truth(t_s)
        if nobody_to_see or (true_bpm is None and truth.status is Status.PAUSED):
            self._fault("invented pulse", t_s, f"{heart_bpm}/min")
        elif beating and truth.status is Status.BREATHING and abs(heart_bpm - true_bpm) > WILD_HEART_BPM:
            self._fault("wild pulse", t_s, f"{heart_bpm}/min for {true_bpm:.0f}")

    def _match(self, kind, true, told, *, slack_s=0.0, allowed=()):
        """Each true one takes one that was told, so that telling it twice is a fault."""
        left = list(told)
        self.verdict.counts[f"true {kind}"] += len(true)
        for span in true:
            if match := next((each for each in left if each.meets(span, slack_s)), None):
                left.remove(match)
            else:
                self._fault(f"missed {kind}", span.start_s)
        for span in left:
            if not any(span.meets(each) for each in allowed):
                self._fault(f"false {kind}", span.start_s)

    @staticmethod
    def _runs_of(spells):
        """Three shallow spells within two cycles of 120 s are periodic breathing too."""
        triples = zip(spells, spells[2:], strict=False)
        return [
            Span(first.start_s, last.end_s) for first, last in triples if last.start_s - first.start_s <= 240
        ]

    def _raised(self):
        """By kind, from raised to cleared."""
        spans = defaultdict(list)
        for t_s, alarm in self._of_type(Alarm):
            of_kind = spans[alarm.kind.value]
            if alarm.state == "raised":
                of_kind.append(Span(t_s, math.inf))
            elif alarm.state == "cleared":
                of_kind[-1] = Span(of_kind[-1].start_s, t_s)
        return spans

    def _seen_to_end_s(self, pause):
        return next((each.end_s for each in self.hidden if each.holds(pause.end_s)), pause.end_s)

    def _doubt_was_said(self, t_s):
        """Whether `signal_lost` stood or came in time, where it is a fair answer. It never is to a pause."""
        fair = self.ambiguous or any(each.holds(t_s) for each in self.changed)
        return fair and any(each.holds(t_s, before_s=SIGNAL_LOST_S) for each in self.raised["signal_lost"])

    def _is_reset(self, t_s):
        return any(abs(t_s - each) < 1.5 for each in self.resets_s)

    def _view_was_accepted(self, t_s):
        at_s = np.array([t_s])
        return t_s in self.resets_s and not any(each.there(at_s)[0] for each in self.scene.view.obstacles)

    def _of_type(self, kind):
        return [(t_s, message) for t_s, message in self.sent if isinstance(message, kind)]

    def _fault(self, kind, t_s, detail=""):
        """All are counted. A fault of a state is written down once for as long as it lasts."""
        self.verdict.counts[kind] += 1
        if t_s - self._last_s.get(kind, -math.inf) > 5 or t_s < self._last_s[kind]:
            self.verdict.faults.append(f"{kind} at {t_s:.0f} s" + (f" ({detail})" if detail else ""))
        self._last_s[kind] = t_s
