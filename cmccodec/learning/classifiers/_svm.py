"""RBF SVMs that decide by a tree of one-against-one contests: untuned, tuned and genetic."""

import math
from itertools import product
from typing import Any

import numpy as np
from sklearn import config_context
from sklearn.svm import SVC

from cmccodec.learning._rules import Rule, SvmTree, knock_out
from cmccodec.learning.classifiers import ClassWeight
from cmccodec.learning.classifiers._base import Classifier
from cmccodec.learning.classifiers._folds import Fold, inner_folds
from cmccodec.learning.classifiers._genetic import Genes, evolve, fraction

# The kernel is exp(-gamma * mean squared difference), so gamma suits any number of features.
_DEFAULT_C = _DEFAULT_GAMMA = 1.0
_LOG2_C = (1, 9)
_LOG2_GAMMA = (-6, 0)
_BITS_A_SETTING = 5


class RbfSvm(Classifier):
    """All features, with the library's default C and kernel width.

    Attributes:
        C_, gamma_: The settings in use. The kernel is exp(-gamma_ * d), where d is the mean squared
            difference of the standardised features.
    """

    def _train(self, values: np.ndarray, targets: np.ndarray, groups: Any) -> Any:
        self.C_, self.gamma_ = _DEFAULT_C, _DEFAULT_GAMMA
        self._tune(values, targets, groups)
        gamma = self.gamma_ / self.support_.sum()
        svm = SVC(C=self.C_, gamma=gamma, decision_function_shape="ovo")
        return svm.fit(self._inputs(values), targets, sample_weight=self._row_weights(targets))

    def _tune(self, values: np.ndarray, targets: np.ndarray, groups: Any) -> None:
        pass

    def _decide(self, inputs: np.ndarray) -> np.ndarray:
        return _walk_tree(self.estimator_, inputs)

    def _rule(self) -> Rule:
        svm, mean, scale = self.estimator_, self.mean_[self.support_], self.scale_[self.support_]
        sign = -1 if len(self.classes_) == 2 else 1
        return SvmTree(
            len(scale),
            len(self.classes_),
            scale=np.sqrt(svm.gamma) / scale,
            vectors=svm.support_vectors_ * scale + mean,
            counts=svm.n_support_,
            coefficients=sign * svm.dual_coef_,
            intercepts=sign * svm.intercept_,
        )


class TunedSvm(RbfSvm):
    """All features, with C and the kernel width from a cross-validated grid."""

    def _tune(self, values: np.ndarray, targets: np.ndarray, groups: Any) -> None:
        if folds := inner_folds(values, targets, groups):
            distances = [_distances(fold, self.support_) for fold in folds]
            grid = product(*(range(low, high + 1, 2) for low, high in (_LOG2_C, _LOG2_GAMMA)))
            # Easy training sets leave many settings level; the one nearest the middle is safest.
            middle = np.mean([_LOG2_C, _LOG2_GAMMA], axis=1)
            outwards = sorted(grid, key=lambda each: math.dist(each, middle))
            ordered = [(2.0**c, 2.0**gamma) for c, gamma in outwards]
            self.C_, self.gamma_ = max(ordered, key=lambda each: _score(folds, distances, *each))


class GeneticSvm(RbfSvm):
    """A genetic algorithm picks the features, C and the kernel width (Li and Gao 2017).

    Attributes:
        history_: The best cross-validated accuracy in each generation.
    """

    def __init__(
        self,
        *,
        population: int = 20,
        generations: int = 12,
        random_state: int = 0,
        class_weight: ClassWeight = None,
    ) -> None:
        self.population = population
        self.generations = generations
        super().__init__(random_state=random_state, class_weight=class_weight)

    def _tune(self, values: np.ndarray, targets: np.ndarray, groups: Any) -> None:
        self.history_: list[float] = []
        if not (folds := inner_folds(values, targets, groups)):
            return

        def accuracy(genes: Genes) -> float:
            distances = [_distances(fold, genes.support) for fold in folds]
            return _score(folds, distances, *_read_settings(genes.settings))

        best, self.history_ = evolve(
            accuracy,
            n_features=values.shape[1],
            n_setting_bits=2 * _BITS_A_SETTING,
            population=self.population,
            generations=self.generations,
            seed=self.random_state,
        )
        self.support_ = best.support
        self.C_, self.gamma_ = _read_settings(best.settings)


def _read_settings(bits: tuple[int, ...]) -> tuple[float, float]:
    log2_c = np.interp(fraction(bits[:_BITS_A_SETTING]), (0, 1), _LOG2_C)
    log2_gamma = np.interp(fraction(bits[_BITS_A_SETTING:]), (0, 1), _LOG2_GAMMA)
    return 2 ** float(log2_c), 2 ** float(log2_gamma)


def _distances(fold: Fold, support: np.ndarray) -> np.ndarray:
    """Mean squared differences from the training rows, then the test rows, to the training rows."""
    rows = np.concatenate([fold.train, fold.test])[:, support]
    n_train, squares = len(fold.train), (rows**2).sum(axis=1)
    distances = rows @ (-2 * rows[:n_train].T)
    distances += squares[:, None]
    distances += squares[:n_train]
    distances /= rows.shape[1]
    return distances


def _score(folds: list[Fold], distances: list[np.ndarray], c: float, gamma: float) -> float:
    hits = []
    with config_context(assume_finite=True, skip_parameter_validation=True):
        for fold, each in zip(folds, distances, strict=True):
            seen, unseen = np.split(np.exp(-gamma * each), [len(fold.train)])
            svm = SVC(C=c, kernel="precomputed", decision_function_shape="ovo")
            hits.append(_walk_tree(svm.fit(seen, fold.train_targets), unseen) == fold.test_targets)
    return float(np.concatenate(hits).mean())


def _walk_tree(svm: SVC, inputs: np.ndarray) -> np.ndarray:
    margins = svm.decision_function(inputs)
    # For two classes, scikit-learn turns libsvm's sign round.
    return knock_out(-margins[:, None] if margins.ndim == 1 else margins, len(svm.classes_))
