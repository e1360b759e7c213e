"""Byte pipes to an autopilot that never block. Opening, reading and writing raise OSError.

pymavlink's own connections wait inside a write or a reconnection, which would stall the filter.
"""

import contextlib
import os
import re
import socket
import termios
from collections.abc import Callable
from functools import partial
from typing import Any

from gnss_ins_ukf.config.autopilot import AutopilotSettings
from gnss_ins_ukf.errors import InputError, require

_MOST_DATAGRAMS_A_READ = 200


class UdpPort:
    """Talks to `address`, or listens there and answers whoever spoke last."""

    def __init__(self, address: tuple[str, int], listen: bool) -> None:
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        self._peer = None if listen else address
        try:
            (self._socket.bind if listen else self._socket.connect)(address)
        except OSError:
            self._socket.close()
            raise

    def read(self) -> bytes:
        parts = []
        for _ in range(_MOST_DATAGRAMS_A_READ):
            try:
                data, self._peer = self._socket.recvfrom(65535)
            except BlockingIOError:
                break
            except ConnectionRefusedError:  # an earlier datagram found nobody listening
                continue
            parts.append(data)
        return b"".join(parts)

    def write(self, data: bytes) -> None:
        if self._peer:
            with contextlib.suppress(BlockingIOError, ConnectionRefusedError):
                self._socket.sendto(data, self._peer)

    def close(self) -> None:
        self._socket.close()


class SerialPort:
    def __init__(self, serial: Any, device: str, baud: int) -> None:
        try:
            self._serial = serial.Serial(device, baud, timeout=0)
        except (ValueError, termios.error) as error:
            raise OSError(str(error)) from None

    def read(self) -> bytes:
        return bytes(self._serial.read(65536))

    def write(self, data: bytes) -> None:
        try:
            written = os.write(self._serial.fileno(), data)
        except BlockingIOError:
            written = 0
        if written < len(data):
            self._discard_unsent()  # a pose delivered late would be taken for a fresh one

    def close(self) -> None:
        self._discard_unsent()  # closing would wait for it
        self._serial.close()

    def _discard_unsent(self) -> None:
        with contextlib.suppress(termios.error):
            self._serial.reset_output_buffer()


Port = UdpPort | SerialPort


def is_serial(address: str) -> bool:
    return address.startswith("/")


def port_opener(settings: AutopilotSettings) -> Callable[[], Port]:
    """Check `autopilot.address` and return the function that opens it."""
    if is_serial(settings.address):
        if "," in settings.address:
            raise InputError("autopilot.address takes the port alone: its speed is autopilot.baud")
        return partial(SerialPort, require("serial", "mavlink"), settings.address, settings.baud)
    match = re.fullmatch(r"(udpin|udpout):([^:/\s]+):(\d{1,5})", settings.address)
    if not match or not 0 < int(match[3]) < 65536:
        raise InputError(
            "autopilot.address must be udpin:HOST:PORT, udpout:HOST:PORT or a serial port such as "
            f"/dev/ttyACM0, not {settings.address!r}"
        )
    try:
        host = socket.gethostbyname(match[2])  # once, since a look-up can take seconds
    except (OSError, UnicodeError):
        raise InputError(f"autopilot.address: the host {match[2]!r} is unknown") from None
    return partial(UdpPort, (host, int(match[3])), match[1] == "udpin")
