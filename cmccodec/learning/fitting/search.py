"""The search for the profile that classifies best within a budget."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from cmccodec._support.errors import CodecError
from cmccodec._support.record import whole_number
from cmccodec.analysis.extractor import MAX_FEATURES, check_families
from cmccodec.features.base.family import Family
from cmccodec.learning.classifiers import DEFAULT_CLASSIFIER, ClassWeight, make_classifier
from cmccodec.learning.fitting.allocation import MOST_BITS
from cmccodec.learning.fitting.candidates import blocks_of, count_features, matching_names, narrowed
from cmccodec.learning.fitting.design import Design, Recipe, follow, with_finer_kept
from cmccodec.learning.fitting.selection import Sample, Selection, select, with_relative_floor
from cmccodec.learning.fitting.transitions import count_bits_across, with_transitions
from cmccodec.learning.fitting.validation import (
    Score,
    check_classes,
    margins_of,
    score_margins,
    settle,
)
from cmccodec.learning.model import MAX_BUDGET
from cmccodec.learning.segments import Segments, narrow_setup
from cmccodec.learning.splits import inner_folds
from cmccodec.profile import Profile
from cmccodec.wire import quality
from cmccodec.wire.values import Coding

DEFAULT_KEEP_BITS = 4

_N_FOLDS = 4
# Overlapping windows say much the same, so comparing choices needs only this many.
_ROWS_COMPARED = 1400
_ROWS_DESIGNED_ON = 8000
_FEWEST_ROWS_A_CLASS = 50
_TRAINED_WIDTHS = (1, 2, 3, 4)
_AXES_A_DIMENSION, _AXES_A_ROOT = 1.25, 3.0
_CONFIDENCE = 1.5
_MOST_OVERFLOWS = 0.01
_VARIABLE_LENGTH_CHARGE = 1.15


@dataclass(frozen=True)
class Outcome:
    """How a recipe did on the inner folds. `mean_bits` is a frame's, in its batch."""

    recipe: Recipe
    score: Score
    mean_bits: float


@dataclass(frozen=True)
class Choice:
    """A profile, and `examples` to train its classifier on: a row for each training segment."""

    profile: Profile
    examples: np.ndarray
    chosen: Outcome
    compared: tuple[Outcome, ...]


class ProfileSearch:
    """Chooses by cross-validation within `training`, whose columns are those of `families`.

    Making one selects features; `fit` can then be called for any number of budgets. Choices are
    judged by `classifier` if it is linear, and otherwise by the linear SVM. The options
    are those of `cmccodec.learning.fit`.
    """

    def __init__(
        self,
        training: Segments,
        labels: np.ndarray,
        families: Sequence[Family],
        *,
        keep: Sequence[str] = (),
        keep_bits: int = DEFAULT_KEEP_BITS,
        projection: bool = True,
        max_features: int | None = None,
        classifier: str = DEFAULT_CLASSIFIER,
        class_weight: ClassWeight = None,
        seed: int = 0,
    ) -> None:
        self._candidates = training.values
        is_whole = (training.flags & quality.MISSING == 0) & np.isfinite(training.values).all(1)
        training, labels = training.take(is_whole), labels[is_whole]
        check_classes(labels)
        self._training = training
        self._values = values = with_relative_floor(training.values, training.names)
        self._setup, self._names, self._families = training.setup, training.names, families
        column_of = {name: column for column, name in enumerate(self._names)}
        self._kept = tuple(column_of[name] for name in matching_names(keep, self._names))
        self._keep_bits, self._may_project, self._seed = keep_bits, projection, seed
        self._is_lda = classifier == "lda"
        # Choices are scored with every class alike, whatever weights the classes are given.
        self._judge = make_classifier(
            "lda" if self._is_lda else "linear-svm",
            seed=seed,
            class_weight=None if class_weight is None else "balanced",
        )

        targets = np.unique(labels, return_inverse=True)[1]
        self._n_classes = int(targets.max()) + 1
        self._folds = []
        tested: list[int] = []
        for train, test in inner_folds(training, labels, n_folds=_N_FOLDS, seed=seed):
            train, test = (_thinned(rows, targets, _ROWS_COMPARED) for rows in (train, test))
            self._folds.append(Sample(values, targets, train, test))
            tested.extend(test)
        self._tested_targets = targets[tested]
        self._tested_trials = np.unique(training.trials[tested], return_inverse=True)[1]
        everything = _thinned(np.arange(len(targets)), targets, _ROWS_DESIGNED_ON)
        self._whole = Sample(values, targets, everything, everything[:0])
        blocks = {
            block: tuple(column_of[name] for name in names)
            for block, names in blocks_of(families).items()
        }
        self._selections = select(self._score_selection, blocks, self._count_computed, max_features)

    def fit(self, budget: int, *, batch: int = 1) -> Choice:
        """The best profile whose frames never take more than `budget` bits.

        With a `batch` above 1 it codes across the frames of a packet.
        """
        budget = check_budget(budget, n_kept=len(self._kept), keep_bits=self._keep_bits)
        outcomes = [
            self._try(recipe, budget, batch) for recipe in self._fixed_width_recipes(budget)
        ]
        leader = self._choose(outcomes).recipe
        # Trained axes use all their codes. Kept values must never be bent to fit the budget.
        if leader.projection != "trained" and not self._kept:
            codings: tuple[Coding, ...] = ("huffman", "range")
            recipes = (self._entropy_coded(leader, coding, budget) for coding in codings)
            for recipe in filter(None, recipes):
                with suppress(CodecError):  # In some fold, not even the shortest frame fits.
                    outcomes.append(self._try(recipe, budget, batch))
        chosen = self._choose(outcomes)
        design = self._follow(chosen.recipe, self._whole, budget)
        design = with_finer_kept(design, self._whole, n_kept=len(self._kept), budget=budget)
        profile = self._profile(design, budget)
        if batch > 1:
            profile = with_transitions(profile, self._training)
        examples = design.examples(np.nan_to_num(self._candidates), seed=self._seed)
        return Choice(profile, examples, chosen, tuple(outcomes))

    def _choose(self, outcomes: Sequence[Outcome]) -> Outcome:
        """Among equals, readable values come first, and then short frames of one length."""
        projections = [each.recipe.projection for each in outcomes]
        # Classes collapse to points on trained axes. That helps an SVM, and misleads LDA.
        usual = ("discriminant",) if self._is_lda else ("trained", "discriminant")
        lowest = int(np.argmin([each.score.loss for each in outcomes]))
        holder = next((projections.index(each) for each in usual if each in projections), lowest)
        equals = settle([each.score for each in outcomes], holder, confidence=_CONFIDENCE)

        def cost(outcome: Outcome) -> tuple[bool, float, float]:
            recipe, bits = outcome.recipe, outcome.mean_bits
            charged = round(bits) if recipe.coding == "fixed" else _VARIABLE_LENGTH_CHARGE * bits
            return recipe.projection != "none", charged, outcome.score.loss

        return min((outcomes[at] for at in equals), key=cost)

    def _score(self, margins: Sequence[np.ndarray]) -> Score:
        return score_margins(np.concatenate(margins), self._tested_targets, self._tested_trials)

    def _score_selection(self, selection: Selection) -> Score:
        return self._score([fold.held_out_margins(selection) for fold in self._folds])

    def _count_computed(self, selection: Selection) -> int:
        columns = (*self._kept, *self._whole.columns(selection))
        return count_features(narrowed(self._families, {self._names[at] for at in columns}))

    def _fixed_width_recipes(self, budget: int) -> Iterator[Recipe]:
        base = Recipe(
            selection=self._selections[-1], bits=budget, kept=self._kept, keep_bits=self._keep_bits
        )
        for selection in {(each.pool, each.count): each for each in self._selections}.values():
            yield replace(base, selection=selection)
            yield replace(base, selection=selection, quantiser="Lloyd-Max")
        spare = budget - self._keep_bits * len(self._kept)
        n_features = len(self._whole.columns(base.selection))
        if not self._may_project or not spare or n_features < 2:
            return
        yield replace(base, projection="discriminant")
        yield replace(base, projection="discriminant", quantiser="Lloyd-Max")
        if self._n_classes > 2:
            # A few more axes than dimensions let each edge serve the classes that it lies between.
            # Many classes lie mostly in a few dimensions, and are better served by finer axes.
            n_dimensions = min(self._n_classes - 1, n_features)
            n_axes = min(_AXES_A_DIMENSION * n_dimensions, _AXES_A_ROOT * math.sqrt(n_dimensions))
            widths = sorted(_TRAINED_WIDTHS, key=lambda each: abs(math.log(spare / each / n_axes)))
            for width in widths[:2]:
                used = min(spare, width * math.ceil(2 * n_axes))
                if used >= 2 * width and (width == widths[0] or used == spare):
                    bits = budget - spare + used
                    yield replace(base, projection="trained", width=width, bits=bits)

    def _entropy_coded(self, recipe: Recipe, coding: Coding, budget: int) -> Recipe | None:
        """The finest version of `recipe` whose frames nearly always fit, if there is one."""
        rows = self._whole.values[:: math.ceil(len(self._whole.values) / _ROWS_COMPARED)]
        for bits in dict.fromkeys((budget * 3 // 2, budget * 5 // 4, budget)):
            finer = replace(recipe, coding=coding, bits=bits)
            lengths = follow(finer, self._whole, self._names, seed=self._seed).frame_bits(rows)
            if (lengths > budget).mean() <= _MOST_OVERFLOWS:
                return finer
        return None

    def _follow(self, recipe: Recipe, sample: Sample, budget: int) -> Design:
        design = follow(recipe, sample, self._names, seed=self._seed)
        return design if recipe.coding == "fixed" else replace(design, max_bits=budget)

    def _try(self, recipe: Recipe, budget: int, batch: int) -> Outcome:
        margins, mean_bits = [], []
        for fold in self._folds:
            design = self._follow(recipe, fold, budget)
            mean_bits.append(self._mean_bits(design, fold, budget, batch))
            self._judge.fit(design.examples(fold.values, seed=self._seed), fold.targets)
            scores = self._judge.decision_function(design.decoded(fold.test_values))
            margins.append(margins_of(scores, fold.test_targets))
        return Outcome(recipe, self._score(margins), float(np.mean(mean_bits)))

    def _mean_bits(self, design: Design, fold: Sample, budget: int, batch: int) -> float:
        alone = float(np.minimum(design.frame_bits(fold.test_values), budget).mean())
        if batch == 1:
            return alone
        values = self._values
        rows = np.arange(0, len(values) - 1, math.ceil(len(values) / _ROWS_COMPARED))
        levels = [each.levels for each in design.quantisers]
        across = count_bits_across(
            design.codes(values[rows]), design.codes(values[rows + 1]), levels
        )
        return (alone + (batch - 1) * min(across, alone)) / batch

    def _profile(self, design: Design, budget: int) -> Profile:
        families = narrowed(self._families, set(design.names))
        setup = narrow_setup(self._setup, families)
        # A family computes each of its measures on each of its channels: some go unused.
        computed = check_families(setup, families)
        values = []
        for value in design.values:
            if value.weights is not None:
                weight_of = dict(zip(design.names, value.weights, strict=True))
                value = replace(value, weights=tuple(weight_of.get(name, 0.0) for name in computed))
            values.append(value)
        return Profile(
            **setup.to_plain(),
            features=tuple(families),
            values=tuple(values),
            quantisers=design.quantisers,
            coding=design.coding,
            tables=design.tables,
            max_bits=budget,
        )


def check_budget(budget: int, *, n_kept: int, keep_bits: int) -> int:
    budget = whole_number("the budget in bits", budget, 1, MAX_BUDGET)
    keep_bits = whole_number("keep_bits", keep_bits, 1, MOST_BITS)
    if n_kept * keep_bits > budget:
        raise CodecError(
            f"a budget of {budget} bits is too small: the features to keep take {n_kept} x "
            f"{keep_bits} = {n_kept * keep_bits} bits; raise the budget, keep fewer, or lower "
            "--keep-bits"
        )
    return budget


def check_max_features(max_features: int | None) -> int | None:
    if max_features is None:
        return None
    return whole_number("max_features", max_features, 1, MAX_FEATURES)


def _thinned(rows: np.ndarray, targets: np.ndarray, total: int) -> np.ndarray:
    """About `total` of `rows` at most, evenly spaced within each class."""
    most = max(total // (targets.max() + 1), _FEWEST_ROWS_A_CLASS)
    by_class = (rows[targets[rows] == target] for target in np.unique(targets[rows]))
    return np.concatenate([own[:: math.ceil(len(own) / most)] for own in by_class])
