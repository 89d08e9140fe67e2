"""What the families share that treat each channel on its own."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from cmccodec._support.errors import CodecError, suggest
from cmccodec._support.record import check_range
from cmccodec.dsp.segments import count_samples
from cmccodec.features.base.family import Family, Input
from cmccodec.features.base.high_pass import name_prefix, own_rate_view
from cmccodec.features.base.setup import MAX_CHANNELS, Kind, Setup, check_names

# An amplitude below any converter's step, even for signals in volts.
DEFAULT_FLOOR = 1e-12


class Column(NamedTuple):
    """What one feature is. `part` is a band, a window or a sample, or "" if there are none."""

    name: str
    channel: str
    measure: str
    part: str


@dataclass(frozen=True, kw_only=True)
class PerChannel(Family):
    """Reads `channels` of the EMG or the EEG at their own rate, with each segment's mean removed.

    Features are named `MEASURE:CHANNEL` or `MEASURE:CHANNEL:PART`, behind `eeg_` for the EEG, whose
    channels may be named as the EMG's are. They run by channel, then measure, then part.

    `high_pass_hz` puts a fourth-order Butterworth high-pass first, so that movement and drift do
    not count as signal. At 20 Hz, names then begin with `hp20_`, or `eeg_hp20_`.
    """

    channels: tuple[str, ...]
    kind: Kind = "emg"
    high_pass_hz: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range("the number of channels", len(self.channels), 1, MAX_CHANNELS)
        check_names("channel", self.channels)

    def columns(self) -> Iterator[Column]:
        """The channel, measure and part behind each name, which need never be parsed."""
        prefix = name_prefix(self.kind, self.high_pass_hz)
        for channel in self.channels:
            for measure in self._measures():
                stem = f"{prefix}{self._label(measure)}:{channel}"
                for part in self._parts():
                    yield Column(f"{stem}:{part}" if part else stem, channel, measure, part)

    def names(self) -> Iterator[str]:
        return (column.name for column in self.columns())

    def inputs(self) -> Sequence[Input]:
        return (Input(self.kind, own_rate_view(self.high_pass_hz), self.channels),)

    def keeping(self, names: Iterable[str]) -> Self | None:
        """This family without the channels, measures and bands that `names` do not need.

        The rest keep their names, and their values up to rounding. None if no name is its own.
        """
        wanted = set(names)
        kept = [column for column in self.columns() if column.name in wanted]
        if not kept:
            return None
        channels = tuple(dict.fromkeys(column.channel for column in kept))
        return replace(self, channels=channels)._narrowed(kept)

    def _measures(self) -> Iterable[str]:
        raise NotImplementedError

    def _label(self, measure: str) -> str:
        return measure

    def _parts(self) -> Iterable[str]:
        return ("",)

    def _narrowed(self, kept: Sequence[Column]) -> Self:
        return self

    def _count_times(self, setup: Setup) -> int:
        return count_samples(setup.segment, setup.signal(self.kind).rate)

    def _check_long_enough(self, setup: Setup, n_needed: int, what: str, way_out: str) -> None:
        if (n_times := self._count_times(setup)) < n_needed:
            raise CodecError(
                f"{what} needs segments of at least {n_needed} samples, and {setup.segment:g} s of "
                f"the {self.kind.upper()} holds {n_times}; use a longer segment or {way_out}"
            )


def check_measures(measures: Sequence[str], known: Sequence[str]) -> None:
    if not measures:
        raise CodecError(f"measures must name at least one of {', '.join(known)}")
    check_names("measure", measures)
    for measure in measures:
        if measure not in known:
            raise CodecError(f"unknown measure {measure!r}. {suggest(measure, known)}")


def measures_in(kept: Sequence[Column], measures: Sequence[str]) -> tuple[str, ...]:
    used = {column.measure for column in kept}
    return tuple(measure for measure in measures if measure in used)


def check_floor(floor: float) -> None:
    check_range("floor", floor, 1e-100, 1e30)


def floored_log(values: np.ndarray, floor: float) -> np.ndarray:
    return np.log10(np.maximum(values, floor))


def numbered(count: int) -> Iterable[str]:
    """The names of `count` parts. A whole needs none."""
    return map(str, range(count)) if count > 1 else ("",)
