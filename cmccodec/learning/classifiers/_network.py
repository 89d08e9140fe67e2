"""A small neural network on genetically selected features: the third rival in Li and Gao (2017)."""

import warnings
from typing import Any

import numpy as np
from sklearn import config_context
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier

from cmccodec.learning._rules import Rule
from cmccodec.learning.classifiers import ClassWeight
from cmccodec.learning.classifiers._base import Classifier
from cmccodec.learning.classifiers._folds import inner_folds
from cmccodec.learning.classifiers._genetic import Genes, evolve

_STEPS_IN_SEARCH, _STEPS = 12, 100
_WEIGHT_DECAY = 1e-3


class GeneticMlp(Classifier):
    """One hidden ReLU layer. Fitness is the accuracy of the same network, trained briefly.

    Attributes:
        history_: The best cross-validated accuracy in each generation.
    """

    def __init__(
        self,
        *,
        n_hidden: int = 16,
        population: int = 12,
        generations: int = 8,
        random_state: int = 0,
        class_weight: ClassWeight = None,
    ) -> None:
        self.n_hidden = n_hidden
        self.population = population
        self.generations = generations
        super().__init__(random_state=random_state, class_weight=class_weight)

    def _train(self, values: np.ndarray, targets: np.ndarray, groups: Any) -> Any:
        folds = inner_folds(values, targets, groups)

        def accuracy(genes: Genes) -> float:
            hits = []
            for train, train_targets, test, test_targets in folds:
                network = self._fitted(train[:, genes.support], train_targets, _STEPS_IN_SEARCH)
                hits.append(network.predict(test[:, genes.support]) == test_targets)
            return float(np.concatenate(hits).mean())

        self.history_: list[float] = []
        if folds:
            best, self.history_ = evolve(
                accuracy,
                n_features=values.shape[1],
                n_setting_bits=0,
                population=self.population,
                generations=self.generations,
                seed=self.random_state,
            )
            self.support_ = best.support
        network = self._fitted(self._inputs(values), targets, _STEPS)
        if self.class_weight_ is not None:
            # Its outputs are log odds, so a weight is a shift. Two classes have one output.
            shifts = np.log(self.class_weight_)
            network.intercepts_[-1] += np.diff(shifts) if len(shifts) == 2 else shifts
        return network

    def _fitted(self, inputs: np.ndarray, targets: np.ndarray, n_steps: int) -> MLPClassifier:
        network = MLPClassifier(
            (self.n_hidden,),
            solver="lbfgs",
            alpha=_WEIGHT_DECAY * len(inputs),  # The library divides it by the number of rows.
            max_iter=n_steps,
            random_state=self.random_state,
        )
        with warnings.catch_warnings(), config_context(assume_finite=True):
            warnings.simplefilter("ignore", ConvergenceWarning)  # It is stopped early on purpose.
            return network.fit(inputs, targets)

    def _rule(self) -> Rule:
        return self._network(self.estimator_.coefs_, self.estimator_.intercepts_)
