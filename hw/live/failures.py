"""One line for whatever the vendor's clients raise: what is wrong, and what to do."""

from __future__ import annotations

import re
from enum import Enum, auto

from acconeer.exptool._core.communication.client import ServerError
from acconeer.exptool.a111._clients.base import SessionSetupError

from hw.live.address import Address
from hw.live.config import SensorConfig
from hw.live.finding import usb_names
from hw.live.links import Link, LinkLostError, SerialLink, SilenceError, TcpLink
from hw.source import SourceError

MAX_QUOTED = 120
NO_IQ = "has no IQ service, whatever its firmware: use an XM112, an XM122 or an A121 board"


class Stage(Enum):
    OPENING = auto()
    REOPENING = auto()
    """It has worked before, so its firmware and the settings are right."""
    MEASURING = auto()


def explain(
    error: Exception, address: Address, sensor: SensorConfig, link: Link, stage: Stage
) -> SourceError:
    radar = f"The {address.model.upper()} at {link.name}"
    causes = (error, error.__cause__)
    text = str(error)
    if any(isinstance(cause, LinkLostError) for cause in causes):
        if isinstance(link, TcpLink):
            return SourceError(f"{radar} closed the connection: check its exploration server and the network")
        return SourceError(f"{radar} was disconnected: check its cable and its power")
    if stage is Stage.OPENING and isinstance(link, SerialLink) and (line := _wrong_board_or_port(link.name)):
        return SourceError(line)
    if text == "Unsupported mode":
        return SourceError(f"{radar} {NO_IQ}")
    if isinstance(error, SessionSetupError) and stage is Stage.OPENING:
        # The A111's client drops the server's reason.
        return SourceError(
            f"{radar} refused to measure: check the sensor set-up, and that the sensor sits firmly on its "
            f"board. An XM132 {NO_IQ}"
        )
    if isinstance(error, ServerError | SessionSetupError) and stage is not Stage.MEASURING:
        return SourceError(
            f"{radar} refused to measure ({_quoted(text) or 'no reason given'}): check the sensor set-up, "
            "and that the sensor sits firmly on its board"
        )
    if isinstance(error, ServerError):
        return SourceError(f"{radar} reported an error ({_quoted(text)}): check its power and its cable")
    silent = any(isinstance(cause, SilenceError) for cause in causes) or "no response" in text
    if stage is not Stage.OPENING and silent:
        return SourceError(f"{radar} has gone silent: check its power and its connection")
    if other := re.search(r"(?:Wrong sensor version.*got |Invalid version: ')(a1[12]1)", text):
        return SourceError(
            f"The radar at {link.name} is an {other[1].upper()}: begin the source with {other[1]}"
        )
    if "no sensors are detected" in text:
        return SourceError(f"{radar} has no sensor: power it off, and seat the sensor on its board")
    if limit := re.search(r"baudrate higher than (\d+)", text):
        return SourceError(f"{radar} can't go above {limit[1]} baud: lower baud_rate")
    if stage is not Stage.OPENING:
        return SourceError(
            f"{radar} sent unreadable data: check its cable, or lower baud_rate or frame_rate_hz"
        )
    what = "does not answer" if silent else "answers in an unknown way"
    return SourceError(f"{radar} {what}: {_handshake_remedy(address, sensor, link)}")


def _wrong_board_or_port(device: str) -> str | None:
    """What no firmware and no setting can mend, where the port's own names give it away."""
    product, interface = usb_names(device)
    if re.search(r"X[EM]132", product):
        return f"The XM132 at {device} {NO_IQ}"
    if "XE125" in product and "standard" in interface.lower():
        return (
            f"{device} is the XE125's Standard port, which carries no radar data: use the source a121, "
            "or name the Enhanced port, which has -if00 in its name in /dev/serial/by-id"
        )
    return None


def _handshake_remedy(address: Address, sensor: SensorConfig, link: Link) -> str:
    if isinstance(link, TcpLink):
        return "check that this is the exploration server's port, and that no other program is using it"
    if not isinstance(link, SerialLink):
        return "flash Acconeer's exploration server firmware onto it"
    if link.baudrate > 115_200 and sensor.a111_protocol == "exploration":
        return (
            f"the board may not manage {link.baudrate} baud; lower baud_rate, and set flow_control to false"
        )
    if address.model == "a111":
        other = "module" if sensor.a111_protocol == "exploration" else "exploration"
        return f"flash the {sensor.a111_protocol} server onto it, or set a111_protocol to {other}"
    return "flash Acconeer's exploration server firmware onto it; if it has that, set flow_control to false"


def _quoted(text: str) -> str:
    """A server's own words, safe for one line on a terminal."""
    text = re.sub(r"ErroneousMessage\(message=['\"](.*?)['\"]\)", r"\1", text)
    return "".join(letter if letter.isprintable() else " " for letter in text[:MAX_QUOTED]).strip()
