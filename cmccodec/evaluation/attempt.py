"""What a method makes of one fold at one setting."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cmccodec.features.base.family import Family
from cmccodec.learning.model import Model
from cmccodec.learning.segments import Segments
from cmccodec.profile import Profile


class Setting(NamedTuple):
    classifier: str
    bits: int | None = None
    coding: str = ""
    budget: int | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Attempt:
    """Arrays have a row for each test segment.

    Attributes:
        payload_bits, air_bits: Empty if no codec could be fitted, and so nothing was sent.
        families: What reads the signals, by which raw bits are counted.
        profile, sent: If frames were sent: their profile, and the features that went in.
        classifier: The fitted estimator, or a `Model`.
        inputs: The classifier's training and test input, if no label had a part in making them.
    """

    setting: Setting
    predicted: np.ndarray
    payload_bits: np.ndarray
    air_bits: np.ndarray
    families: Sequence[Family]
    profile: Profile | None = None
    sent: Segments | None = None
    classifier: Any = None
    inputs: tuple[np.ndarray, np.ndarray] | None = None

    def model(self) -> Model | None:
        """The classifier as a receiver would store and run it."""
        if isinstance(self.classifier, Model):
            return self.classifier
        if self.profile is None or not hasattr(self.classifier, "_export"):
            return None
        return Model(self.profile, self.classifier)
