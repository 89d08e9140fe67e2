"""Samples in, unquantised features out: the half of the encoder that comes before coding."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cmccodec._support.errors import CodecError, StalledSignalError
from cmccodec._support.record import check_range
from cmccodec.analysis.monitor import flag_shared_jolts
from cmccodec.analysis.stream import SignalStream, row_selector
from cmccodec.features.base.family import Family, HighPassed, Input
from cmccodec.features.base.high_pass import check_high_pass
from cmccodec.features.base.setup import Kind, Setup, check_names

MAX_FAMILIES = 1024
MAX_FEATURES = 16_384
MAX_HIGH_PASSES = 8  # Each keeps a copy of the signal.
# Segments are processed a batch at a time: enough to hide Python's overhead, yet within the cache.
_BATCH_SAMPLES = 1 << 19


class Features(NamedTuple):
    """`values` is (n_segments, n_features); `flags` holds each segment's quality flags."""

    values: np.ndarray
    flags: np.ndarray


def check_families(setup: Setup, families: Sequence[Family]) -> tuple[str, ...]:
    """Refuse families that cannot work with `setup`, and return the names of their features."""
    check_range("the number of feature families", len(families), 1, MAX_FAMILIES)
    names = tuple(islice((name for each in families for name in each.names()), MAX_FEATURES + 1))
    if len(names) > MAX_FEATURES:
        raise CodecError(f"these settings give more than {MAX_FEATURES:,} features, the limit")
    for family in families:
        family.check(setup)
        for kind, view, channels in family.inputs():
            setup.signal(kind).check_has(channels)
            check_high_pass(setup, kind, view)
    check_names("feature", names)
    for kind in setup.signals:
        if not (views := {each.view for each in inputs_of(families, kind)}):
            raise CodecError(f"no feature reads the {kind.upper()}; leave that signal out")
        n_filters = sum(isinstance(view, HighPassed) for view in views)
        check_range(f"the number of {kind.upper()} high-passes", n_filters, 0, MAX_HIGH_PASSES)
    return names


def inputs_of(families: Sequence[Family], kind: Kind) -> list[Input]:
    return [each for family in families for each in family.inputs() if each.kind == kind]


class FeatureExtractor:
    def __init__(
        self, setup: Setup, families: Sequence[Family], *, max_lead: float = math.inf
    ) -> None:
        self._streams = {
            kind: SignalStream(setup, kind, inputs_of(families, kind)) for kind in setup.signals
        }
        self._steps = [
            (
                family.bind(setup),
                family._needs_contiguous_input,
                [
                    (kind, view, row_selector(self._streams[kind].channels, channels))
                    for kind, view, channels in family.inputs()
                ],
            )
            for family in families
        ]
        self._eeg, self._emg = self._streams.get("eeg"), self._streams.get("emg")
        self._max_lead = max_lead
        # While neither signal completes the next segment, both lie within this of each other.
        self._may_skip_lead_check = max_lead > setup.hop + max(
            stream.next_segment_needs / stream.signal.rate for stream in self._streams.values()
        )
        samples_a_second = sum(
            len(stream.channels) * max(stream.signal.rate, setup.rate)
            for stream in self._streams.values()
        )
        segment_samples = samples_a_second * max(setup.segment, setup.hop)
        self._batch_size = max(1, int(_BATCH_SAMPLES / segment_samples))
        self._batch_seconds = self._batch_size * setup.hop

    @property
    def seconds(self) -> float:
        """How much of the longer signal has been pushed."""
        return max(stream.buffer.stop / stream.signal.rate for stream in self._streams.values())

    def push(self, eeg: ArrayLike | None, emg: ArrayLike | None) -> Iterable[Features]:
        """Check the input now, and return what consumes it; that must be iterated to its end."""
        # Most pushes from a live sensor complete no segment, and must cost little but their copy.
        if (
            self._may_skip_lead_check
            and (eeg is None or (self._eeg and self._eeg.only_buffers(eeg)))
            and (emg is None or (self._emg and self._emg.only_buffers(emg)))
        ):
            if eeg is not None:
                self._streams["eeg"].append(eeg)  # type: ignore[arg-type]
            if emg is not None:
                self._streams["emg"].append(emg)  # type: ignore[arg-type]
            return ()
        given: dict[Kind, ArrayLike | None] = {"eeg": eeg, "emg": emg}
        pushed = {
            kind: self._accept(kind, each) for kind, each in given.items() if each is not None
        }
        if len(self._streams) == 2:
            self._check_lead(*(pushed[kind].shape[1] if kind in pushed else 0 for kind in given))
        return self._consume([(self._streams[kind], each) for kind, each in pushed.items()])

    def flush(self) -> Iterator[Features]:
        """The segments that were waiting only for the resampler's look-ahead."""
        return self._drain(ended=True)

    def _accept(self, kind: Kind, pushed: ArrayLike) -> np.ndarray:
        stream = self._streams.get(kind)
        if stream is None:
            raise CodecError(f"this profile reads no {kind.upper()}; leave out {kind}=")
        try:
            samples = np.asarray(pushed)
        except ValueError as error:
            raise CodecError(f"{kind} must be an array of (n_channels, n_times): {error}") from None
        if samples.dtype.kind not in "fiu":
            raise CodecError(f"{kind} must hold real numbers, got {samples.dtype}")
        if samples is not pushed and isinstance(pushed, np.ma.MaskedArray):
            samples = np.where(pushed.mask, np.nan, samples)
        n_channels = len(stream.signal.channels)
        if samples.ndim == 1 and n_channels == 1:
            samples = samples[np.newaxis]
        if samples.ndim != 2 or len(samples) != n_channels:
            hint = "; transpose it" if samples.shape[1:] == (n_channels,) else ""
            raise CodecError(
                f"{kind} must have the shape ({n_channels}, n_times), got {samples.shape}{hint}"
            )
        return samples

    def _check_lead(self, n_eeg: int, n_emg: int) -> None:
        eeg, emg = self._streams.values()
        eeg_seconds = (eeg.buffer.stop + n_eeg) / eeg.signal.rate
        emg_seconds = (emg.buffer.stop + n_emg) / emg.signal.rate
        if (lead := abs(eeg_seconds - emg_seconds)) > self._max_lead:
            ahead, behind = ("EEG", "EMG") if eeg_seconds > emg_seconds else ("EMG", "EEG")
            raise StalledSignalError(
                f"the {behind} has stalled: the {ahead} would be {lead:g} s ahead, and max_lead is "
                f"{self._max_lead:g} s. Nothing was consumed. Push the {behind}, with NaN for "
                "samples that were lost, and then push this again"
            )

    def _consume(self, pushed: list[tuple[SignalStream, np.ndarray]]) -> Iterator[Features]:
        """Take long input a slice at a time, so that it is never copied whole."""
        while pushed:
            left_over = []
            for stream, samples in pushed:
                n_times = math.ceil(self._batch_seconds * stream.signal.rate)
                if samples.shape[1] > n_times:
                    left_over.append((stream, samples[:, n_times:]))
                    samples = samples[:, :n_times]
                stream.append(samples)
            pushed = left_over
            if all(each.buffer.stop >= each.next_segment_needs for each in self._streams.values()):
                yield from self._drain(ended=False)

    def _drain(self, *, ended: bool) -> Iterator[Features]:
        n_ready = min(stream.count_ready(ended=ended) for stream in self._streams.values())
        for done in range(0, n_ready, self._batch_size):
            yield self._compute(min(self._batch_size, n_ready - done))

    def _compute(self, count: int) -> Features:
        taken = {kind: stream.take(count) for kind, stream in self._streams.items()}
        flags = np.bitwise_or.reduce([each.flags for each in taken.values()])
        if len(taken) == 2:
            flags |= flag_shared_jolts(taken["eeg"].jolt_at, taken["emg"].jolt_at)
        columns = [
            compute(*(_select(taken[kind].views[view], rows, packs) for kind, view, rows in inputs))
            for compute, packs, inputs in self._steps
        ]
        return Features(np.concatenate(columns, axis=1, dtype=float), flags)


def _select(segments: np.ndarray, rows: np.ndarray | None, packs: bool) -> np.ndarray:
    selected = segments if rows is None else segments[:, rows]
    selected = (np.ascontiguousarray(selected) if packs else selected).view()
    selected.flags.writeable = False
    return selected


def extract(
    setup: Setup,
    families: Sequence[Family],
    *,
    eeg: ArrayLike | None = None,
    emg: ArrayLike | None = None,
) -> Features:
    """The features of a whole recording, exactly as the encoder computes them.

    A sweep over quantisers and codings calls this once, and `Packetiser` for each setting.
    """
    extractor = FeatureExtractor(setup, families)
    batches = [*extractor.push(eeg, emg), *extractor.flush()]
    if not batches:
        n_features = sum(1 for family in families for _ in family.names())
        return Features(np.empty((0, n_features)), np.empty(0, dtype=int))
    return Features(*(np.concatenate(parts) for parts in zip(*batches, strict=True)))
