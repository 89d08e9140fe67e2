"""UDP: nothing is sent again, and without a key nothing is authenticated or encrypted.

A datagram is a byte that gives the length of the device's name, the name in UTF-8, and a packet.
No packet starts with a byte below 64, so a bare one is understood too, and goes by its address.
"""

import socket
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from cmccodec._support.errors import CodecError, notify
from cmccodec.gateway.transports import sealing
from cmccodec.gateway.transports.base import (
    MAX_NAME_BYTES,
    Address,
    Delivery,
    Inlet,
    Origin,
    Outlet,
    Patience,
    Place,
    Refusals,
    notify_outage,
)

# With its name, a packet then passes any IPv6 path unfragmented.
_MAX_PAYLOAD = 1232 - 1 - MAX_NAME_BYTES
# UDP has no flow control, and a fast replay would overrun the receiver's buffer.
_MOST_DATAGRAMS_A_SECOND = 2000
_BURST_S = 0.01
_RECEIVE_BUFFER_BYTES = 1 << 22
_MOST_DATAGRAMS_A_POLL = 2000


def _open_socket(address: Address) -> tuple[socket.socket, Any]:
    try:
        found = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_DGRAM)
    except OSError as error:
        raise CodecError(f"cannot find the host of {address}: {error.strerror}") from None
    # Both ends prefer IPv4, so that they agree on what a name such as localhost means.
    family, kind, _, _, place = min(found, key=lambda each: each[0] != socket.AF_INET)
    return socket.socket(family, kind), place


class UdpOutlet(Outlet):
    max_payload = _MAX_PAYLOAD
    repeats_profile = True

    def __init__(self, address: Address, device: str) -> None:
        if address.port == 0:
            raise CodecError("the port to send to must be from 1 to 65535, got 0")
        self._address = address
        self._sealer = None if address.key_file is None else sealing.Sealer(address.key_file)
        if self._sealer:
            self.max_payload = _MAX_PAYLOAD - sealing.OVERHEAD_BYTES
        self._socket, self._place = _open_socket(address)
        self._header = bytes([len(device.encode())]) + device.encode()
        self._profile: list[bytes] = []
        self._position: list[bytes] = []
        self._busy_until = 0.0
        self._is_failing = False

    def set_profile(self, packets: list[bytes], *, run: int) -> None:
        self._profile = packets

    def send(self, packets: list[bytes], *, n_frames: int = 0) -> None:
        for packet in packets:
            now = time.monotonic()
            self._busy_until = max(self._busy_until, now) + 1 / _MOST_DATAGRAMS_A_SECOND
            if self._busy_until - now > _BURST_S:
                time.sleep(self._busy_until - now)
            datagram = (
                self._sealer.seal(self._header + packet) if self._sealer else self._header + packet
            )
            try:
                self._socket.sendto(datagram, self._place)
                self._is_failing = False
            except OSError as error:
                if not self._is_failing:
                    notify_outage(
                        f"cannot send to {self._address}, so packets are lost: {error.strerror}"
                    )
                self._is_failing = True

    def announce(self, place: Place, *, with_profile: bool) -> None:
        self._position = place.position
        self.send(self._profile * with_profile + place.packets)

    def close(self, patience: Patience) -> None:
        # The same position twice tells a receiver that the name is free for the next run.
        self.send(self._position)
        self._socket.close()


class UdpInlet(Inlet):
    """`memory` is a file in which to remember the sealed datagrams that have come."""

    def __init__(self, address: Address, refusals: Refusals, memory: Path | None) -> None:
        self._refusals, self._opener = refusals, None
        if address.key_file is not None:
            self._opener = sealing.Opener(address.key_file, refusals, memory)
        self._socket, place = _open_socket(address)
        try:
            self._socket.bind(place)
        except OSError as error:
            self._socket.close()
            raise CodecError(f"cannot listen on {address}: {error.strerror}") from None
        with suppress(OSError):  # Some systems refuse a size past their limit.
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER_BYTES)
        self.address = str(replace(address, port=self._socket.getsockname()[1]))
        if not address.is_loopback and not self._opener:
            notify(
                f"{self.address} listens beyond this machine without a key: anyone who can reach "
                "it can send, and the frames travel unencrypted. Give both ends a --key-file"
            )

    def poll(self, timeout: float) -> list[Delivery]:
        received = []
        self._socket.settimeout(timeout)
        with suppress(TimeoutError, BlockingIOError):
            received.append(self._receive())
            self._socket.setblocking(False)
            while len(received) < _MOST_DATAGRAMS_A_POLL:
                received.append(self._receive())
        return [each for each in received if each]

    def confirm(self) -> None:
        if self._opener:
            self._opener.save()

    def stop(self) -> list[Delivery]:
        return self.poll(0)

    def close(self) -> None:
        self._socket.close()

    def _receive(self) -> Delivery | None:
        datagram, source = self._socket.recvfrom(1 << 16)
        origin = Origin(source[0], source[1])
        if self._opener:
            if not (opened := self._opener.open(datagram, origin)):
                return None
            datagram, origin = opened
        elif datagram.startswith(sealing.MARK) and len(datagram) >= sealing.OVERHEAD_BYTES:
            detail = f"a datagram from {origin} is sealed, and this receiver has no --key-file"
            self._refusals.add("sealed", detail)
            return None
        if not datagram or datagram[0] > MAX_NAME_BYTES:
            return Delivery(f"{origin.host}_{origin.port}", datagram)
        end = 1 + datagram[0]
        name = datagram[1:end].decode(errors="surrogateescape")
        return Delivery(name, datagram[end:], is_checked=self._opener is not None, origin=origin)
