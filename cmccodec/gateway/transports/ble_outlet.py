"""Sending as a Bluetooth LE peripheral: a notification a packet, to one receiver at a time."""

import asyncio
import threading
import time
from collections import deque
from contextlib import suppress
from itertools import islice
from typing import Any

from cmccodec._support.errors import CodecError, notify
from cmccodec.gateway.transports import ble_host
from cmccodec.gateway.transports.base import (
    ROOM_WAIT_S,
    Address,
    Outlet,
    Patience,
    Place,
    notify_outage,
    wait_while,
)

_MOST_WAITING = 1 << 16
_PACKETS_IN_FLIGHT = 16
_TICK_S = 0.02
# A central that has not subscribed by then has to share the sender, and later to leave.
_SHARE_AFTER_S = 2.0
_DROP_AFTER_S = 15.0


class BleOutlet(Outlet):
    """Waits for the first receiver, since its MTU settles how large packets may be.

    A `max_payload` that fits the smallest MTU needs no such wait.
    """

    def __init__(
        self, address: Address, device: str, *, own_address: str, max_payload: int | None
    ) -> None:
        if len(device.encode()) > ble_host.MAX_NAME_BYTES:
            raise CodecError(
                f"Bluetooth advertises names of up to {ble_host.MAX_NAME_BYTES} bytes, and "
                f"{device!r} has {len(device.encode())}; choose another with --device"
            )
        self._host = ble_host.BleHost(address.path, own_address)
        self._must_pair = address.pair
        self._name = device
        self._wanted_payload = max_payload or ble_host.WANTED_MTU
        smallest = ble_host.SMALLEST_MTU - ble_host.NOTIFICATION_HEADER_BYTES
        self.max_payload = max_payload if self._wanted_payload <= smallest else None
        self._profile: list[bytes] = []
        self._place: Place | None = None
        # Each packet waits with its place, so that a receiver can start at any of them.
        self._waiting: deque[tuple[Place | None, bytes]] = deque()
        self._changed = threading.Condition()
        self._subscriber: Any = None
        self._served: Any = None
        self._is_offered = False
        self._has_overflowed = False
        self._host.start(device, self._advertise)
        try:
            with self._changed:
                while self.max_payload is None:
                    self._host.check_alive()
                    self._changed.wait(0.2)
        except BaseException:
            self._host.close()
            raise

    def set_profile(self, packets: list[bytes], *, run: int) -> None:
        self._profile = packets

    def announce(self, place: Place, *, with_profile: bool) -> None:
        self._place = place
        self.send([b""])

    def send(self, packets: list[bytes], *, n_frames: int = 0) -> None:
        self._host.check_alive()
        with self._changed:
            for packet in packets:
                wait_while(self._expects_room, self._changed, lambda: ROOM_WAIT_S)
                if len(self._waiting) >= _MOST_WAITING:
                    self._waiting.popleft()
                    if not self._has_overflowed:
                        notify_outage(
                            f"{_MOST_WAITING:,} packets await a receiver; the oldest are lost"
                        )
                    self._has_overflowed = True
                self._waiting.append((self._place, packet))

    def close(self, patience: Patience) -> None:
        try:
            with self._changed:
                wait_while(lambda: self._waiting, self._changed, patience)
                n_left = sum(1 for _, packet in self._waiting if packet)
        finally:
            self._host.close()
        if n_left:
            raise CodecError(f"{n_left:,} packets were not sent, since no receiver was connected")

    def _expects_room(self) -> bool:
        is_full = len(self._waiting) >= _MOST_WAITING
        return is_full and self._subscriber is not None and not self._has_overflowed

    async def _advertise(self, device: Any) -> None:
        gatt = self._host.gatt
        self._device = device
        self._packets = gatt.Characteristic(
            ble_host.PACKETS_UUID,
            gatt.Characteristic.Properties.NOTIFY,
            gatt.Characteristic.READABLE,
        )
        self._packets.on("subscription", self._on_subscription)
        device.add_service(gatt.Service(ble_host.SERVICE_UUID, [self._packets]))
        if self._must_pair:
            # The standard's way to tell a central that it must pair: refuse its subscription.
            switch = device.gatt_server.get_attribute(self._packets.end_group_handle)
            switch.permissions |= switch.WRITE_REQUIRES_ENCRYPTION
        device.on("connection", self._on_connection)
        await device.power_on()
        await self._offer_service()
        self._watch = asyncio.create_task(self._stay_reachable())

    def _on_connection(self, _: Any) -> None:
        self._is_offered = False  # A controller stops advertising when it is connected.

    async def _stay_reachable(self) -> None:
        """Advertise whenever no receiver is served, and drop centrals that do not subscribe.

        This looks at the state, not at events, whose order a busy loop can change.
        """
        idle_since: dict[Any, float] = {}
        while not self._host.is_closing:
            now = time.monotonic()
            idle_since = {
                each: idle_since.get(each, now)
                for each in self._device.connections.values()
                if each is not self._served
            }
            is_joining = any(now - since <= _SHARE_AFTER_S for since in idle_since.values())
            if not (self._is_offered or self._served or is_joining):
                # Not every controller can advertise while it is connected.
                with suppress(self._host.core.BaseBumbleError):
                    await self._offer_service()
            for connection, since in idle_since.items():
                if now - since > _DROP_AFTER_S and connection is not self._served:
                    with suppress(self._host.core.BaseBumbleError, TimeoutError):
                        await asyncio.wait_for(connection.disconnect(), _SHARE_AFTER_S)
            await asyncio.sleep(5 * _TICK_S)

    async def _offer_service(self) -> None:
        fields = self._host.core.AdvertisingData
        service = bytes(self._host.core.UUID(ble_host.SERVICE_UUID))
        offer = [
            (fields.FLAGS, b"\x06"),  # Discoverable, and LE only.
            (fields.COMPLETE_LIST_OF_128_BIT_SERVICE_CLASS_UUIDS, service),
        ]
        naming = [(fields.COMPLETE_LOCAL_NAME, self._name.encode())]
        self._is_offered = True  # Set first, since a central may connect before the call returns.
        try:
            await self._device.start_advertising(
                advertising_data=bytes(fields(offer)),
                scan_response_data=bytes(fields(naming)),
                advertising_interval_min=100,
                advertising_interval_max=150,
            )
        except BaseException:
            self._is_offered = False
            raise

    def _on_subscription(self, connection: Any, wants_notifications: bool, _: bool) -> None:
        if self._served not in (None, connection):
            return  # One receiver at a time. This one is dropped as idle, and tries again.
        if self._subscriber:
            self._subscriber.cancel()
        self._subscriber = self._served = None
        if wants_notifications and (connection.is_encrypted or not self._must_pair):
            self._served = connection
            self._subscriber = task = asyncio.create_task(self._serve(connection))
            connection.once("disconnection", lambda _: task.cancel())
            task.add_done_callback(self._forget_subscriber)

    def _forget_subscriber(self, task: asyncio.Task) -> None:
        if self._subscriber is task:
            self._subscriber = self._served = None

    async def _serve(self, connection: Any) -> None:
        room = connection.att_mtu - ble_host.NOTIFICATION_HEADER_BYTES
        with self._changed:
            self.max_payload = self.max_payload or min(room, self._wanted_payload)
            self._changed.notify_all()
        if room < self.max_payload:
            notify(
                f"turned away a receiver that takes {room} bytes a notification, since this run's "
                f"packets have up to {self.max_payload}; --max-payload 20 suits every receiver"
            )
            with suppress(self._host.core.BaseBumbleError):
                await connection.disconnect()
            return
        if self._is_offered:
            self._is_offered = False
            await self._device.stop_advertising()
        await self._notify_forever(connection)

    async def _notify_forever(self, connection: Any) -> None:
        announced = None
        while True:
            with self._changed:
                entries = list(islice(self._waiting, _PACKETS_IN_FLIGHT))
                if not entries and announced is None and self._place:
                    entries = [(self._place, b"")]
            if not entries:
                await asyncio.sleep(_TICK_S)
                continue
            packets = [*self._profile] if announced is None else []
            for place, packet in entries:
                packets += [packet] if place is announced or not place else [*place.packets, packet]
                announced = place
            for packet in filter(None, packets):
                await self._device.notify_subscriber(connection, self._packets, packet)
            # Until the controller has sent them, they stay in line for the next connection.
            await connection.drain()
            with self._changed:
                for entry in entries:
                    if self._waiting and self._waiting[0] is entry:
                        self._waiting.popleft()
                self._has_overflowed = False
                self._changed.notify_all()
