"""What all the estimators share: checking, standardising, and the way out to plain arrays."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.preprocessing import StandardScaler
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from cmccodec._support.errors import CodecError, suggest
from cmccodec.learning._rules import Network, Rule
from cmccodec.learning.classifiers import ClassWeight
from cmccodec.learning.model import Exported


class Classifier(ClassifierMixin, BaseEstimator):
    """A library's estimator behind a scaler and a choice of columns.

    Attributes:
        estimator_: The library's fitted estimator. Its classes are positions in `classes_`.
        support_: Which features it reads.
        class_weight_: The weight of one segment of each class, or None if none was asked for.
    """

    def __init__(self, *, random_state: int = 0, class_weight: ClassWeight = None) -> None:
        self.class_weight = class_weight
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: ArrayLike, groups: ArrayLike | None = None) -> Self:
        values, labels = validate_data(self, X, y, dtype=np.float64)
        check_classification_targets(labels)
        self.classes_, targets = np.unique(labels, return_inverse=True)
        if len(self.classes_) < 2:
            raise CodecError(
                f"a classifier needs two classes or more, got one class: {self.classes_[0]}"
            )
        if groups is not None and np.shape(groups) != targets.shape:
            raise CodecError(f"groups must have the shape {targets.shape}, got {np.shape(groups)}")
        self.class_weight_ = self._weigh_classes(labels)
        self.mean_, self.scale_ = self._scaling(values)
        self.support_ = np.ones(values.shape[1], dtype=bool)
        self.estimator_ = self._train(values, targets, groups)
        return self

    def predict(self, X: ArrayLike) -> np.ndarray:
        chosen = self._decide(self._checked_inputs(X))
        return self.classes_[chosen]

    def _weigh_classes(self, labels: np.ndarray) -> np.ndarray | None:
        if self.class_weight is None:
            return None
        if isinstance(self.class_weight, str):
            return compute_class_weight(self.class_weight, classes=self.classes_, y=labels)
        classes = self.classes_.tolist()
        # A fold may lack a weighted class, but a weight beside an unweighted class is a slip.
        unknown = [each for each in self.class_weight if each not in classes]
        if unknown and any(each not in self.class_weight for each in classes):
            raise CodecError(
                f"class_weight names {unknown[0]!r}, which is not among the training labels. "
                f"{suggest(str(unknown[0]), map(str, classes))}"
            )
        weights = np.array([self.class_weight.get(each, 1.0) for each in classes], dtype=float)
        if not (np.isfinite(weights) & (weights > 0)).all():
            raise CodecError(f"class weights must be above 0, got {dict(self.class_weight)}")
        return weights

    def _row_weights(self, targets: np.ndarray) -> np.ndarray | None:
        return None if self.class_weight_ is None else self.class_weight_[targets]

    def _scaling(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        scaler = StandardScaler().fit(values)
        return scaler.mean_, scaler.scale_

    def _checked_inputs(self, X: ArrayLike) -> np.ndarray:
        check_is_fitted(self, "estimator_")
        return self._inputs(validate_data(self, X, dtype=np.float64, reset=False))

    def _inputs(self, values: np.ndarray) -> np.ndarray:
        return ((values - self.mean_) / self.scale_)[:, self.support_]

    def _train(self, values: np.ndarray, targets: np.ndarray, groups: Any) -> Any:
        """Narrow `support_` if need be, and return an estimator fitted to `_inputs(values)`."""
        raise NotImplementedError

    def _decide(self, inputs: np.ndarray) -> np.ndarray:
        return self.estimator_.predict(inputs)

    def _rule(self) -> Rule:
        raise NotImplementedError

    def _export(self) -> Exported:
        if not hasattr(self, "estimator_"):
            raise CodecError("the classifier has not been fitted; call its fit() first")
        classes = [str(each) for each in self.classes_]
        return Exported(classes, self.n_features_in_, np.flatnonzero(self.support_), self._rule())

    def _network(self, weights: list[np.ndarray], biases: list[np.ndarray]) -> Network:
        """Layers that were trained on standardised input, made to read the values as they come."""
        weights, biases = list(weights), list(biases)
        weights[0] = weights[0] / self.scale_[self.support_, None]
        biases[0] = biases[0] - self.mean_[self.support_] @ weights[0]
        if len(biases[-1]) == 1:  # For two classes there is one score, that of the second.
            weights[-1] = np.pad(weights[-1], ((0, 0), (1, 0)))
            biases[-1] = np.pad(biases[-1], (1, 0))
        return Network(len(weights[0]), len(self.classes_), weights=weights, biases=biases)
