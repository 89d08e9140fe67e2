"""The signals that a profile reads, and how they are conditioned and cut into segments."""

import reprlib
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from cmccodec._support.errors import CodecError, suggest
from cmccodec._support.record import Record, check_range
from cmccodec.dsp.filters import Passband
from cmccodec.dsp.segments import count_samples

Kind = Literal["eeg", "emg"]
KINDS: tuple[Kind, ...] = ("eeg", "emg")

EEG_HIGH_HZ = 80.0
MAX_CHANNELS = 1024
MAX_NAME_LENGTH = 256
MAX_RATE_HZ = 100_000
MAX_SECONDS = 3600
MAX_SEGMENT_SAMPLES = 1 << 24


def check_names(what: str, names: Iterable[str]) -> None:
    for name, count in Counter(names).items():
        if not 1 <= len(name) <= MAX_NAME_LENGTH or not name.isprintable():
            raise CodecError(
                f"{what} names must be 1 to {MAX_NAME_LENGTH} printable characters, "
                f"got {reprlib.repr(name)}"
            )
        if count > 1:
            raise CodecError(f"the {what} {name!r} is listed {count} times")


@dataclass(frozen=True, kw_only=True)
class Signal(Record):
    """EEG or EMG as it arrives, and how it is referenced and filtered.

    Args:
        channels: The name of each row that is pushed.
        rate: Samples a second.
        adc_bits: The converter's depth. It counts only in compression ratios.
        low_hz, high_hz, order, ripple_db: The Chebyshev I filter, a high-pass without `high_hz`.
            Only features of EEG and EMG together, such as coherence, lie behind it.
        reference: "average" subtracts the mean of all channels from each.
        laplacian: Pairs of a channel and the neighbours whose mean is subtracted from it.

    Raises:
        CodecError: For a repeated or unknown channel, or a setting that is out of range.
    """

    channels: tuple[str, ...]
    rate: float
    adc_bits: int = 12
    low_hz: float = 3.0
    high_hz: float | None = None
    order: int = 4
    ripple_db: float = 0.5
    reference: Literal["average"] | None = None
    laplacian: tuple[tuple[str, tuple[str, ...]], ...] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range("the number of channels", len(self.channels), 1, MAX_CHANNELS)
        check_names("channel", self.channels)
        check_range("rate", self.rate, 0.001, MAX_RATE_HZ, " Hz")
        check_range("adc_bits", self.adc_bits, 1, 64)
        check_range("order", self.order, 1, 10)
        check_range("ripple_db", self.ripple_db, 0.01, 6, " dB")
        if self.reference and self.laplacian:
            raise CodecError("choose the average reference or a Laplacian, not both")
        if self.reference and len(self.channels) < 2:
            raise CodecError("the average reference of one channel is zero; give at least two")
        check_names("Laplacian channel", (centre for centre, _ in self.laplacian or ()))
        for centre, neighbours in self.laplacian or ():
            if not neighbours or centre in neighbours:
                raise CodecError(f"the Laplacian of {centre!r} needs neighbours other than itself")
            check_names("neighbour", neighbours)
            self.check_has([centre, *neighbours])

    @property
    def passband(self) -> Passband:
        return Passband(self.low_hz, self.high_hz, self.order, self.ripple_db)

    def check_has(self, channels: Iterable[str]) -> None:
        known = set(self.channels)
        for channel in channels:
            if channel not in known:
                raise CodecError(f"no channel {channel!r}. {suggest(channel, self.channels)}")

    def with_references(self, channels: Iterable[str]) -> tuple[str, ...]:
        """`channels` and all that their reference needs, in this signal's order."""
        if self.reference:
            return self.channels
        neighbours = dict(self.laplacian or ())
        needed = {each for name in channels for each in (name, *neighbours.get(name, ()))}
        return tuple(name for name in self.channels if name in needed)


@dataclass(frozen=True, kw_only=True)
class Setup(Record):
    """The part of a profile that comes before the features. Times are in seconds.

    `rate` is the common rate that signals are brought to before they are filtered.
    """

    eeg: Signal | None = None
    emg: Signal | None = None
    segment: float
    hop: float
    rate: float = 500.0
    mains: Literal[50, 60] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.signals:
            raise CodecError("a profile needs EEG, EMG or both")
        check_range("the analysis rate", self.rate, 50, 10_000, " Hz")
        check_range("segment", self.segment, 2 / self.rate, MAX_SECONDS, " s")
        check_range("hop", self.hop, 1e-4, MAX_SECONDS, " s")
        for kind, signal in self.signals.items():
            self._check_signal(kind.upper(), signal)

    def _check_signal(self, label: str, signal: Signal) -> None:
        top_hz = 0.499 * self.rate
        check_range(f"{label} low_hz", signal.low_hz, 0.01, top_hz, " Hz")
        if signal.high_hz is not None:
            check_range(f"{label} high_hz", signal.high_hz, 1.01 * signal.low_hz, top_hz, " Hz")
        if signal.rate <= 2 * signal.low_hz:
            raise CodecError(
                f"{label} is sampled at {signal.rate:g} Hz, too slowly to hold anything above "
                f"{signal.low_hz:g} Hz"
            )
        for name, seconds, fewest in (("segment", self.segment, 2), ("hop", self.hop, 1)):
            if count_samples(seconds, signal.rate) < fewest:
                raise CodecError(
                    f"a {name} of {seconds:g} s is too short for {label} at {signal.rate:g} Hz; "
                    f"the shortest is {fewest / signal.rate:g} s"
                )
        n_samples = max(self.segment, self.hop) * max(signal.rate, self.rate) * len(signal.channels)
        if n_samples > MAX_SEGMENT_SAMPLES:
            raise CodecError(
                f"a segment or hop holds {n_samples:,.0f} {label} samples, and the limit is "
                f"{MAX_SEGMENT_SAMPLES:,}; use a shorter one or fewer channels"
            )

    @property
    def signals(self) -> dict[Kind, Signal]:
        return {kind: signal for kind in KINDS if (signal := getattr(self, kind))}

    def signal(self, kind: Kind) -> Signal:
        if (signal := getattr(self, kind)) is None:
            raise CodecError(f"a feature needs {kind.upper()}, which the profile does not have")
        return signal
