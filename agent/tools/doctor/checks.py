"""The doctor's checks, in order. One that fails doesn't keep the others from running."""

from __future__ import annotations

import contextlib
import math
import time
from pathlib import Path

from agent.common.errors import CommandError, InputError
from agent.common.mqtt import broker_from
from agent.common.settings import Settings
from agent.common.settings.tuning import conflicts
from agent.common.text import one_line
from agent.tools.doctor import running
from agent.tools.doctor.broker import check_broker
from agent.tools.doctor.display import Display
from agent.tools.doctor.findings import Finding, Grade
from agent.tools.doctor.host import SERVICE_STATE_DIR, check_permission, check_state_dir, daemon_in
from agent.tools.doctor.outputs import check_outputs
from agent.tools.doctor.radar import WINDOW_S, RadarCheck, check_signal
from hw import BadSourceError, Source, SourceError, open_source
from hw.live.address import parse_address

PIPED_S = 30.0
"""Long enough for a first rate."""


def run_checks(settings: Settings, duration_s: float | None) -> None:
    source, broker = open_source(settings.source, settings.sensor), broker_from(settings)
    display = Display()
    if duration_s is None:
        duration_s = math.inf if display.is_terminal else PIPED_S
    folder = settings.state_dir
    if (
        "state_dir" not in settings.model_fields_set
        and not daemon_in(folder)
        and daemon_in(SERVICE_STATE_DIR)
    ):
        folder = SERVICE_STATE_DIR
    display.tell(Finding(Grade.OK, "settings", f"device {settings.device_id}, source {source.name}"))
    display.tell(check_state_dir(folder))
    address = parse_address(settings.source) if source.live else None
    if address and not address.host and (finding := check_permission(address.device)):
        display.tell(finding)

    is_running = daemon_in(folder)
    # A ward's broker makes the login the client id, so a second login would push the daemon off.
    if not ((broker.username or settings.cert_file) and (is_running or daemon_in(SERVICE_STATE_DIR))):
        for finding in check_broker(broker, settings):
            display.tell(finding)
    elif is_running:
        display.tell(Finding(Grade.NOTE, "ACL", "Not checked, since the daemon is using the login"))
    else:
        remedy = f"to ask it, give --state-dir {SERVICE_STATE_DIR}"
        display.tell(
            Finding(Grade.FAIL, "broker", f"Not checked, as the service may have the login: {remedy}")
        )

    if not is_running:
        for finding in check_outputs(settings, may_be_in_use=daemon_in(SERVICE_STATE_DIR)):
            display.tell(finding)
    if not (is_running and _ask_daemon(folder, source, duration_s, display)):
        _check_radar(source, settings, duration_s, display)
    if display.failed:
        raise CommandError(f"Failed: {', '.join(display.failed)}. The lines marked FAIL say what to do.")


def _ask_daemon(folder: Path, source: Source, duration_s: float, display: Display) -> bool:
    """False if `source` is a recording that the daemon has nothing to do with."""
    try:
        with running.listening(folder) as reports:
            report = running.once_started(reports)
            for finding in running.check_daemon(report):
                display.tell(finding)
            if not source.live and one_line(source.name) != report.source:
                return False
            display.tell(running.check_frames(report))
            began = time.monotonic()
            with contextlib.suppress(KeyboardInterrupt):
                while (t_s := time.monotonic() - began) < duration_s:
                    display.show(t_s, report.signal)
                    report = next(reports)
    except running.NoAnswerError as error:
        display.tell(Finding(Grade.FAIL, "daemon", str(error)))
        return source.live
    if (frames := running.check_frames(report)).grade is Grade.OK:
        display.tell(check_signal(report.signal))
    elif "radar" not in display.failed:
        display.tell(frames)
    return True


def _check_radar(source: Source, settings: Settings, duration_s: float, display: Display) -> None:
    check, judged = None, False
    began = time.monotonic()
    blocks = source.blocks()
    try:
        for block in blocks:
            if check is None:
                for conflict in conflicts(settings, block.setup):
                    raise InputError(f"{conflict.reason}.")
                check = RadarCheck(block.setup, settings)
            check.add(block)
            if check.t_s < WINDOW_S:
                continue
            if not judged:
                judged = True
                display.tell(check.check_frames())
            if check.t_s >= duration_s:
                break
            if display.is_terminal and not source.live:
                time.sleep(max(0.0, began + check.t_s - WINDOW_S - time.monotonic()))
            frames = check.check_frames()
            display.show(check.t_s, check.signal(), None if frames.grade is Grade.OK else frames.text)
    except KeyboardInterrupt:
        if not judged:
            raise
    except BadSourceError:
        raise
    except SourceError as error:
        display.tell(Finding(Grade.FAIL, "radar", str(error)))
        return
    finally:
        blocks.close()
    if check is None:
        return
    frames = check.check_frames()
    if not judged or (frames.grade is Grade.FAIL and "radar" not in display.failed):
        display.tell(frames)
    if duration_s > WINDOW_S and frames.grade is Grade.OK:
        display.tell(check_signal(check.signal()))
