"""What outlasts a power cut: undelivered messages, and the state that a restart needs."""

from agent.bedside.storage.database import Contents
from agent.bedside.storage.outbox import Outbox, StoredMessage
from agent.bedside.storage.store import Store

__all__ = ["Contents", "Outbox", "Store", "StoredMessage"]
