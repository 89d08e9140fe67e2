"""What a stream of frames or of samples asks of a link, and of the sensor that sends it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cmccodec._support.record import Record, check_range
from cmccodec.analysis.extractor import Features, inputs_of
from cmccodec.analysis.stream import channels_read
from cmccodec.encoder import Packetiser
from cmccodec.features.base.setup import Kind
from cmccodec.links.plan import count_that_fit, count_usual_bits, find_plan
from cmccodec.links.radios import Link
from cmccodec.profile import Profile
from cmccodec.wire import layout

_FEWEST_BATCHES = 4


@dataclass(frozen=True, kw_only=True)
class Sensor(Record):
    """Assumptions about a sensor, apart from its radio.

    `channel_mw` is a channel's amplifier and converter. `cpu_mw` is charged for CPU time as it is
    measured on this computer: the default is that of a processor 100 times slower that draws 10 mW.
    `spectrum_bits` is the depth of each number in the spectra that one sensor sends another.
    """

    battery_mah: float = 225.0
    battery_volts: float = 3.0
    channel_mw: float = 0.3
    cpu_mw: float = 1000.0
    spectrum_bits: int = 12

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range("battery_mah", self.battery_mah, 1e-6, 1e9)
        check_range("battery_volts", self.battery_volts, 1e-6, 1e6)
        check_range("channel_mw", self.channel_mw, 1e-9, 1e6)
        check_range("cpu_mw", self.cpu_mw, 0, 1e9)
        check_range("spectrum_bits", self.spectrum_bits, 1, 64)


@dataclass(frozen=True, kw_only=True)
class Power:
    """Estimates for one sensor. `total_mw` adds its amplifiers to the radio and the CPU."""

    radio_mw: float
    cpu_mw: float
    total_mw: float
    battery_days: float


def estimate_power(sensor: Sensor, *, radio_mw: float, cpu_share: float, n_channels: int) -> Power:
    cpu_mw = cpu_share * sensor.cpu_mw
    total_mw = radio_mw + cpu_mw + n_channels * sensor.channel_mw
    days = sensor.battery_mah * sensor.battery_volts / total_mw / 24
    return Power(radio_mw=radio_mw, cpu_mw=cpu_mw, total_mw=total_mw, battery_days=days)


@dataclass(frozen=True, kw_only=True)
class Traffic:
    """Means over time. `bit_s` leaves out all overhead, and `packet_bytes` the link's own.

    `duty_cycle` is the share of time on air. `load` is the share of what the link allows, counting
    its duty limit and the pause after each packet. `delay_s` is the wait for a packet to fill.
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


def frame_traffic(profile: Profile, features: Features, link: Link) -> Traffic:
    """Of the real packets, batched as planned, or else as far as they can be."""
    plan = find_plan(profile, link)
    batch = plan.batch if plan else count_that_fit(link, count_usual_bits(profile))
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
) -> Traffic:
    air_seconds = math.fsum(map(link.air_seconds, sizes))
    load = math.fsum(map(link.busy_seconds, sizes)) / seconds
    return Traffic(
        fits=can_fit and load <= 1 + 1e-9,
        bit_s=n_bits / seconds,
        packets_s=len(sizes) / seconds,
        packet_bytes=sum(sizes) / len(sizes),
        air_ms=1e3 * air_seconds / len(sizes),
        duty_cycle=air_seconds / seconds,
        load=load,
        delay_s=delay_s,
        send_mw=math.fsum(map(link.send_millijoules, sizes)) / seconds,
        receive_mw=math.fsum(map(link.receive_millijoules, sizes)) / seconds,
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
