"""The daemon: the pure pipeline, with threads at its edges for the radar, the broker and the disk."""

from agent.bedside.daemon.loop import Daemon

__all__ = ["Daemon"]
