"""From a recipe and training segments to values, quantisers and tables."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from cmccodec.learning.fitting import quantising
from cmccodec.learning.fitting.allocation import MOST_BITS, allocate_bits
from cmccodec.learning.fitting.candidates import limits_of
from cmccodec.learning.fitting.discriminant import Axes, Gaussians, class_means
from cmccodec.learning.fitting.selection import Sample, Selection
from cmccodec.learning.fitting.trained_axes import blur_of, even_points, train_axes
from cmccodec.wire.quantisers import Quantiser
from cmccodec.wire.values import Coding, Value, ValueCoder

_QUANTISERS = {"uniform": quantising.uniform, "Lloyd-Max": quantising.lloyd_max}
# More would make two measures of one muscle look independent, and both would be sent.
_PLAIN_SHRINKAGE = 0.05
# What rounding the weights may add to an axis, as a share of a class's spread along it.
_WEIGHT_NOISE = 0.3
# With fewer segments a class, blurring them costs a classifier more than it teaches.
_FEWEST_ROWS_BLURRED = 50


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """One way to spend `bits`, counted at fixed width. It can be followed on any training set.

    `width` is the bits of each trained axis. `kept` columns are sent as they are, with uniform
    quantisers of at least `keep_bits`.
    """

    selection: Selection
    bits: int
    projection: Literal["none", "discriminant", "trained"] = "none"
    quantiser: Literal["uniform", "Lloyd-Max"] = "uniform"
    width: int = 0
    coding: Coding = "fixed"
    kept: tuple[int, ...] = ()
    keep_bits: int = 0


@dataclass(frozen=True, kw_only=True)
class Design:
    """The coding half of a profile. Weights run over `names`, which are the candidate `columns`.

    `drift` is (n_directions, n_values): how far the values may move in a later session.
    """

    columns: np.ndarray
    names: tuple[str, ...]
    values: tuple[Value, ...]
    quantisers: tuple[Quantiser, ...]
    coding: Coding = "fixed"
    tables: tuple[tuple[int, ...], ...] = ()
    max_bits: int | None = None
    drift: np.ndarray | None = None

    @cached_property
    def _coder(self) -> ValueCoder:
        return ValueCoder(
            source_names=self.names,
            values=self.values,
            quantisers=self.quantisers,
            coding=self.coding,
            tables=self.tables,
            max_bits=self.max_bits,
        )

    def codes(self, candidates: np.ndarray) -> np.ndarray:
        return self._coder.bank.quantise(self._coder.project(candidates[:, self.columns]))[0]

    def frame_bits(self, candidates: np.ndarray) -> np.ndarray:
        """What each frame would take if there were no budget."""
        return np.array([len(bits) for bits in self._coder.entropy.write(self.codes(candidates))])

    def decoded(self, candidates: np.ndarray) -> np.ndarray:
        codes = self.codes(candidates)
        if self.max_bits is not None:
            too_long = np.flatnonzero(self.frame_bits(candidates) > self.max_bits)
            frames, _ = self._coder.encode(candidates[too_long][:, self.columns])
            for row, bits in zip(too_long, frames, strict=True):
                codes[row] = self._coder.entropy.read(bits, 0)[0]
        return self._coder.bank.dequantise(codes)

    def examples(self, candidates: np.ndarray, *, seed: int) -> np.ndarray:
        """The decoded values for a classifier to learn from.

        Trained axes gather each class of the training data into a few cells. Without drift, a
        classifier would never see the cells between them, in which new data falls.
        """
        if self.drift is None:
            return self.decoded(candidates)
        noise = np.random.default_rng(seed).standard_normal((len(candidates), len(self.drift)))
        values = self._coder.project(candidates[:, self.columns]) + noise @ self.drift
        return self._coder.bank.dequantise(self._coder.bank.quantise(values)[0])


def follow(recipe: Recipe, sample: Sample, names: Sequence[str], *, seed: int) -> Design:
    """`names` are those of all candidates. The design has no `max_bits` yet."""
    if recipe.projection == "none":
        design = _plain(recipe, sample, names)
    else:
        design = _projected(recipe, sample, names, seed)
    if recipe.coding == "fixed":
        return design
    return replace(
        design,
        values=tuple(replace(value, table=value.quantiser) for value in design.values),
        coding=recipe.coding,
        tables=tuple(
            quantising.trained_table(recipe.coding, codes, quantiser.levels)
            for codes, quantiser in zip(
                design.codes(sample.values).T, design.quantisers, strict=True
            )
        ),
    )


def with_finer_kept(design: Design, sample: Sample, *, n_kept: int, budget: int) -> Design:
    """Bits that the classifier has no use for go to the kept features, which come first."""
    bits = np.array([each.width for each in design.quantisers])
    while n_kept and bits.sum() < budget and bits[:n_kept].min() < MOST_BITS:
        bits[bits[:n_kept].argmin()] += 1
    finer = (
        _for_feature(design.names[at], "uniform", sample.values[:, design.columns[at]], bits[at])
        for at in range(n_kept)
    )
    return replace(design, quantisers=(*finer, *design.quantisers[n_kept:]))


def _plain(recipe: Recipe, sample: Sample, names: Sequence[str]) -> Design:
    columns = _with_kept(recipe, sample.informative(sample.columns(recipe.selection)))
    features = sample.values[:, columns]
    is_kept = np.isin(columns, recipe.kept)
    # Recipes that differ only in their quantiser or coding share out their bits alike.
    if (key := replace(recipe, quantiser="uniform", coding="fixed")) not in sample.allocations:
        model = Gaussians(features, sample.targets, _PLAIN_SHRINKAGE)
        sample.allocations[key] = allocate_bits(
            model.means,
            model.covariance,
            np.ptp(features, axis=0),
            least=recipe.keep_bits * is_kept,
            budget=recipe.bits,
        )
    bits = sample.allocations[key]
    sent = np.flatnonzero(bits)
    sent_names = tuple(names[column] for column in columns[sent])
    return Design(
        columns=columns[sent],
        names=sent_names,
        values=tuple(Value(name=name, quantiser=at) for at, name in enumerate(sent_names)),
        quantisers=tuple(
            _for_feature(
                name, "uniform" if is_kept[at] else recipe.quantiser, features[:, at], bits[at]
            )
            for at, name in zip(sent, sent_names, strict=True)
        ),
    )


def _projected(recipe: Recipe, sample: Sample, names: Sequence[str], seed: int) -> Design:
    selected = sample.columns(recipe.selection)
    columns = _with_kept(recipe, selected)
    features = sample.values[:, selected]
    axes = sample.axes(recipe.selection)
    spare = recipe.bits - recipe.keep_bits * len(recipe.kept)
    drift = None
    if recipe.projection == "trained":
        axes, quantisers, moves = _trained(axes, sample, features, recipe.width, spare, seed)
        if len(features) >= _FEWEST_ROWS_BLURRED * (sample.targets.max() + 1):
            drift = np.pad(moves, ((0, 0), (len(recipe.kept), 0)))
    else:
        axes, quantisers = _discriminants(axes, features, sample.targets, recipe.quantiser, spare)

    weights = np.zeros((len(quantisers), len(columns)))
    order = columns.argsort()
    weights[:, order[columns.searchsorted(selected, sorter=order)]] = axes.weights.T
    values = [Value(name=names[column], quantiser=at) for at, column in enumerate(recipe.kept)]
    for number, (row, offset) in enumerate(zip(weights, axes.offsets, strict=True), start=1):
        name = f"axis:{number}"
        values.append(
            Value(name=name, quantiser=len(values), weights=tuple(row.tolist()), offset=offset)
        )
    kept = [
        _for_feature(names[column], "uniform", sample.values[:, column], recipe.keep_bits)
        for column in recipe.kept
    ]
    return Design(
        columns=columns,
        names=tuple(names[column] for column in columns),
        values=tuple(values),
        quantisers=(*kept, *quantisers),
        drift=drift,
    )


def _discriminants(
    axes: Axes, features: np.ndarray, targets: np.ndarray, quantiser: str, budget: int
) -> tuple[Axes, list[Quantiser]]:
    n_axes = len(axes.offsets)
    axes = _rounded(axes, features, targets)
    points = axes.apply(features)
    means, spans = class_means(points, targets), np.ptp(points, axis=0)
    bits = allocate_bits(means, np.eye(n_axes), spans, least=np.zeros(n_axes, int), budget=budget)
    sent = np.flatnonzero(bits)
    quantisers = [_QUANTISERS[quantiser](points[:, at], bits[at]) for at in sent]
    return Axes(axes.weights[:, sent], axes.offsets[sent]), quantisers


def _trained(
    axes: Axes, sample: Sample, features: np.ndarray, width: int, budget: int, seed: int
) -> tuple[Axes, list[Quantiser], np.ndarray]:
    """The axes, their quantisers, and the drift that they were trained for."""
    bits = np.full(budget // width, width)
    bits[: budget % width] += 1
    points = axes.apply(features)
    turn = train_axes(points, sample.targets, bits, seed=seed)
    drift = blur_of(class_means(points, sample.targets)) * turn.weights
    turned = Axes(axes.weights @ turn.weights, turn.apply(axes.offsets))
    turned = _rounded(turned, features, sample.targets)
    by_axis = zip(turned.apply(features).T, bits, strict=True)
    return turned, [quantising.with_points(each, even_points(n)) for each, n in by_axis], drift


def _rounded(axes: Axes, features: np.ndarray, targets: np.ndarray) -> Axes:
    points = axes.apply(features)
    spreads = (points - class_means(points, targets)[targets]).std(axis=0)
    return axes.rounded(features, _WEIGHT_NOISE * spreads)


def _for_feature(name: str, kind: str, values: np.ndarray, bits: int) -> Quantiser:
    """Headroom stops where the feature does, so that none decodes to an impossible value."""
    quantiser = _QUANTISERS[kind](values, bits)
    lowest, highest = limits_of(name)
    low, high = max(quantiser.low, lowest), min(quantiser.high, highest)
    points = quantiser.points and tuple(np.clip(quantiser.points, low, high))
    return replace(quantiser, low=low, high=high, points=points)


def _with_kept(recipe: Recipe, columns: np.ndarray) -> np.ndarray:
    others = (column for column in columns.tolist() if column not in recipe.kept)
    return np.array([*recipe.kept, *others])
