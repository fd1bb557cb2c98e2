"""Getting into one broker: in which version of MQTT, with which will and id, and how long to wait for it."""

from __future__ import annotations

import contextlib
import hashlib
import secrets
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace

from agent.common.mqtt import errors
from agent.common.mqtt.address import Broker
from agent.common.mqtt.errors import BrokerError, Cause
from agent.common.mqtt.limits import Limits
from agent.common.mqtt.link import Link, Received, Will

FIRST_ANSWER_S = 1.0
"""A broker that is silent for longer is asked on the side whether it speaks MQTT 5."""
LONGEST_WAIT_S = 60.0
SLICE_S = 0.1
"""How often a login looks at the connections on the side."""
SHORT_ID_LENGTH = 23
"""Every broker must take an id of this many letters and digits, and some take no other."""

_LESSER_WILLS = (Limits(retain=False), Limits(qos=0), Limits(retain=False, qos=0))
_SAID_IN_MQTT5 = (Cause.CREDENTIALS, Cause.CLIENT_ID, Cause.REFUSED)


def ignore(_: object) -> None:
    pass


class Login:
    """What it learns about a broker serves the next attempt. It belongs to the network thread."""

    def __init__(self, client_id: str, cancelled: Callable[[], bool], *, persistent: bool) -> None:
        self.link: Link | None = None
        """The latest, which any thread may wake."""
        self.began_session = False
        """Some login has found no session. It made one, so the next is told that there is."""
        self._client_id = client_id
        self._cancelled = cancelled
        self._persistent = persistent
        self._speak_mqtt5: set[Broker] = set()
        self._needed_s = 0.0
        """How long to wait, going by the last login that was answered."""
        self._withdrawn: deque[Link] = deque()

    def patience_s(self, at_least_s: float) -> float:
        return min(LONGEST_WAIT_S, max(at_least_s, self._needed_s))

    def open(
        self, node: Broker, will: Will | None, on_message: Callable[[Received], None], wait_s: float
    ) -> Link:
        """An accepted link, or `BrokerError`. The wait grows by itself for a broker that answers late."""

        def attempt(mqtt5: bool, limits: Limits) -> Link:
            return self._attempt(
                lambda login, client_id: Link(
                    login,
                    client_id,
                    will,
                    on_message,
                    mqtt5=mqtt5,
                    persistent=self._persistent,
                    limits=limits,
                ),
                node,
                wait_s,
            )

        # MQTT 3.1.1 hides refused messages, so it is only for a broker that is known to speak nothing newer.
        try:
            return self._as_mqtt5(lambda limits: attempt(True, limits), node, wait_s, Limits())
        except BrokerError as error:
            if error.cause is not Cause.PROTOCOL:
                raise
        self._speak_mqtt5.discard(node)
        try:
            return attempt(False, Limits())
        except BrokerError as error:
            if not (will and self._was_hung_up_on(error)):
                raise
        return _with_the_best_will(lambda limits: attempt(False, limits))

    def close(self) -> None:
        while self._withdrawn:
            self._withdrawn.pop().close()

    def _as_mqtt5(
        self, attempt: Callable[[Limits], Link], node: Broker, wait_s: float, limits: Limits
    ) -> Link:
        try:
            link = attempt(limits)
        except BrokerError as error:
            if error.code == errors.RETAIN_NOT_SUPPORTED and limits.retain:
                limits = replace(limits, retain=False)
            elif error.code == errors.QOS_NOT_SUPPORTED and limits.qos:
                limits = replace(limits, qos=0)
            elif not self._was_hung_up_on(error) or node in self._speak_mqtt5:
                raise
            elif not self._answers_in_mqtt5(node, wait_s):
                raise BrokerError(Cause.PROTOCOL, node) from None
            self._speak_mqtt5.add(node)
            return self._as_mqtt5(attempt, node, wait_s, limits)
        self._speak_mqtt5.add(node)
        return link

    def _was_hung_up_on(self, error: BrokerError) -> bool:
        """Whether it was for the CONNECT, and not before."""
        return error.cause is Cause.HUNG_UP and bool(self.link and self.link.opened_at <= time.monotonic())

    def _attempt(self, make: Callable[[Broker, str], Link], node: Broker, wait_s: float) -> Link:
        try:
            return self._log_in(make(node, self._client_id), wait_s)
        except BrokerError as error:
            if error.cause is Cause.CREDENTIALS and node.password not in (
                None,
                (node.password or "").strip(),
            ):
                # Spaces around a password may be part of it, or an editor's.
                node = replace(node, password=(node.password or "").strip())
            elif error.cause is Cause.CLIENT_ID and not node.client_id:
                return self._log_in(make(node, _short_id(self._client_id)), wait_s)
            else:
                raise
        return self._attempt(make, node, wait_s)

    def _log_in(self, link: Link, wait_s: float) -> Link:
        self.link = link
        with contextlib.ExitStack() as on_failure, contextlib.ExitStack() as always:
            on_failure.callback(link.close)
            link.open(self.patience_s(wait_s))
            probe = None
            while not link.accepted:
                waited_s = time.monotonic() - link.opened_at
                if self._cancelled() or waited_s > self.patience_s(wait_s):
                    on_failure.pop_all()
                    self._withdraw(link)
                    raise BrokerError(Cause.NO_ANSWER, link.broker)
                if link.mqtt5 and link.broker not in self._speak_mqtt5 and waited_s > FIRST_ANSWER_S:
                    probe = probe or always.enter_context(_VersionProbe(link.broker, wait_s))
                    if probe.answer(0) is Cause.PROTOCOL:
                        raise BrokerError(Cause.PROTOCOL, link.broker)
                link.poll(SLICE_S)
                self._hear_late_answers()
            on_failure.pop_all()
        self.began_session |= not link.resumed
        self._needed_s = 1.5 * (time.monotonic() - link.opened_at)
        self.close()
        return link

    def _answers_in_mqtt5(self, node: Broker, wait_s: float) -> bool:
        deadline = time.monotonic() + self.patience_s(wait_s)
        with _VersionProbe(node, wait_s) as probe:
            while (answer := probe.answer(SLICE_S)) is None:
                if self._cancelled() or time.monotonic() > deadline:
                    raise BrokerError(Cause.NO_ANSWER, node)
        if isinstance(answer, Cause) and answer not in (Cause.PROTOCOL, Cause.HUNG_UP):
            raise BrokerError(Cause.HUNG_UP, node)
        return answer is True

    def _withdraw(self, link: Link) -> None:
        """It stays open, since only a late answer tells a slow broker from a dead link."""
        link.withdraw()
        self._withdrawn.append(link)
        while time.monotonic() - self._withdrawn[0].opened_at > 2 * LONGEST_WAIT_S:
            self._withdrawn.popleft().close()

    def _hear_late_answers(self) -> None:
        for link in list(self._withdrawn):
            try:
                link.poll(0)
                if not (is_answered := link.accepted):
                    continue
            except BrokerError as error:
                # A cluster that is mending itself refuses late, and is quick again afterwards.
                is_answered = link.accepted or error.cause in (Cause.PROTOCOL, Cause.CREDENTIALS)
            if is_answered:  # The logins that were withdrawn since may stand in a queue before this one.
                self._needed_s = max(self._needed_s, 4 * (time.monotonic() - link.opened_at))
            self.began_session |= link.accepted and not link.resumed
            self._withdrawn.remove(link)
            link.close()


class _VersionProbe:
    """The barest CONNECT of MQTT 5. amqtt misreads a fuller one, and waits for ever for its end."""

    def __init__(self, node: Broker, wait_s: float) -> None:
        anonymous = replace(node, username=None, password=None)
        self._link = Link(anonymous, f"breathwatch{secrets.token_hex(5)}", None, ignore, mqtt5=True)
        self._failure: BrokerError | None = None
        try:
            self._link.open(wait_s, bare=True)
        except BrokerError as error:
            self._failure = error

    def __enter__(self) -> _VersionProbe:
        return self

    def __exit__(self, *_: object) -> None:
        self._link.withdraw()
        self._link.close()

    def answer(self, timeout_s: float) -> bool | Cause | None:
        """True for any answer in MQTT 5, the cause of another failure, or None so far."""
        if not (self._failure or self._link.accepted):
            try:
                self._link.poll(timeout_s)
            except BrokerError as error:
                self._failure = error
        if self._failure:
            return self._failure.cause in _SAID_IN_MQTT5 or self._failure.cause
        return self._link.accepted or None


def _with_the_best_will(attempt: Callable[[Limits], Link]) -> Link:
    """Under MQTT 3.1.1, a broker without retained messages or QoS 1 hangs up on a will that has them.

    So does one that is restarting. Hence the full will gets another chance once the least has got in.
    """
    with contextlib.closing(attempt(_LESSER_WILLS[-1])) as least:
        least.withdraw()
    for limits in (Limits(), *_LESSER_WILLS[:-1]):
        try:
            return attempt(limits)
        except BrokerError as error:
            if error.cause is not Cause.HUNG_UP:
                raise
    return attempt(_LESSER_WILLS[-1])


def _short_id(client_id: str) -> str:
    return f"breathwatch{hashlib.sha256(client_id.encode()).hexdigest()}"[:SHORT_ID_LENGTH]
