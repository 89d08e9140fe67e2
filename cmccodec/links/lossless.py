"""The bit rate of streaming a workload's samples through FLAC."""

import time
from dataclasses import dataclass

import numpy as np

from cmccodec._support.extras import require
from cmccodec.dsp import gaps
from cmccodec.dsp.flac import flac_roundtrip
from cmccodec.links.traffic import channels_of, raw_bit_rate, share_sent
from cmccodec.links.workload import Workload
from cmccodec.profile import Profile

_BLOCK_SAMPLES = 4096  # What libFLAC gathers, at its default level, before it writes anything.


@dataclass(frozen=True, kw_only=True)
class Lossless:
    """`cpu_share` includes decoding. `block_s` is how long the slowest signal's block takes."""

    bit_s: float
    cpu_share: float
    block_s: float


def measure_lossless(profile: Profile, workload: Workload) -> Lossless:
    require("soundfile", "bench")  # Loading it must not count as coding time.
    bit_s = cpu_seconds = 0.0
    for kind, signal in profile.signals.items():
        rows = [signal.channels.index(name) for name in channels_of(profile, kind)]
        samples, n_bytes = workload.samples[kind][rows], 0
        if gaps.mark_gaps(samples):
            first_known = samples[np.arange(len(rows)), np.isfinite(samples).argmax(axis=1)]
            samples = gaps.hold_through_gaps(samples, np.nan_to_num(first_known))
        for channel in samples:
            start = time.process_time()
            n_bytes += flac_roundtrip(channel, adc_bits=signal.adc_bits)[1]
            cpu_seconds += time.process_time() - start
        bit_s += raw_bit_rate(profile, kind) * 8 * n_bytes / (samples.size * signal.adc_bits)
    share = share_sent(profile)
    return Lossless(
        bit_s=bit_s,
        cpu_share=share * cpu_seconds / workload.seconds,
        block_s=_BLOCK_SAMPLES / share / min(signal.rate for signal in profile.signals.values()),
    )
