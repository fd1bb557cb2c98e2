"""Loading a published method's libraries while the bed is watched: the alarms must not wait for it."""

from __future__ import annotations

import threading

from agent.bedside.monitor.method_rate import Libraries


class BackgroundLibraries(Libraries):
    def __init__(self) -> None:
        self._loaded = False
        self._thread = threading.Thread(target=self.load, name="load-method", daemon=True)

    def load(self) -> None:
        super().load()
        self._loaded = True

    def are_ready(self) -> bool:
        if not self._loaded and self._thread.ident is None:
            self._thread.start()
        return self._loaded
