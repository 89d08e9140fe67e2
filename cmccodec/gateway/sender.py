"""An encoder joined to a transport."""

import math
import socket
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from cmccodec._support.errors import CodecError
from cmccodec._support.output import PathLike
from cmccodec._support.record import whole_number
from cmccodec.encoder import Encoder, EncoderStats, Packetiser
from cmccodec.gateway import _state
from cmccodec.gateway.clock import Tie
from cmccodec.gateway.transports import ble_host
from cmccodec.gateway.transports.base import (
    Address,
    Outlet,
    Patience,
    Place,
    check_device_name,
    parse_address,
)
from cmccodec.gateway.view.server import ViewServer
from cmccodec.gateway.view.traces import Traces
from cmccodec.links.announcements import FRAMES_A_POSITION
from cmccodec.profile import Profile

_FRAMES_A_SLICE = 128
# Announcements this rare mean that air time is dear, so the end of a run does not add one.
_RARE_ANNOUNCEMENTS_S = 3600


class Sender:
    """Encodes samples and sends the packets to `address`. Use it in a `with` block.

    `address` is mqtt://[USER@]HOST[:PORT][/PREFIX], mqtts://..., udp://HOST:PORT or ble:ADAPTER.
    `device` names this sender at receivers (default: the host's name). `max_payload`, `batch` and
    `run` are the `Encoder`'s; by default runs are numbered in the folder `state`. There, MQTT also
    keeps up to `spool_bytes` for a broker or receiver that is away. Late receivers can join every
    `announce_every` seconds. `view` is a port for the live view, or 0 for any.

    MQTT takes `password` and `client_id`; over TLS also the authority `ca_file`, and the client
    certificate `cert_file` with its `key_file`, all PEM. UDP seals each datagram under `key_file`,
    if there is one. With `pair`, Bluetooth sends only over an encrypted link.

    Raises `CodecError` for a wrong setting, or a broker that refuses or cannot do what is needed.

        with source, Sender(profile, "udp://127.0.0.1:5800", device="arm") as sender:
            for eeg, emg in source.blocks():
                sender.push(eeg=eeg, emg=emg, tie=source.tie)
    """

    def __init__(
        self,
        profile: Profile,
        address: str,
        *,
        device: str | None = None,
        max_payload: int | None = None,
        batch: int = 1,
        run: int | None = None,
        announce_every: float = 30.0,
        state: PathLike | None = None,
        spool_bytes: int = 16_000_000,
        password: str | None = None,
        client_id: str | None = None,
        ca_file: PathLike | None = None,
        cert_file: PathLike | None = None,
        key_file: PathLike | None = None,
        pair: bool = False,
        view: int | None = None,
    ) -> None:
        destination = parse_address(
            address,
            password=password,
            client_id=client_id,
            ca_file=ca_file,
            cert_file=cert_file,
            key_file=key_file,
            pair=pair,
        )
        if destination.scheme == "serial":
            raise CodecError("serial: is for receiving from a sensor; send over MQTT, UDP or ble:")
        self.profile = profile
        self.device = _device_name(device)
        whole_number("spool_bytes", spool_bytes, 10_000, 1 << 40)
        if not announce_every > 0:
            raise CodecError(f"announce_every must be more than 0 s, got {announce_every!r}")
        # Mistakes in these should show before a connection is made, or waited for.
        Packetiser(profile, max_payload=max_payload, batch=batch, run=run or 0).announce(
            profile=True
        )
        folder = _state.state_folder(state)
        self._announce_every = announce_every
        self._is_closed = False
        self._tie: Tie | None = None
        self._traces = None if view is None else Traces(profile, self.device)
        with ExitStack() as on_failure:
            self._view = None
            if self._traces and view is not None:
                self._view = ViewServer(self._traces.snapshot, port=view)
                on_failure.callback(self._view.close)
            self._outlet = _open_outlet(destination, self.device, folder, spool_bytes, max_payload)
            on_failure.callback(self._outlet.close, lambda: 0)
            self.run = _state.take_run_number(folder, self.device) if run is None else run
            limit = min(filter(None, (max_payload, self._outlet.max_payload)), default=None)
            self._encoder = Encoder(profile, max_payload=limit, batch=batch, run=self.run)
            self._n_frames = self._n_frames_announced = 0
            announcement = self._encoder.announce()
            n_position = len(Packetiser(profile, max_payload=limit).announce(profile=False))
            self._n_position_packets = n_position
            self._outlet.set_profile(announcement[:-n_position], run=self.run)
            self._outlet.announce(Place(announcement[-n_position:], []), with_profile=True)
            self._announced_at = time.monotonic()
            on_failure.pop_all()

    @staticmethod
    def bluetooth_address(
        address: str, *, device: str | None = None, state: PathLike | None = None
    ) -> str:
        """What a sender with these arguments goes by on the air, for a receiver's `allow`."""
        adapter, folder = parse_address(address).path, _state.state_folder(state)
        return _state.bluetooth_address(folder, _device_name(device), adapter)

    @property
    def stats(self) -> EncoderStats:
        """The encoder's counts so far."""
        return self._encoder.stats

    @property
    def view_url(self) -> str | None:
        """The live view's address, if there is one."""
        return self._view.url if self._view else None

    def push(
        self, *, eeg: ArrayLike | None = None, emg: ArrayLike | None = None, tie: Tie | None = None
    ) -> None:
        """Encode (n_channels, n_times) of either signal or both, and send the packets.

        NaN stands for a lost sample. `tie` gives frames their time from here on: pass a source's
        `tie`, or a `SampleClock`'s. Without one, no time is sent. Raises `CodecError` for samples
        that do not fit the profile, and if the link has failed for good.
        """
        if self._is_closed:
            raise CodecError("the sender is closed")
        if tie is not None and tie != self._tie:
            self._announce(with_profile=False, tie=tie)
        for part in self._slices({"eeg": eeg, "emg": emg}):
            self._send(self._encoder.push(**part))
            if self._traces:
                self._traces.add(part, self.stats)
            is_due = time.monotonic() - self._announced_at >= self._announce_every
            if is_due or self._n_frames - self._n_frames_announced >= FRAMES_A_POSITION:
                self._announce(with_profile=is_due)

    def close(self, *, timeout: float = 30.0) -> None:
        """Send the last frames.

        Raises `CodecError` if delivery stands still for `timeout` seconds. MQTT then keeps the
        rest for this device's next sender.
        """
        self._close(lambda: timeout)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _close(self, patience: Patience) -> None:
        if self._is_closed:
            return
        self._is_closed = True
        with ExitStack() as cleanup:
            if self._view:
                cleanup.callback(self._view.close)
            cleanup.callback(self._outlet.close, patience)
            self._send(self._encoder.flush())
            # It is the last chance of a receiver that joined late, and still holds its packets.
            self._announce(with_profile=self._announce_every < _RARE_ANNOUNCEMENTS_S)

    def _send(self, packets: list[bytes]) -> None:
        if packets:
            self._n_frames = self._encoder.stats.frames
            self._outlet.send(packets, n_frames=self._n_frames)

    def _announce(self, *, with_profile: bool, tie: Tie | None = None) -> None:
        tie = tie or self._tie
        if not isinstance(tie, Tie | None):
            raise CodecError(f"tie must be a Tie, such as Tie(start), got {type(tie).__name__}")
        tied = self._encoder.timestamp(tie.time, at=tie.at, drift=tie.drift) if tie else []
        self._tie = tie
        # Asking the encoder for the profile again keeps its count of bits true.
        packets = self._encoder.announce(profile=with_profile and self._outlet.repeats_profile)
        self._outlet.announce(
            Place(packets[-self._n_position_packets :], tied), with_profile=with_profile
        )
        self._n_frames_announced = self._n_frames
        if with_profile:
            self._announced_at = time.monotonic()

    def _slices(self, pushed: dict[str, Any]) -> Iterator[dict[str, Any]]:
        """Long input in parts, so that positions can go between its frames."""
        given = {kind: each for kind, each in pushed.items() if each is not None}
        try:
            arrays = {kind: np.asanyarray(each) for kind, each in given.items()}
            signals = {str(kind): each for kind, each in self.profile.signals.items()}
            seconds = max(each.shape[-1] / signals[kind].rate for kind, each in arrays.items())
        except (ValueError, LookupError):
            yield given  # The encoder says what is wrong.
            return
        n_parts = max(1, math.ceil(seconds / (_FRAMES_A_SLICE * self.profile.hop)))
        parts = [np.array_split(each, n_parts, axis=-1) for each in arrays.values()]
        for part in zip(*parts, strict=True):
            yield dict(zip(arrays, part, strict=True))


def _device_name(given: str | None) -> str:
    name = socket.gethostname()[: ble_host.MAX_NAME_BYTES] if given is None else given
    check_device_name(name)
    return name


def _open_outlet(
    address: Address, device: str, folder: Path, spool_bytes: int, max_payload: int | None
) -> Outlet:
    if address.scheme == "udp":
        from cmccodec.gateway.transports.udp import UdpOutlet

        return UdpOutlet(address, device)
    if address.scheme == "ble":
        from cmccodec.gateway.transports.ble_outlet import BleOutlet

        own_address = _state.bluetooth_address(folder, device, address.path)
        return BleOutlet(address, device, own_address=own_address, max_payload=max_payload)
    from cmccodec.gateway.transports.mqtt_outlet import MqttOutlet

    spool = _state.spool_path(folder, device, str(address))
    return MqttOutlet(address, device, spool=spool, spool_bytes=spool_bytes)
