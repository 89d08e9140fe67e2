"""The linear classifiers."""

from typing import Any

import numpy as np
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.svm import LinearSVC

from cmccodec._support.errors import CodecError
from cmccodec.learning._rules import Rule
from cmccodec.learning.classifiers import ClassWeight
from cmccodec.learning.classifiers._base import Classifier


class _Linear(Classifier):
    def decision_function(self, X: Any) -> np.ndarray:
        inputs = self._checked_inputs(X)
        return self.estimator_.decision_function(inputs)

    def _rule(self) -> Rule:
        return self._network([self.estimator_.coef_.T], [self.estimator_.intercept_])


class LinearSvm(_Linear):
    """A linear SVM for each class against the rest."""

    def __init__(
        self, *, C: float = 1.0, random_state: int = 0, class_weight: ClassWeight = None
    ) -> None:
        self.C = C
        super().__init__(random_state=random_state, class_weight=class_weight)

    def _train(self, values: np.ndarray, targets: np.ndarray, groups: Any) -> Any:
        svm = LinearSVC(C=self.C, dual="auto", max_iter=10_000, random_state=self.random_state)
        return svm.fit(self._inputs(values), targets, sample_weight=self._row_weights(targets))


class Lda(_Linear):
    """Linear discriminant analysis with Ledoit-Wolf shrinkage."""

    def _train(self, values: np.ndarray, targets: np.ndarray, groups: Any) -> Any:
        if len(targets) <= len(self.classes_):
            raise CodecError(
                f"lda needs more segments than classes, got {len(targets)} for "
                f"{len(self.classes_)}; record more, or use linear-svm"
            )
        shares = np.bincount(targets, self._row_weights(targets))
        priors = None if self.class_weight_ is None else shares / shares.sum()
        lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto", priors=priors)
        return lda.fit(self._inputs(values), targets)
