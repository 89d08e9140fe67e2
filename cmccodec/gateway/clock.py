"""When samples were taken, estimated from when they arrived.

A sample's *lag* is its time of arrival less its nominal time in the stream. Delays only ever add
to it, so the sampling clock is the line that runs under the lags: its slope is the drift.
"""

import math
from collections import deque
from collections.abc import Sequence
from datetime import UTC, datetime
from itertools import pairwise
from typing import NamedTuple

from cmccodec._support.errors import CodecError

# Only the least lag of each second of signal is kept, for this many seconds.
_SECONDS_KEPT = 600
# Over less than this, jitter outweighs drift.
_SHORTEST_SPAN_S = 5.0
_SETTLED_SPAN_S = 60.0
_MOST_DRIFT = 0.05
# Lags that leave the line by this much mean a step of the host's clock, or samples lost unseen.
_STEP_S = 0.1
# A step forward looks like a stall, until it has lasted this long and no catching up has begun.
_LATE_SECONDS = 10
# Every new tie costs a packet, so the last one stands until it is this far out.
_TOLERANCE_S = 0.04
# The years 2001 to 9000. A host without a battery-backed clock starts in 1970.
_PLAUSIBLE_S = (1e9, 2.2e11)


class Tie(NamedTuple):
    """The sample `at` nominal seconds into a stream was taken at `time`.

    A nominal second lasts `1 + drift` real seconds. These are `Encoder.timestamp`'s arguments.
    """

    time: datetime
    at: float = 0.0
    drift: float = 0.0


class _Lag(NamedTuple):
    at: float
    lag: float


class _Line(NamedTuple):
    at: float
    lag: float
    drift: float

    def excess(self, point: _Lag) -> float:
        return point.lag - self.lag - self.drift * (point.at - self.at)


class SampleClock:
    """Follows a live stream's sampling clock against the host's. Its memory is bounded.

    Call `observe` whenever samples arrive, and give `tie` to `Sender.push`. `tie` is None until
    there is an observation, and then changes only when it is 0.04 s out. Drift of up to 5% is
    followed. A step of the host's clock is followed at once if it goes back, and after 10 s if it
    goes forward. Times are late by the shortest delay between converter and host, which no
    arrival reveals.

        clock.observe(n_samples / rate, time.time())
        sender.push(eeg=eeg, emg=emg, tie=clock.tie)
    """

    def __init__(self) -> None:
        self.tie: Tie | None = None
        self._lags: deque[_Lag] = deque(maxlen=_SECONDS_KEPT)
        self._line: _Line | None = None
        self._tied: _Line | None = None
        self._span_needed = _SHORTEST_SPAN_S
        self._n_unfitted = 0
        self._was_early = False

    def observe(self, at: float, arrived: float) -> None:
        """The sample `at` nominal seconds into the stream was there at the Unix time `arrived`.

        Count lost samples in `at`. An `arrived` before the year 2001 is from a clock that was
        never set, and is ignored. Raises CodecError if `at` goes back.
        """
        if not (self._lags[-1].at if self._lags else 0) <= at < math.inf:
            raise CodecError(f"seconds into the stream cannot go back or be negative, got {at!r}")
        if not _PLAUSIBLE_S[0] < arrived < _PLAUSIBLE_S[1]:
            return
        point = _Lag(at, arrived - at)
        line = self._follow(self._line or _Line(*point, drift=0.0), point)
        self._line = line
        now = _Lag(at, line.lag + line.drift * (at - line.at))
        if self._tied is None or abs(self._tied.excess(now)) > _TOLERANCE_S:
            self._tied = _Line(*now, line.drift)
            self.tie = Tie(datetime.fromtimestamp(at + now.lag, UTC), at, line.drift)

    def _follow(self, line: _Line, point: _Lag) -> _Line:
        excess = line.excess(point)
        was_early, self._was_early = self._was_early, excess < -_STEP_S
        if self._was_early:
            # One alone may be a stamp that the driver has interpolated.
            return self._restart(line, [point]) if was_early else line
        if excess < 0:
            line = _Line(*point, line.drift)
        if self._lags and int(point.at) == int(self._lags[-1].at):
            if excess < line.excess(self._lags[-1]):
                self._lags[-1] = point
            return line
        line = self._review(line)
        self._lags.append(point)
        return line

    def _review(self, line: _Line) -> _Line:
        """The line in the light of the second that has just ended."""
        lags = self._lags
        if len(lags) > _LATE_SECONDS and line.excess(lags[-1]) > _STEP_S:
            recent = list(lags)[-_LATE_SECONDS:]
            excesses, half = [line.excess(each) for each in recent], _LATE_SECONDS // 2
            is_catching_up = min(excesses[:half]) - min(excesses[half:]) > _STEP_S
            if is_catching_up or min(excesses) <= _STEP_S:
                return line
            if self._span < _SETTLED_SPAN_S:  # So soon, a wrong drift is as likely as a step.
                line = line._replace(drift=_slope_under(recent))
            return self._restart(line, recent)
        self._n_unfitted += 1
        if self._span < self._span_needed or self._n_unfitted < len(lags) / 20:
            return line
        self._n_unfitted = 0
        return _line_under(lags, _slope_under(lags))

    def _restart(self, line: _Line, lags: list[_Lag]) -> _Line:
        # A step leaves the drift as it was, until there is as much to go by again.
        self._span_needed = max(self._span_needed, min(self._span, _SETTLED_SPAN_S))
        self._lags = deque(lags, maxlen=_SECONDS_KEPT)
        self._was_early = False
        return _line_under(lags, line.drift)

    @property
    def _span(self) -> float:
        return self._lags[-1].at - self._lags[0].at if self._lags else 0.0


def _line_under(lags: Sequence[_Lag], drift: float) -> _Line:
    return _Line(*min(lags, key=lambda each: each.lag - drift * each.at), drift)


def _slope_under(lags: Sequence[_Lag]) -> float:
    """The slope of the nearest line under all lags: their lower hull's, at their middle."""
    hull: list[_Lag] = []
    for point in lags:
        while len(hull) > 1 and _slope(hull[-2], hull[-1]) >= _slope(hull[-1], point):
            hull.pop()
        hull.append(point)
    middle = (lags[0].at + lags[-1].at) / 2
    slope = next(_slope(left, right) for left, right in pairwise(hull) if right.at >= middle)
    return max(-_MOST_DRIFT, min(slope, _MOST_DRIFT))


def _slope(left: _Lag, right: _Lag) -> float:
    return (right.lag - left.lag) / (right.at - left.at)
