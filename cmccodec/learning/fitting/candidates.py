"""The features among which a search chooses, and cutting their families down to those chosen."""

import math
import warnings
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from itertools import product
from typing import Literal

from cmccodec._support.errors import CodecError, Notice, suggest
from cmccodec.analysis.extractor import MAX_FEATURES, check_families
from cmccodec.dsp.segments import count_samples
from cmccodec.features import (
    PAPER_BANDS,
    Autoregressive,
    BandPower,
    Coherence,
    Covariance,
    Envelope,
    TimeDomain,
    Wavelet,
)
from cmccodec.features.base.bands import cut_to_nyquist
from cmccodec.features.base.family import Family
from cmccodec.features.base.per_channel import PerChannel
from cmccodec.features.base.setup import Setup, Signal
from cmccodec.features.covariance import MAX_COVARIANCE_CHANNELS
from cmccodec.learning.fitting.sensor_budget import affordable, check_exportable
from cmccodec.learning.segments import narrow_setup

Target = Literal["c"]

# Welch's windows overlap by half, so this many window lengths give seven of them.
_WINDOWS_A_SEGMENT = 4
_MOST_TAPS = 100
# Below these lie movement and drift.
_EMG_HIGH_PASS_HZ, _EEG_HIGH_PASS_HZ = 20.0, 4.0
_MOST_USUAL_COVARIANCE_CHANNELS = 32


def candidate_families(
    setup: Setup,
    *,
    coherence: bool = True,
    only: Sequence[str] = (),
    keep: Sequence[str] = (),
    target: Target | None = None,
) -> tuple[Family, ...]:
    """Every family that suits `setup`, on all channels and pairs. None of them learns anything.

    Amplitudes are logarithms, on which classes are closer to Gaussian and alike in spread. Their
    linear forms, and what needs both signals if `coherence` is off, come only where `only` or
    `keep` names them. With `only`, there are no features but those that the two name. With the
    `target` "c", all can be exported, and those that nobody named fit a sensor's budget.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Notice)  # Nobody asked for the bands that do not fit.
        usual = _suitable(setup, _usual_families(setup))
        coupling = _suitable(setup, _coherence_families(setup))
    on_request = _suitable(setup, _rarer_families(setup)) + ([] if coherence else coupling)
    families = usual + (coupling if coherence else [])
    for family in _suitable(setup, _covariance_families(setup)):
        is_usual = _is_modest(setup, family) and count_features([*families, family]) <= MAX_FEATURES
        (families if is_usual else on_request).append(family)

    offered = families + on_request
    known = [name for family in offered for name in family.names()]
    kept, named = (set(matching_names(each, known)) for each in (keep, [*only, *keep]))
    families = (narrowed(families, named) if only else families) + narrowed(on_request, named)
    if target == "c":
        families = _for_sensor(setup, families, kept=kept, named=named)
    if not families:
        raise CodecError(f"no feature fits a segment of {setup.segment:g} s; use a longer one")
    return tuple(families)


def count_features(families: Sequence[Family]) -> int:
    return sum(1 for family in families for _ in family.names())


def matching_names(patterns: Sequence[str], names: Sequence[str]) -> list[str]:
    """The names that the patterns match, in which `*` stands for any text."""
    matched: dict[str, None] = {}
    for pattern in patterns:
        literal = pattern.replace("[", "[[]").replace("?", "[?]")
        found = [name for name in names if fnmatchcase(name, literal)]
        if not found:
            alike = [name for name in names if pattern in name] or names
            raise CodecError(f"there is no feature {pattern!r}. {suggest(pattern, alike)}")
        matched.update(dict.fromkeys(found))
    return list(matched)


def narrowed(families: Sequence[Family], names: Collection[str]) -> list[Family]:
    """The families without the channels, pairs, measures and bands that `names` do not need."""
    result: list[Family | None] = []
    for family in families:
        if isinstance(family, PerChannel):
            result.append(family.keeping(names))
        elif isinstance(family, Coherence):
            cells = zip(family.names(), product(family.pairs, family.bands), strict=True)
            if used := [cell for name, cell in cells if name in names]:
                pairs, bands = (tuple(dict.fromkeys(each)) for each in zip(*used, strict=True))
                result.append(replace(family, pairs=pairs, bands=bands))
        elif any(name in names for name in family.names()):
            result.append(family)
    return [family for family in result if family]


def blocks_of(families: Sequence[Family]) -> dict[str, list[str]]:
    """Features that are taken or left together: one measure on all channels, or a whole model."""
    blocks: dict[str, list[str]] = {}
    for family in families:
        for name in family.names():
            measure = name.partition(":")[0]
            if isinstance(family, Autoregressive):
                measure = measure.rstrip("0123456789")
            blocks.setdefault(measure, []).append(name)
    return blocks


def limits_of(name: str) -> tuple[float, float]:
    """The least and the most that a candidate can be."""
    measure = name.partition(":")[0]
    if measure == "cmc":
        return 0.0, 1.0
    is_signed = "log" in measure or measure.removeprefix("eeg_").startswith("ar")
    return -math.inf if is_signed else 0.0, math.inf


def _for_sensor(
    setup: Setup, families: Sequence[Family], *, kept: set[str], named: set[str]
) -> list[Family]:
    exportable = [family for family in families if family.beyond_c(setup) is None]
    check_exportable(setup, narrowed(families, kept) if exportable else families)
    optional = [family for family in exportable if named.isdisjoint(family.names())]
    wanted = [family for family in exportable if family not in optional]
    chosen = affordable(setup, optional, given=narrowed(wanted, named))
    return [family for family in exportable if family in wanted or family in chosen]


def _suitable(setup: Setup, families: Iterator[Family]) -> list[Family]:
    kept = []
    for family in families:
        try:
            check_families(narrow_setup(setup, [family]), [family])
        except CodecError:
            continue  # The segment is too short for it, or the signal too slow.
        kept.append(family)
    return kept


def _usual_families(setup: Setup) -> Iterator[Family]:
    if emg := setup.emg:
        yield TimeDomain(
            channels=emg.channels, measures=("mav", "rms", "wl", "zc", "ssc"), log=True
        )
        yield Autoregressive(channels=emg.channels)
        yield TimeDomain(
            channels=emg.channels, measures=("mav",), log=True, high_pass_hz=_EMG_HIGH_PASS_HZ
        )
        yield Wavelet(channels=emg.channels, measures=("log_max", "log_energy"))
        yield replace(_envelope(emg), log=True)
    for kind, signal in setup.signals.items():
        power = BandPower(channels=signal.channels, kind=kind)
        try:
            yield power.within(rate=signal.rate, segment=setup.segment)
        except CodecError:
            continue


def _coherence_families(setup: Setup) -> Iterator[Family]:
    if not (setup.eeg and setup.emg):
        return
    try:
        bands = cut_to_nyquist(PAPER_BANDS, rate=min(setup.eeg.rate, setup.emg.rate), source="")
    except CodecError:
        return
    window = min(Coherence.window, setup.segment / _WINDOWS_A_SEGMENT)
    n_fft = max(round(window * setup.rate), 1)
    yield Coherence(
        pairs=tuple(product(setup.eeg.channels, setup.emg.channels)),
        bands=tuple(band for band in bands if band.bins(n_fft=n_fft, rate=setup.rate)),
        window=window,
    )


def _covariance_families(setup: Setup) -> Iterator[Family]:
    eeg, emg = (signal.channels if signal else () for signal in (setup.eeg, setup.emg))
    if 1 < len(emg) <= MAX_COVARIANCE_CHANNELS:
        yield Covariance(emg=emg, high_pass_hz=_EMG_HIGH_PASS_HZ)
        yield Covariance(emg=emg, difference=True)
    if 1 < len(eeg) <= MAX_COVARIANCE_CHANNELS:
        yield Covariance(eeg=eeg, high_pass_hz=_EEG_HIGH_PASS_HZ)
    if eeg and emg and len(eeg + emg) <= MAX_COVARIANCE_CHANNELS:
        yield Covariance(eeg=eeg, emg=emg)


def _is_modest(setup: Setup, covariance: Family) -> bool:
    """Whether it is of one signal, quick to search, and has samples enough for its size."""
    (kind, _, channels), *others = covariance.inputs()
    n_times = count_samples(setup.segment, setup.signal(kind).rate)
    return not others and len(channels) <= min(_MOST_USUAL_COVARIANCE_CHANNELS, n_times / 2)


def _rarer_families(setup: Setup) -> Iterator[Family]:
    if emg := setup.emg:
        linear = TimeDomain(channels=emg.channels, measures=("mav", "rms", "iav", "wl"))
        yield linear
        high_passed = replace(linear, high_pass_hz=_EMG_HIGH_PASS_HZ)
        yield high_passed
        yield replace(high_passed, measures=("rms", "iav", "wl", "zc", "ssc"), log=True)
        yield TimeDomain(channels=emg.channels, measures=("iav",), log=True)
        yield Wavelet(channels=emg.channels, measures=("singular",))
        yield _envelope(emg)


def _envelope(emg: Signal) -> Envelope:
    """Smoothing costs a product for each tap and sample, which at 4 kHz would outweigh the rest."""
    return Envelope(channels=emg.channels, smoothing=min(Envelope.smoothing, _MOST_TAPS / emg.rate))
