"""What a stream of frames or of samples asks of a link, and of the sensor that sends it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from cmccodec._support.record import Record, check_range
from cmccodec.analysis.extractor import Features, inputs_of
from cmccodec.analysis.stream import channels_read
from cmccodec.encoder import Packetiser
from cmccodec.features.base.setup import Kind
from cmccodec.links.announcements import Announcements
from cmccodec.links.plan import fill_packet, find_plan
from cmccodec.links.radios import DAY_S, Link
from cmccodec.profile import Profile
from cmccodec.wire import layout

_FEWEST_BATCHES = 4


@dataclass(frozen=True, kw_only=True)
class Sensor(Record):
    """Assumptions about a sensor, apart from its radio.

    The battery holds `battery_mah` at `battery_volts`. `channel_mw` is a channel's amplifier and
    converter. `spectrum_bits` is the depth of each number in the spectra that one sensor sends
    another.

    Where the encoder's instructions are known, a microcontroller runs them at `mcu_mhz`, takes
    `mcu_cycles` for each, and draws `mcu_mw` meanwhile; FLAC then takes `flac_instructions` a
    sample. Otherwise `cpu_mw` is charged for CPU time as it is measured on this computer: the
    default is that of a processor 100 times slower that draws 10 mW.

    An input out of range raises CodecError.
    """

    battery_mah: float = 225.0
    battery_volts: float = 3.0
    channel_mw: float = 0.3
    cpu_mw: float = 1000.0
    spectrum_bits: int = 12
    mcu_mhz: float = 64.0
    mcu_cycles: float = 1.5
    mcu_mw: float = 9.9
    flac_instructions: float = 100.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range("battery_mah", self.battery_mah, 1e-6, 1e9)
        check_range("battery_volts", self.battery_volts, 1e-6, 1e6)
        check_range("channel_mw", self.channel_mw, 1e-9, 1e6)
        check_range("cpu_mw", self.cpu_mw, 0, 1e9)
        check_range("spectrum_bits", self.spectrum_bits, 1, 64)
        for name in ("mcu_mhz", "mcu_cycles"):
            check_range(name, getattr(self, name), 1e-3, 1e6)
        for name in ("mcu_mw", "flac_instructions"):
            check_range(name, getattr(self, name), 0, 1e9)


def mcu_share(sensor: Sensor, instructions_s: float) -> float:
    """The share of time that the microcontroller spends on so many instructions a second."""
    return instructions_s * sensor.mcu_cycles / (1e6 * sensor.mcu_mhz)


@dataclass(frozen=True, kw_only=True)
class Power:
    """Estimates for one sensor. `total_mw` adds its amplifiers to the radio and the CPU."""

    radio_mw: float
    cpu_mw: float
    total_mw: float
    battery_days: float


def estimate_power(sensor: Sensor, *, radio_mw: float, cpu_mw: float, n_channels: int) -> Power:
    total_mw = radio_mw + cpu_mw + n_channels * sensor.channel_mw
    days = sensor.battery_mah * sensor.battery_volts / total_mw / 24
    return Power(radio_mw=radio_mw, cpu_mw=cpu_mw, total_mw=total_mw, battery_days=days)


@dataclass(frozen=True, kw_only=True)
class Traffic:
    """Means over time. `bit_s` leaves out all overhead, and `packet_bytes` the link's own.

    `duty_cycle` is the share of time that these packets are on air, and `delay_s` the wait for one
    to fill. The rest counts announcements too: `daily_air_s` is a day's time on air, and `load` the
    share of what the link allows, by its limits and the pause after each packet. `send_mw` includes
    `announce_mw`, and the connection's `upkeep_mw`; `receive_mw` is the same at the other end.
    """

    fits: bool
    bit_s: float
    packets_s: float
    packet_bytes: float
    air_ms: float
    duty_cycle: float
    load: float
    delay_s: float
    send_mw: float
    receive_mw: float
    daily_air_s: float
    announce_mw: float
    upkeep_mw: float


def frame_traffic(profile: Profile, features: Features, link: Link, *, batch: int = 1) -> Traffic:
    """Of the real packets, batched as planned, or else as far as they can be."""
    plan = find_plan(profile, link, batch=batch)
    batch = plan.batch if plan else fill_packet(profile, link)[0]
    # Frames are repeated up to whole batches, so that a last, short packet does not count.
    n_frames = batch * max(math.ceil(len(features.flags) / batch), _FEWEST_BATCHES)
    rows = np.arange(n_frames) % len(features.flags)
    packetiser = Packetiser(profile, max_payload=link.max_payload, batch=batch)
    packets = packetiser.push(Features(features.values[rows], features.flags[rows]))
    return _traffic(
        link,
        [len(packet) for packet in packets + packetiser.flush()],
        seconds=n_frames * profile.hop,
        n_bits=packetiser.payload_bits,
        delay_s=round((batch - 1) * profile.hop, 9),
        can_fit=plan is not None,
        announcements=Announcements(profile, link),
    )


def steady_traffic(bit_s: float, link: Link, *, block_s: float = 0.0) -> Traffic:
    """Of full packets with the codec's own overhead. The bits come a block of `block_s` late."""
    n_bits = 8 * (link.max_payload - layout.OVERHEAD_BYTES)
    seconds = n_bits / bit_s
    return _traffic(
        link, [link.max_payload], seconds=seconds, n_bits=n_bits, delay_s=block_s + seconds
    )


def _traffic(
    link: Link,
    sizes: Sequence[int],
    *,
    seconds: float,
    n_bits: int,
    delay_s: float,
    can_fit: bool = True,
    announcements: Announcements | None = None,
) -> Traffic:
    def announced(cost: Callable[[int], float]) -> float:
        return announcements.a_second(cost) if announcements else 0.0

    def a_second(cost: Callable[[int], float]) -> float:
        return math.fsum(map(cost, sizes)) / seconds + announced(cost)

    air_seconds = math.fsum(map(link.air_seconds, sizes))
    load = a_second(link.busy_seconds)
    upkeep_mw = link.upkeep_milliwatts(a_second(lambda _: 1))
    return Traffic(
        fits=can_fit and load <= 1 + 1e-9,
        bit_s=n_bits / seconds,
        packets_s=len(sizes) / seconds,
        packet_bytes=sum(sizes) / len(sizes),
        air_ms=1e3 * air_seconds / len(sizes),
        duty_cycle=air_seconds / seconds,
        load=load,
        delay_s=delay_s,
        send_mw=a_second(link.send_millijoules) + upkeep_mw,
        receive_mw=a_second(link.receive_millijoules) + upkeep_mw,
        daily_air_s=DAY_S * a_second(link.air_seconds),
        announce_mw=announced(link.send_millijoules),
        upkeep_mw=upkeep_mw,
    )


def channels_of(profile: Profile, kind: Kind) -> tuple[str, ...]:
    """The channels that the profile reads, references included."""
    return channels_read(profile.signal(kind), inputs_of(profile.features, kind))


def raw_bit_rate(profile: Profile, kind: Kind) -> float:
    """Of the samples that the profile reads, each once, at the converter's depth."""
    signal = profile.signal(kind)
    return len(channels_of(profile, kind)) * signal.rate * signal.adc_bits * share_sent(profile)


def share_sent(profile: Profile) -> float:
    """Samples between segments need not be streamed either."""
    return min(profile.segment / profile.hop, 1)
