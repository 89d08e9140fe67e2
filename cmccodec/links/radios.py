"""How long a packet occupies each kind of radio link, and the energy that it takes."""

import math
from dataclasses import dataclass

from cmccodec._support.errors import CodecError, suggest
from cmccodec._support.record import Record, check_range
from cmccodec.wire.layout import OVERHEAD_BYTES

DAY_S = 86_400.0
# Bluetooth LE's packet without payload, and the gap between two packets.
_EMPTY_MS, _GAP_MS = 0.08, 0.15


@dataclass(frozen=True, kw_only=True)
class Link(Record):
    """A radio link. Take one from `LINKS`, and change an input with `dataclasses.replace`.

    `name` is what `--link` takes, and `title` describes the link in words.

    A packet holds `max_payload` bytes, to which the link adds `overhead_bytes`. A sender may be on
    air for the share `duty_limit` of the time. After each packet it listens for `listen_ms`, and
    can send nothing for `pause_ms`, which includes the listening. Its radio draws `send_ma` or
    `receive_ma` at `volts`.

    It announces its profile every `profile_s` seconds, and its position and time every
    `position_s` seconds or 512 frames; 0 leaves that timer out. An input out of range raises
    CodecError.
    """

    name: str
    title: str
    max_payload: int
    overhead_bytes: int
    duty_limit: float = 1.0
    listen_ms: float
    pause_ms: float
    volts: float
    send_ma: float
    receive_ma: float
    position_s: float = 30.0
    profile_s: float = 3600.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range("max_payload", self.max_payload, OVERHEAD_BYTES + 1, 255, " bytes")
        check_range("overhead_bytes", self.overhead_bytes, 0, 255)
        check_range("duty_limit", self.duty_limit, 1e-6, 1)
        for name in ("listen_ms", "pause_ms", "volts", "send_ma", "receive_ma"):
            check_range(name, getattr(self, name), 0, 1e6)
        for name in ("position_s", "profile_s"):
            check_range(name, getattr(self, name), 0, 1e9, " s")

    def cut(self, n_bytes: int) -> list[int]:
        """The size of a codec's packet, or of each of its fragments if it is too long."""
        if n_bytes <= self.max_payload:
            return [n_bytes]
        n_full, rest = divmod(n_bytes, self.max_payload - OVERHEAD_BYTES)
        return [self.max_payload] * n_full + [OVERHEAD_BYTES + rest] * bool(rest)

    def air_seconds(self, n_bytes: int) -> float:
        """Time on air of a packet with `n_bytes` of payload."""
        raise NotImplementedError

    def busy_seconds(self, n_bytes: int) -> float:
        """The least time from the start of this packet to the start of the next."""
        air_seconds = self.air_seconds(n_bytes)
        return max(air_seconds / self.duty_limit, air_seconds + self.pause_ms / 1e3)

    def upkeep_milliwatts(self, packets_s: float) -> float:
        """What it costs either end to keep a connection that carries so many packets a second."""
        return 0.0

    def send_millijoules(self, n_bytes: int) -> float:
        """For a packet with `n_bytes` of payload, and the listening after it."""
        sending = self.air_seconds(n_bytes) * self.send_ma
        return self.volts * (sending + self.listen_ms / 1e3 * self.receive_ma)

    def receive_millijoules(self, n_bytes: int) -> float:
        """At the other end, which sends its acknowledgement while this one listens."""
        receiving = self.air_seconds(n_bytes) * self.receive_ma
        return self.volts * (receiving + self.listen_ms / 1e3 * self.send_ma)


@dataclass(frozen=True, kw_only=True)
class SteadyRateLink(Link):
    """Sends a preamble, then bytes at one rate: Bluetooth LE and IEEE 802.15.6."""

    kbit_s: float
    preamble_ms: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range("kbit_s", self.kbit_s, 0.001, 1e6)
        check_range("preamble_ms", self.preamble_ms, 0, 1e6)

    def air_seconds(self, n_bytes: int) -> float:
        return (self.preamble_ms + 8 * (n_bytes + self.overhead_bytes) / self.kbit_s) / 1e3


@dataclass(frozen=True, kw_only=True)
class BluetoothLink(SteadyRateLink):
    """Both ends wake every `interval_ms`, and swap empty packets if there is nothing to send."""

    interval_ms: float = 30.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range("interval_ms", self.interval_ms, 7.5, 16_000, " ms")

    def upkeep_milliwatts(self, packets_s: float) -> float:
        idle_events_s = max(1e3 / self.interval_ms - packets_s, 0)
        microcoulombs = (_EMPTY_MS + _GAP_MS) * self.receive_ma + _EMPTY_MS * self.send_ma
        return idle_events_s * self.volts * microcoulombs / 1e3


@dataclass(frozen=True, kw_only=True)
class LoRaLink(Link):
    """LoRaWAN's uplink: 8 preamble symbols, an explicit header, a CRC and the coding rate 4/5.

    `daily_air_s` is the network's limit on a day's air time, such as 30 on The Things Network.
    """

    spreading_factor: int
    bandwidth_khz: float
    dwell_ms: float | None = None
    daily_air_s: float = DAY_S

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range("spreading_factor", self.spreading_factor, 7, 12)
        check_range("bandwidth_khz", self.bandwidth_khz, 7.8, 500)
        check_range("daily_air_s", self.daily_air_s, 0.001, DAY_S, " s")
        check_range("max_payload + overhead_bytes", self.max_payload + self.overhead_bytes, 0, 255)
        longest_ms = 1e3 * self.air_seconds(self.max_payload)
        if self.dwell_ms is not None and longest_ms > self.dwell_ms:
            raise CodecError(
                f"{self.max_payload} bytes take {longest_ms:.0f} ms on {self.name}, and its "
                f"dwell_ms is {self.dwell_ms:g}; lower max_payload"
            )

    def air_seconds(self, n_bytes: int) -> float:
        symbol_ms = _symbol_ms(self.spreading_factor, self.bandwidth_khz)
        # Symbols longer than 16 ms carry two bits fewer, to tolerate drift.
        bits_a_symbol = self.spreading_factor - 2 * (symbol_ms > 16)
        n_bits = 8 * (n_bytes + self.overhead_bytes) - 4 * self.spreading_factor + 44
        n_blocks = max(math.ceil(n_bits / (4 * bits_a_symbol)), 0)
        return symbol_ms * (20.25 + 5 * n_blocks) / 1e3

    def busy_seconds(self, n_bytes: int) -> float:
        rationed = self.air_seconds(n_bytes) * DAY_S / self.daily_air_s
        return max(super().busy_seconds(n_bytes), rationed)


def _symbol_ms(spreading_factor: int, bandwidth_khz: float) -> float:
    return (1 << spreading_factor) / bandwidth_khz


def _bluetooth(name: str, title: str, max_payload: int) -> Link:
    exchange_ms = _GAP_MS + _EMPTY_MS + _GAP_MS  # The peer's acknowledgement.
    return BluetoothLink(
        name=name,
        title=title,
        max_payload=max_payload,
        overhead_bytes=17,
        kbit_s=1000,
        listen_ms=exchange_ms,
        pause_ms=exchange_ms,
        volts=3.0,
        send_ma=4.8,
        receive_ma=4.6,
    )


def _lorawan(region: str, data_rate: int, spreading: int, khz: int, max_payload: int) -> Link:
    # A class A device opens two windows of at least 6 symbols, the second at SF12 and 2 s later.
    downlink_khz = 125 if region == "EU868" else 500
    first_ms, second_ms = (6 * _symbol_ms(each, downlink_khz) for each in (spreading, 12))
    return LoRaLink(
        name=f"{region.lower()}-dr{data_rate}",
        title=f"LoRaWAN {region}, SF{spreading} at {khz} kHz",
        max_payload=max_payload,
        overhead_bytes=13,
        spreading_factor=spreading,
        bandwidth_khz=khz,
        duty_limit=0.01 if region == "EU868" else 1,
        dwell_ms=400 if region == "US915" else None,
        listen_ms=round(first_ms + second_ms, 3),
        pause_ms=round(2000 + second_ms, 3),
        volts=3.3,
        send_ma=29,
        receive_ma=11.5,
        position_s=6 * 3600,
        profile_s=6 * 3600,
    )


def _body_area_network() -> Link:
    # An acknowledgement is a header and a check value, with a gap of 75 µs on either side.
    exchange_ms = round(0.075 + 0.357 + 8 * 9 / 971.4 + 0.075, 3)
    return SteadyRateLink(
        name="ieee802.15.6",
        title="IEEE 802.15.6 narrowband, 2.4 GHz",
        max_payload=255,
        overhead_bytes=9,
        kbit_s=971.4,
        preamble_ms=0.357,
        listen_ms=exchange_ms,
        pause_ms=exchange_ms,
        volts=3.0,
        send_ma=4.8,
        receive_ma=4.6,
    )


LINKS: dict[str, Link] = {
    link.name: link
    for link in (
        _bluetooth("ble", "Bluetooth LE, default MTU", 20),
        _bluetooth("ble-dle", "Bluetooth LE, data length extension", 244),
        _body_area_network(),
        _lorawan("EU868", 5, 7, 125, 242),
        _lorawan("EU868", 4, 8, 125, 242),
        _lorawan("EU868", 3, 9, 125, 115),
        _lorawan("EU868", 2, 10, 125, 51),
        _lorawan("EU868", 1, 11, 125, 51),
        _lorawan("EU868", 0, 12, 125, 51),
        _lorawan("US915", 4, 8, 500, 242),
        _lorawan("US915", 3, 7, 125, 242),
        _lorawan("US915", 2, 8, 125, 125),
        _lorawan("US915", 1, 9, 125, 53),
        _lorawan("US915", 0, 10, 125, 11),
    )
}
# A region alone means its fastest data rate at 125 kHz.
_ALIASES = {"eu868": "eu868-dr5", "us915": "us915-dr3"}
DEFAULT_LINKS = ("ble", "ble-dle", "ieee802.15.6", "eu868-dr5", "us915-dr3")
DEFAULT_HOP_LINK = "ble-dle"


def find_link(link: Link | str) -> Link:
    if isinstance(link, Link):
        return link
    name = str(link).lower()
    if (found := LINKS.get(_ALIASES.get(name, name))) is None:
        raise CodecError(f"unknown link {name[:40]!r}. {suggest(name[:40], [*_ALIASES, *LINKS])}")
    return found
