"""Sending one message through Apprise, which is loaded only once there is a contact.

Apprise's own log and errors may hold the URL, so neither is passed on: a failure is told in our own words.
"""

from __future__ import annotations

import functools
import logging
import re
import threading
from typing import TYPE_CHECKING, Any, NamedTuple
from urllib.parse import quote

from agent.common.errors import InputError

if TYPE_CHECKING:
    from apprise import NotifyBase

MAX_URL_CHARS = 4096
PRIORITY_KEYS = ("priority", "level", "urgency")
URGENT_VALUES = ("emergency", "max", "critical", "urgent", "time_sensitive", "high")
"""Each service names its priorities in its own way. The first of these that it knows is its most urgent."""
FOR_CALLS = {
    # Its emergency priority repeats by itself, for an hour, and no acknowledgement here can stop it.
    "pushover": {"interval": "30", "expire": "90"},
    "email": {"+Importance": "high"},
    "notifyapp": {"urgent": "yes"},
    "pushsafer": {"priority": "2"},
    "signalgrid": {"critical": "yes"},
    "simplepush": {"priority": "5"},
    "smseagle": {"priority": "1"},
    "squadcast": {"priority": "P1"},
}
"""What else makes a message urgent."""
LINK_KEYS = {"ntfy": "click", "pushover": "url", "bark": "click"}
CHATS = {
    *("discord", "guilded", "google_chat", "matrix", "mattermost", "msteams", "nextcloudtalk", "rocketchat"),
    *("slack", "telegram", "webexteams", "workflows", "zulip"),
}
"""They find mentions and markup even in plain text and in titles, so they get signs that only look alike."""
LOOK_ALIKES = {ord(sign): ord(sign) + 0xFEE0 for sign in "@<>*_`[]~|\\"}
NO_ANSWER = "the service did not answer, or refused the message"


class Message(NamedTuple):
    title: str
    body: str
    link: str
    is_urgent: bool


_sending = threading.local()
_loading = threading.Lock()


class _StatusKeeper(logging.Handler):
    """Of all that Apprise logs, it keeps the HTTP status for the thread that sends."""

    def emit(self, record: logging.LogRecord) -> None:
        if found := re.search(r"error=([1-5]\d\d)\b", record.getMessage()):
            _sending.status = found[1]


def name_of(url: str) -> str:
    """The service's name. Raises `InputError` unless this is one URL that Apprise takes."""
    if not url:
        raise InputError("The URL is empty. Give an Apprise URL, such as ntfys://ntfy.sh/YOUR-TOPIC.")
    if len(url) > MAX_URL_CHARS or not url.isprintable() or re.search(r"[\s,]\w+://", url):
        raise InputError("A contact has one URL, on one line. Add another contact for another URL.")
    if "YOUR-TOPIC" in url.upper():
        raise InputError("Anyone could read that topic. Replace YOUR-TOPIC by a long name of your own.")
    if not (service := _service(url)):
        raise InputError(
            "Apprise does not understand that URL. It looks like ntfys://ntfy.sh/YOUR-TOPIC, "
            "pover://USER@TOKEN or json://HOST/PATH: see Apprise's list of services."
        )
    return str(service.service_name)


def prepare(url: str) -> None:
    """Loads what `send` needs, which takes seconds on a small machine."""
    _service(url)


def send(url: str, message: Message) -> str | None:
    """Why it failed, or None. It blocks, and never raises."""
    _sending.status = None
    try:
        if not (plain := _service(url)):
            return "Apprise does not understand its URL"
        from apprise import NotifyFormat, NotifyType

        service = _service(_adapted(url, plain, message)) or plain
        signs = LOOK_ALIKES if _module_of(service) in CHATS else {}
        if service.notify(
            title=message.title.translate(signs),
            body=f"{message.body.translate(signs)}\n{message.link}".strip(),
            notify_type=NotifyType.FAILURE if message.is_urgent else NotifyType.INFO,
            body_format=NotifyFormat.TEXT,
        ):
            return None
    except Exception as error:
        return f"Apprise failed with {type(error).__name__}"
    return f"the service answered with status {_sending.status}" if _sending.status else NO_ANSWER


def _adapted(url: str, service: NotifyBase, message: Message) -> str:
    """What the URL itself asks for stands, but that only a call may be urgent."""
    module = _module_of(service)
    options: dict[str, Any] = service.template_args
    base, _, query = url.partition("?")
    given = [pair for pair in query.split("&") if pair]
    added = {"image": "no"} if "image" in options else {}  # The icon would be fetched from elsewhere.
    if module in LINK_KEYS and message.link:
        added[LINK_KEYS[module]] = message.link
    if message.is_urgent:
        added |= FOR_CALLS.get(module, {})
        for key in PRIORITY_KEYS:
            values = options.get(key, {}).get("values") or ()
            known = list(values.values() if isinstance(values, dict) else values)
            if urgent := next((value for value in URGENT_VALUES if value in known), None):
                added[key] = urgent
    else:
        given = [pair for pair in given if pair.partition("=")[0].lower() not in PRIORITY_KEYS]
    # Of two values for one key, Apprise takes the later.
    return f"{base}?{'&'.join([*(f'{key}={quote(value)}' for key, value in added.items()), *given])}"


def _module_of(service: NotifyBase) -> str:
    return type(service).__module__.removeprefix("apprise.plugins.").partition(".")[0]


def _service(url: str) -> NotifyBase | None:
    with _loading:
        _take_over_log()
        from apprise import Apprise, AppriseAsset

        asset = AppriseAsset(app_id="Breathwatch", app_desc="Breathwatch", interpret_emojis=False)
        try:
            return Apprise.instantiate(url, asset=asset)
        except Exception:
            return None


@functools.cache
def _take_over_log() -> None:
    logger = logging.getLogger("apprise")
    logger.handlers, logger.propagate = [_StatusKeeper()], False
