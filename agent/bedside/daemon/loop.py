"""The processing loop. It owns the pipeline and the outbox, and waits for nothing but its wake-up.

`Feed` brings frames from the radar's thread, and `Subscriber` settings and commands from the network's.
What the pipeline makes of them goes to the disk's thread through `Store`, and then to the broker through
`Publisher`.
"""

from __future__ import annotations

import os
import secrets
import socket
import time
from collections.abc import Callable

import structlog

from agent.bedside.daemon.alerting import Alerting
from agent.bedside.daemon.diagnostics import DiagnosticsSocket
from agent.bedside.daemon.erasures import Erasures
from agent.bedside.daemon.feed import Feed
from agent.bedside.daemon.health import HealthReport
from agent.bedside.daemon.publisher import Publisher
from agent.bedside.daemon.remote import RemoteSettings
from agent.bedside.daemon.restoring import Restored, contents_of, is_trial, state_folder
from agent.bedside.daemon.subscriber import Subscriber
from agent.bedside.homeassistant import HomeAssistant
from agent.bedside.monitor.pipeline import Sent
from agent.bedside.monitor.stamps import Span
from agent.bedside.recording.capture import Capture
from agent.bedside.storage import Store
from agent.common import topics
from agent.common.errors import CommandError
from agent.common.messages import Alarm, Alarms, AlarmState, Alive, Command, Message
from agent.common.mqtt import Link, broker_from
from agent.common.outputs import Outputs
from agent.common.settings import Settings
from agent.common.systemd import Notifier
from agent.common.timing import RateLimit, Wakeup
from algorithms.frames import Frames
from hw.source import Source

log = structlog.get_logger()

TICK_S = 0.25
"""The usual sleep, which is what a silent radar's alarm may lose of its 5 s."""
BETWEEN_BLOCKS_S = 0.75
"""The sleep after a block of frames, with nothing to deliver. The next block ends it."""
BROKER_FIRST_S = 5.0
"""A recording waits this long for the broker's first answer, so that subscribers see it from its start."""
LINGER_S = 20.0
"""After a recording, how long nothing may get through: more than it takes to find a returning broker."""
FORGET_PERIOD_S = 2.0
STOP_S = 2.2
"""Of the 3 s that are promised, the rest is for the log and for the interpreter to end."""
STOP_UNASKED_S = 20.0
"""At the end of a recording nobody is counting, and a slow disk may finish."""


class Daemon:
    def __init__(self, settings: Settings, source: Source, speed: float = 1.0) -> None:
        """Raises for wrong settings, and for a state folder that another daemon has."""
        broker, device = broker_from(settings), settings.device_id
        run_id = secrets.token_hex(4)
        instance = f"host {socket.gethostname()}, pid {os.getpid()}, run {run_id}"
        folder = state_folder(settings, source)
        self._device = device
        self._wakeup = Wakeup()
        self._stop_requested = False
        self._store = Store(folder, device, instance, self._wakeup.set)
        restored = self._restored = Restored(self._store, settings, run_id, trial=is_trial(settings, source))
        self._pipeline = restored.pipeline
        outputs = self._outputs = Outputs(settings, on_press=self._wakeup.set)
        self._alerting = Alerting(outputs)
        self._saved_revision: int | None = None
        self._has_delivered = False
        self._may_forget = RateLimit(FORGET_PERIOD_S)
        self._alive_at = time.monotonic()
        self._remote = RemoteSettings(restored.layers)
        self._publisher = Publisher(device, restored.outbox, self._wakeup.set, on_cluster=bool(broker.others))
        self._home = _home_assistant(settings)
        self._subscriber = Subscriber(
            broker, device, folder, instance, self._remote, self._home, self._wakeup.set
        )
        self._feed = Feed(source, speed, self._wakeup.set)
        self._health = HealthReport(
            device, instance, source.name, self._pipeline, self._publisher, self._store, outputs
        )
        self._capture = Capture(folder, settings, source, self._pipeline, self._remote.tuning)
        self._erasures = Erasures(self._store, self._capture, self._erase)
        self._diagnostics = DiagnosticsSocket(
            folder, source.name, self._pipeline, self._subscriber.connection, outputs
        )
        self._systemd = Notifier()

    def request_stop(self) -> None:
        """From any thread or a signal handler."""
        self._stop_requested = True
        self._wakeup.set()

    def run(self) -> None:
        """Until a stop is requested or the source ends. Raises what the source died of."""
        feed, connection = self._feed, self._subscriber.connection
        log.info(
            f"Breathwatch {self._health.version} is starting.",
            topics=f"{topics.ROOT}/{self._device}/#",
            source=feed.source.name,
            state=str(self._store.path),
        )
        try:
            self._systemd.ready()
            if not feed.source.live:
                self._run_until(lambda: bool(self._publisher.is_open or connection.problem), BROKER_FIRST_S)
            feed.start()
            self._run_until(lambda: feed.ended)
            if not self._stop_requested:
                self._finish_recording()
        except BaseException:
            self._stop(deliver=False)  # A step that broke off must not be stored half done.
            raise
        self._stop(deliver=True)
        if feed.error:
            raise feed.error

    def _run_until(self, condition: Callable[[], bool], timeout_s: float = float("inf")) -> None:
        deadline, is_calm = time.monotonic() + timeout_s, False
        while not (self._stop_requested or condition() or time.monotonic() > deadline):
            self._subscriber.connection.start()
            self._wakeup.wait(BETWEEN_BLOCKS_S if is_calm else TICK_S)
            is_calm = self._step() and not self._publisher.backlog
            self._systemd.advanced(self._status_line)

    def _step(self) -> bool:
        """Whether it had frames."""
        pipeline, capture = self._pipeline, self._capture
        link, item = self._subscriber.connection.link, self._feed.take()
        is_new_link = link is not self._publisher.link
        retuned = self._remote.refresh(item.setup if isinstance(item, Frames) else None, at_once=is_new_link)
        if self._remote.should_store():
            self._saved_revision = None
        if retuned:
            capture.retune(self._remote.tuning)
            self._take(pipeline.retune(self._remote.tuning))
            self._post(self._remote.config())
        self._take_commands()
        if isinstance(item, Frames):
            capture.frames(item)
            self._take(pipeline.feed(item))
        elif item is not None:
            capture.silence(item)
            self._take(pipeline.advance(item))
        self._alerting.update(pipeline.active)
        logged = [self._feed.problem, *self._publisher.refusals, *self._subscriber.problems]
        self._health.note([*logged, capture.problem], self._remote.radar_conflicts)
        self._diagnostics.send(self._health.problems)
        if is_new_link:
            self._start_link(link)
        if link:
            self._send_routine()
        self._deliver()
        return isinstance(item, Frames)

    def _take_commands(self) -> None:
        for command in self._alerting.presses():
            self._carry_out(command)
        while waiting := self._subscriber.commands.waiting:
            command = waiting.popleft()
            if command.command == "erase" and self._pipeline.is_meant(command):
                self._erasures.add(command)
            else:
                self._carry_out(command)
        for command in self._erasures.finished():
            self._take(self._pipeline.command(command))

    def _carry_out(self, command: Command) -> None:
        done_before = self._pipeline.commands_done
        self._take(self._pipeline.command(command))
        if self._pipeline.commands_done > done_before:
            self._alerting.carried_out(command)
            self._capture.command(command)

    def _erase(self, command: Command) -> None:
        span = Span(command.since, command.until)
        self._publisher.erase(span, active={alarm.id for alarm in self._pipeline.active})
        self._take(self._pipeline.erase(span))
        self._capture.command(command)
        self._send_summary()

    def _send_summary(self) -> None:
        if summary := self._pipeline.summary():
            self._post(summary)
        elif self._pipeline.erasures:
            self._publisher.retain(topics.SUMMARY, "")  # The broker may still have an erased night's.

    def _take(self, sent: list[Sent]) -> None:
        self._post(*(message for _, message in sent))
        for t_s, message in sent:
            if isinstance(message, Alarm) and message.state is AlarmState.RAISED:
                self._capture.alarm(t_s, message)

    def _post(self, *messages: Message) -> None:
        # The save that these wait for is the next one, which `_deliver` makes with them in the outbox.
        revision = self._store.revision + 1 if self._needs_saving() else 0
        for message in messages:
            if isinstance(message, Alive) and self._publisher.link:
                self._alive_at = time.monotonic()
            elif isinstance(message, Alarms):
                self._alerting.follow(message)
            self._publisher.post(message, revision)

    def _needs_saving(self) -> bool:
        return self._pipeline.revision != self._saved_revision

    def _deliver(self) -> None:
        self._has_delivered |= self._publisher.collect_answers()
        # Deleting a delivered message late costs a repeat at worst, and spares the card in a long backlog.
        may_forget = self._has_delivered and (not self._publisher.backlog or self._may_forget.take())
        if may_forget or self._needs_saving():
            self._save()
        self._publisher.send(self._store.settled_revision)

    def _save(self) -> None:
        self._saved_revision, self._has_delivered = self._pipeline.revision, False
        self._store.save(contents_of(self._pipeline, self._remote.for_storing(), self._publisher.outbox))

    def _start_link(self, link: Link | None) -> None:
        """A broker may have restarted and lost what it retained, so a new link gets all of it."""
        self._deliver()
        if link and (retained := self._subscriber.retained_alarms):
            self._subscriber.retained_alarms = None
            self._restored.catch_up(retained, self._publisher)
        self._publisher.use(link)
        if link is None:
            return
        if self._home:
            # Ahead of `online`, at which Home Assistant would show the values from before.
            self._home.connected()
            self._send_to_home_assistant()
        self._publisher.retain(topics.AVAILABILITY, topics.ONLINE)
        self._post(self._pipeline.alarms(), self._remote.config(), self._health.message())
        if self._feed.running:
            self._post(self._pipeline.state())
        self._send_summary()

    def _send_routine(self) -> None:
        if self._subscriber.shown_offline:
            self._subscriber.shown_offline = False
            self._publisher.retain(topics.AVAILABILITY, topics.ONLINE)
        if self._health.is_due():
            self._post(self._health.message())
        if not self._feed.running:
            return
        # The pipeline's own go by sensor time, which a slowed recording stretches, and an outage loses.
        if time.monotonic() - self._alive_at > topics.ALIVE_INTERVAL_S + 1:
            self._post(self._pipeline.alive())
        self._send_to_home_assistant()

    def _send_to_home_assistant(self) -> None:
        if self._home and not self._feed.ended:
            for publication in self._home.due(time.monotonic(), self._pipeline.state):
                self._publisher.publish(*publication)

    def _status_line(self) -> str:
        state, connection = self._pipeline.state(), self._subscriber.connection
        status = "on standby" if state.standby_until else state.status
        parts = [f"Bed: {status}", f"Alarms: {', '.join(state.alarms) or 'none'}"]
        parts.append(f"Broker: {'connected' if connection.link else connection.problem or 'connecting'}")
        if self._feed.problem:
            parts.append(f"Radar: {self._feed.problem}")
        return " | ".join(parts)

    def _finish_recording(self) -> None:
        if summary := self._pipeline.summary():
            self._post(summary)
        while self._backlog_shrinks():
            pass
        self._run_until(lambda: not self._outputs.is_holding, LINGER_S)
        self._step()  # The last delivery may have met a refusal, which belongs in the last health.
        self._post(self._health.message())
        if (left := self._publisher.backlog) and not self._stop_requested:
            if self._store.failure:
                raise CommandError(f"{left} messages are lost. Mend the broker and the state folder.")
            log.warning("The broker did not get every message. They are kept for the next start.", left=left)

    def _backlog_shrinks(self) -> bool:
        publisher, before = self._publisher, self._publisher.backlog
        self._run_until(lambda: publisher.idle or publisher.backlog < before, LINGER_S)
        return publisher.backlog < before

    def _stop(self, *, deliver: bool) -> None:
        began, allowed_s = time.monotonic(), STOP_S if self._stop_requested else STOP_UNASKED_S

        def left_s(share: float) -> float:
            """Until this share of the allowed time is over. What one step leaves, the next may use."""
            return max(0.0, began + share * allowed_s - time.monotonic())

        self._systemd.stopping()
        log.info("Stopping.")
        self._outputs.close()
        self._feed.stop()
        self._diagnostics.close()
        if deliver:
            self._save()
            while self._subscriber.connection.link and not self._publisher.idle and left_s(0.25):
                self._wakeup.wait(min(TICK_S, left_s(0.25)))
                self._deliver()
        self._subscriber.connection.stop(min(left_s(0.5), STOP_S))
        if deliver and (self._publisher.collect_answers() or self._has_delivered):
            self._save()
        self._store.close(left_s(0.8))
        self._publisher.send(self._store.settled_revision)  # Too late for the broker, but not for the log.
        self._capture.close(left_s(0.9))
        self._feed.join(min(left_s(1.0), TICK_S))


def _home_assistant(settings: Settings) -> HomeAssistant | None:
    if not settings.homeassistant:
        return None
    return HomeAssistant(
        settings.device_id,
        name=settings.device_name,
        prefix=settings.homeassistant_prefix,
        remote_config=settings.remote_config,
    )
