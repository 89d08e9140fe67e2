"""Encoding MNE's `Raw` and `Epochs`. Volts become µV, as they do when a recording is read."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from cmccodec._support.errors import CodecError, suggest
from cmccodec.datasets.units import microvolt_factors
from cmccodec.encoder import Encoder
from cmccodec.profile import Profile

_RATE_TOLERANCE = 1e-6  # FIF stores a rate in single precision.
_CHUNK_S = 60


def profile_for(recording: Any, **settings: Any) -> Profile:
    """The paper's profile for a `Raw` or `Epochs`, at its rate. `settings` go to `Profile.paper`.

    `eeg` and `emg` default to the channels of those types that are not marked as bad. Raises
    `CodecError` if either signal has no channel, or a name is not in the recording.
    """
    info = _info(recording)
    typed = list(zip(info["ch_names"], recording.get_channel_types(), strict=True))
    for kind in ("eeg", "emg"):
        good = [name for name, each in typed if each == kind and name not in info["bads"]]
        if not settings.setdefault(kind, good):
            raise CodecError(
                f"no good channel has the type {kind!r}; name some with {kind}=[...], or call "
                "set_channel_types()"
            )
    profile = Profile.paper(eeg_rate=info["sfreq"], emg_rate=info["sfreq"], **settings)
    _locate(recording, profile)
    return profile


def encode_raw(raw: Any, profile: Profile, **options: Any) -> list[bytes]:
    """The packets of a `Raw`, as one stream for a `Decoder`.

    Args:
        raw: An `mne.io.Raw`, which need not be loaded. Its volts become µV.
        profile: Names the channels and their rate in Hz; `profile_for` makes one.
        options: Go to `Encoder`, such as `batch`.

    Samples under an annotation that starts with "bad" count as lost, which marks their segments.
    Raises `CodecError` if the `Raw` lacks a channel of the profile, or has another rate.
    """
    encoder = Encoder(profile, **options)
    rows, scales = _locate(raw, profile)
    if not hasattr(raw, "n_times") or hasattr(raw, "events"):
        raise CodecError(f"expected a Raw, got {type(raw).__name__}; encode_epochs takes Epochs")
    step, packets = math.ceil(_CHUNK_S * raw.info["sfreq"]), []
    for start in range(0, raw.n_times, step):
        stop = min(start + step, raw.n_times)
        samples = raw.get_data(rows, start, stop, reject_by_annotation="NaN", verbose="error")
        packets += encoder.push(**split_rows(samples * scales, profile))
    return packets + encoder.flush()


def encode_epochs(epochs: Any, profile: Profile, **options: Any) -> list[list[bytes]]:
    """The packets of each epoch. Each is a stream of its own, and needs a new `Decoder`.

    `options` go to `Encoder`. Raises `CodecError` if the epochs lack a channel of the profile,
    have another rate, or are shorter than its segment.
    """
    streams = []
    for signals in signals_of_epochs(epochs, profile):
        encoder = Encoder(profile, **options)
        streams.append(encoder.push(**signals) + encoder.flush())
    return streams


def signals_of_epochs(epochs: Any, profile: Profile) -> Iterator[dict[str, np.ndarray]]:
    rows, scales = _locate(epochs, profile)
    if not hasattr(epochs, "events"):
        raise CodecError(f"expected Epochs, got {type(epochs).__name__}; encode_raw takes a Raw")
    duration_s = len(epochs.times) / epochs.info["sfreq"]
    if duration_s < profile.segment * (1 - _RATE_TOLERANCE):
        raise CodecError(
            f"the epochs last {duration_s:g} s, and the profile's segment {profile.segment:g} s; "
            "use longer epochs or a shorter segment"
        )
    for samples in epochs.get_data(rows, verbose="error"):
        yield split_rows(samples * scales, profile)


def _info(recording: Any) -> Any:
    if not hasattr(recording, "get_channel_types") or not hasattr(recording, "info"):
        raise CodecError(f"expected MNE's Raw or Epochs, got {type(recording).__name__}")
    return recording.info


def _locate(recording: Any, profile: Profile) -> tuple[list[int], np.ndarray]:
    """The rows of the profile's channels, and the column of factors that brings them to µV."""
    info, rows = _info(recording), []
    for kind, signal in profile.signals.items():
        if not math.isclose(signal.rate, info["sfreq"], rel_tol=_RATE_TOLERANCE):
            raise CodecError(
                f"the profile takes {kind.upper()} at {signal.rate:g} Hz, and the recording has "
                f"{info['sfreq']:g} Hz; make a profile for it with profile_for()"
            )
        for name in signal.channels:
            if name not in info["ch_names"]:
                raise CodecError(f"no channel {name!r}. {suggest(name, info['ch_names'])}")
            rows.append(info["ch_names"].index(name))
    return rows, microvolt_factors(info, rows)


def split_rows(samples: np.ndarray, profile: Profile) -> dict[str, np.ndarray]:
    ends = np.cumsum([len(signal.channels) for signal in profile.signals.values()])
    return dict(zip(profile.signals, np.split(samples, ends[:-1]), strict=True))
