"""What outlasts a power cut: undelivered messages, and the state that a restart needs."""

from agent.bedside.storage.database import Contents
from agent.bedside.storage.outbox import Letter, Outbox
from agent.bedside.storage.store import Store

__all__ = ["Contents", "Letter", "Outbox", "Store"]
