"""A Bumble host on its own thread, and the GATT service that both ends use."""

import asyncio
import logging
import re
from collections.abc import Callable, Coroutine
from contextlib import AsyncExitStack, suppress
from typing import Any

from cmccodec._support.errors import CodecError
from cmccodec._support.extras import require
from cmccodec.gateway._background import BackgroundLoop

SERVICE_UUID = "c3c0dec0-6d1b-4a57-9c0e-5b1f0e6a7d01"
PACKETS_UUID = "c3c0dec0-6d1b-4a57-9c0e-5b1f0e6a7d02"
NOTIFICATION_HEADER_BYTES = 3
SMALLEST_MTU = 23
# Fills one link-layer packet with the data length extension.
WANTED_MTU = 247
# What a scan response has room for.
MAX_NAME_BYTES = 29
_START_S = 15.0


def read_address(text: str) -> str:
    """A Bluetooth address in capitals, with colons."""
    if not re.fullmatch(r"[0-9a-f]{2}([:-][0-9a-f]{2}){5}(/P)?", text, re.IGNORECASE):
        raise CodecError(f"a Bluetooth address looks like F0:1A:2B:3C:4D:5E, got {text!r}")
    return text[:17].upper().replace("-", ":")


class BleHost:
    """`adapter` is a Bumble transport, such as usb:0, hci-socket:0 or serial:/dev/ttyACM0.

    `own_address` is a static random address; without one, a new one is drawn.
    """

    def __init__(self, adapter: str, own_address: str | None = None) -> None:
        self.core, self.gatt, self.hci, self.devices, self._pairing, self._transports = (
            require(f"bumble.{name}", "ble")
            for name in ("core", "gatt", "hci", "device", "pairing", "transport")
        )
        # Failures are reported here; Bumble would add tracebacks on standard error.
        logging.getLogger("bumble").addHandler(logging.NullHandler())
        self._adapter, self._own_address = adapter, own_address
        self._cleanup = AsyncExitStack()
        self._transport: Any = None
        self.is_closing = False
        self._loop = BackgroundLoop()

    def start(self, name: str, prepare: Callable[[Any], Coroutine[Any, Any, None]]) -> None:
        """Open the adapter, and let `prepare` set up its Bumble device."""
        try:
            self._loop.run(asyncio.wait_for(self._open(name, prepare), _START_S))
        except Exception as error:  # Each of Bumble's transports fails in its own way.
            self.close()
            raise CodecError(
                f"cannot use the Bluetooth adapter {self._adapter!r}: "
                f"{str(error) or 'it does not answer'}. "
                "Name one as Bumble does, such as ble:usb:0 or ble:hci-socket:0"
            ) from None

    def check_alive(self) -> None:
        ended = getattr(self._transport.source, "terminated", None)
        if ended is not None and ended.done():
            raise CodecError(f"the Bluetooth adapter {self._adapter!r} is gone")

    def close(self) -> None:
        if self.is_closing:
            return
        self.is_closing = True
        with suppress(Exception):  # The adapter may be gone.
            self._loop.run(self._cleanup.aclose())
        self._loop.close()

    async def _open(self, name: str, prepare: Callable[[Any], Coroutine[Any, Any, None]]) -> None:
        asyncio.get_running_loop().set_exception_handler(
            lambda _, context: logging.getLogger("bumble").error("%s", context)
        )
        self._transport = await self._transports.open_transport(self._adapter)
        self._cleanup.push_async_callback(self._transport.close)
        address = self.hci.Address.generate_static_address()
        if self._own_address:
            address = self.hci.Address(self._own_address)
        device = self.devices.Device.with_hci(name, address, *self._transport)
        # Neither end has keys or a display, so this is LE Secure Connections' "Just Works".
        device.pairing_config_factory = lambda _: self._pairing.PairingConfig(
            sc=True,
            mitm=False,
            bonding=False,
            identity_address_type=self._pairing.PairingConfig.AddressType.RANDOM,
        )
        await prepare(device)
        self._cleanup.push_async_callback(lambda: asyncio.wait_for(self._fall_silent(device), 2))

    @staticmethod
    async def _fall_silent(device: Any) -> None:
        await device.stop_advertising()
        if device.is_scanning:
            await device.stop_scanning()
        for connection in list(device.connections.values()):
            await connection.disconnect()
