"""The features among which a search chooses, and cutting their families down to those chosen."""

import math
import warnings
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from itertools import product

from cmccodec._support.errors import CodecError, Notice, suggest
from cmccodec.features import (
    PAPER_BANDS,
    Autoregressive,
    BandPower,
    Coherence,
    Envelope,
    TimeDomain,
    Wavelet,
)
from cmccodec.features.base.bands import cut_to_nyquist
from cmccodec.features.base.family import Family
from cmccodec.features.base.per_channel import PerChannel
from cmccodec.features.base.setup import Setup, Signal

# Welch's windows overlap by half, so this many window lengths give seven of them.
_WINDOWS_A_SEGMENT = 4
_MOST_TAPS = 100


def candidate_families(
    setup: Setup, *, coherence: bool = True, only: Sequence[str] = (), keep: Sequence[str] = ()
) -> tuple[Family, ...]:
    """Every family that suits `setup`, on all channels and pairs. None of them learns anything.

    Amplitudes are logarithms, on which classes are closer to Gaussian and alike in spread. Their
    linear forms, and coherence if it is switched off, come only where `only` or `keep` names
    them. With `only`, there are no features but those that the two name.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Notice)  # Nobody asked for the bands that do not fit.
        usual = _suitable(setup, _usual_families(setup))
        coupling = _suitable(setup, _coherence_families(setup))
    on_request = _suitable(setup, _linear_families(setup)) + ([] if coherence else coupling)
    families = usual + (coupling if coherence else [])
    known = [name for family in families + on_request for name in family.names()]
    named = set(matching_names([*only, *keep], known))
    families = (narrowed(families, named) if only else families) + narrowed(on_request, named)
    if not families:
        raise CodecError(f"no feature fits a segment of {setup.segment:g} s; use a longer one")
    return tuple(families)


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


def _suitable(setup: Setup, families: Iterator[Family]) -> list[Family]:
    kept = []
    for family in families:
        try:
            family.check(setup)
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


def _linear_families(setup: Setup) -> Iterator[Family]:
    if emg := setup.emg:
        yield TimeDomain(channels=emg.channels, measures=("mav", "rms", "iav", "wl"))
        yield TimeDomain(channels=emg.channels, measures=("iav",), log=True)
        yield Wavelet(channels=emg.channels, measures=("singular",))
        yield _envelope(emg)


def _envelope(emg: Signal) -> Envelope:
    """Smoothing costs a product for each tap and sample, which at 4 kHz would outweigh the rest."""
    return Envelope(channels=emg.channels, smoothing=min(Envelope.smoothing, _MOST_TAPS / emg.rate))
