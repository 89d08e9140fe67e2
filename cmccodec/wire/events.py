"""What a decoder makes of packets."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

import numpy as np

from cmccodec.wire.times import Tie


@dataclass(frozen=True, kw_only=True, eq=False)
class Frame:
    """One segment's values, in the order of `profile.feature_names`. They are always finite.

    `start` is in seconds from the first sample of the sender's run. `quality` is "ok", or those of
    "missing", "flat", "clipped", "artefact" and "saturated" that apply, joined by "+". `codes` are
    the quantiser levels behind the values, and `bits` is the payload that they took.

    `time` is the date and time of the segment's first sample, with a zone if the sender gave one,
    or None if the sender has told no time. Frames are equal if their run, index, start, quality
    and values are.
    """

    index: int
    start: float
    values: np.ndarray
    quality: str
    run: int
    codes: np.ndarray
    bits: int
    time: datetime | None = None
    # What gave `time`, so that a file can store one tie for many frames.
    _tie: Tie | None = field(default=None, repr=False)
    # The profile's fingerprint. `dataclasses.replace` drops it, so it vouches for the other fields.
    _decoded_under: str = field(default="", init=False, repr=False)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Frame) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> tuple[object, ...]:
        return self.run, self.index, self.start, self.quality, self.values.tobytes()


@dataclass(frozen=True, kw_only=True)
class Gap:
    """`count` segments from `index` on have not arrived. Any that come late still give frames.

    `start` is the first one's, in seconds from the first sample of the sender's `run`.
    """

    index: int
    count: int
    start: float
    run: int


Reason = Literal["damaged", "repeated", "version", "no profile", "other profile", "bad profile"]


@dataclass(frozen=True)
class Rejected:
    """A packet, or a repeated frame, was not used.

    `reason` is "damaged", "repeated", "version" (a later format), "no profile" (none announced
    yet), "other profile" or "bad profile" (of an announcement); `detail` says more, for people.

    A frame made under another profile fails its check, and so counts as "damaged". One pair of
    profiles in 65,536 share their check, and only an announcement tells those apart.
    """

    reason: Reason
    detail: str = ""


Event = Frame | Gap | Rejected
