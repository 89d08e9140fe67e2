"""Reading one track on the time base of another."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from cmccodec._support.errors import CodecError, notify
from cmccodec.recordings._track import Clock, Samples, Track

_HALF_TAPS = 16
_PHASES = 1024
_SAMPLES_A_STEP = 1 << 13
# A delay that changes by less than this is not worth interpolating: 0.25 ms is 7° at 80 Hz.
_NEGLIGIBLE_DRIFT_S = 0.00025
_UNSHARED = "nothing shows that the EEG and EMG files share a clock, so coherence may mean nothing"


@dataclass(frozen=True)
class Alignment:
    """`track` as if it had been sampled by the clock of `reference`, from its first sample on."""

    track: Track
    reference: Track
    offset: float  # Seconds from the reference's first sample to the track's.

    @property
    def rate(self) -> float:
        assert self.track.rate is not None
        return self.track.rate

    @cached_property
    def _clocks(self) -> tuple[Clock, Clock] | None:
        """The two clocks, if both were measured and they drift apart."""
        own, other = self.track.clock, self.reference.clock
        if not (own and other and own.is_measured and other.is_measured) or own is other:
            return None
        wanted = np.linspace(0, self.track.runs.end, 1024) + self.offset * self.rate
        drift = np.ptp(self._follow(wanted, own, other) - wanted) / self.rate
        return (own, other) if drift > _NEGLIGIBLE_DRIFT_S else None

    def _follow(self, wanted: Samples, own: Clock, other: Clock) -> Samples:
        assert self.reference.rate is not None
        elapsed = other.elapsed_at(wanted * (self.reference.rate / self.rate))
        return own.position_at(elapsed - self.offset)

    @property
    def end(self) -> float:
        """Seconds on the reference's time base at which the track ends."""
        if self._clocks is None:
            return (self.track.runs.end + round(self.offset * self.rate)) / self.rate
        own, other = self._clocks
        elapsed = own.elapsed_at(np.array([self.track.runs.end - 1.0])) + self.offset
        assert self.reference.rate is not None
        return float(other.position_at(elapsed)[0]) / self.reference.rate + 1 / self.rate

    def read(self, columns: Sequence[int], start: int, stop: int) -> Samples:
        if self._clocks is None or start == stop:
            shift = round(self.offset * self.rate)
            return self.track.read(columns, start - shift, stop - shift)
        positions = self._follow(np.arange(start, stop, dtype=float), *self._clocks)
        return _interpolate(self.track, columns, positions)


@cache
def _kernels() -> Samples:
    """Kaiser-windowed sincs, one for each fraction of a sample."""
    distances = np.arange(1 - _HALF_TAPS, _HALF_TAPS + 1) - np.arange(_PHASES)[:, None] / _PHASES
    kernels = np.sinc(distances) * np.i0(7 * np.sqrt(1 - (distances / _HALF_TAPS) ** 2))
    return kernels / kernels.sum(axis=1, keepdims=True)


def _interpolate(track: Track, columns: Sequence[int], positions: Samples) -> Samples:
    """Band-limited interpolation. Dropping or repeating samples instead would add clicks."""
    whole, phases = np.divmod(np.rint(positions * _PHASES).astype(np.int64), _PHASES)
    first, last = int(whole.min()) + 1 - _HALF_TAPS, int(whole.max()) + 1 + _HALF_TAPS
    stored = track.read(columns, first, last)
    # The kernel reaches past the ends of the track, which must not spoil the samples inside.
    inside = np.arange(first, last).clip(0, track.runs.end - 1).clip(first, last - 1)
    stored = stored[:, inside - first]
    windows = np.lib.stride_tricks.sliding_window_view(stored, 2 * _HALF_TAPS, axis=1)
    samples = np.empty((len(columns), len(positions)))
    for start in range(0, len(positions), _SAMPLES_A_STEP):
        part = slice(start, start + _SAMPLES_A_STEP)
        kernels, starts = _kernels()[phases[part]], whole[part] - whole.min()
        for row in range(len(columns)):
            # Taking the centre out keeps a flat stretch exactly flat, for the quality checks.
            centres = stored[row, starts + _HALF_TAPS - 1]
            around = windows[row, starts] - centres[:, None]
            samples[row, part] = centres + (around * kernels).sum(axis=1)
    samples[:, (positions < -1) | (positions > track.runs.end)] = np.nan
    return samples


def offset_within_file(track: Track, reference: Track) -> float:
    if track.clock and reference.clock and track.clock.kind == reference.clock.kind:
        return track.clock.start - reference.clock.start
    return 0.0


def offset_between_files(emg: Track, eeg: Track, given: float | None) -> float:
    """Seconds from the first EEG sample to the first EMG sample, with a notice if in doubt."""
    kinds = {track.clock.kind if track.clock else None for track in (emg, eeg)}
    kind = kinds.pop() if len(kinds) == 1 else None
    # Times that count from the start of each file say nothing of the other file.
    is_shared = kind in ("absolute", "time of day") or (
        kind == "elapsed" and all(track.clock and track.clock.start > 60 for track in (emg, eeg))
    )
    if given is not None:
        if not is_shared:
            notify(f"the offset aligns their starts, but {_UNSHARED} if their clocks drift apart")
        return given
    offset = offset_within_file(emg, eeg)
    if kind == "time of day":
        offset = (offset + 43200) % 86400 - 43200
    assert emg.rate is not None and eeg.rate is not None
    if not -emg.runs.end / emg.rate < offset < eeg.runs.end / eeg.rate and offset:
        raise CodecError(
            f"by their own times the EMG file starts {abs(offset):,.3f} s "
            f"{'after' if offset > 0 else 'before'} the EEG file, so they do not overlap. If they "
            "were recorded together, give the true delay with --emg-offset"
        )
    if not is_shared:
        basis = "start times in their headers" if kind == "header" else "time columns"
        taken = f"The {basis} put the EMG {offset:+.6g} s from the EEG" if offset else ""
        notify(
            f"{_UNSHARED}. {taken or 'They are taken to start together'}; "
            "--emg-offset sets the delay"
        )
    return offset
