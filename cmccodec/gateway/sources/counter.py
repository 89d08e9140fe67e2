"""Finding the samples that a board's radio dropped, from its wrapping counter.

The counter is exact, but blind to whole laps. Time stamps tell the laps, but no single one can be
trusted: it is late while the host stalls, and some drivers (Muse, Explore) spread a packet's stamps
over all the time since the packet before. So only a packet's last stamp is read, and a loss is
measured by how much the *lag* of the stamps behind the sample count rises for good.
"""

import math
from collections import Counter

import numpy as np

# How far the stamps may disagree with the counter. A serial driver can hold samples this long.
_JITTER_S = 1.0
_LONGEST_FILL_S = 3600.0
_CHANGES_LEARNT_FROM = 1000
# Lags are compared over this much steady flow, of which one silence makes up at most _WAIT_S.
_STEADY_S = 0.5
_WAIT_S = 0.1
# A lag that falls by more than this in half of _STEADY_S is still being caught up.
_CATCHING_UP_S = 0.05
_LONGEST_HOLD_S = 60.0
_MOST_LAGS = 1 << 16


class _Habits:
    """How a board counts: some repeat each value, and some go up in twos."""

    def __init__(self, period: int | None) -> None:
        self._given_period = period
        self._low, self._high, self._has_wrapped = math.inf, -math.inf, False
        self._steps: Counter[float] = Counter()
        self._repeats: Counter[int] = Counter()
        self._n_seen = 0
        self._last_count: float | None = None
        self._last_change: int | None = None

    def learn(self, counts: np.ndarray) -> None:
        steps = np.diff(counts, prepend=counts[0] if self._last_count is None else self._last_count)
        self._last_count = counts[-1]
        self._low, self._high = min(self._low, counts.min()), max(self._high, counts.max())
        self._has_wrapped |= bool((steps < 0).any())
        if self._repeats.total() < _CHANGES_LEARNT_FROM:
            self._steps.update(steps[steps > 0].tolist())
            for change in (self._n_seen + np.flatnonzero(steps)).tolist():
                if self._last_change is not None:
                    self._repeats[change - self._last_change] += 1
                self._last_change = change
        self._n_seen += len(counts)

    def find_skip(self, steps: np.ndarray) -> int | None:
        """The first step that is neither a repeat, the usual one, nor a plain wrap."""
        if not self._steps:
            return None
        is_skip = steps % self._period > self._step if self._period else steps > self._step
        is_skip |= (steps < 0) & (not self._period)
        return int(is_skip.argmax()) if is_skip.any() else None

    def count_skipped(self, step: float, *, near: float) -> float:
        """The samples that a step left out, with as many laps as come closest to `near`."""
        repeats = self._repeats.most_common(1)[0][0] if self._repeats else 1
        n_skipped = (step - self._step) * repeats / self._step
        if n_a_lap := self._period * repeats / self._step:
            n_skipped += n_a_lap * round((near - n_skipped) / n_a_lap)
        return n_skipped

    @property
    def _step(self) -> float:
        return self._steps.most_common(1)[0][0]

    @property
    def _period(self) -> float:
        return self._given_period or self._has_wrapped * (self._high - self._low + self._step)


class DropFiller:
    """Puts NaN where the counter skips, so that later samples keep their place in time.

    `period` is learnt from the stream if it is not given. Where the counter cannot explain the time
    that has passed, as after a restart, the stamps count the loss. Where it merely steps back, one
    sample becomes NaN, which marks the segment. While the size of a loss is in doubt, the samples
    after it are held back, for about half a second.
    """

    def __init__(self, *, rate: float, period: int | None) -> None:
        self._rate = rate
        self._habits = _Habits(period)
        # Samples, with their counts and stamps as two more rows.
        self._held = np.empty((2, 0))
        self._last: tuple[float, float] | None = None
        self._n_given = 0
        # The latest packets' stamps and lags, as two rows.
        self._lags = np.empty((2, 0))

    def fill(self, samples: np.ndarray, counts: np.ndarray, stamps: np.ndarray) -> np.ndarray:
        """Take (n_rows, n_times) with each sample's count and stamp, and give what is settled."""
        if not np.isfinite(counts).all():
            return np.hstack([self.flush(), samples]) if self._held.size else samples
        arrived = np.vstack([samples, counts, stamps])
        self._held = np.hstack([self._held, arrived]) if self._held.size else arrived
        if len(counts):
            self._habits.learn(counts)
        return self._release(is_last=False)

    def flush(self) -> np.ndarray:
        """What is held back, judged on the stamps so far."""
        return self._release(is_last=True)

    def _release(self, *, is_last: bool) -> np.ndarray:
        pieces = [self._held[:, :0]]
        while self._held.size:
            counts = self._held[-2]
            self._last = self._last or (counts[0], self._held[-1, 0])
            steps = np.diff(counts, prepend=self._last[0])
            if (at := self._habits.find_skip(steps)) != 0:
                pieces.append(self._take(len(counts) if at is None else at))
                continue
            if (n_lost := self._judge(steps[0], is_last)) is None:
                break
            if not n_lost:
                self._held[:-2, 0] = np.nan
            self._note_packet_ends(1)
            pieces.append(np.full((len(self._held), n_lost), np.nan))
            self._n_given += n_lost
            self._last = counts[0], self._last[1]
        return np.hstack(pieces)[:-2]

    def _take(self, n_samples: int) -> np.ndarray:
        self._note_packet_ends(n_samples)
        taken, self._held = self._held[:, :n_samples], self._held[:, n_samples:]
        self._n_given += n_samples
        self._last = taken[-2, -1], taken[-1, -1]
        return taken

    def _note_packet_ends(self, n_samples: int) -> None:
        lags = np.hstack([self._lags, self._packet_ends(n_samples)])[:, -_MOST_LAGS:]
        flow = _flow(lags[0])
        self._lags = lags[:, flow >= flow.max(initial=0) - _STEADY_S]

    def _packet_ends(self, n_samples: int) -> np.ndarray:
        """The stamp and lag of each packet's last sample that precedes one of the next held."""
        assert self._last is not None
        counts, stamps = np.column_stack([self._last, self._held[-2:, :n_samples]])
        ends = np.flatnonzero((np.diff(counts) != 0) & np.isfinite(stamps[:-1]))
        return np.array([stamps[ends], stamps[ends] - (self._n_given - 1 + ends) / self._rate])

    def _judge(self, step: float, is_last: bool) -> int | None:
        """How many samples were lost before the first held one, or None if it is too soon."""
        before = self._packet_ends(1)
        floor = np.r_[self._lags[1], before[1]].min(initial=math.inf)
        stamps, lags = self._packet_ends(self._held.shape[1])[:, before.shape[1] :]
        n_held = self._held.shape[1]
        is_last |= n_held > _LONGEST_HOLD_S * self._rate
        if not len(lags):
            if not is_last and math.isfinite(self._held[-1, -1]):
                return None
            lags = np.array([self._held[-1, -1] - (self._n_given + n_held - 1) / self._rate])
        # A delay only adds to a lag, so this is the most that can have been lost.
        rise = lags.min() - floor
        most_lost = max(rise, 0) * self._rate if math.isfinite(rise) else 0.0
        n_lost = self._count_lost(step, most_lost)
        is_certain = n_lost == self._count_lost(step, 0) and most_lost < _JITTER_S * self._rate
        return n_lost if is_last or is_certain or _has_settled(stamps, lags) else None

    def _count_lost(self, step: float, n_by_stamps: float) -> int:
        n_lost, slack = self._habits.count_skipped(step, near=n_by_stamps), _JITTER_S * self._rate
        if n_lost < 0 or abs(n_lost - n_by_stamps) > slack:
            n_lost = n_by_stamps if n_by_stamps > slack else 0
        return round(n_lost) if n_lost <= _LONGEST_FILL_S * self._rate else 0


def _flow(stamps: np.ndarray) -> np.ndarray:
    """Seconds of steady flow up to each stamp. A stall and its burst add next to nothing."""
    return np.cumsum(np.diff(stamps, prepend=stamps[:1]).clip(0, _WAIT_S))


def _has_settled(stamps: np.ndarray, lags: np.ndarray) -> bool:
    flow = _flow(stamps)
    if flow[-1] < _STEADY_S:
        return False
    return bool(lags[flow <= flow[-1] - _STEADY_S / 2].min() - lags.min() <= _CATCHING_UP_S)
