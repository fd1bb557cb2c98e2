"""What outlasts a power cut: undelivered messages, and the state that a restart needs."""

from agent.storage.database import Contents
from agent.storage.outbox import Letter, Outbox
from agent.storage.store import Store

__all__ = ["Contents", "Letter", "Outbox", "Store"]
