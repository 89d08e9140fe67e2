"""What every reader returns: channels sampled together, and where their samples lie in time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cmccodec._support.errors import CodecError
from cmccodec.recordings._dates import believable

Samples = NDArray[np.float64]
Indices = NDArray[np.int64]
ClockKind = Literal["absolute", "time of day", "elapsed", "header"]

LONGEST_GAPS_S = 24 * 3600


@dataclass(frozen=True)
class Hints:
    """What the user says of a file's timing, which a reader needs before it places the samples."""

    rates: tuple[float, ...] = ()  # In Hz. Which track each is meant for is not yet known.
    ignore_times: bool = False


class Moment(NamedTuple):
    """The date and time of the sample at `position`. It holds until the next moment."""

    position: int
    time: datetime | None  # None if the file does not tell.
    period: float | None = None  # The real seconds a sample, if they were measured.


@dataclass(frozen=True)
class Runs:
    """Unbroken stretches of samples, in order. Positions that none covers are gaps.

    Run `i` puts `lengths[i]` stored samples, from `rows[i]` on, at `positions[i]`.
    """

    rows: Indices
    positions: Indices
    lengths: Indices

    @classmethod
    def unbroken(cls, n_samples: int) -> "Runs":
        return cls(np.array([0]), np.array([0]), np.array([n_samples]))

    @property
    def end(self) -> int:
        return int(self.positions[-1] + self.lengths[-1]) if len(self.lengths) else 0

    @property
    def n_missing(self) -> int:
        return self.end - int(self.lengths.sum())

    @property
    def n_gaps(self) -> int:
        ends = np.append(0, self.positions[:-1] + self.lengths[:-1])
        return int((self.positions > ends).sum())

    def rows_at(self, positions: Indices) -> Indices:
        """The stored sample at each position, or -1 where there is none."""
        run = np.maximum(np.searchsorted(self.positions, positions, side="right") - 1, 0)
        into = positions - self.positions[run]
        return np.where((into >= 0) & (into < self.lengths[run]), self.rows[run] + into, -1)

    def position_of(self, row: int) -> int:
        run = max(int(np.searchsorted(self.rows, row, side="right")) - 1, 0)
        return int(self.positions[run] + min(row - self.rows[run], self.lengths[run]))


@dataclass(frozen=True)
class Clock:
    """When a track's samples were taken: straight lines through (position, seconds) knots.

    A clock that is not measured has only a start time, as every "header" clock does.
    """

    kind: ClockKind
    positions: Samples
    seconds: Samples
    epoch: float = 0.0  # Kept out of `seconds`, where a Unix time would cost precision.
    is_measured: bool = True

    @classmethod
    def steady(cls, kind: ClockKind, start: float, rate: float) -> "Clock":
        return cls(kind, np.array([0.0, rate]), np.array([0.0, 1.0]), start, kind != "header")

    @property
    def start(self) -> float:
        return self.epoch + float(_extend(np.zeros(1), self.positions, self.seconds)[0])

    def elapsed_at(self, positions: Samples) -> Samples:
        """Seconds since the first sample."""
        seconds = _extend(np.append(positions, 0), self.positions, self.seconds)
        return seconds[:-1] - seconds[-1]

    def position_at(self, elapsed: Samples) -> Samples:
        first = _extend(np.zeros(1), self.positions, self.seconds)
        return _extend(elapsed + first, self.seconds, self.positions)


def _extend(x: Samples, known_x: Samples, known_y: Samples) -> Samples:
    """Interpolate, carrying on past both ends at the overall slope."""
    slope = (known_y[-1] - known_y[0]) / (known_x[-1] - known_x[0])
    return np.interp(x, known_x, known_y) + slope * (x - np.clip(x, known_x[0], known_x[-1]))


@dataclass
class Column:
    """One channel of a track, as its file describes it."""

    name: str
    unit: str | None = None
    kind: str | None = None
    adc_bits: int | None = None
    # Why its samples cannot be used. Raised only if it is chosen, so that it spoils no other.
    fault: str | None = None
    is_bad: bool = False


@dataclass(eq=False)
class Track:
    """Channels that share their sampling instants."""

    columns: list[Column]
    # (columns, start, stop) -> stored samples in each column's unit, as (n_channels, n_times).
    load: Callable[[Sequence[int], int, int], NDArray[np.generic]]
    runs: Runs
    rate: float | None
    rate_source: str = "header"
    clock: Clock | None = None
    group: str = ""  # The stream or variable, which tells equal names apart.
    rate_doubt: str | None = None  # Told unless the user gives the rate.
    hides_losses: bool = False  # Whether its times would show scattered losses as a lower rate.
    notices: list[str] = field(default_factory=list)
    # One for the start, one after each break, and more where they follow a drifting clock.
    moments: list[Moment] = field(default_factory=lambda: [Moment(0, None)])
    trials: list[tuple[int, int]] = field(default_factory=list)  # First position and length.

    @classmethod
    def in_memory(
        cls, columns: list[Column], samples: NDArray[Any], rate: float | None, *, group: str = ""
    ) -> "Track":
        """For unbroken samples shaped (n_channels, n_times)."""
        runs = Runs.unbroken(samples.shape[1])
        return cls(columns, partial(_load_rows, samples), runs, rate, group=group)

    @property
    def start(self) -> datetime | None:
        return self.moments[0].time

    def begin_at(self, start: datetime | None) -> None:
        """Take a start from the header. Even a made-up one may align this file with another."""
        if start is None or self.rate is None:
            return
        seconds = start.replace(tzinfo=start.tzinfo or UTC).timestamp()
        self.clock = self.clock or Clock.steady("header", seconds, self.rate)
        self.moments[0] = Moment(0, believable(start))

    def read(self, columns: Sequence[int], start: int, stop: int) -> Samples:
        """The samples at positions `start` to `stop`, NaN in gaps and past either end."""
        samples = np.full((len(columns), stop - start), np.nan)
        rows = self.runs.rows_at(np.arange(start, stop))
        present = rows >= 0
        if present.any():
            rows = rows[present]
            stored = self.load(columns, int(rows[0]), int(rows[-1]) + 1)
            if stored.shape[1] == stop - start == len(rows):
                samples[:] = stored
            else:
                samples[:, present] = stored[:, rows - rows[0]]
            samples[np.isinf(samples)] = np.nan
        return samples


def _load_rows(samples: NDArray[Any], columns: Sequence[int], start: int, stop: int) -> Samples:
    return samples[list(columns), start:stop]


def rate_from(interval_s: float) -> float:
    """The rate that a stored interval stands for. Six digits of 1/3000 still mean 3000 Hz."""
    if not 0 < interval_s < np.inf:
        raise CodecError(f"its header gives {interval_s:g} s between samples")
    rate = 1 / interval_s
    return float(round(rate)) if abs(round(rate) / rate - 1) < 3e-6 else float(f"{rate:.7g}")


def refuse_long_gaps(runs: Runs, rate: float) -> None:
    """One wild timestamp must not become years of missing frames."""
    if runs.n_missing / rate > LONGEST_GAPS_S:
        raise CodecError(
            f"its times leave {runs.n_missing / rate / 3600:,.1f} hours of gaps, and the limit is "
            f"{LONGEST_GAPS_S // 3600}; split it into one file a session"
        )
