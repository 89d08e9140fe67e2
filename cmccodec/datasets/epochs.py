"""A data set from MNE's `Epochs`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cmccodec._support.errors import CodecError, suggest
from cmccodec.datasets._entries import OVERLAP
from cmccodec.datasets.arrays import assemble, make_signal
from cmccodec.datasets.dataset import Dataset
from cmccodec.datasets.units import microvolt_factors
from cmccodec.recordings.names import find_name

# MNE's epochs include both ends, so those that lie back to back share a sample.
_MOST_SHARED_SAMPLES = 8
_SAME_SAMPLES_CORRELATION = 0.98


def dataset_from_epochs(
    epochs: Any,
    labels: str | ArrayLike | Mapping[str, str | ArrayLike] | None = None,
    *,
    groups: str | ArrayLike | None = None,
    subjects: str | ArrayLike | None = None,
    split: str | ArrayLike | None = None,
    eeg: Sequence[str] | None = None,
    emg: Sequence[str] | None = None,
    eeg_adc_bits: int | None = None,
    emg_adc_bits: int | None = None,
    name: str = "epochs",
) -> Dataset:
    """Make a data set for `fit` and `run_study` from MNE's `Epochs`. Volts become µV.

    Each epoch is a trial, in the order of the events' times. One that shares samples with an
    earlier one is skipped and counted.

    Args:
        epochs: Join those of several runs or people with `mne.concatenate_epochs`.
        labels, groups, subjects, split: As for `dataset_from_arrays`, with a value for each epoch
            that MNE keeps. Each may also be the name of a column of `epochs.metadata`. The labels
            default to the events' names.
        eeg, emg: The channels to use; [] leaves a signal out. By default those of that type that
            are not marked as bad.
        eeg_adc_bits, emg_adc_bits: The converter's depth, by which raw bits are counted; by
            default 12, with a notice.
        name: Shown in reports.

    Raises:
        CodecError: If a channel or column is not there, lengths disagree, or the labels look like
            a measurement.
    """
    if not (hasattr(epochs, "events") and hasattr(epochs, "get_channel_types")):
        raise CodecError(
            f"expected MNE's Epochs, got {type(epochs).__name__}; mne.Epochs cuts a Raw, and "
            "mne.concatenate_epochs joins several"
        )
    # Reading drops the bad epochs, so it comes before any look at the events.
    epochs = epochs if epochs.preload else epochs.copy().drop_bad(verbose="error")
    if not len(epochs):
        raise CodecError("there are no epochs; epochs.drop_log says why MNE dropped them")
    info, signals = epochs.info, {}
    rows = _choose_channels(epochs, {"eeg": eeg, "emg": emg})
    for kind, bits in (("eeg", eeg_adc_bits), ("emg", emg_adc_bits)):
        if own := rows[kind]:
            samples = epochs.get_data(own, verbose="error") * microvolt_factors(info, own)
            names = [info["ch_names"][row] for row in own]
            signals[kind] = make_signal(kind, samples, info["sfreq"], names, bits)

    if labels is None:
        name_of = {code: event for event, code in reversed(epochs.event_id.items())}
        labels = [name_of.get(code, code) for code in epochs.events[:, 2]]
    starts_s, faults = _timing(epochs, next(iter(signals.values())).trials)
    return assemble(
        signals,
        {task: _column(epochs, each) for task, each in labels.items()}
        if isinstance(labels, Mapping)
        else _column(epochs, labels),
        groups=_column(epochs, groups),
        subjects=_column(epochs, subjects),
        split=_column(epochs, split),
        name=name,
        starts_s=starts_s,
        faults=faults,
    )


def _choose_channels(epochs: Any, wanted: dict[str, Sequence[str] | None]) -> dict[str, list[int]]:
    names, types = epochs.info["ch_names"], epochs.get_channel_types()
    rows = {
        kind: [
            find_name(each, names, where="the Epochs")
            for each in ([given] if isinstance(given, str) else given)
        ]
        for kind, given in wanted.items()
        if given is not None
    }
    unfit = {*epochs.info["bads"], *(names[row] for own in rows.values() for row in own)}
    for kind in wanted.keys() - rows.keys():
        rows[kind] = [
            at for at, each in enumerate(types) if each == kind and names[at] not in unfit
        ]
    if not any(rows.values()):
        raise CodecError(
            "no good channel has the type 'eeg' or 'emg'; name some with eeg=[...] or emg=[...]"
        )
    return rows


def _column(epochs: Any, given: Any) -> Any:
    if not isinstance(given, str):
        return given
    columns = [] if epochs.metadata is None else list(map(str, epochs.metadata.columns))
    if given not in columns:
        raise CodecError(f"epochs.metadata has no column {given!r}. {suggest(given, columns)}")
    return epochs.metadata.iloc[:, columns.index(given)]


def _timing(epochs: Any, trials: Sequence[np.ndarray]) -> tuple[list[float] | None, dict[int, str]]:
    """When each epoch starts, and those that repeat the samples of an earlier one.

    The events of an `EpochsArray` are often mere serial numbers. So an overlap counts only where
    the samples show it, and where they do not, the times are not believed.
    """
    rate = epochs.info["sfreq"]
    # Events keep counting in the samples of the Raw, also after decimation.
    starts_s = epochs.events[:, 0] / float(getattr(epochs, "_raw_sfreq", rate)) + epochs.tmin
    last, *later = np.argsort(starts_s, kind="stable").tolist()
    faults, is_timed = {}, True
    for at in later:
        lag = round((starts_s[at] - starts_s[last]) * rate)
        if trials[at].shape[1] - lag > _MOST_SHARED_SAMPLES:
            if _continues(trials[last], trials[at], lag):
                faults[at] = OVERLAP
                continue
            is_timed = False
        last = at
    return starts_s.tolist() if is_timed else None, faults


def _continues(earlier: np.ndarray, later: np.ndarray, lag: int) -> bool:
    """Whether `later` starts `lag` samples into `earlier`, whatever baseline each has lost."""
    steps = np.nan_to_num(np.diff([earlier[:, lag:], later[:, : later.shape[1] - lag]]))
    first, second = steps.reshape(2, -1)
    size = np.linalg.norm(first) * np.linalg.norm(second)
    return bool(first @ second > _SAME_SAMPLES_CORRELATION * size)
