"""What of the pipeline outlasts a restart. This is a stored format."""

from __future__ import annotations

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from agent.bedside.monitor.bed import BedSnapshot
from agent.bedside.monitor.standby import StandbySnapshot
from agent.common.messages import Alarm, Receipt


class Snapshot(BaseModel):
    model_config = ConfigDict(frozen=True)

    version: Literal[1] = 1
    seq: int = Field(default=0, ge=0, lt=2**53)
    alarms: list[Alarm] = []
    bed: BedSnapshot = BedSnapshot()
    pause_s: float = Field(default=0, ge=0, allow_inf_nan=False)
    night: dict[str, Any] | None = None
    """It has a version of its own and is read apart, so that a fault in it costs no alarm."""
    standby: StandbySnapshot | None = None
    """This and what follows came with 1.2.0. An earlier release passes over them, and so watches the bed."""
    receipts: list[Receipt] = []
    erasures: int = 0
