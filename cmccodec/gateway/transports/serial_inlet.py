"""Receiving from a serial port: each packet is COBS-encoded, and a zero byte ends it.

A packet holds no zero once it is encoded, so the next zero ends any damage. The packet's own check
finds what COBS lets through.
"""

import re
import time
from contextlib import suppress
from typing import Any

from cmccodec._support.errors import CodecError
from cmccodec._support.extras import require
from cmccodec._support.record import whole_number
from cmccodec.gateway.transports.base import MAX_NAME_BYTES, Delivery, Inlet, notify_outage

DEFAULT_BAUD = 115_200
# A packet of 64 KiB, once encoded.
_LONGEST_FRAME = 65_536 + 260
_READ_BYTES = 1 << 14
# A port's timeout is fixed, since setting it configures the port anew.
_READ_S = 0.02
_RETRY_S = 0.25
_DAMAGED = b""


class Deframer:
    """Cuts a stream of bytes into packets. Damage gives an empty one, which a decoder rejects."""

    def __init__(self) -> None:
        self._cobs = require("cobs.cobs", "serial")
        self._held = b""
        self._is_overlong = False

    def feed(self, data: bytes) -> list[bytes]:
        *frames, self._held = (self._held + data).split(b"\0")
        if frames and self._is_overlong:
            self._is_overlong = False
            del frames[0]
        packets = [self._decode(frame) for frame in frames if frame]
        if len(self._held) > _LONGEST_FRAME:
            packets += [] if self._is_overlong else [_DAMAGED]
            self._held, self._is_overlong = b"", True
        return packets

    def cut(self) -> list[bytes]:
        """The stream broke off, so what is held must not be joined to what comes next."""
        return self.feed(b"\0")

    def _decode(self, frame: bytes) -> bytes:
        try:
            return self._cobs.decode(frame) if len(frame) <= _LONGEST_FRAME else _DAMAGED
        except self._cobs.DecodeError:
            return _DAMAGED


class SerialInlet(Inlet):
    """One sensor on `port`: a device such as /dev/ttyACM0 or COM3, or a pyserial URL.

    The sensor is named after the port. A port that is absent, now or later, is waited for.
    """

    def __init__(self, port: str, *, baud: int = DEFAULT_BAUD) -> None:
        self._serial = require("serial", "serial")
        self._deframer = Deframer()
        self.address = f"serial:{port}"
        self._device = _device_name(port)
        self._retry_at = 0.0
        self._is_missed = False
        baud = whole_number("the baud rate", baud, 50, 100_000_000)
        try:
            self._port = self._serial.serial_for_url(
                port, baudrate=baud, timeout=_READ_S, exclusive=True, do_not_open=True
            )
        except (ValueError, OSError) as error:
            raise CodecError(f"cannot use {self.address}: {error}") from None
        if (error_now := self._open()) and not _is_absence(error_now):
            raise CodecError(
                f"cannot open {self.address}: {_cause(error_now)}. Check that it is a serial port, "
                "that no other program uses it, and that you may (on Linux, the group dialout)"
            )
        if error_now:
            self._miss(error_now)

    def poll(self, timeout: float) -> list[Delivery]:
        deadline = time.monotonic() + timeout
        while not (packets := self._read()) and time.monotonic() < deadline:
            pass
        return [Delivery(self._device, packet) for packet in packets]

    def stop(self) -> list[Delivery]:
        return self.poll(0) if self._port.is_open else []

    def close(self) -> None:
        with suppress(OSError):
            self._port.close()

    def _read(self) -> list[bytes]:
        if not self._port.is_open and (time.monotonic() < self._retry_at or self._open()):
            time.sleep(_READ_S)
            return []
        data = bytearray()
        try:
            # pyserial drops what a read has gathered if the port then fails, so ask for no more
            # than is there.
            data += self._port.read(1)
            while data and len(data) < _READ_BYTES and (n_waiting := self._port.in_waiting):
                data += self._port.read(n_waiting)
        except OSError as error:
            self.close()
            self._miss(error)
            return self._deframer.feed(bytes(data)) + self._deframer.cut()
        self.is_behind = len(data) >= _READ_BYTES
        return self._deframer.feed(bytes(data))

    def _open(self) -> Exception | None:
        """Returns what stands in the way, if anything does."""
        self._retry_at = time.monotonic() + _RETRY_S
        # Opening would discard what has arrived, and a sensor may start with its announcement.
        self._port.reset_input_buffer = lambda: None
        try:
            self._port.open()
        except (ValueError, OSError) as error:
            return error
        if self._is_missed:
            self._is_missed = False
            notify_outage(f"{self.address} is connected")
        return None

    def _miss(self, error: Exception) -> None:
        self._is_missed, self.is_behind = True, False
        notify_outage(f"{self.address} is not connected ({_cause(error)}); waiting for it")


def _device_name(port: str) -> str:
    place = re.split(r"[/\\]", port.partition("?")[0].rstrip("/"))[-1]
    return re.sub(r"[^\w.-]", "_", place, flags=re.ASCII)[-MAX_NAME_BYTES:] or "serial"


def _root(error: BaseException) -> Any:
    """pyserial wraps the system's errors in its own."""
    return _root(error.__context__) if error.__context__ else error


def _is_absence(error: Exception) -> bool:
    is_gone = isinstance(_root(error), FileNotFoundError | ConnectionError | TimeoutError)
    # On Windows, the cause is only in the text.
    return is_gone or "FileNotFoundError" in str(error)


def _cause(error: Exception) -> str:
    return getattr(_root(error), "strerror", None) or str(error)
