"""Projections trained through their quantisers, for budgets of a few bits a value.

Rounding Fisher's axes coarsely puts cell edges through the middle of classes. Here gradient descent
turns and shifts the axes until the edges fall between classes. It is shown training points blurred
by noise, and asked for the label that the unquantised discriminant gives them, so the edges also
suit points that drift to where training had none.
"""

import numpy as np
from scipy.special import softmax

from cmccodec.learning.fitting.discriminant import Axes, class_means, nearest_mean_scores

_N_STEPS = 240
_BATCH_SIZE = 256
_N_BATCHES = 24
_LEARNING_RATE = 0.1
_RECEIVER_RATE = 0.3
# The blur's standard deviation, as a share of the usual distance to the nearest other class.
_BLUR = 0.2
# Labels are softened, since the discriminant is too sure of itself.
_TEMPERATURE = 2.0


def even_points(bits: int) -> np.ndarray:
    """What a trained axis decodes to."""
    return np.linspace(-1, 1, 1 << bits)


def blur_of(means: np.ndarray) -> float:
    """The standard deviation of the noise that stands in for drift, among these class means."""
    nearest = np.sort(np.linalg.norm(means[:, np.newaxis] - means, axis=-1))[:, 1]
    return _BLUR * float(np.median(nearest))


def train_axes(points: np.ndarray, targets: np.ndarray, bits: np.ndarray, *, seed: int) -> Axes:
    """An axis for each of `bits`, over `points` in which a class has unit covariance."""
    random = np.random.default_rng(seed)
    means = class_means(points, targets)
    scale = max(float(np.sqrt(np.square(means).mean())), 1e-9)
    blurred = _blurred(points, targets, means, random)
    wanted = softmax(nearest_mean_scores(blurred, means) / _TEMPERATURE, axis=-1)
    inputs = np.concatenate([blurred / scale, np.ones((*blurred.shape[:2], 1))], axis=-1)

    left, _, right = np.linalg.svd(random.normal(size=(means.shape[1], len(bits))), False)
    start = left @ right
    start /= np.maximum((means / scale @ start).std(axis=0), 1e-3)
    weights = _descend(np.vstack([start, np.zeros(len(bits))]), inputs, wanted, bits)
    return Axes(weights[:-1] / scale, weights[-1])


def _blurred(
    points: np.ndarray, targets: np.ndarray, means: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """(n_batches, batch_size, n_dimensions), with each class as likely as any other."""
    chances = 1 / np.bincount(targets)[targets]
    drawn = random.choice(points, (_N_BATCHES, _BATCH_SIZE), p=chances / chances.sum())
    return drawn + blur_of(means) * random.standard_normal(drawn.shape)


def _descend(
    weights: np.ndarray, inputs: np.ndarray, wanted: np.ndarray, bits: np.ndarray
) -> np.ndarray:
    """Descent on the cross-entropy of a receiver that is trained along with the axes.

    Like the linear SVM that will take its place, it tells each class from all the rest.
    """
    # Examples run along the last axis, where NumPy is fastest.
    inputs, wanted = (np.ascontiguousarray(x.swapaxes(1, 2), np.float32) for x in (inputs, wanted))
    half = ((2.0**bits - 1) / 2).astype(np.float32)[:, np.newaxis]
    axes = _Adam(weights.T, _LEARNING_RATE)
    receiver = _Adam(np.tile([0] * len(bits) + [-1], (wanted.shape[1], 1)), _RECEIVER_RATE)
    decoded = np.ones((len(bits) + 1, _BATCH_SIZE), np.float32)  # The last row carries the bias.
    for step in range(_N_STEPS):
        batch = step % _N_BATCHES
        exact = axes.weights @ inputs[batch]
        decoded[:-1] = np.rint((exact.clip(-1, 1) + 1) * half) / half - 1
        errors = 0.5 + 0.5 * np.tanh(receiver.weights @ decoded / 2) - wanted[batch]
        receiver.move(errors @ decoded.T, step)
        # Rounding has no slope, so that of a smooth limiter stands in for it.
        slopes = receiver.weights[:, :-1].T @ errors / (1 + np.square(np.square(exact)))
        axes.move(slopes @ inputs[batch].T, step)
    return axes.weights.T.astype(float)


class _Adam:
    """Weights that follow their gradient, at a rate that falls to zero."""

    def __init__(self, weights: np.ndarray, rate: float) -> None:
        self.weights, self._rate = weights.astype(np.float32), rate
        self._momentum, self._power = np.zeros_like(self.weights), np.zeros_like(self.weights)

    def move(self, gradient: np.ndarray, step: int) -> None:
        self._momentum += 0.1 * (gradient - self._momentum)
        self._power += 0.02 * (np.square(gradient) - self._power)
        rate = self._rate * (1 - step / _N_STEPS)
        self.weights -= rate * self._momentum / (np.sqrt(self._power) + 1e-8)
