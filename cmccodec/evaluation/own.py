"""A user's own estimators and profiles, as entries of a study."""

import math
import os
import reprlib
import secrets
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from cmccodec._support.errors import CodecError, notify
from cmccodec._support.extras import require
from cmccodec.datasets import Dataset
from cmccodec.features.base.setup import Setup
from cmccodec.learning.classifiers import CLASSIFIER_NAMES
from cmccodec.profile import Profile

_RATE_TOLERANCE = 0.01  # Rates measured from timestamps differ a little from file to file.


@dataclass(frozen=True)
class Own:
    """Equal `digest`s promise equal `content`, so that finished work can be reused."""

    name: str
    digest: str
    content: Any = field(repr=False, compare=False)
    path: str = ""


def list_classifiers(given: Any) -> tuple[str | Own, ...]:
    """From names and estimators, or from a mapping of names to estimators."""
    return _listed("classifiers", given, _as_classifier, taken=CLASSIFIER_NAMES)


def list_profiles(given: Any) -> tuple[str | Own, ...]:
    """From profiles and their paths, or from a mapping of names to either."""
    return _listed("profiles", given, _as_profile, taken=())


def _listed(
    what: str, given: Any, convert: Callable[[Any], str | Own], *, taken: Iterable[str]
) -> tuple[str | Own, ...]:
    if isinstance(given, np.ndarray):
        given = given.tolist()
    if not isinstance(given, Mapping | list | tuple):
        raise CodecError(f"{what} must be a list, or a dict by name, got {reprlib.repr(given)}")
    entries: list[str | Own] = []
    names = set(taken)
    for key, each in given.items() if isinstance(given, Mapping) else ((None, x) for x in given):
        entry = each if isinstance(each, Own) else convert(each)
        if isinstance(entry, Own):
            name = stem = entry.name if key is None else str(key)
            number = 1
            while name in names:
                name = f"{stem} {(number := number + 1)}"
            names.add(name)
            entry = replace(entry, name=name)
        entries.append(entry)
    return tuple(entries)


def _as_classifier(given: Any) -> str | Own:
    if isinstance(given, str):
        return str(given)
    is_estimator = all(hasattr(given, name) for name in ("fit", "predict", "get_params"))
    if not is_estimator or isinstance(given, type):
        raise CodecError(
            "a classifier must be a name, or a scikit-learn estimator such as SVC(), "
            f"got {reprlib.repr(given)}"
        )
    steps = [step for _, step in getattr(given, "steps", [("", given)])]
    # Its code can change unseen, so no other study's scores may stand for it.
    return Own("+".join(type(step).__name__ for step in steps), secrets.token_hex(16), given)


def _as_profile(given: Any) -> Own:
    if isinstance(given, Profile):
        return Own(given.fingerprint[:8], given.fingerprint, given)
    if not isinstance(given, str | os.PathLike):
        raise CodecError(f"a profile must be a Profile or its path, got {reprlib.repr(given)}")
    profile = Profile.load(given)
    return Own(os.fspath(given), profile.fingerprint, profile, os.fspath(given))


class OwnClassifier:
    """A fresh copy of a user's estimator, behind the interface of `make_classifier`."""

    def __init__(self, own: Own, *, seed: int, class_weight: str | None) -> None:
        self._name = own.name
        self._estimator = require("sklearn.base", "bench").clone(own.content)
        self._classes: np.ndarray | None = None
        defaults = {"random_state": seed, "class_weight": class_weight}
        parameters = self._estimator.get_params()
        unset = {key: key.rpartition("__")[2] for key, each in parameters.items() if each is None}
        self._estimator.set_params(**{k: defaults[v] for k, v in unset.items() if v in defaults})
        if class_weight and not any(key.endswith("class_weight") for key in parameters):
            notify(f"{own.name} has no parameter class_weight, so its classes are not weighted")

    def fit(self, values: np.ndarray, labels: np.ndarray, groups: np.ndarray) -> "OwnClassifier":
        takes = require("sklearn.utils.validation", "bench").has_fit_parameter
        # A search hands the groups to its splitter, which warns if it has no use for them.
        splitter = type(getattr(self._estimator, "cv", None)).__name__
        wants_groups = takes(self._estimator, "groups") or "Group" in splitter
        extra = {"groups": groups} if wants_groups else {}
        try:
            try:
                self._estimator.fit(values, labels, **extra)
            except ValueError:  # Some libraries, such as XGBoost, take only numbered classes.
                self._classes, numbers = np.unique(labels, return_inverse=True)
                self._estimator.fit(values, numbers, **extra)
        except Exception as error:
            raise CodecError(f"{self._name} could not be trained: {error}") from error
        self._known = np.unique(labels if self._classes is None else numbers)
        return self

    def predict(self, values: np.ndarray) -> np.ndarray:
        try:
            predicted = np.asarray(self._estimator.predict(values)).reshape(len(values))
        except Exception as error:
            raise CodecError(f"{self._name} could not predict: {error}") from error
        if not set(predicted.tolist()) <= set(self._known.tolist()):
            raise CodecError(f"{self._name} predicts values that are no class; use a classifier")
        if self._classes is None:
            return predicted.astype(str)
        return self._classes[predicted.astype(int)]


def setup_of(own: Own, dataset: Dataset) -> Setup:
    """The profile's setup, with raw bits counted as the data set's. Raises if they do not fit."""
    profile: Profile = own.content
    settings = {each.name: getattr(profile, each.name) for each in fields(Setup)}
    for kind, signal in profile.signals.items():
        try:
            recorded = getattr(dataset.select(**{kind: signal.channels}), kind)
        except CodecError as error:
            raise CodecError(f"the profile {own.name} does not fit: {error}") from None
        if not math.isclose(recorded.rate, signal.rate, rel_tol=_RATE_TOLERANCE):
            raise CodecError(
                f"the profile {own.name} expects {kind.upper()} at {signal.rate:g} Hz, and "
                f"{dataset.name} has it at {recorded.rate:g} Hz; make a profile for that rate"
            )
        settings[kind] = replace(signal, adc_bits=recorded.adc_bits)
    return Setup(**settings)


def may_be_fitted(profile: Profile) -> bool:
    """Whether it holds numbers that are usually learnt from data."""
    return any(value.weights for value in profile.values) or any(
        (each.low, each.high, each.points) != (0, 1, None) for each in profile.quantisers
    )
