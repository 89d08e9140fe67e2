"""Many devices' packets to frames, files and classes."""

import reprlib
import time
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from typing import TYPE_CHECKING, Self

from cmccodec._support.errors import CodecError
from cmccodec._support.output import PathLike
from cmccodec._support.record import whole_number
from cmccodec.gateway._device import Arrival, Counts, Device, Settings
from cmccodec.gateway._files import OutputFolder
from cmccodec.gateway._intake import POSITION_WAIT_S
from cmccodec.gateway._namesakes import Namesakes, host_mark
from cmccodec.gateway.transports.base import (
    Address,
    Delivery,
    Inlet,
    Refusals,
    is_device_name,
    parse_address,
)
from cmccodec.gateway.view.history import History
from cmccodec.gateway.view.server import ViewServer
from cmccodec.learning.voting import MajorityVote
from cmccodec.profile import Profile

if TYPE_CHECKING:
    from cmccodec.learning.model import Model

_MOST_HELD_BYTES = 1 << 25


class Receiver:
    """Listens at `address` and decodes each device apart. Use it in a `with` block.

    `address` is mqtt://[USER@]HOST[:PORT][/PREFIX], mqtts://..., udp://HOST:PORT, ble:ADAPTER or
    serial:PORT. A broker or port that is away is waited for. Without an address, `feed` it packets
    from your own link.

    With `output`, each device's frames go to a .cmc file in that folder. `profile` refuses every
    other one. `model` adds a class to each frame, by a majority of the last `vote`. Devices past
    `max_devices` are turned away. `view` is a port for the live view, or 0 for any.

    MQTT takes `password` and `client_id`; over TLS also the authority `ca_file`, and the client
    certificate `cert_file` with its `key_file`, all PEM. UDP takes only datagrams sealed under
    `key_file`, if there is one. Bluetooth joins only the addresses in `allow`, and with `pair` only
    over an encrypted link. `baud` is a serial port's speed (115,200).

    Raises `CodecError` for a wrong setting, a refused login or a folder that is in use.

        with Receiver("udp://127.0.0.1:5800", output="received") as receiver:
            for arrival in receiver:
                print(arrival.device, arrival.frame.time, arrival.frame.values)
    """

    def __init__(
        self,
        address: str | None = None,
        *,
        output: PathLike | None = None,
        profile: Profile | None = None,
        model: "Model | None" = None,
        vote: int = 1,
        max_devices: int = 2000,
        password: str | None = None,
        client_id: str | None = None,
        ca_file: PathLike | None = None,
        cert_file: PathLike | None = None,
        key_file: PathLike | None = None,
        allow: Iterable[str] | None = None,
        pair: bool = False,
        baud: int | None = None,
        view: int | None = None,
    ) -> None:
        place = None
        if address is not None:
            place = parse_address(
                address,
                password=password,
                client_id=client_id,
                ca_file=ca_file,
                cert_file=cert_file,
                key_file=key_file,
                allow=allow,
                pair=pair,
                baud=baud,
            )
        elif key_file is not None or allow is not None or pair:
            raise CodecError("a key file, an allow-list and pairing need an address to guard")
        self._max_devices = whole_number("max_devices", max_devices, 1, 1_000_000)
        MajorityVote(vote)  # Checks it now, not at the first frame.
        if model and profile and model.profile != profile:
            raise CodecError(
                "the model was fitted to another profile than the one given, so no frame would "
                "get a class; give the model's own profile.json, or no profile"
            )
        self._devices: dict[str, Device] = {}
        self._joining: dict[str, Device] = {}
        self._unproven: deque[Device] = deque()
        # Each stage keeps its work until it is done, so that a failed write loses nothing.
        self._undecoded: deque[Delivery] = deque()
        self._unwritten: dict[str, Device] = {}
        self._arrivals: list[Arrival] = []
        self._held_bytes = 0
        self._refusals = Refusals()
        self._is_closed = False
        self._history = self._view = self._inlet = folder = None
        with ExitStack() as cleanup:
            if view is not None:
                self._history = History()
                self._view = ViewServer(self._history.snapshot, port=view)
                cleanup.callback(self._view.close)
            if output is not None:
                folder = OutputFolder(output)
                cleanup.callback(folder.close)
            if place:
                self._inlet = self._open_inlet(place, folder)
                cleanup.callback(self._inlet.close)
            keeps_packets = bool(self._inlet and self._inlet.keeps_packets)
            for name, packets in (
                folder.waiting_packets().items() if folder and keeps_packets else ()
            ):
                self._undecoded += (Delivery(name, packet) for packet in packets)
            self._cleanup = cleanup.pop_all()
        self._settings = Settings(
            profile=profile, folder=folder, model=model, vote=vote, keeps_packets=keeps_packets
        )
        self._namesakes = Namesakes(folder, self._frame_seconds)

    @property
    def address(self) -> str | None:
        """Where it listens, with the port filled in."""
        return self._inlet.address if self._inlet else None

    @property
    def view_url(self) -> str | None:
        """The live view's address, if there is one."""
        return self._view.url if self._view else None

    @property
    def counts(self) -> dict[str, Counts]:
        """The totals so far, by device."""
        return {name: device.counts for name, device in self._devices.items()}

    @property
    def turned_away(self) -> int:
        """Packets that reached no device: unsealed, replayed, badly named or past `max_devices`."""
        return self._refusals.total()

    def poll(self, timeout: float = 0.2) -> list[Arrival]:
        """The frames that have come, waiting up to `timeout` seconds. They are in their files.

        After an `OSError`, as from a full disk, the next call takes up the same frames.
        """
        if self._inlet is None or self._is_closed:
            raise CodecError("the receiver is closed, or has no address to listen at")
        is_resuming = self._undecoded or self._unwritten
        self._process([] if is_resuming else self._inlet.poll(timeout))
        self._inlet.confirm()
        return self._hand_over()

    def feed(self, device: str, packet: bytes) -> list[Arrival]:
        """Take a packet that came by another way from the sender named `device`, as `poll` does."""
        if self._is_closed:
            raise CodecError("the receiver is closed")
        self._process([Delivery(device, bytes(packet))])
        return self._hand_over()

    def __iter__(self) -> Iterator[Arrival]:
        while not self._is_closed:
            yield from self.poll()

    def close(self) -> list[Arrival]:
        """Finish the files. Returns the last frames, which no `poll` has given."""
        if self._is_closed:
            return []
        self._is_closed = True
        with self._cleanup:
            try:
                self._process(self._inlet.stop() if self._inlet else (), is_last=True)
                if self._inlet:
                    self._inlet.confirm()
            finally:
                for device in self._devices.values():
                    self._cleanup.callback(device.close)
        return self._hand_over()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _open_inlet(self, address: Address, folder: OutputFolder | None) -> Inlet:
        if address.scheme == "udp":
            from cmccodec.gateway.transports.udp import UdpInlet

            return UdpInlet(address, self._refusals, folder.seen_datagrams if folder else None)
        if address.scheme == "ble":
            from cmccodec.gateway.transports.ble_inlet import BleInlet

            return BleInlet(address, max_devices=self._max_devices)
        if address.scheme == "serial":
            from cmccodec.gateway.transports.serial_inlet import DEFAULT_BAUD, SerialInlet

            baud = DEFAULT_BAUD if address.baud is None else address.baud
            return SerialInlet(address.path, baud=baud)
        from cmccodec.gateway.transports.mqtt_inlet import MqttInlet

        session = folder.session_for(address.path) if folder else None
        return MqttInlet(
            address, session=session, has_record=bool(folder and folder.mark_as_used())
        )

    def _process(self, deliveries: Iterable[Delivery], *, is_last: bool = False) -> None:
        self._undecoded += self._namesakes.sort(deliveries, is_last=is_last)
        while self._undecoded:
            delivery = self._undecoded.popleft()
            if device := self._devices.get(delivery.device) or self._admit(delivery.device):
                if delivery.origin != device.origin and delivery.origin:
                    device.origin, device.host = delivery.origin, host_mark(delivery.origin)
                held_before = device.intake.held_bytes
                self._unwritten[device.name] = device
                self._arrivals += device.feed(delivery)
                self._held_bytes += device.intake.held_bytes - held_before
        for device in self._overdue(is_last):
            self._held_bytes -= device.intake.held_bytes
            self._unwritten[device.name] = device
            self._arrivals += device.release()
        for device in self._devices.values() if is_last else ():
            self._unwritten[device.name] = device
            self._arrivals += device.finish()
        for name, device in self._unwritten.items():
            if not device.intake.is_joining:
                self._joining.pop(name, None)
            device.flush()
        if self._history:
            known = (each for each in self._unwritten.values() if each.intake.decoder.profile)
            self._history.add(self._arrivals, {each.name: each.counts for each in known})
        self._unwritten = {}

    def _hand_over(self) -> list[Arrival]:
        arrivals, self._arrivals = self._arrivals, []
        return arrivals

    def _overdue(self, is_last: bool) -> Iterator[Device]:
        """The devices whose held packets must be decoded now, announced or not."""
        long_ago = time.monotonic() - POSITION_WAIT_S
        # An announcement may be further down the queue.
        is_behind = self._inlet is not None and self._inlet.is_behind
        for device in self._joining.values() if is_last or not is_behind else ():
            intake = device.intake
            if not intake.held_bytes or not (is_last or intake.waiting_since < long_ago):
                continue
            if (intake.decoder.profile and not is_behind) or (is_last and not device.waiting):
                yield device
            elif is_last and device.waiting:
                device.tell_once(
                    "kept",
                    f"{len(device.waiting.packets):,} packets await its announcement. They are "
                    f"kept in {device.waiting.path} for the next receiver",
                )
            else:
                device.tell_once("waiting", "holding its packets until it announces a profile")
        while self._held_bytes > _MOST_HELD_BYTES:
            yield max(self._joining.values(), key=lambda device: device.intake.held_bytes)

    def _frame_seconds(self, name: str) -> float:
        profile = self._devices[name].intake.decoder.profile if name in self._devices else None
        return max(profile.hop, profile.segment) if profile else 0.0

    def _admit(self, name: str) -> Device | None:
        if not is_device_name(name):
            self._refusals.add("badly named", f"{reprlib.repr(name)} cannot be a device's name")
        elif len(self._devices) >= self._max_devices and not self._evict_stranger():
            self._refusals.add(
                "of devices past the limit",
                f"{name!r} is past the limit of {self._max_devices} devices",
            )
        else:
            self._devices[name] = self._joining[name] = Device(name, self._settings)
            self._unproven.append(self._devices[name])
            return self._devices[name]
        self._namesakes.forget(name)
        return None

    def _evict_stranger(self) -> bool:
        """Make room by forgetting the oldest device that has given nothing decodable."""
        while self._unproven:
            device = self._unproven.popleft()
            intake, folder = device.intake, self._settings.folder
            has_announced = intake.decoder.profile not in (None, self._settings.profile)
            is_known = has_announced or intake.start or (folder and folder.had_file(device.name))
            if not (is_known or device.counts.frames):
                self._held_bytes -= intake.held_bytes
                self._refusals["undecodable"] += len(intake.release()) + device.counts.rejected
                if device.waiting:
                    device.waiting.keep_last(0)
                    device.waiting.save()
                for devices in self._devices, self._joining, self._unwritten:
                    devices.pop(device.name, None)
                self._namesakes.forget(device.name)
                return True
        return False
