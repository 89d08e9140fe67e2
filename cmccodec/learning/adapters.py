"""The codec as a scikit-learn transformer."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice
from typing import Any, Self

import numpy as np

from cmccodec._support.errors import CodecError, notify
from cmccodec._support.extras import require
from cmccodec.datasets.units import likely_unit
from cmccodec.decoder import Decoder
from cmccodec.dsp.segments import count_samples
from cmccodec.encoder import Encoder
from cmccodec.learning.mne_objects import signals_of_epochs, split_rows
from cmccodec.profile import Profile
from cmccodec.wire.events import Frame

require("sklearn", "learn")

from sklearn.base import BaseEstimator, TransformerMixin  # noqa: E402
from sklearn.utils.validation import validate_data  # noqa: E402

_EPOCHS_TRIED = 8
_UNIT_MISTAKES = {
    1e6: "The samples seem to be in volts, and the profile in µV: multiply them by 1e6, as "
    "get_data(units='uV') does, or pass the Epochs themselves",
    1e3: "The samples seem to be in mV, and the profile in µV: multiply them by 1000",
    1e-3: "The profile seems to be fitted to mV: divide samples in µV by 1000",
    1e-6: "The profile seems to be fitted to volts: divide samples in µV by 1e6",
}


class CodecTransformer(TransformerMixin, BaseEstimator):
    """Turns each epoch into the values that a receiver would decode from its packets.

    `X` is one of:

    - an array (n_epochs, n_channels, n_times) with the profile's EEG channels and then its EMG
      channels, if both have the same rate;
    - an array (n_epochs, n_times), if the profile has one channel;
    - a list with {"eeg": array, "emg": array} for each epoch, each (n_channels, n_times);
    - MNE `Epochs`, whose channels are found by name and whose volts become µV.

    Arrays must be in the unit that the profile was fitted to, usually µV. NaN is a missing sample.
    Nothing is learnt, and each epoch is encoded as a stream of its own.

    Args:
        profile: Its segment must be no longer than an epoch.

    Attributes:
        n_frames_: The segments in an epoch, as `fit` found.
    """

    def __init__(self, profile: Profile) -> None:
        self.profile = profile

    def fit(self, X: Any, y: Any = None) -> Self:
        """Note how many segments an epoch holds. Raises `CodecError` if `X` does not suit."""
        self.n_frames_ = len(self._frames(next(self._epochs(X, is_fitting=True))))
        return self

    def transform(self, X: Any) -> np.ndarray:
        """The decoded values, (n_epochs, n_frames * n_values), with frames side by side.

        Gives a `Notice`, with the likely unit, if most of them are beyond the profile's range.
        """
        epochs = self._epochs(X)
        first = list(islice(epochs, _EPOCHS_TRIED))
        rows = self._rows(chain(first, epochs))
        self._check_unit(first, [frame for frames in rows for frame in frames])
        return np.array([np.concatenate([frame.values for frame in frames]) for frames in rows])

    def quality(self, X: Any) -> np.ndarray:
        """Each frame's `Frame.quality`, such as "ok" or "flat+saturated": (n_epochs, n_frames)."""
        rows = self._rows(self._epochs(X))
        return np.array([[frame.quality for frame in frames] for frames in rows])

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """The profile's names, followed by `@` and the segment's number if there are several."""
        n_frames = getattr(self, "n_frames_", 1)
        endings = [f"@{number}" for number in range(n_frames)] if n_frames > 1 else [""]
        names = [name + ending for ending in endings for name in self.profile.feature_names]
        return np.array(names, dtype=object)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.requires_fit = False
        tags.input_tags.two_d_array = self._n_channels() == 1
        tags.input_tags.three_d_array = tags.input_tags.allow_nan = True
        return tags

    def _n_channels(self) -> int:
        signals = self.profile.signals if isinstance(self.profile, Profile) else {}
        return sum(len(signal.channels) for signal in signals.values())

    def _rows(self, epochs: Iterable[Mapping[str, Any]]) -> list[list[Frame]]:
        rows = [self._frames(signals) for signals in epochs]
        n_frames = getattr(self, "n_frames_", len(rows[0]))
        for number, frames in enumerate(rows):
            if len(frames) != n_frames:
                raise CodecError(
                    f"epoch {number} holds {len(frames)} segments, and the first held {n_frames}; "
                    "crop the epochs to one length"
                )
        return rows

    def _check_unit(self, first: Sequence[Mapping[str, Any]], frames: Sequence[Frame]) -> None:
        """The unit is found by trial: that which brings the `first` epochs into range."""
        if not (symptom := _symptom(frames)):
            return
        unit = likely_unit(np.atleast_2d(np.asarray(next(iter(first[0].values())), dtype=float)))
        saturated = {}
        for factor in _UNIT_MISTAKES:
            scaled = ({k: factor * np.asarray(v) for k, v in each.items()} for each in first)
            tried = [frame for signals in scaled for frame in self._frames(signals)]
            if not _symptom(tried):
                saturated[factor] = _count_saturated(tried)
        if saturated:
            notify(f"{symptom}. {_UNIT_MISTAKES[min(saturated, key=saturated.__getitem__)]}")
        elif _count_saturated(frames) or unit == "V":
            notify(
                f"{symptom}. Check that the samples have the unit and gain that the profile was "
                f"fitted to{f'; by their size they are in {unit}' if unit else ''}"
            )

    def _frames(self, signals: Mapping[str, Any]) -> list[Frame]:
        encoder, decoder = Encoder(self.profile), Decoder(self.profile)
        packets = encoder.push(**signals) + encoder.flush()
        if not packets:
            raise CodecError(
                f"an epoch is shorter than the profile's segment of {self.profile.segment:g} s in "
                "some signal; use longer epochs or a shorter segment"
            )
        events = [event for packet in packets for event in decoder.feed(packet)] + decoder.flush()
        return [event for event in events if isinstance(event, Frame)]

    def _epochs(self, X: Any, *, is_fitting: bool = False) -> Iterator[Mapping[str, Any]]:
        if not isinstance(self.profile, Profile):
            raise CodecError(f"profile must be a Profile, got {type(self.profile).__name__}")
        if self._n_channels() == 1 and _is_table(X):
            shortest = count_samples(
                self.profile.segment, *(e.rate for e in self.profile.signals.values())
            )
            X = validate_data(
                self,
                X,
                reset=is_fitting,
                ensure_all_finite=False,
                ensure_min_features=shortest if is_fitting else 1,
            )[:, np.newaxis]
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
        n_channels = self._n_channels()
        if np.ndim(epoch) != 2 or len(epoch) != n_channels:
            raise CodecError(
                f"X must have the shape (n_epochs, {n_channels}, n_times), with the EEG channels "
                f"first; an epoch has the shape {np.shape(epoch)}"
            )
        return split_rows(np.asarray(epoch), self.profile)


def _is_table(X: Any) -> bool:
    """Whether `X` has at most two axes, without making an array of Epochs or of a ragged list."""
    if isinstance(X, list | tuple):
        return bool(X) and isinstance(X[0], list | tuple | np.ndarray) and np.ndim(X[0]) == 1
    if hasattr(X, "get_data") or not (hasattr(X, "shape") or hasattr(X, "__array__")):
        return False
    array = X if hasattr(X, "shape") else np.asarray(X)
    return array.ndim == 2 or (array.ndim == 1 and array.dtype != object)


def _count_saturated(frames: Sequence[Frame]) -> int:
    return sum("saturated" in frame.quality for frame in frames)


def _symptom(frames: Sequence[Frame]) -> str | None:
    """What a wrong unit does to frames. Amplitudes that fall to a range's 0 are not saturated."""
    if (n_saturated := _count_saturated(frames)) > len(frames) / 2:
        return f"{n_saturated} of {len(frames)} segments are saturated, beyond the profile's range"
    if len(frames) > 1 and all(np.array_equal(each.codes, frames[0].codes) for each in frames):
        return f"all {len(frames)} segments give the same values"
    return None
