"""What every source offers."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np

from cmccodec._support.errors import CodecError, notify
from cmccodec.gateway.clock import Tie
from cmccodec.recordings import RecordedSignal
from cmccodec.recordings.names import find_name

Block = tuple[np.ndarray | None, np.ndarray | None]
# No source keeps its caller waiting much longer than this for a block.
TICK_S = 0.05
# A stream within this share of its stated rate keeps to it.
PACE_TOLERANCE = 0.15


class Source(ABC):
    """EEG and EMG as they arrive. Use it in a `with` block, and iterate over `blocks()`.

    `eeg` and `emg` give each signal's `channels`, `rate` and `adc_bits`, or are None. `tie`
    says when the samples were taken, as of the latest block, for `Sender.push`. It is None while
    that is not known.
    """

    eeg: RecordedSignal | None
    emg: RecordedSignal | None
    tie: Tie | None = None

    @abstractmethod
    def blocks(self) -> Iterator[Block]:
        """`(eeg, emg)` as float64 (n_channels, n_times), with NaN for samples that were lost.

        While nothing arrives, blocks of no samples keep coming, so that a loop can end at will.
        """

    def close(self) -> None:  # noqa: B027
        """Let go of the device, if there is one."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class Pace:
    """Measures a stream's speed, as a multiple of real time, over stretches of `seconds`."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._since: tuple[float, float] | None = None

    def measure(self, at: float, now: float) -> float | None:
        """`at` seconds of signal have come by `now`. Gives the speed when a stretch ends."""
        at_then, then = self._since = self._since or (at, now)
        if not abs(now - then) >= self._seconds:
            return None
        self._since = at, now
        return (at - at_then) / (now - then)


class Roles:
    """Which rows of one stream are EEG, and which EMG. A row goes by its name or its number."""

    def __init__(
        self,
        names: Sequence[str],
        *,
        eeg: Sequence[str] | None,
        emg: Sequence[str] | None,
        rate: float,
        adc_bits: int | None,
        rate_source: str,
        where: str,
    ) -> None:
        self._rows: list[list[int]] = []
        self.signals: list[RecordedSignal | None] = []
        for wanted in (eeg, emg):
            labels = [wanted] if isinstance(wanted, str) else [str(each) for each in wanted or ()]
            rows = [_find_row(label, names, where) for label in labels]
            if len(set(rows)) < len(rows):
                raise CodecError(f"{', '.join(labels)} name a channel of {where} twice")
            # A number stays a number, so that a profile's names find the same rows again.
            channels = tuple(
                label if label.isdecimal() else names[row]
                for label, row in zip(labels, rows, strict=True)
            )
            self._rows.append(rows)
            self.signals.append(
                RecordedSignal(channels, rate, adc_bits, rate_source) if rows else None
            )
        if both := set(self._rows[0]) & set(self._rows[1]):
            notify(f"{names[min(both)]!r} is chosen as both EEG and EMG")

    def split(self, samples: np.ndarray) -> Block:
        with np.errstate(invalid="ignore"):  # Any NaN is a lost sample, a signalling one too.
            eeg, emg = (samples[rows].astype(float) if rows else None for rows in self._rows)
        return eeg, emg


def _find_row(label: str, names: Sequence[str], where: str) -> int:
    if label not in names and label.isdecimal() and int(label) < len(names):
        return int(label)
    return find_name(label, names, where=where)
