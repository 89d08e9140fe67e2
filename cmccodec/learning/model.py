"""A profile with the classifier that labels its frames, stored as two JSON files."""

import json
import reprlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cmccodec._support.documents import read_document
from cmccodec._support.errors import CodecError
from cmccodec._support.output import PathLike, replacing
from cmccodec._support.record import check_range, coerce
from cmccodec.features.base.setup import check_names
from cmccodec.learning._rules import (
    MAX_MAGNITUDE,
    Rule,
    check_indices,
    checked_array,
    rule_from_plain,
)
from cmccodec.profile import PROFILE_FILE, Profile

FORMAT_NAME = "cmccodec-classifier"
FORMAT_VERSION = 1
CLASSIFIER_FILE = "classifier.json"
MAX_FILE_BYTES = 1 << 25
MAX_CLASSES = 256
MAX_BUDGET = 4096  # Bits of a fitted frame. A profile built by hand can have longer ones.
_KEYS = ("profile", "classes", "columns", "rule")


class Exported(NamedTuple):
    """A trained classifier without its library. `rule` reads these `columns` of `n_values`."""

    classes: Sequence[str]
    n_values: int
    columns: np.ndarray
    rule: Rule


class Model:
    """Labels the frames of one profile. Loading and predicting need no learning library.

    `classifier` comes from `make_classifier`, and has been fitted to the profile's decoded values.
    Raises `CodecError` if it is another kind, or was fitted to another number of values.

        model = Model.load("model")
        labels = [model.predict(frame.values) for frame in FileReader("trial.cmc")]
    """

    def __init__(self, profile: Profile, classifier: Any) -> None:
        if not isinstance(profile, Profile):
            raise CodecError(f"profile must be a Profile, got {type(profile).__name__}")
        if not isinstance(classifier, Exported):
            if not hasattr(classifier, "_export"):
                raise CodecError(
                    f"a {type(classifier).__name__} cannot be stored; fit one from make_classifier"
                )
            classifier = classifier._export()
        if classifier.n_values != len(profile.values):
            raise CodecError(
                f"the classifier was fitted to {classifier.n_values} values, and the profile's "
                f"frames have {len(profile.values)}"
            )
        self._profile = profile
        self._classes = _checked_classes(classifier.classes)
        self._labels = np.array(self._classes)
        self._columns, self._rule = classifier.columns, classifier.rule

    @property
    def profile(self) -> Profile:
        """The profile to encode with."""
        return self._profile

    @property
    def classes(self) -> tuple[str, ...]:
        """The labels that `predict` can give."""
        return self._classes

    def predict(self, values: ArrayLike) -> Any:
        """The label of one frame's values, or an array of labels for (n_frames, n_values).

        Raises `CodecError` for another shape, or values that are not finite.
        """
        try:
            frames = np.asarray(values, dtype=float)
        except (TypeError, ValueError):
            raise CodecError(f"values must be numbers, got {reprlib.repr(values)}") from None
        n_values = len(self._profile.values)
        if frames.ndim not in (1, 2) or frames.shape[-1] != n_values:
            raise CodecError(
                f"values must have the shape ({n_values},) or (n_frames, {n_values}), "
                f"got {frames.shape}"
            )
        if not np.abs(frames).max(initial=0) <= MAX_MAGNITUDE:
            raise CodecError(f"values must be finite, and at most {MAX_MAGNITUDE:g} in size")
        chosen = self._rule.decide(frames.reshape(-1, n_values)[:, self._columns])
        return self._classes[chosen[0]] if frames.ndim == 1 else self._labels[chosen]

    def check_profile(self, profile: Profile, source: str = "the stream") -> None:
        """Refuse frames of another profile, whose values would mean something else."""
        if profile.fingerprint != self._profile.fingerprint:
            raise CodecError(
                f"{source} was encoded with profile {profile.fingerprint[:8]}, and the model was "
                f"fitted to {self._profile.fingerprint[:8]}; encode with --profile and the "
                f"model's {PROFILE_FILE}"
            )

    def trimmed(self) -> "Model":
        """The same classifier, with a profile that no longer sends the values that it ignores."""
        from cmccodec.learning._trimming import keep_values

        n_kept = len(self._columns)
        if n_kept == len(self._profile.values):
            return self
        profile = keep_values(self._profile, self._columns.tolist())
        return Model(profile, Exported(self._classes, n_kept, np.arange(n_kept), self._rule))

    def with_profile(self, profile: Profile) -> "Model":
        """The same classifier, for another profile whose frames decode to the same values."""
        n_values = len(self._profile.values)
        return Model(profile, Exported(self._classes, n_values, self._columns, self._rule))

    def to_json(self) -> str:
        """The text of the classifier file."""
        document = {
            "format": FORMAT_NAME,
            "version": FORMAT_VERSION,
            "profile": self._profile.fingerprint,
            "classes": self._classes,
            "columns": self._columns.tolist(),
            "rule": self._rule.to_plain(),
        }
        lines = (f'"{k}": {json.dumps(v, separators=(",", ":"))}' for k, v in document.items())
        return "{\n  " + ",\n  ".join(lines) + "\n}\n"

    def save(self, folder: PathLike) -> None:
        """Write profile.json and classifier.json into `folder`, which is made if need be."""
        text = self.to_json()
        check_range("a stored classifier's size", len(text), 0, MAX_FILE_BYTES, " bytes")
        if Path(folder).exists() and not Path(folder).is_dir():
            raise CodecError(f"{folder} is a file; name a folder for the model")
        Path(folder).mkdir(parents=True, exist_ok=True)
        with replacing(Path(folder, CLASSIFIER_FILE)) as scratch:
            scratch.write_text(text, encoding="utf-8")
            self._profile.save(Path(folder, PROFILE_FILE))

    @classmethod
    def load(cls, path: PathLike) -> "Model":
        """Read a model's folder, or a classifier file that has its profile.json beside it.

        No code is run. Raises `CodecError` if a file is missing or damaged, or if the two differ.
        """
        file = Path(path, CLASSIFIER_FILE) if Path(path).is_dir() else Path(path)
        if not file.is_file():
            raise CodecError(f"there is no {file}; name the folder that `cmccodec fit` wrote")
        with file.open("rb") as stream:
            text = stream.read(MAX_FILE_BYTES + 1)
        try:
            document = _parse(text)
            if not file.with_name(PROFILE_FILE).is_file():
                raise CodecError(f"its {PROFILE_FILE} must be in the same folder")
            return cls._from_document(document, Profile.load(file.with_name(PROFILE_FILE)))
        except CodecError as error:
            raise CodecError(f"{file}: {error}") from None

    @classmethod
    def _from_document(cls, document: dict[str, Any], profile: Profile) -> "Model":
        if document["profile"] != profile.fingerprint:
            raise CodecError(
                f"it was fitted to profile {str(document['profile'])[:8]}, and the {PROFILE_FILE} "
                f"beside it is {profile.fingerprint[:8]}; restore that file, or fit again"
            )
        classes = _checked_classes(document["classes"])
        n_values = len(profile.values)
        columns = checked_array("columns", document["columns"], (None,), whole=True)
        check_indices("columns", columns, 0, n_values)
        if not len(columns) or (np.diff(columns) <= 0).any():
            raise CodecError("columns must list at least one value, in rising order")
        rule = rule_from_plain(document["rule"], len(columns), len(classes))
        return cls(profile, Exported(classes, n_values, columns, rule))

    def __repr__(self) -> str:
        return f"<Model: {self._rule.kind} for {len(self._classes)} classes on {self._profile!r}>"


def _checked_classes(classes: Any) -> tuple[str, ...]:
    names = coerce(classes, tuple[str, ...], "classes")
    check_range("the number of classes", len(names), 2, MAX_CLASSES)
    check_names("class", names)
    return names


def _parse(text: bytes) -> dict[str, Any]:
    document = read_document(
        text,
        what="classifier",
        format_name=FORMAT_NAME,
        version=FORMAT_VERSION,
        max_bytes=MAX_FILE_BYTES,
        hint="; name the folder that `cmccodec fit` wrote",
    )
    if set(document) != set(_KEYS):
        raise CodecError(
            f"a classifier holds {', '.join(_KEYS)}; got {reprlib.repr(list(document))}"
        )
    return document
