"""Counting the segments that never came."""

from cmccodec.wire.events import Frame, Gap

_GAPS_REMEMBERED = 256


class LossCounter:
    """The segments of all gaps, less those that have come since.

    What was sent before the receiver listened is not lost.
    """

    def __init__(self) -> None:
        self.n_lost = 0
        self._gaps: list[tuple[int, range]] = []
        self._earliest: tuple[int, int] | None = None
        self._is_listening = False

    def begin(self, run: int, index: int, *, is_live: bool) -> None:
        """The first position. One that a broker has kept may lie well in the past."""
        self._earliest, self._is_listening = (run, index), is_live

    def add_gap(self, gap: Gap) -> None:
        if self._is_listening or (self._earliest and self._earliest[0] != gap.run):
            self._open(gap.run, range(gap.index, gap.index + gap.count))

    def add_frame(self, frame: Frame) -> None:
        self._is_listening = True
        run, earliest = self._earliest = self._earliest or (frame.run, frame.index)
        if frame.run == run and frame.index < earliest:
            self._open(run, range(frame.index + 1, earliest))
            self._earliest = run, frame.index
            return
        for at, (run, missing) in enumerate(self._gaps):
            if run == frame.run and frame.index in missing:
                sides = range(missing.start, frame.index), range(frame.index + 1, missing.stop)
                self._gaps[at : at + 1] = [(run, side) for side in sides if side]
                del self._gaps[:-_GAPS_REMEMBERED]
                self.n_lost -= 1
                return

    def _open(self, run: int, missing: range) -> None:
        if missing:
            self.n_lost += len(missing)
            self._gaps = [*self._gaps[1 - _GAPS_REMEMBERED :], (run, missing)]
