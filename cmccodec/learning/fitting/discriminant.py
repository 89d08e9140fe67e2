"""Classes as Gaussians with one shrunken covariance: the model behind every choice of a search."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

_TINY = 1e-12
_LEAST_SPREAD = 1e-9  # As a share of the mean. Less is rounding.


class Axes(NamedTuple):
    """The map `features @ weights + offsets`."""

    weights: np.ndarray
    offsets: np.ndarray

    def apply(self, features: np.ndarray) -> np.ndarray:
        return features @ self.weights + self.offsets

    def rounded(self, features: np.ndarray, tolerances: np.ndarray) -> "Axes":
        """With weights of so few decimals that each axis errs by up to its tolerance, as an RMS.

        A profile is sent as text, in which full precision would take most of the room.
        """
        spreads, centre = features.std(axis=0), features.mean(axis=0)
        varies = spreads > _LEAST_SPREAD * np.abs(centre)
        weights = np.zeros_like(self.weights)
        # Each weight's error is even over a step, and together they add up as independent noise.
        steps = tolerances * np.sqrt(12 / max(varies.sum(), 1)) / spreads[varies, np.newaxis]
        decimals = -np.floor(np.log10(np.maximum(steps, _TINY**2))).astype(int)
        exact = zip(self.weights[varies].ravel().tolist(), decimals.ravel().tolist(), strict=True)
        weights[varies] = np.reshape([round(weight, n) for weight, n in exact], steps.shape)
        return Axes(weights, self.apply(centre) - centre @ weights)


def class_means(values: np.ndarray, targets: np.ndarray) -> np.ndarray:
    members = targets == np.arange(targets.max() + 1)[:, np.newaxis]
    return members @ values / members.sum(axis=1, keepdims=True)


def nearest_mean_scores(points: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Each class's log likelihood, up to a constant, where classes have unit covariance."""
    return points @ means.T - 0.5 * np.square(means).sum(axis=1)


def relevance(values: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """For each feature alone, the share of its variance that lies between the classes."""
    between = class_means(values, targets)[targets].var(axis=0)
    return between / np.maximum(values.var(axis=0), _TINY)


class Gaussians:
    """`means` is (n_classes, n_features), and `covariance` is that within a class.

    Shrinkage adds independent noise to each feature, for the drift between sessions that training
    data does not show. Drift grows with how much a feature responds, so the noise is the geometric
    mean of the feature's variance within classes and over all, times `shrinkage`.
    """

    def __init__(self, values: np.ndarray, targets: np.ndarray, shrinkage: float) -> None:
        self.means = class_means(values, targets)
        residuals = values - self.means[targets]
        self.covariance = residuals.T @ residuals / len(values)
        within, total = np.diag(self.covariance), values.var(axis=0)
        noise = shrinkage * np.sqrt(total * np.maximum(within, 1e-4 * total))
        self.covariance += np.diag(np.where(noise > _TINY, noise, 1.0))

    def axes(self) -> Axes:
        """Fisher's discriminants, the best first, scaled so that a class has unit covariance."""
        centre = self.means.mean(axis=0)
        root = np.linalg.cholesky(self.covariance)
        whitened = solve_triangular(root, (self.means - centre).T, lower=True, check_finite=False)
        directions = np.linalg.svd(whitened, full_matrices=False)[0][:, : len(self.means) - 1]
        weights = solve_triangular(root.T, directions, check_finite=False)
        # The sign of a singular vector is arbitrary; fix it, so that libraries agree.
        weights *= np.where((self.means[-1] - centre) @ weights < 0, -1, 1)
        return Axes(weights, -centre @ weights)
