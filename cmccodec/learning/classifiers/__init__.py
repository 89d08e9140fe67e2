"""scikit-learn classifiers by name. scikit-learn is loaded when the first one is made."""

import importlib
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, Literal

from cmccodec._support.errors import CodecError, notify, suggest
from cmccodec._support.extras import require
from cmccodec._support.record import whole_number

__all__ = [
    "CLASSIFIER_NAMES",
    "DEFAULT_CLASSIFIER",
    "ClassWeight",
    "make_classifier",
    "notify_rare_classes",
]

_CLASSES = {
    "linear-svm": ("_linear", "LinearSvm"),
    "lda": ("_linear", "Lda"),
    "rbf-svm": ("_svm", "RbfSvm"),
    "tuned-svm": ("_svm", "TunedSvm"),
    "genetic-svm": ("_svm", "GeneticSvm"),
    "genetic-mlp": ("_network", "GeneticMlp"),
    "forest": ("_forests", "Forest"),
    "xgboost": ("_forests", "Xgboost"),
    "small-forest": ("_forests", "SmallForest"),
}
CLASSIFIER_NAMES = tuple(_CLASSES)
DEFAULT_CLASSIFIER = "linear-svm"
ClassWeight = Literal["balanced"] | Mapping[Any, float] | None
_BALANCED_BY_DEFAULT = ("forest", "xgboost", "small-forest")
_RARE_SHARE = 0.25  # Of the commonest class.


def make_classifier(
    name: str = DEFAULT_CLASSIFIER, *, seed: int = 0, class_weight: ClassWeight = None
) -> Any:
    """An unfitted estimator that scales its own input, and that a `Model` can store.

    Its `fit(X, y, groups=None)` keeps each group on one side of any inner split. Without groups,
    rows are taken to be in order of time, and inner folds are unbroken stretches of each class.

    Args:
        name: One of `CLASSIFIER_NAMES`.
        seed: For all of its random choices.
        class_weight: "balanced" makes every class count the same, however rare it is. A mapping
            gives each class's weight for one segment, and 1 to those that it omits. With None,
            the forests and xgboost are balanced, and in the others every segment counts the same.

    Raises:
        CodecError: For an unknown name or weighting, or if a library is not installed.
    """
    if not (
        class_weight is None or isinstance(class_weight, Mapping) or class_weight == "balanced"
    ):
        raise CodecError(
            f"class_weight must be None, 'balanced' or a weight by class, got {class_weight!r}"
        )
    if name not in CLASSIFIER_NAMES:
        raise CodecError(f"unknown classifier {name!r}. {suggest(str(name), CLASSIFIER_NAMES)}")
    seed = whole_number("seed", seed, 0, 2**32 - 1)
    require("sklearn", "learn")
    if name == "xgboost":
        require("xgboost", "xgboost")
    module, estimator = _CLASSES[name]
    make = getattr(importlib.import_module(f"{__name__}.{module}"), estimator)
    return make(random_state=seed, class_weight=class_weight)


def notify_rare_classes(labels: Iterable[str], classifier: str, class_weight: ClassWeight) -> None:
    """Give a notice if `classifier` would neglect a class. `labels` has one for each segment."""
    if class_weight is not None or classifier in _BALANCED_BY_DEFAULT:
        return
    counts = Counter(map(str, labels))
    most = max(counts.values(), default=0)
    if rare := sorted(label for label, count in counts.items() if count < _RARE_SHARE * most):
        shares = ", ".join(f"{label!r} {counts[label] / counts.total():.1%}" for label in rare)
        notify(
            f"some classes are rare among the segments ({shares}), and will often be missed; "
            "--class-weight balanced makes every class count the same"
        )
