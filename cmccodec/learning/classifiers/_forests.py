"""Random forests and boosted trees."""

import json
from collections.abc import Iterable, Iterator
from typing import Any, ClassVar, NamedTuple

import numpy as np
from sklearn.ensemble import RandomForestClassifier
from sklearn.utils.class_weight import compute_sample_weight

from cmccodec._support.extras import require
from cmccodec.learning._rules import Rule, Trees
from cmccodec.learning.classifiers import ClassWeight
from cmccodec.learning.classifiers._base import Classifier
from cmccodec.learning.classifiers._folds import inner_folds


class _Tree(NamedTuple):
    """One tree as both libraries keep it: node 0 is the root, and a leaf has -1 to its left."""

    inputs: np.ndarray
    thresholds: np.ndarray
    left: np.ndarray
    right: np.ndarray
    scores: np.ndarray


class _TreeClassifier(Classifier):
    def _scaling(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The libraries take values within 1e-7 for equal, which those in volts can be. A power of
        two cures that without rounding, so stored thresholds split exactly as theirs do."""
        mean, scale = super()._scaling(values)
        return np.zeros_like(mean), np.exp2(np.log2(scale).round())

    def _tree_weights(self) -> str | dict[int, float]:
        """Classes weigh the same unless the user gives a weight for each."""
        if self.class_weight_ is None or isinstance(self.class_weight, str):
            return "balanced"
        return dict(enumerate(self.class_weight_))

    def _grow_forest(
        self, values: np.ndarray, targets: np.ndarray, depth: int, n_trees: int
    ) -> RandomForestClassifier:
        forest = RandomForestClassifier(
            n_trees,
            max_depth=depth,
            criterion="entropy",
            class_weight=self._tree_weights(),
            random_state=self.random_state,
        )
        return forest.fit(values, targets)


class SmallForest(_TreeClassifier):
    """A forest that is quick to train and to run. Classes weigh the same, however long rest is."""

    def __init__(
        self,
        *,
        n_trees: int = 10,
        depth: int = 6,
        random_state: int = 0,
        class_weight: ClassWeight = None,
    ) -> None:
        self.n_trees = n_trees
        self.depth = depth
        super().__init__(random_state=random_state, class_weight=class_weight)

    def _train(self, values: np.ndarray, targets: np.ndarray, groups: Any) -> Any:
        return self._grow_forest(self._inputs(values), targets, self.depth, self.n_trees)

    def _rule(self) -> Rule:
        return _forest_rule(self.estimator_, self.scale_)


class _Searched(_TreeClassifier):
    """A grid search over depth and size. A small model is the start of a large one, so only the
    largest of each depth is grown.

    Attributes:
        depth_, size_: What the search chose; ties go to the smaller model.
    """

    _depths: ClassVar[tuple[int, ...]]
    _sizes: ClassVar[tuple[int, ...]]

    def _train(self, values: np.ndarray, targets: np.ndarray, groups: Any) -> Any:
        self.depth_, self.size_ = self._depths[len(self._depths) // 2], self._sizes[-1]
        if folds := inner_folds(values, targets, groups):
            hits = np.zeros((len(self._depths), len(self._sizes)), dtype=int)
            for row, depth in zip(hits, self._depths, strict=True):
                for fold in folds:
                    model = self._grow(fold.train, fold.train_targets, depth, self._sizes[-1])
                    row += [
                        (each == fold.test_targets).sum() for each in self._stages(model, fold.test)
                    ]
            best_depth, best_size = divmod(int(hits.argmax()), len(self._sizes))
            self.depth_, self.size_ = self._depths[best_depth], self._sizes[best_size]
        return self._grow(self._inputs(values), targets, self.depth_, self.size_)

    def _grow(self, values: np.ndarray, targets: np.ndarray, depth: int, size: int) -> Any:
        raise NotImplementedError

    def _stages(self, model: Any, values: np.ndarray) -> Iterator[np.ndarray]:
        """What the model predicts when cut to each of `_sizes`."""
        raise NotImplementedError


class Forest(_Searched):
    """A random forest of 10 to 40 trees, 4 to 12 deep (Gunasar et al. 2022)."""

    _depths = (4, 8, 12)
    _sizes = (10, 20, 40)

    def _grow(self, values: np.ndarray, targets: np.ndarray, depth: int, size: int) -> Any:
        return self._grow_forest(values, targets, depth, size)

    def _stages(self, model: Any, values: np.ndarray) -> Iterator[np.ndarray]:
        totals = np.cumsum([tree.predict_proba(values) for tree in model.estimators_], axis=0)
        return (totals[size - 1].argmax(axis=1) for size in self._sizes)

    def _rule(self) -> Rule:
        return _forest_rule(self.estimator_, self.scale_)


class Xgboost(_Searched):
    """XGBoost with 10 to 40 rounds, 2 or 4 deep (Gunasar et al. 2022)."""

    _depths = (2, 4)
    _sizes = (10, 20, 40)

    def _grow(self, values: np.ndarray, targets: np.ndarray, depth: int, size: int) -> Any:
        booster = require("xgboost", "xgboost").XGBClassifier(
            n_estimators=size,
            max_depth=depth,
            # Two classes are treated as any other number, and all start level, so that the trees
            # alone say what the model does.
            objective="multi:softmax",
            num_class=len(self.classes_),
            base_score=0.5,
            colsample_bytree=0.3,
            max_bin=32,
            n_jobs=1,
            random_state=self.random_state,
        )
        return booster.fit(
            values, targets, sample_weight=compute_sample_weight(self._tree_weights(), targets)
        )

    def _stages(self, model: Any, values: np.ndarray) -> Iterator[np.ndarray]:
        return (model.predict(values, iteration_range=(0, size)) for size in self._sizes)

    def _rule(self) -> Rule:
        saved = json.loads(self.estimator_.get_booster().save_raw("json"))
        model = saved["learner"]["gradient_booster"]["model"]
        trees = []
        for tree, target in zip(model["trees"], model["tree_info"], strict=True):
            numbers = np.array(tree["split_conditions"], dtype=np.float32)  # A leaf's is its score.
            trees.append(
                _Tree(
                    inputs=np.array(tree["split_indices"]),
                    # XGBoost goes left below the threshold, and the rule at or below it.
                    thresholds=np.nextafter(numbers, np.float32(-np.inf)),
                    left=np.array(tree["left_children"]),
                    right=np.array(tree["right_children"]),
                    scores=np.outer(numbers, np.arange(len(self.classes_)) == target) + 0.0,
                )
            )
        return _join(trees, self.scale_)


def _forest_rule(forest: RandomForestClassifier, scale: np.ndarray) -> Trees:
    trees = (
        _Tree(
            tree.feature, tree.threshold, tree.children_left, tree.children_right, tree.value[:, 0]
        )
        for tree in (each.tree_ for each in forest.estimators_)
    )
    return _join(trees, scale)


def _join(trees: Iterable[_Tree], scale: np.ndarray) -> Trees:
    """Number the splits and the leaves of all trees in two common lists."""
    parts = []
    n_splits = n_leaves = 0
    for tree in trees:
        splits = tree.left >= 0
        link = np.where(splits, n_splits + splits.cumsum() - 1, -n_leaves - (~splits).cumsum())
        parts.append(
            {
                "roots": link[:1],
                "inputs": tree.inputs[splits],
                "thresholds": tree.thresholds[splits] * scale[tree.inputs[splits]],
                "left": link[tree.left[splits]],
                "right": link[tree.right[splits]],
                "leaves": tree.scores[~splits],
            }
        )
        n_splits, n_leaves = n_splits + splits.sum(), n_leaves + (~splits).sum()
    arrays = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return Trees(len(scale), arrays["leaves"].shape[1], **arrays)
