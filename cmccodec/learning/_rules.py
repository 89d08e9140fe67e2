"""Trained classifiers as plain arrays, which decide with NumPy alone.

A rule is built from a library's model or from a file, and checks its arrays either way. It turns
(n_frames, n_inputs) into the position of each frame's class.
"""

import reprlib
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from cmccodec._support.errors import CodecError

MAX_MAGNITUDE = 1e30
MAX_TREES = 20_000
MAX_TREE_DEPTH = 64
MAX_LAYERS = 16
# Frames are decided in batches that keep the largest intermediate array near this many numbers.
_BATCH_NUMBERS = 1 << 20


def checked_array(
    name: str, content: Any, shape: tuple[int | None, ...], *, whole: bool = False
) -> np.ndarray:
    """`content` as an array of `shape`, in which None stands for any length."""
    array = content if isinstance(content, np.ndarray) else _from_lists(content)
    if array.size and array.dtype.kind not in ("i" if whole else "if"):
        raise CodecError(f"{name} must be an array of {'whole ' * whole}numbers")
    if array.ndim != len(shape) or any(
        wanted not in (None, length) for wanted, length in zip(shape, array.shape, strict=True)
    ):
        expected = ", ".join("any" if length is None else str(length) for length in shape)
        raise CodecError(f"{name} must have the shape ({expected}), got {array.shape}")
    array = array.astype(np.int64 if whole else float)
    if not (np.abs(array) <= MAX_MAGNITUDE).all():
        raise CodecError(f"{name} must be finite, and at most {MAX_MAGNITUDE:g} in size")
    return array


def _from_lists(content: Any) -> np.ndarray:
    """Numbers only: among numbers, one long string would make NumPy pad them all to its length."""
    try:
        objects = np.array(content, dtype=object)
        if objects.ndim <= 2 and set(map(type, objects.flat)) <= {int, float}:
            return np.array(content)
    except (ValueError, OverflowError):
        pass
    return np.array(None)


def check_indices(name: str, indices: np.ndarray, low: int, high: int) -> None:
    outside = indices[(indices < low) | (indices >= high)]
    if outside.size:
        raise CodecError(f"{name} must be from {low} to {high - 1}, got {outside[0]}")


class Rule:
    kind: ClassVar[str]
    fields: ClassVar[tuple[str, ...]]
    _numbers_a_frame: int

    def decide(self, inputs: np.ndarray) -> np.ndarray:
        step = max(1, _BATCH_NUMBERS // self._numbers_a_frame)
        if len(inputs) <= step:
            return self._decide(inputs)
        starts = range(0, len(inputs), step)
        return np.concatenate([self._decide(inputs[at : at + step]) for at in starts])

    def _decide(self, inputs: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def to_plain(self) -> dict[str, Any]:
        plain: dict[str, Any] = {"kind": self.kind}
        for name in self.fields:
            field = getattr(self, name)
            plain[name] = [a.tolist() for a in field] if isinstance(field, list) else field.tolist()
        return plain


class Network(Rule):
    """Affine layers with ReLU between them; the largest output wins. One layer is linear."""

    kind = "network"
    fields = ("weights", "biases")

    def __init__(self, n_inputs: int, n_classes: int, *, weights: Any, biases: Any) -> None:
        if not (isinstance(weights, list) and isinstance(biases, list)):
            raise CodecError("weights and biases must be lists, with an entry for each layer")
        if not 1 <= len(weights) == len(biases) <= MAX_LAYERS:
            raise CodecError(
                f"a network needs weights and biases for 1 to {MAX_LAYERS} layers, "
                f"got {len(weights)} and {len(biases)}"
            )
        self.weights, self.biases = [], []
        for layer, (weight, bias) in enumerate(zip(weights, biases, strict=True), 1):
            n_outputs = n_classes if layer == len(weights) else None
            self.weights.append(checked_array("weights", weight, (n_inputs, n_outputs)))
            n_inputs = self.weights[-1].shape[1]
            self.biases.append(checked_array("biases", bias, (n_inputs,)))
        self._numbers_a_frame = max(map(len, self.biases))

    def _decide(self, inputs: np.ndarray) -> np.ndarray:
        for weight, bias in zip(self.weights[:-1], self.biases[:-1], strict=True):
            inputs = np.maximum(inputs @ weight + bias, 0)
        return (inputs @ self.weights[-1] + self.biases[-1]).argmax(axis=1)


class SvmTree(Rule):
    """One-against-one RBF SVMs, in libsvm's layout, that knock classes out one at a time."""

    kind = "svm-tree"
    fields = ("scale", "vectors", "counts", "coefficients", "intercepts")

    def __init__(
        self,
        n_inputs: int,
        n_classes: int,
        *,
        scale: Any,
        vectors: Any,
        counts: Any,
        coefficients: Any,
        intercepts: Any,
    ) -> None:
        self.scale = checked_array("scale", scale, (n_inputs,))
        self.vectors = checked_array("vectors", vectors, (None, n_inputs))
        n_vectors = len(self.vectors)
        self.counts = checked_array("counts", counts, (n_classes,), whole=True)
        check_indices("counts", self.counts, 0, n_vectors + 1)
        if self.counts.sum() != n_vectors:
            raise CodecError(f"counts must add up to {n_vectors}, got {self.counts.sum()}")
        self.coefficients = checked_array("coefficients", coefficients, (n_classes - 1, n_vectors))
        n_pairs = n_classes * (n_classes - 1) // 2
        self.intercepts = checked_array("intercepts", intercepts, (n_pairs,))
        # Centring keeps the expanded square in `_decide` from cancelling on large offsets.
        self._centre = self.vectors.mean(axis=0)
        self._scaled = (self.vectors - self._centre) * self.scale
        self._squares = (self._scaled**2).sum(axis=1)
        ends = np.cumsum(self.counts)
        self._of_class = [slice(end - n, end) for end, n in zip(ends, self.counts, strict=True)]
        self._pairs = np.triu_indices(n_classes, 1)
        self._numbers_a_frame = max(n_vectors, n_classes**2)

    def _decide(self, inputs: np.ndarray) -> np.ndarray:
        scaled = (inputs - self._centre) * self.scale
        exponents = 2 * scaled @ self._scaled.T - self._squares - (scaled**2).sum(axis=1)[:, None]
        kernel = np.exp(np.minimum(exponents, 0))
        sums = np.stack([kernel[:, own] @ self.coefficients[:, own].T for own in self._of_class], 1)
        first, second = self._pairs
        margins = sums[:, first, second - 1] + sums[:, second, first] + self.intercepts
        return knock_out(margins, len(self.counts))


def knock_out(margins: np.ndarray, n_classes: int) -> np.ndarray:
    """Walk the tree: the first class still standing meets the last, and the loser leaves.

    `margins` has a column for each pair (0, 1), (0, 2), ..., positive where the first one wins.
    """
    frames = np.arange(len(margins))
    first = np.zeros(len(margins), dtype=np.int64)
    for distance in range(n_classes - 1, 0, -1):
        pair = first * (2 * n_classes - first - 1) // 2 + distance - 1
        first += margins[frames, pair] <= 0
    return first


class Trees(Rule):
    """Decision trees whose leaves add up to a score for each class.

    A link n >= 0 leads to split n, and a negative one to leaf -1 - n. A split sends a frame left
    if its input, rounded to single precision as both tree libraries do, is at most the threshold.
    """

    kind = "trees"
    fields = ("roots", "inputs", "thresholds", "left", "right", "leaves")

    def __init__(
        self,
        n_inputs: int,
        n_classes: int,
        *,
        roots: Any,
        inputs: Any,
        thresholds: Any,
        left: Any,
        right: Any,
        leaves: Any,
    ) -> None:
        self.roots = checked_array("roots", roots, (None,), whole=True)
        if not 1 <= len(self.roots) <= MAX_TREES:
            raise CodecError(f"there must be 1 to {MAX_TREES:,} trees, got {len(self.roots):,}")
        self.inputs = checked_array("inputs", inputs, (None,), whole=True)
        check_indices("inputs", self.inputs, 0, n_inputs)
        n_splits = len(self.inputs)
        self.thresholds = checked_array("thresholds", thresholds, (n_splits,))
        self.left = checked_array("left", left, (n_splits,), whole=True)
        self.right = checked_array("right", right, (n_splits,), whole=True)
        self.leaves = checked_array("leaves", leaves, (None, n_classes))
        for name in ("roots", "left", "right"):
            check_indices(name, getattr(self, name), -len(self.leaves), n_splits)
        self._depth = self._measure_depth()
        # Negative links index these from the end, where each leaf leads to itself.
        staying = np.arange(-len(self.leaves), 0)
        self._left, self._right = np.r_[self.left, staying], np.r_[self.right, staying]
        self._inputs = np.r_[self.inputs, np.zeros_like(staying)]
        self._thresholds = np.r_[self.thresholds, np.zeros(len(staying))]
        self._numbers_a_frame = len(self.roots) * n_classes

    def _measure_depth(self) -> int:
        links = self.roots
        for depth in range(MAX_TREE_DEPTH + 1):
            splits = np.unique(links[links >= 0])
            if not splits.size:
                return depth
            links = np.r_[self.left[splits], self.right[splits]]
        raise CodecError(f"a tree has a loop, or is deeper than {MAX_TREE_DEPTH}")

    def _decide(self, inputs: np.ndarray) -> np.ndarray:
        flat = inputs.astype(np.float32).ravel()
        offsets = np.arange(len(inputs))[:, None] * inputs.shape[1]
        links = self.roots + 0 * offsets
        for _ in range(self._depth):
            goes_left = flat[offsets + self._inputs[links]] <= self._thresholds[links]
            links = np.where(goes_left, self._left[links], self._right[links])
        return self.leaves[~links].sum(axis=1).argmax(axis=1)


_KINDS: dict[str, Any] = {rule.kind: rule for rule in (Network, SvmTree, Trees)}


def rule_from_plain(plain: Any, n_inputs: int, n_classes: int) -> Rule:
    kind = plain.get("kind") if isinstance(plain, Mapping) else None
    if not isinstance(kind, str) or kind not in _KINDS:
        raise CodecError(
            f"the rule's kind must be {' or '.join(map(repr, _KINDS))}, got {reprlib.repr(kind)}; "
            "a newer cmccodec may know it"
        )
    arrays = {name: content for name, content in plain.items() if name != "kind"}
    if set(arrays) != set(_KINDS[kind].fields):
        raise CodecError(
            f"a {kind} rule holds {', '.join(_KINDS[kind].fields)}; "
            f"got {reprlib.repr(list(arrays))}"
        )
    return _KINDS[kind](n_inputs, n_classes, **arrays)
