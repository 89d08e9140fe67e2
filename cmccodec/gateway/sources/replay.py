"""A recording, played as if it were live."""

import heapq
import math
import time
from collections.abc import Iterator
from itertools import groupby, pairwise

from cmccodec._support.errors import CodecError
from cmccodec.gateway.clock import Tie
from cmccodec.gateway.sources.base import TICK_S, Block, Source
from cmccodec.recordings import Signals

# Bounds a block's size, and the work between two chances to stop.
_LONGEST_BLOCK_S = 4.0


class ReplaySource(Source):
    """Plays the `signals` from `open_signals` at `speed` times real time; `math.inf` never waits.

    `tie` is the recording's own time, and None if it has none. Raises CodecError unless `speed` is
    more than 0.
    """

    def __init__(self, signals: Signals, *, speed: float = 1.0) -> None:
        if not speed > 0:
            raise CodecError(f"the speed must be more than 0, or inf for no waiting; got {speed:g}")
        self.eeg, self.emg = signals.eeg, signals.emg
        self._signals = signals
        self._speed = speed

    def blocks(self) -> Iterator[Block]:
        seconds, duration = min(TICK_S * self._speed, _LONGEST_BLOCK_S), self._signals.duration
        ties = self._ties()
        # A block ends where a tie begins, so that no earlier sample comes under that tie.
        steps = (index * seconds for index in range(math.ceil(round(duration / seconds, 9))))
        edges = (edge for edge, _ in groupby(heapq.merge(steps, sorted(ties), [duration])))
        started = time.monotonic()
        for start, stop in pairwise(edges):
            block = self._signals.read(start, stop)
            # Counted from the start, so that delays do not add up.
            time.sleep(max(0.0, started + stop / self._speed - time.monotonic()))
            self.tie = ties.get(start, self.tie)
            yield block

    def _ties(self) -> dict[float, Tie]:
        known = self._signals._ties
        ties = [Tie(moment, at, drift) for at, moment, drift in known if moment]
        # A sender cannot take a time back, so a part without one would get an invented one.
        if len(ties) < len(known):
            return {}
        return {max(tie.at, 0.0): tie for tie in ties if tie.at < self._signals.duration}
