"""Sending a trial's samples, so that the receiver computes the features."""

from dataclasses import dataclass, fields, replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from cmccodec.datasets import SignalInfo, Stretch, Trial
from cmccodec.dsp.flac import flac_roundtrip
from cmccodec.dsp.segments import Grid
from cmccodec.evaluation import wavelet_coder
from cmccodec.features.base.setup import Setup


class Waveform(NamedTuple):
    """FLAC, or with `bits_per_sample` the wavelet coder."""

    bits_per_sample: float | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class ReceivedTrial(Trial):
    """A trial as decoded for one length of segment.

    `n_bytes` and `prd` have an entry for each (kind, channel). They cover the samples of the
    trial's segments, each once, and not those in which the filters settle.
    """

    stretch: Stretch
    n_bytes: dict[tuple[str, str], int]
    prd: dict[tuple[str, str], float]

    def cut(self, segment_s: float, hop_s: float | None = None) -> Stretch:
        return self.stretch


def send_trial(
    trial: Trial,
    waveform: Waveform,
    setup: Setup,
    infos: dict[str, SignalInfo],
    wanted: set[tuple[str, str]],
) -> ReceivedTrial | None:
    """Code the `wanted` channels at the rates of `setup`. The others are left as they are."""
    stretch = trial.cut(setup.segment, setup.hop)
    if stretch is None:
        return None
    signals: dict[str, Any] = {}
    n_bytes: dict[tuple[str, str], int] = {}
    prd: dict[tuple[str, str], float] = {}
    for kind, signal in setup.signals.items():
        info, samples = infos[kind], _without_gaps(getattr(stretch, kind))
        if signal.rate != info.rate:
            samples = _resample(samples, info.rate, signal.rate)
            info = replace(info, resolution=None)
        grid = Grid(segment=setup.segment, hop=setup.hop, rate=signal.rate)
        start = grid.start(stretch.frames[0])
        stop = grid.start(stretch.frames[-1]) + grid.length
        for row, channel in zip(samples, signal.channels, strict=True):
            if (kind, channel) in wanted:
                scored = row[start:stop]
                decoded, n_bytes[kind, channel] = _roundtrip(scored, waveform, info)
                prd[kind, channel] = percent_rms_difference(scored, decoded)
                row[start:stop] = decoded
                if waveform.bits_per_sample is not None:
                    # The filters must not settle on samples that a lossy receiver never gets.
                    row[:] = np.pad(decoded, (start, len(row) - stop), mode="reflect")
        signals[kind] = samples
    described = {field.name: getattr(trial, field.name) for field in fields(Trial)}
    return ReceivedTrial(**described, stretch=replace(stretch, **signals), n_bytes=n_bytes, prd=prd)


def percent_rms_difference(original: np.ndarray, decoded: np.ndarray) -> float:
    """The PRD, with the mean removed so that an offset does not flatter it."""
    spread = np.linalg.norm(original - original.mean())
    return float(100 * np.linalg.norm(original - decoded) / spread) if spread else 0.0


def _roundtrip(samples: np.ndarray, waveform: Waveform, info: SignalInfo) -> tuple[np.ndarray, int]:
    if waveform.bits_per_sample is None:
        return flac_roundtrip(samples, adc_bits=info.adc_bits, resolution=info.resolution)
    coded = wavelet_coder.encode(samples, bits_per_sample=waveform.bits_per_sample)
    return wavelet_coder.decode(coded, len(samples)), len(coded)


def _without_gaps(samples: np.ndarray) -> np.ndarray:
    """A copy in which each lost sample repeats the one before it."""
    is_known = np.isfinite(samples)
    if is_known.all():
        return samples.copy()
    first = is_known.argmax(axis=1, keepdims=True)
    last_known = np.maximum.accumulate(np.where(is_known, np.arange(samples.shape[1]), first), 1)
    return np.take_along_axis(np.where(is_known, samples, 0.0), last_known, axis=1)


def _resample(samples: np.ndarray, rate: float, new_rate: float) -> np.ndarray:
    from scipy.signal import resample_poly

    ratio = Fraction(new_rate / rate).limit_denominator(1000)
    return resample_poly(samples, ratio.numerator, ratio.denominator, axis=1, padtype="edge")
