"""The constants of `cmc_features.h`: each family's settings, and the scratch that it needs."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from cmccodec.dsp.segments import count_samples
from cmccodec.dsp.spectra import Welch
from cmccodec.export._signals import SignalPlan
from cmccodec.export._source import NULL, Initialiser, Memory, Source
from cmccodec.features import Autoregressive, Band, BandPower, Coherence, Covariance, TimeDomain
from cmccodec.features.base.family import Family
from cmccodec.profile import Profile


class _Stage(NamedTuple):
    """`name` is that of the C file, function and settings, without `cmc_`."""

    name: str
    settings: dict[str, Initialiser]
    n_scratch: int


class _Spectrum(NamedTuple):
    welch: dict[str, Initialiser]
    bands: str
    n_bins: int
    n_scratch: int


def describe_families(
    profile: Profile, plans: Sequence[SignalPlan], source: Source, memory: Memory
) -> tuple[list[Initialiser], set[str]]:
    """A `cmc_family` for each, and the names of the stages that they use."""
    described: list[Initialiser] = []
    used, first = set(), 0
    for family in profile.features:
        names = list(family.names())
        source.heading(f"Features {first} to {first + len(names) - 1}, from {names[0]}")
        inputs, length = _describe_inputs(family, plans, source)
        name, settings, n_scratch = _STAGES[type(family)](family, profile, length, source)
        memory.need_scratch(n_scratch)
        described.append(
            {
                "compute": f"cmc_{name}",
                "settings": source.struct(f"cmc_{name}_settings", name, **settings),
                "inputs": inputs,
                "length": length,
                "first": first,
            }
        )
        used.add(name)
        first += len(names)
    return described, used


def _describe_inputs(
    family: Family, plans: Sequence[SignalPlan], source: Source
) -> tuple[list[Initialiser], int]:
    inputs: list[Initialiser] = [{"rows": NULL, "n_rows": 0, "signal": 0, "view": 0}] * 2
    for at, (kind, view, channels) in enumerate(family.inputs()):
        (plan,) = (each for each in plans if each.kind == kind)
        inputs[at] = {
            "rows": source.array("uint16_t", "rows", map(plan.rows.index, channels)),
            "n_rows": len(channels),
            "signal": plans.index(plan),
            "view": plan.views.index(view),
        }
    return inputs, plan.length(view)


def _spectrum(welch: Welch, bands: Sequence[Band], rate: float, source: Source) -> _Spectrum:
    n_fft = welch.n_fft
    members = [band.bins(n_fft=n_fft, rate=rate) for band in bands]
    first = min(bins.start for bins in members)
    n_bins = max(bins.stop for bins in members) - first
    circle = np.exp(-2j * np.pi * np.arange(n_fft) / n_fft).round(12)
    described: dict[str, Initialiser] = {
        "circle": source.floats("circle", circle.view(float)),
        "n_fft": n_fft,
        "n_looks": welch.n_looks,
        "first_bin": first,
        "n_bins": n_bins,
    }
    edges = [[bins.start - first, bins.stop - first] for bins in members]
    n_scratch = 2 * n_fft * (1 + n_fft % 2)
    return _Spectrum(described, source.array("cmc_band", "bands", edges), n_bins, n_scratch)


def _coherence(family: Coherence, profile: Profile, length: int, source: Source) -> _Stage:
    welch = Welch(length, count_samples(family.window, profile.rate))
    spectrum = _spectrum(welch, family.bands, profile.rate, source)
    eeg, emg = (each.channels for each in family.inputs())
    pairs = [at for a, b in family.pairs for at in (eeg.index(a), emg.index(b))]
    settings: dict[str, Initialiser] = {
        "welch": spectrum.welch,
        "bands": spectrum.bands,
        "pairs": source.array("uint16_t", "pairs", pairs),
        "n_bands": len(family.bands),
        "n_pairs": len(family.pairs),
        "rectify": family.rectify,
    }
    n_rows = len(eeg) + len(emg)
    n_sums = (3 * n_rows + 2 * len(family.pairs)) * spectrum.n_bins
    return _Stage("coherence", settings, n_rows + n_sums + spectrum.n_scratch)


def _band_power(family: BandPower, profile: Profile, length: int, source: Source) -> _Stage:
    rate = profile.signal(family.kind).rate
    welch = Welch(length, count_samples(min(family.window, profile.segment), rate))
    spectrum = _spectrum(welch, family.bands, rate, source)
    taper = 1 - np.cos(2 * np.pi * np.arange(welch.n_fft) / welch.n_fft)
    settings: dict[str, Initialiser] = {
        "welch": spectrum.welch,
        "bands": spectrum.bands,
        "n_bands": len(family.bands),
        "scale": 2 / (welch.n_fft * welch.n_looks * float(taper @ taper)),
        "log_floor": 2 * math.log10(family.floor),
    }
    return _Stage("band_power", settings, length + 3 * spectrum.n_bins + spectrum.n_scratch)


def _time_domain(family: TimeDomain, _: Profile, length: int, source: Source) -> _Stage:
    measures = [f"CMC_{measure.upper()}" for measure in family.measures]
    settings: dict[str, Initialiser] = {
        "measures": source.array("uint8_t", "measures", measures),
        "n_measures": len(measures),
        "is_log": family.log,
        "threshold": family.threshold,
        "log_floor": math.log10(family.floor),
    }
    return _Stage("time_domain", settings, length)


def _autoregressive(family: Autoregressive, _: Profile, length: int, __: Source) -> _Stage:
    step, is_split = length // (family.windows + 1), family.windows > 1
    window = 2 * step if is_split else length
    settings: dict[str, Initialiser] = {
        "order": family.order,
        "n_windows": family.windows,
        "step": step,
        "window": window,
    }
    return _Stage("autoregressive", settings, 2 * (window + family.order) + length * is_split)


def _covariance(family: Covariance, _: Profile, length: int, __: Source) -> _Stage:
    settings: dict[str, Initialiser] = {
        "difference": family.difference,
        "shrinkage": family.shrinkage,
        "log_floor": 2 * math.log10(family.floor),
    }
    n_rows = len(family.eeg) + len(family.emg)
    return _Stage("covariance", settings, n_rows * (3 + 2 * n_rows + length))


_STAGES: dict[type[Family], Callable[[Any, Profile, int, Source], _Stage]] = {
    Coherence: _coherence,
    BandPower: _band_power,
    TimeDomain: _time_domain,
    Autoregressive: _autoregressive,
    Covariance: _covariance,
}
