"""The doctor's checks, in order. One that fails doesn't keep the others from running."""

from __future__ import annotations

import math
import time

from agent.common.errors import CommandError, InputError
from agent.common.mqtt import broker_from
from agent.common.settings import Settings
from agent.common.settings.tuning import conflicts
from agent.tools.doctor.broker import check_broker
from agent.tools.doctor.display import Display
from agent.tools.doctor.findings import Finding, Grade
from agent.tools.doctor.host import SERVICE_STATE_DIR, check_permission, check_state_dir, daemon_in
from agent.tools.doctor.radar import WINDOW_S, Examination
from hw import BadSourceError, Source, SourceError, open_source
from hw.live.address import parse_address

PIPED_S = 30.0
"""Long enough for a first rate."""

_STOP_IT = "stop it first (sudo systemctl stop breathwatch), and remember that the bed is unwatched meanwhile"


def visit(settings: Settings, duration_s: float | None) -> None:
    source, broker = open_source(settings.source, settings.sensor), broker_from(settings)
    display = Display()
    display.tell(Finding(Grade.OK, "settings", f"device {settings.device_id}, source {source.name}"))
    display.tell(check_state_dir(settings.state_dir))
    address = parse_address(settings.source) if source.live else None
    if address and not address.host and (finding := check_permission(address.device)):
        display.tell(finding)

    running = daemon_in(settings.state_dir)
    # A ward's broker makes the login the client id, so a second login would push the daemon off.
    if (broker.username or settings.cert_file) and (running or daemon_in(SERVICE_STATE_DIR)):
        display.tell(
            Finding(Grade.FAIL, "broker", f"Not checked, since a daemon may be using the login: {_STOP_IT}")
        )
    else:
        for finding in check_broker(broker, settings):
            display.tell(finding)

    if running and source.live:
        display.tell(Finding(Grade.FAIL, "radar", f"Not checked, since the daemon is using it: {_STOP_IT}"))
    else:
        if duration_s is None:
            duration_s = math.inf if display.is_terminal else PIPED_S
        _examine(source, settings, duration_s, display)
    if display.failed:
        raise CommandError(f"Failed: {', '.join(display.failed)}. The lines marked FAIL say what to do.")


def _examine(source: Source, settings: Settings, duration_s: float, display: Display) -> None:
    exam, judged = None, False
    began = time.monotonic()
    blocks = source.blocks()
    try:
        for block in blocks:
            if exam is None:
                for conflict in conflicts(settings, block.setup):
                    raise InputError(f"{conflict.reason}.")
                exam = Examination(block.setup, settings.for_tracker())
            exam.add(block)
            if exam.t_s < WINDOW_S:
                continue
            if not judged:
                judged = True
                display.tell(exam.check_frames())
            if exam.t_s >= duration_s:
                break
            if display.is_terminal and not source.live:
                time.sleep(max(0.0, began + exam.t_s - WINDOW_S - time.monotonic()))
            display.show(exam)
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
    if exam is None:
        return
    frames = exam.check_frames()
    if not judged or (frames.grade is Grade.FAIL and "radar" not in display.failed):
        display.tell(frames)
    if duration_s > WINDOW_S and frames.grade is Grade.OK:
        display.tell(exam.check_signal())
