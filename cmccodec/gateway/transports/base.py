"""What every transport offers, and the addresses that choose one."""

import ipaddress
import reprlib
import threading
import time
import warnings
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple
from urllib.parse import unquote, urlsplit

from cmccodec._support.errors import CodecError, Notice, notify
from cmccodec._support.output import PathLike

MAX_NAME_BYTES = 63
_DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883, "udp": None}
_FORMS = (
    "mqtt://HOST[:PORT][/PREFIX], mqtts://[USER@]HOST, udp://HOST:PORT, ble:ADAPTER or serial:PORT"
)
# Each setting of a link, what to call it, and the addresses that can use it.
_USES = {
    "client_id": ("a client id", ("mqtt://", "mqtts://")),
    "ca_file": ("a CA file", ("mqtts://",)),
    "cert_file": ("a client certificate", ("mqtts://",)),
    "key_file": ("a key file", ("udp://", "mqtts://")),
    "allow": ("a list of allowed addresses", ("ble:",)),
    "pair": ("pairing", ("ble:",)),
    "baud": ("a baud rate", ("serial:",)),
}
# How long a fast source waits for room, if the link is up and yet nothing moves.
ROOM_WAIT_S = 30.0
# Seconds for which delivery may stand still. It is asked again and again, so a signal can cut it.
Patience = Callable[[], float]


class OutageNotice(Notice):
    """A link has broken, is back, or is losing packets. It is given each time that happens.

    Python shows equal warnings only once. To see them all:

        warnings.simplefilter("always", OutageNotice)
    """


def notify_outage(message: str) -> None:
    warnings.warn(message, OutageNotice, stacklevel=3)


class Place(NamedTuple):
    """The packets that number the next frame, and those that give its time, if it has one."""

    position: list[bytes]
    tie: list[bytes]

    @property
    def packets(self) -> list[bytes]:
        # A position frees what a late receiver holds, so the time must be there first.
        return self.tie + self.position


class Outlet(ABC):
    """A sender's end. `max_payload` is the largest packet that it carries, if there is a limit."""

    max_payload: int | None = None
    # Whether receivers can only join when the profile is sent again.
    repeats_profile = False

    @abstractmethod
    def set_profile(self, packets: list[bytes], *, run: int) -> None:
        """Called once, before all else."""

    @abstractmethod
    def send(self, packets: list[bytes], *, n_frames: int) -> None:
        """`n_frames` counts the run's frames so far, these included."""

    @abstractmethod
    def announce(self, place: Place, *, with_profile: bool) -> None:
        """`with_profile` matters only if the outlet `repeats_profile`."""

    @abstractmethod
    def close(self, patience: Patience) -> None:
        """Deliver what is waiting, unless that stands still for too long."""


def wait_while(
    is_due: Callable[[], object], moved: threading.Condition, patience: Patience
) -> None:
    """Wait for as long as `is_due` holds and `moved`, which the caller has locked, is notified."""
    moved_at = time.monotonic()
    while is_due() and time.monotonic() - moved_at < patience():
        if moved.wait(0.1):
            moved_at = time.monotonic()


class Origin(NamedTuple):
    """Where a packet came from: an IP address and a port, or a Bluetooth address."""

    host: str
    port: int | None = None

    def __str__(self) -> str:
        return self.host if self.port is None else f"{self.host} port {self.port}"


class Delivery(NamedTuple):
    """`is_stored` marks a packet that may be from before this receiver listened.

    It `was_awaited` if the link was keeping everything for this receiver in the meantime. It
    `is_checked` if the link rules out damage all the way from the encoder.
    """

    device: str
    packet: bytes
    is_stored: bool = False
    was_awaited: bool = False
    is_checked: bool = False
    origin: Origin | None = None


class Inlet(ABC):
    """A receiver's end. `address` is where it listens."""

    address: str
    # Whether the last `poll` left packets waiting.
    is_behind = False
    # Whether packets wait for an absent receiver, and come again until they are confirmed.
    keeps_packets = False

    @abstractmethod
    def poll(self, timeout: float) -> list[Delivery]:
        """What has arrived, waiting at most `timeout` seconds for the first packet."""

    def confirm(self) -> None:  # noqa: B027
        """All that `poll` has returned is stored."""

    def stop(self) -> list[Delivery]:
        """Called before `close`: the packets that have arrived and will not come again."""
        return []

    @abstractmethod
    def close(self) -> None: ...


class Refusals(Counter[str]):
    """How many packets were turned away, by cause. The first of each cause gets a notice."""

    def add(self, cause: str, detail: str, n_packets: int = 1) -> None:
        if cause not in self:
            notify(f"{detail}; such packets are turned away")
        self[cause] += n_packets


@dataclass(frozen=True, kw_only=True)
class Address:
    """`path` is MQTT's topic prefix, the Bluetooth adapter, or the serial port."""

    scheme: str
    host: str = ""
    port: int = 0
    path: str = ""
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    client_id: str | None = None
    ca_file: PathLike | None = None
    cert_file: PathLike | None = None
    key_file: PathLike | None = None
    allow: Iterable[str] | None = None
    pair: bool = False
    baud: int | None = None

    def __str__(self) -> str:
        if self.scheme in ("ble", "serial"):
            return f"{self.scheme}:{self.path}"
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{self.scheme}://{host}:{self.port}" + (self.path and f"/{self.path}")

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"


def parse_address(text: str, **settings: Any) -> Address:
    """`settings` are the other fields of an `Address`. Those that it cannot use are refused."""
    address = replace(_parse_place(text), **settings)
    for name, (what, starts) in _USES.items():
        is_given = settings.get(name) is not None and settings[name] is not False
        if is_given and not text.startswith(starts):
            raise CodecError(f"{what} needs an address that starts with {' or '.join(starts)}")
    if address.password is not None and text.startswith("mqtt") and not address.username:
        raise CodecError(
            f"a password needs a user name, as in {address.scheme}://USER@{address.host}"
        )
    if address.scheme == "mqtts" and address.key_file and not address.cert_file:
        raise CodecError("over TLS, a key file belongs to a client certificate; give --cert-file")
    # A receiver's client id is one level of a topic.
    if address.client_id is not None and not is_device_name(address.client_id):
        raise CodecError(
            f"a client id must be 1 to {MAX_NAME_BYTES} bytes of printable text without / + or #, "
            f"got {reprlib.repr(address.client_id)}"
        )
    return address


def _parse_place(text: str) -> Address:
    scheme, _, rest = text.partition(":")
    if scheme == "ble" and rest.removeprefix("//"):
        return Address(scheme=scheme, path=rest.removeprefix("//"))
    if scheme == "serial" and rest:
        return Address(scheme=scheme, path=rest)
    if ":" in rest.rpartition("@")[0]:
        raise CodecError(
            "other users can see a password in an address; "
            "put it in CMCCODEC_MQTT_PASSWORD, or in a file for --password-file"
        )
    try:
        parts = urlsplit(text)
        port = _DEFAULT_PORTS[scheme] if parts.port is None else parts.port
        host = (parts.hostname or "127.0.0.1").encode("idna").decode()
    except (ValueError, KeyError):
        port = None
    if port is None or not rest.startswith("//"):
        raise CodecError(f"cannot read the address {text!r}; write {_FORMS}")
    prefix, username = parts.path.strip("/"), unquote(parts.username or "") or None
    if scheme == "udp":
        if prefix or username:
            raise CodecError(f"a UDP address is only udp://HOST:PORT, got {text!r}")
        return Address(scheme=scheme, host=host, port=port)
    if set(text) & set("#?") or "+" in prefix or prefix[:1] == "$" or not prefix.isprintable():
        raise CodecError(f"a topic prefix cannot hold + # or ?, nor start with $; got {text!r}")
    if port == 0:
        raise CodecError("a broker's port must be from 1 to 65535, got 0")
    return Address(
        scheme=scheme, host=host, port=port, path=prefix or "cmccodec", username=username
    )


def is_device_name(name: str) -> bool:
    """Whether a name is one level of an MQTT topic, and fits a datagram's header."""
    return (
        name.isprintable()
        and 0 < len(name.encode()) <= MAX_NAME_BYTES
        and not set(name) & set("/+#")
    )


def check_device_name(name: str) -> None:
    if not is_device_name(name):
        raise CodecError(
            f"a device name must be 1 to {MAX_NAME_BYTES} bytes of printable text without "
            f"/ + or #, got {reprlib.repr(name)}"
        )
