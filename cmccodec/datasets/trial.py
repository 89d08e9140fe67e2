"""One labelled trial, and the stretch of it that goes through the encoder."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from cmccodec._support.errors import CodecError

Samples = NDArray[np.float64]

_LEAD_IN_S = 1.0  # The slowest filter, the 3 Hz high-pass, has rung out by then.
_LEAD_OUT_S = 0.1  # A resampler looks a few samples ahead.
_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Stretch:
    """Samples for a new encoder, and which of its frames belong to the trial.

    Attributes:
        eeg, emg: (n_channels, n_times), or None if the data set lacks that signal.
        frames: The indices of the frames to keep. Frame i starts i hops into the samples. Earlier
            frames are a lead-in in which the filters settle: neither score them nor count their
            bits.
        outside_hold: Whether the segment reaches outside the steady part of the trial.
    """

    eeg: Samples | None
    emg: Samples | None
    frames: range
    outside_hold: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Trial:
    """Samples with one label for each task. No sample belongs to two trials.

    Attributes:
        name: Says where the trial comes from; unique within its subject.
        group: Trials of a group stay on one side of a split: a series, a repetition, a cycle.
        labels: Class by task. A task in which the trial takes no part is absent.
        eeg, emg: (n_channels, n_times), starting at the same moment, or None.
        eeg_rate, emg_rate: In Hz, or None.
        role: The trial's side where the data set has a fixed split, else None.
        cycle: For `myo` and `3dc`, the round of gestures within its session, 0 to 3.
        hold_s: Start and end of the steady part, in seconds into the trial. If given, the trial
            has one segment, centred on it. If None, segments fill the whole trial.
        recording: The unbroken recording that the trial was cut from, or None if its group stands
            for that. The trials of one recording come in order of time.
        start_s: Where the trial starts in its recording, if that is known.
        group_is_made_up: Whether the group is only a block of time that the loader chose, for want
            of any from the user. Such groups are not independent of each other.
    """

    name: str
    subject: str
    group: str
    labels: Mapping[str, str]
    eeg: Samples | None = None
    emg: Samples | None = None
    eeg_rate: float | None = None
    emg_rate: float | None = None
    role: Literal["train", "test"] | None = None
    cycle: int | None = None
    hold_s: tuple[float, float] | None = None
    recording: str | None = None
    start_s: float | None = None
    group_is_made_up: bool = False

    @property
    def duration_s(self) -> float:
        """The time that all of the trial's signals cover."""
        signals = ((self.eeg, self.eeg_rate), (self.emg, self.emg_rate))
        return min(each.shape[1] / rate for each, rate in signals if each is not None and rate)

    def cut(self, segment_s: float, hop_s: float | None = None) -> Stretch | None:
        """What to encode with this segment and hop, or None if the trial is too short for it.

        Without `hop_s`, segments are back to back. Both are in seconds, and must be above 0.
        """
        hop_s = segment_s if hop_s is None else hop_s
        if not (0 < segment_s < math.inf and 0 < hop_s < math.inf):
            raise CodecError(f"segment and hop must be above 0 s, got {segment_s} and {hop_s}")
        spare_s = self.duration_s - segment_s
        if spare_s < -_TOLERANCE:
            return None
        if self.hold_s is None:
            n_segments = math.floor(max(spare_s, 0) / hop_s + _TOLERANCE) + 1
            return Stretch(self.eeg, self.emg, range(n_segments))

        hold_start_s, hold_end_s = self.hold_s
        start_s = max(min((hold_start_s + hold_end_s - segment_s) / 2, spare_s), 0)
        end_s = start_s + segment_s
        n_hops = math.ceil(_LEAD_IN_S / hop_s - _TOLERANCE)
        lead_in_s, stop_s = n_hops * hop_s, end_s + min(_LEAD_OUT_S, hop_s / 2)
        return Stretch(
            _with_lead_in(self.eeg, self.eeg_rate, start_s, stop_s, lead_in_s),
            _with_lead_in(self.emg, self.emg_rate, start_s, stop_s, lead_in_s),
            range(n_hops, n_hops + 1),
            start_s < hold_start_s - _TOLERANCE or end_s > hold_end_s + _TOLERANCE,
        )


@dataclass(frozen=True)
class Skipped:
    """Stands for a broken trial. Trials with the same fault have the same `cause`."""

    cause: str


def _with_lead_in(
    samples: Samples | None, rate: float | None, start_s: float, stop_s: float, lead_in_s: float
) -> Samples | None:
    """The encoder counts hops from its first sample, so the lead-in is a whole number of them.

    Where the trial does not reach back that far it is mirrored, rather than taken from the trial
    before, which may be on the other side of a split.
    """
    if samples is None or rate is None:
        return None
    first = math.floor(start_s * rate + _TOLERANCE) - round(lead_in_s * rate)
    recorded = samples[:, max(first, 0) : math.ceil(stop_s * rate)]
    return np.pad(recorded, ((0, 0), (max(-first, 0), 0)), mode="reflect")
