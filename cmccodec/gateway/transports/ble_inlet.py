"""Receiving as a Bluetooth LE central, from every sender that advertises the service."""

import asyncio
import queue
import time
from contextlib import suppress
from typing import Any

from cmccodec._support.errors import CodecError, notify
from cmccodec.gateway.transports import ble_host
from cmccodec.gateway.transports.base import Address, Delivery, Inlet, Origin

_MOST_WAITING = 1 << 16
_MOST_PACKETS_A_POLL = 2000
_JOIN_S = 10.0
_RETRY_S = 2.0
_MOST_STRANGERS_NAMED = 20


class BleInlet(Inlet):
    def __init__(self, address: Address, *, max_devices: int) -> None:
        self.address = str(address)
        allow = [address.allow] if isinstance(address.allow, str) else address.allow
        self._allowed = None if allow is None else set(map(ble_host.read_address, allow))
        if self._allowed == set():
            raise CodecError("the list of allowed addresses is empty, so no sensor could join")
        self._must_pair = address.pair
        self._strangers: set[str] = set()
        # A sensor that cannot be joined waits its turn, so that the others get theirs.
        self._retry_at: dict[str, float] = {}
        self._max_devices = max_devices
        self._arrived: queue.Queue[Delivery] = queue.Queue(_MOST_WAITING)
        self._host = ble_host.BleHost(address.path)
        self._joining: asyncio.Task | None = None
        self._host.start("cmccodec receiver", self._scan)

    def poll(self, timeout: float) -> list[Delivery]:
        deliveries: list[Delivery] = []
        with suppress(queue.Empty):
            deliveries.append(self._arrived.get(timeout=timeout))
            while len(deliveries) < _MOST_PACKETS_A_POLL:
                deliveries.append(self._arrived.get_nowait())
        if not deliveries:
            self._host.check_alive()
        return deliveries

    def stop(self) -> list[Delivery]:
        self._host.close()  # From here on, senders keep their packets for the next receiver.
        return [self._arrived.get() for _ in range(self._arrived.qsize())]

    def close(self) -> None:
        self._host.close()

    async def _scan(self, device: Any) -> None:
        self._device = device
        self._service = self._host.core.UUID(ble_host.SERVICE_UUID)
        device.on("advertisement", self._on_advertisement)
        await device.power_on()
        await device.start_scanning()

    def _on_advertisement(self, advertisement: Any) -> None:
        # A controller makes one connection at a time; the others will advertise again.
        is_busy = self._joining is not None and not self._joining.done()
        if is_busy or self._host.is_closing or len(self._device.connections) >= self._max_devices:
            return
        if self._device.find_connection_by_bd_addr(advertisement.address):
            return
        fields = self._host.core.AdvertisingData
        lists = (
            fields.COMPLETE_LIST_OF_128_BIT_SERVICE_CLASS_UUIDS,
            fields.INCOMPLETE_LIST_OF_128_BIT_SERVICE_CLASS_UUIDS,
        )
        if not any(
            self._service in each for kind in lists for each in advertisement.data.get_all(kind)
        ):
            return
        host = ble_host.read_address(str(advertisement.address))
        if self._allowed is not None and host not in self._allowed:
            if host not in self._strangers and len(self._strangers) < _MOST_STRANGERS_NAMED:
                self._strangers.add(host)
                notify(f"passing over the sender at {host}, which is not among those allowed")
        elif time.monotonic() >= self._retry_at.get(host, 0):
            self._joining = asyncio.create_task(self._join(advertisement.address, host))

    async def _join(self, address: Any, host: str) -> None:
        connection = None
        try:
            connection = await self._device.connect(address, timeout=_JOIN_S)
            await asyncio.wait_for(self._subscribe(connection, host), _JOIN_S)
        # Bumble cancels a request when its connection ends.
        except (Exception, asyncio.CancelledError) as error:
            if self._host.is_closing:
                return
            notify(f"cannot join the sender at {host}: {_cause(error)}")
            now = time.monotonic()
            self._retry_at = {each: at for each, at in self._retry_at.items() if at > now}
            self._retry_at[host] = now + _RETRY_S
            if connection:
                with suppress(Exception):
                    await asyncio.wait_for(connection.disconnect(), _JOIN_S)

    async def _subscribe(self, connection: Any, host: str) -> None:
        if self._must_pair:
            await connection.pair()
            if not connection.is_encrypted:
                raise PermissionError("it has paired without encrypting the link")
        peer = self._host.devices.Peer(connection)
        await peer.request_mtu(ble_host.WANTED_MTU)
        gatt = self._host.gatt
        naming = await _find(
            peer, gatt.GATT_GENERIC_ACCESS_SERVICE, gatt.GATT_DEVICE_NAME_CHARACTERISTIC
        )
        name = (await naming.read_value()).decode(errors="surrogateescape")
        name, origin = name.rstrip("\0") or host, Origin(host)
        packets = await _find(peer, self._service, self._host.core.UUID(ble_host.PACKETS_UUID))

        def on_notification(packet: bytes) -> None:
            with suppress(queue.Full):  # It shows as a gap.
                # A connection opens with the sender's last position, which may be long past.
                self._arrived.put_nowait(
                    Delivery(name, bytes(packet), is_stored=True, is_checked=True, origin=origin)
                )

        await peer.subscribe(packets, on_notification)


def _cause(error: BaseException) -> str:
    name = getattr(error, "error_name", "")
    if name.startswith("INSUFFICIENT_") and name.endswith(("ENCRYPTION", "AUTHENTICATION")):
        return "it demands an encrypted link; use --pair"
    if getattr(error, "error_namespace", "") == "smp":
        return f"pairing failed ({name})"
    return str(error) or "it does not answer"


async def _find(peer: Any, service_uuid: Any, characteristic_uuid: Any) -> Any:
    for service in await peer.discover_service(service_uuid):
        for characteristic in await peer.discover_characteristics([characteristic_uuid], service):
            return characteristic
    raise LookupError(f"it lacks the characteristic {characteristic_uuid}")
