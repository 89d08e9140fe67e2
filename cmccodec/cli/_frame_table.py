"""The frames of a .cmc file as columns, in time order."""

from array import array
from dataclasses import dataclass

import numpy as np

from cmccodec._support.output import PathLike
from cmccodec.container import FileReader
from cmccodec.profile import Profile
from cmccodec.wire.ledger import Ledger


@dataclass(frozen=True, eq=False)
class FrameTable:
    """A row a frame. Late frames are in their place, and runs in the order in which they began.

    `run` is the number that the sender gave; `restarts` counts the runs before a row's own. `time`
    holds a `datetime` or None for each row. `n_lost` counts the segments that are absent.
    """

    profile: Profile
    segment: np.ndarray
    start_s: np.ndarray
    quality: np.ndarray
    values: np.ndarray
    run: np.ndarray
    restarts: np.ndarray
    time: np.ndarray
    n_lost: int

    def __len__(self) -> int:
        return len(self.segment)

    @property
    def n_runs(self) -> int:
        return int(self.restarts[-1]) + 1 if len(self) else 0

    @property
    def n_lost_at_starts(self) -> int:
        """Those of `n_lost` that lie before a run's first frame."""
        steps = np.diff(self.segment)[np.diff(self.restarts) == 0]
        return self.n_lost - int(np.maximum(steps - 1, 0).sum())


def read_frame_table(path: PathLike) -> FrameTable:
    reader = FileReader(path)
    numbers, starts_s, values, qualities = array("q"), array("d"), array("d"), []
    ledger, times = Ledger(), []
    for frame in reader:
        numbers.extend((frame.index, frame.run, ledger.add(frame.run, frame.index)))
        starts_s.append(frame.start)
        values.frombytes(frame.values.astype(float).tobytes())
        qualities.append(frame.quality)
        times.append(frame.time)
    segment, run, restarts_before = np.array(numbers, dtype=np.int64).reshape(-1, 3).T
    order = np.lexsort((segment, restarts_before))
    return FrameTable(
        profile=reader.profile,
        segment=segment[order],
        start_s=np.asarray(starts_s)[order],
        quality=np.array(qualities, dtype=str)[order],
        values=np.asarray(values).reshape(-1, len(reader.profile.feature_names))[order],
        run=run[order],
        restarts=restarts_before[order],
        time=np.array(times, dtype=object)[order],
        n_lost=ledger.n_lost,
    )
