"""The former names of `diagnostics`."""

from agent.bedside.daemon.diagnostics import SOCKET_FILE, socket_address
from agent.bedside.daemon.diagnostics import Diagnostics as Bulletin

__all__ = ["SOCKET_FILE", "Bulletin", "socket_address"]
