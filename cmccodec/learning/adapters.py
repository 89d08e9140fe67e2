"""The codec as a scikit-learn transformer."""

from collections.abc import Iterator, Mapping
from typing import Any, Self

import numpy as np

from cmccodec._support.errors import CodecError
from cmccodec._support.extras import require
from cmccodec.decoder import Decoder
from cmccodec.encoder import Encoder
from cmccodec.learning.mne_objects import signals_of_epochs, split_rows
from cmccodec.profile import Profile
from cmccodec.wire.events import Frame

require("sklearn", "learn")

from sklearn.base import BaseEstimator, TransformerMixin  # noqa: E402


class CodecTransformer(TransformerMixin, BaseEstimator):
    """Turns each epoch into the values that a receiver would decode from its packets.

    `X` is one of:

    - an array (n_epochs, n_channels, n_times) with the profile's EEG channels and then its EMG
      channels, if both have the same rate;
    - a list with {"eeg": array, "emg": array} for each epoch, each (n_channels, n_times);
    - MNE `Epochs`, whose channels are found by name.

    An epoch that holds several segments gives their frames side by side. Nothing is learnt.
    """

    def __init__(self, profile: Profile) -> None:
        self.profile = profile

    def fit(self, X: Any, y: Any = None) -> Self:
        self.n_frames_ = len(self._frames(next(self._epochs(X))))
        return self

    def transform(self, X: Any) -> np.ndarray:
        rows = [self._frames(signals) for signals in self._epochs(X)]
        n_frames = getattr(self, "n_frames_", len(rows[0]))
        for number, frames in enumerate(rows):
            if len(frames) != n_frames:
                raise CodecError(
                    f"epoch {number} holds {len(frames)} segments, and the first held {n_frames}; "
                    "crop the epochs to one length"
                )
        return np.array([np.concatenate([frame.values for frame in frames]) for frames in rows])

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """The profile's names, followed by `@` and the segment's number if there are several."""
        n_frames = getattr(self, "n_frames_", 1)
        endings = [f"@{number}" for number in range(n_frames)] if n_frames > 1 else [""]
        names = [name + ending for ending in endings for name in self.profile.feature_names]
        return np.array(names, dtype=object)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.requires_fit = tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = tags.input_tags.allow_nan = True
        return tags

    def _frames(self, signals: Mapping[str, Any]) -> list[Frame]:
        encoder, decoder = Encoder(self.profile), Decoder(self.profile)
        packets = encoder.push(**signals) + encoder.flush()
        if not packets:
            raise CodecError(
                f"an epoch is shorter than the profile's segment of {self.profile.segment:g} s in "
                "some signal; use longer epochs or a shorter segment"
            )
        events = (event for packet in packets for event in decoder.feed(packet))
        return [event for event in events if isinstance(event, Frame)]

    def _epochs(self, X: Any) -> Iterator[Mapping[str, Any]]:
        if not isinstance(self.profile, Profile):
            raise CodecError(f"profile must be a Profile, got {type(self.profile).__name__}")
        is_empty = True
        # Cross-validation hands MNE's epochs over as a list, with an `Epochs` for each.
        for each in [X] if hasattr(X, "get_data") else X:
            listed = signals_of_epochs(each, self.profile) if hasattr(each, "get_data") else [each]
            for epoch in listed:
                is_empty = False
                yield self._signals(epoch)
        if is_empty:
            raise CodecError("there are no epochs")

    def _signals(self, epoch: Any) -> Mapping[str, Any]:
        signals = self.profile.signals
        if isinstance(epoch, Mapping):
            if set(epoch) != set(signals):
                raise CodecError(f"an epoch must have the keys {list(signals)}, got {list(epoch)}")
            return epoch
        if len({signal.rate for signal in signals.values()}) > 1:
            raise CodecError(
                "the profile's EEG and EMG differ in rate, so one array cannot hold both; give a "
                'list with {"eeg": array, "emg": array} for each epoch'
            )
        n_channels = sum(len(signal.channels) for signal in signals.values())
        if np.ndim(epoch) != 2 or len(epoch) != n_channels:
            raise CodecError(
                f"X must have the shape (n_epochs, {n_channels}, n_times), with the EEG channels "
                f"first; an epoch has the shape {np.shape(epoch)}"
            )
        return split_rows(np.asarray(epoch), self.profile)
