"""Putting the parts together, and running them until a signal comes."""

from __future__ import annotations

import asyncio
import contextlib
import fcntl
import logging
import os
import signal
import socket
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import structlog
import uvicorn

from agent.common.errors import CommandError
from agent.common.mqtt import Broker, broker_from
from agent.common.outputs import Outputs
from agent.common.settings import Settings
from agent.ward.calls.alerting import Alerting
from agent.ward.calls.dispatcher import Dispatcher
from agent.ward.web.address import Address, address_from
from agent.ward.web.connections import Connections, timing_peers
from agent.ward.web.feed import HOLD_S, Feed
from agent.ward.web.intake import Intake, lasting_client_id
from agent.ward.web.logins import Logins
from agent.ward.web.orders import Orders
from agent.ward.web.overview import Overview
from agent.ward.web.site import Site
from agent.ward.web.store.accounts import Accounts
from agent.ward.web.store.database import folder_in, make_folder
from agent.ward.web.store.recorder import Recorder
from agent.ward.web.views.routes import application

log = structlog.get_logger()

PROXIES = ["127.0.0.0/8", "::1"]
"""Whose word on the client's address is taken, behind a proxy."""


def serve(
    settings: Settings, beds: Sequence[str], on_ready: Callable[[str], None], *, simulated: bool = False
) -> None:
    """`on_ready` gets the page's URL. SIGINT and SIGTERM end it in good order."""
    broker, folder = broker_from(settings), folder_in(settings.state_dir)
    accounts = Accounts(folder)
    address = address_from(settings, has_login=_has_login(accounts))
    with _locked(folder), address.bind() as listener, contextlib.closing(Logins(accounts)) as logins:
        outputs = Outputs(settings)
        on_ready(address.url(listener.getsockname()[1]))
        asyncio.run(_run(settings, beds, broker, address, listener, logins, outputs, simulated))


async def _run(
    settings: Settings,
    beds: Sequence[str],
    broker: Broker,
    address: Address,
    listener: socket.socket,
    logins: Logins,
    outputs: Outputs,
    simulated: bool,
) -> None:
    folder = folder_in(settings.state_dir)
    recorder = Recorder(folder)
    overview = Overview(beds, recorder.known_beds)
    intake = Intake(broker, broker.client_id or lasting_client_id(folder), overview, recorder)
    orders = Orders(overview, recorder, intake.connection)
    dispatcher = Dispatcher(folder, address.url(listener.getsockname()[1]), overview, recorder)
    alerting = Alerting(orders, outputs, dispatcher, settings.heartbeat_url)
    feed = Feed(orders)
    site = Site(
        address, folder, overview, feed, recorder, intake.connection, orders, alerting, logins, simulated
    )
    server = _server(site)
    connections = Connections(listener, address.tls, server)
    # uvicorn stops at these, and then raises them again for whoever had them before.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, server.handle_exit)
    jobs = (
        recorder.run(),
        feed.run(),
        orders.run(),
        intake.run(),
        intake.prune(settings.history_days),
        logins.sessions.run(),
        server.serve(sockets=[]),
        connections.accept(),
        connections.sweep(),
    )
    calling = asyncio.create_task(alerting.run())
    tasks = [calling, *map(asyncio.create_task, jobs)]
    try:
        # Should any part die, all stops, so that the pages say they have lost their server.
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        done.pop().result()
    finally:
        calling.cancel()  # First, or it would take the leaving for a lost broker.
        await asyncio.to_thread(intake.connection.stop)
        for task in tasks:
            task.cancel()
        recorder.add_routine([*overview.close_minutes(overview.details), *intake.listened()])
        recorder.add_routine(overview.unsaved_notes())
        await recorder.close()


def _server(site: Site) -> uvicorn.Server:
    logger = logging.getLogger("uvicorn")
    logger.handlers, logger.propagate = [_ToOurLog()], False
    config = uvicorn.Config(
        timing_peers(application(site)),
        ws="none",
        lifespan="off",
        log_config=None,
        log_level="error",
        access_log=False,
        server_header=False,
        proxy_headers=bool(site.address.proxy_origin),
        forwarded_allow_ips=os.environ.get("FORWARDED_ALLOW_IPS", PROXIES),
        timeout_graceful_shutdown=int(HOLD_S) + 1,
    )
    config.load()
    return uvicorn.Server(config)


def _has_login(accounts: Accounts) -> bool:
    """A damaged list of users shuts the page, and must not stop the alarms from being passed on."""
    try:
        accounts.users()
        return accounts.login_is_on()
    except CommandError as error:
        log.error(f"Nobody can sign in. {error}")
        return True


class _ToOurLog(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        log.error(record.getMessage().strip(), exc_info=record.exc_info)


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Two servers with one client id would push each other off the broker."""
    with contextlib.ExitStack() as undo:
        try:
            make_folder(folder)
            descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
            undo.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise CommandError(
                f"Another `serve` is already using {folder}. Stop it, or give this one its own --state-dir."
            ) from None
        except OSError:
            pass  # The board matters more than the history, and the recorder says what is wrong.
        yield
