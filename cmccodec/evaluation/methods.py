"""The methods whose features are fixed in advance. Each yields its attempts, fold by fold."""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from cmccodec.evaluation import autoencoder
from cmccodec.evaluation.attempt import Attempt, Setting
from cmccodec.evaluation.baseline_families import Derived
from cmccodec.evaluation.cells import Cell
from cmccodec.evaluation.problem import Problem
from cmccodec.evaluation.sources import WAVEFORM_COLUMNS, families_of, paper_profile
from cmccodec.features.base.family import Family
from cmccodec.learning.fitting.transitions import with_transitions
from cmccodec.learning.segments import Segments
from cmccodec.learning.splits import Fold
from cmccodec.profile import Profile
from cmccodec.wire.layout import OVERHEAD_BYTES
from cmccodec.wire.quantisers import Quantiser, QuantiserBank
from cmccodec.wire.values import Coding, Value, make_table

_RANGE_PERCENTILES = (0.5, 99.5)
_SPECTRUM_RANGE_DB = 80.0
_UNSEEN_LEVEL_SHARE = 0.02

_paper_profile = functools.lru_cache(maxsize=256)(paper_profile)


def cmc(problem: Problem, cell: Cell) -> Iterator[Attempt]:
    setup = problem.segments.setup
    for bits in cell.bits:
        for coding in cell.codings:
            profile = _paper_profile(setup, cell.source.pair, bits=bits, coding=coding)
            yield from _as_it_is(problem, cell, profile, bits)


def own_profile(problem: Problem, cell: Cell) -> Iterator[Attempt]:
    assert cell.source.profile is not None
    return _as_it_is(problem, cell, cell.source.profile.content, None)


def _as_it_is(
    problem: Problem, cell: Cell, profile: Profile, bits: int | None
) -> Iterator[Attempt]:
    """The codec learns nothing, so one pass through packets serves all folds."""
    received = problem.send(profile, problem.segments)
    for fold in problem.folds:
        inputs = received.values[fold.train], received.values[fold.test]
        sent = problem.segments.take(fold.test)
        for name in cell.classifiers:
            classifier = problem.train(name, inputs[0], fold)
            yield Attempt(
                setting=Setting(name, bits, profile.coding),
                predicted=classifier.predict(inputs[1]),
                payload_bits=received.payload_bits[fold.test],
                air_bits=received.air_bits[fold.test],
                families=profile.features,
                profile=profile,
                sent=sent,
                classifier=classifier,
                inputs=inputs,
            )


def scalar(problem: Problem, cell: Cell) -> Iterator[Attempt]:
    """Each feature has a uniform quantiser of its own."""
    families = families_of(problem.plan, cell.source)
    sharing = np.arange(len(problem.segments.names))
    for fold in problem.folds:
        yield from _quantised(problem, cell, fold, problem.segments, families, sharing)


def eemg(problem: Problem, cell: Cell) -> Iterator[Attempt]:
    """The values of one spectrum share a quantiser."""
    families = families_of(problem.plan, cell.source)
    sharing = np.array([at for at, family in enumerate(families) for _ in family.names()])
    for fold in problem.folds:
        yield from _quantised(
            problem, cell, fold, problem.segments, families, sharing, _SPECTRUM_RANGE_DB
        )


def autoencoded(problem: Problem, cell: Cell) -> Iterator[Attempt]:
    family = Derived(count=autoencoder.BOTTLENECK, sources=families_of(problem.plan, cell.source))
    spectra = problem.segments
    for fold in problem.folds:
        codes = autoencoder.bottleneck(spectra.values, fold.train, seed=problem.plan.study.seed)
        segments = replace(spectra, names=tuple(family.names()), values=codes)
        yield from _quantised(problem, cell, fold, segments, [family], np.arange(family.count))


def unquantised(problem: Problem, cell: Cell) -> Iterator[Attempt]:
    """A bound: each feature as a 32-bit float."""
    values = problem.segments.values.astype(np.float32)
    payload_bits = np.full(len(values), 8 * values[0].nbytes)
    return _classified(problem, cell, values.astype(float), payload_bits)


def waveform(problem: Problem, cell: Cell) -> Iterator[Attempt]:
    """The table's features come from decoded samples."""
    values, costs = np.split(problem.segments.values, [-len(WAVEFORM_COLUMNS)], axis=1)
    return _classified(problem, cell, values, costs[:, 0])


def label(problem: Problem, cell: Cell) -> Iterator[Attempt]:
    """A bound: the sensor classifies its unquantised features, and sends only the class."""
    classes = np.unique(problem.labels)
    family = Derived(count=1, sources=families_of(problem.plan, cell.source))
    (name,) = family.names()
    plain = Profile(
        **problem.segments.setup.to_plain(),
        features=(family,),
        values=(Value(name=name),),
        quantisers=(Quantiser(levels=len(classes), low=-0.5, high=len(classes) - 0.5),),
    )
    values = problem.segments.values.astype(np.float32).astype(float)
    for fold, classifier in product(problem.folds, cell.classifiers):
        predicted = problem.train(classifier, values[fold.train], fold).predict(values)
        numbers = classes.searchsorted(predicted).astype(float)[:, np.newaxis]
        labelled = replace(problem.segments, names=(name,), values=numbers)
        profile, sent = plain, labelled.take(fold.test)
        if problem.plan.study.batch > 1:  # As a fitted profile may, so that the two compare.
            profile = with_transitions(plain, labelled.take(fold.train))
        received = problem.send(profile, sent)
        yield Attempt(
            setting=Setting(classifier, coding="fixed"),
            predicted=classes[np.rint(received.values[:, 0]).astype(int)],
            payload_bits=received.payload_bits,
            air_bits=received.air_bits,
            families=profile.features,
            profile=profile,
            sent=sent,
        )


def _classified(
    problem: Problem, cell: Cell, values: np.ndarray, payload_bits: np.ndarray
) -> Iterator[Attempt]:
    """For what no profile carries. Each batch of segments is charged one packet's overhead."""
    air_bits = payload_bits + 8 * OVERHEAD_BYTES / problem.plan.study.batch
    families = families_of(problem.plan, cell.source)
    for fold in problem.folds:
        for name in cell.classifiers:
            yield Attempt(
                setting=Setting(name),
                predicted=problem.train(name, values[fold.train], fold).predict(values[fold.test]),
                payload_bits=payload_bits[fold.test],
                air_bits=air_bits[fold.test],
                families=families,
            )


def _quantised(
    problem: Problem,
    cell: Cell,
    fold: Fold,
    segments: Segments,
    families: Sequence[Family],
    sharing: np.ndarray,
    widest: float = math.inf,
) -> Iterator[Attempt]:
    """Feature i uses quantiser and table `sharing[i]`, fitted to the fold's training segments."""
    training, sent = segments.values[fold.train], segments.take(fold.test)
    members = [sharing == at for at in range(sharing.max() + 1)]
    ranges = [_range(training[:, each], widest) for each in members]
    plain, with_tables = _values(segments.names, tuple(sharing.tolist()))
    for bits in cell.bits:
        assert bits is not None
        quantisers = tuple(Quantiser(levels=1 << bits, low=a, high=b) for a, b in ranges)
        # Packets would give the same values. Only test segments go through them.
        bank = QuantiserBank(quantisers, sharing.tolist())
        decoded = bank.dequantise(bank.quantise(np.where(np.isfinite(training), training, 0))[0])
        for coding in cell.codings:
            pairs = zip(quantisers, members, strict=True) if coding != "fixed" else ()
            profile = Profile(
                **segments.setup.to_plain(),
                features=tuple(families),
                values=plain if coding == "fixed" else with_tables,
                quantisers=quantisers,
                coding=coding,
                tables=tuple(_table(coding, each, decoded[:, own]) for each, own in pairs),
            )
            received = problem.send(profile, sent)
            for name in cell.classifiers:
                classifier = problem.train(name, decoded, fold)
                yield Attempt(
                    setting=Setting(name, bits, coding),
                    predicted=classifier.predict(received.values),
                    payload_bits=received.payload_bits,
                    air_bits=received.air_bits,
                    families=families,
                    profile=profile,
                    sent=sent,
                    classifier=classifier,
                    inputs=(decoded, received.values),
                )


@functools.lru_cache(maxsize=16)
def _values(
    names: tuple[str, ...], sharing: tuple[int, ...]
) -> tuple[tuple[Value, ...], tuple[Value, ...]]:
    """Without tables and with them. Checking hundreds of values in every fold would be slow."""
    owners = list(zip(names, sharing, strict=True))
    return (
        tuple(Value(name=name, quantiser=at) for name, at in owners),
        tuple(Value(name=name, quantiser=at, table=at) for name, at in owners),
    )


def _range(values: np.ndarray, widest: float) -> tuple[float, float]:
    low, high = np.percentile(values, _RANGE_PERCENTILES).tolist()
    return (max(low, high - widest), high) if high - low > 1e-9 else (low - 1, high + 1)


def _table(coding: Coding, quantiser: Quantiser, decoded: np.ndarray) -> tuple[int, ...]:
    counts = np.histogram(decoded, quantiser.levels, (quantiser.low, quantiser.high))[0]
    # With more levels than training values, an unseen level is no rarity.
    unseen = max(_UNSEEN_LEVEL_SHARE * decoded.size / quantiser.levels, 0.5)
    return make_table(coding, counts + unseen)
