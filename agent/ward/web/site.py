"""What every view is handed."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from agent.common.mqtt import Connection
from agent.ward.calls.alerting import Alerting
from agent.ward.web.address import Address
from agent.ward.web.feed import Feed
from agent.ward.web.logins import Logins
from agent.ward.web.orders import Orders
from agent.ward.web.overview import Overview
from agent.ward.web.store.recorder import Recorder


@dataclass(frozen=True)
class Site:
    address: Address
    folder: Path
    overview: Overview
    feed: Feed
    recorder: Recorder
    connection: Connection
    orders: Orders
    alerting: Alerting
    logins: Logins
    simulated: bool
