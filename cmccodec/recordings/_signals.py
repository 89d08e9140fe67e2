"""The chosen EEG and EMG channels of one or two files, on one time base."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import groupby
from pathlib import Path

import numpy as np

from cmccodec._support.errors import CodecError, notify, suggest
from cmccodec._support.output import PathLike
from cmccodec.recordings._alignment import Alignment, offset_between_files, offset_within_file
from cmccodec.recordings._open import read_contents
from cmccodec.recordings._track import Hints, Samples, Track
from cmccodec.recordings.names import kind_from
from cmccodec.recordings.recording import Annotation, Channel, Recording, check_rate, settle_rate
from cmccodec.recordings.units import is_other_quantity, microvolts_per

Pair = tuple[Samples | None, Samples | None]
_SAMPLES_A_BLOCK = 1 << 19
_LONGEST_BLOCK_S = 60.0


@dataclass(frozen=True)
class RecordedSignal:
    """The EEG or the EMG of `Signals`: its channels' names in row order, and its rate in Hz.

    `adc_bits` is None unless the file states it. `rate_source` says where the rate came from:
    "header", "time column", "given" and the like.
    """

    channels: tuple[str, ...]
    rate: float
    adc_bits: int | None
    rate_source: str


@dataclass(frozen=True)
class _Source:
    """Where the rows of one signal come from."""

    signal: RecordedSignal
    parts: list[tuple[Alignment, list[int]]]
    microvolts: Samples

    def read(self, start: float, stop: float) -> Samples:
        # Rounding first keeps a float's last digit from moving a boundary by a whole sample.
        first, last = (math.ceil(round(time * self.signal.rate, 5)) for time in (start, stop))
        rows = [alignment.read(columns, first, last) for alignment, columns in self.parts]
        return np.concatenate(rows) * self.microvolts[:, None]


class Signals:
    """EEG and EMG that cover the same stretch of time. Made by `open_signals`.

    Arrays are float64, shaped (n_channels, n_times), in µV where the file states a voltage, and
    NaN where samples are missing. An absent signal is None.

    The constructor's `sources` and `reference` say where the samples lie, and are not for callers
    to make.

    Attributes:
        eeg, emg: A `RecordedSignal` with the channels and the rate, or None.
        duration: The seconds that both signals cover, gaps included.
        annotations: The `Annotation`s of the EEG's file, or else the EMG's, in seconds from the
            first sample.
        files: The paths of all the files that are read.
        start: The date and time of the first sample, as for a `Recording`.
        trials: The (start, stop) seconds of each trial if the file was cut into them, else empty.
    """

    def __init__(
        self,
        sources: dict[str, _Source],
        duration: float,
        annotations: Sequence[Annotation],
        files: Sequence[Path],
        reference: Track,
    ) -> None:
        self._sources = sources
        self.eeg = sources["eeg"].signal if "eeg" in sources else None
        self.emg = sources["emg"].signal if "emg" in sources else None
        self.duration = duration
        self.annotations = tuple(annotations)
        self.files = tuple(files)
        rate = reference.rate or 1
        self.trials = tuple((first / rate, (first + n) / rate) for first, n in reference.trials)
        self.start = reference.start
        self._moments, self._rate = reference.moments, rate
        self._ties = self._ties_from(None) if any(each.time for each in self._moments) else []

    def __repr__(self) -> str:
        return f"<Signals of {self.duration:g} s: eeg={self.eeg}, emg={self.emg}>"

    def _ties_from(self, start: datetime | None) -> list[tuple[float, datetime | None, float]]:
        """(seconds, time, drift) from the start on, and from each break. A given `start` moves
        the times that the file has; it cannot tell how long a break without one lasted."""
        ties = []
        for position, time, period in self._moments:
            if start and not position:
                time = start
            elif start:
                time = start + (time - self.start) if time and self.start else None
            ties.append((position / self._rate, time, period * self._rate - 1 if period else 0.0))
        return ties

    def read(self, start: float = 0, stop: float | None = None) -> Pair:
        """`(eeg, emg)` from `start` to `stop` seconds, or to the end if that comes first.

        Raises `CodecError` unless 0 <= start <= stop.
        """
        if not 0 <= start <= (math.inf if stop is None else stop):
            raise CodecError(f"cannot read from {start} s to {stop} s: need 0 <= start <= stop")
        stop = self.duration if stop is None else min(stop, self.duration)
        read = {kind: each.read(min(start, stop), stop) for kind, each in self._sources.items()}
        return read.get("eeg"), read.get("emg")

    def blocks(self, seconds: float | None = None) -> Iterator[Pair]:
        """`(eeg, emg)` for each stretch of `seconds`; by default, a few megabytes at a time."""
        if seconds is None:
            signals = [source.signal for source in self._sources.values()]
            samples_a_second = sum(len(signal.channels) * signal.rate for signal in signals)
            seconds = min(_SAMPLES_A_BLOCK / samples_a_second, _LONGEST_BLOCK_S)
        if not 0 < seconds < math.inf:
            raise CodecError(f"a block must last a positive number of seconds, not {seconds}")
        for index in range(math.ceil(round(self.duration / seconds, 9))):
            yield self.read(index * seconds, (index + 1) * seconds)


def open_signals(
    path: PathLike,
    *,
    eeg: Sequence[str] | None = None,
    emg: Sequence[str] | None = None,
    emg_file: PathLike | None = None,
    rate: float | None = None,
    emg_rate: float | None = None,
    emg_offset: float | None = None,
    ignore_times: bool = False,
) -> Signals:
    """Open a recording's EEG and EMG on one time base, to read their samples.

    Time counts from the first EEG sample (the first EMG sample if there is no EEG), and ends
    with the signal that ends first.

    Args:
        path: The recording, in any format that `open_recording` reads.
        eeg, emg: Channel names, in the order of the rows that they get. None chooses by channel
            type, and `[]` leaves that signal out.
        emg_file: The EMG's recording, if it is not in `path`.
        rate: In Hz. It overrides the EEG's rate, and the EMG's too unless that states a different
            one, or has its own file and rate.
        emg_rate: In Hz. It overrides the EMG's rate.
        emg_offset: The seconds from the first EEG sample to the first sample of `emg_file`. By
            default the files' own times tell.
        ignore_times: Take each row as the next sample, whatever its time stamp and counter say.

    Raises `CodecError` if a file cannot be read, a name fits no channel, or a rate is unknown.
    Gaps and guesses are told as `Notice` warnings.
    """
    check_rate(rate, "the rate")
    check_rate(emg_rate, "the EMG rate")
    if emg_offset is not None and (emg_file is None or not abs(emg_offset) < 1e9):
        raise CodecError("--emg-offset needs --emg-file, and must be a finite number of seconds")
    hints = Hints(tuple(filter(None, (rate, emg_rate))), ignore_times)
    files = dict.fromkeys(("eeg", "emg"), Recording(*read_contents(path, hints)))
    if emg_file is not None:
        hints = Hints(hints.rates[::-1], ignore_times)
        files["emg"] = Recording(*read_contents(emg_file, hints))
    chosen = _choose(files, {"eeg": eeg, "emg": emg})
    given = {"eeg": rate, "emg": emg_rate}
    if "emg" in chosen and emg_rate is None:
        own = chosen["emg"][0].rate
        if own is None or (emg_file is None and own == chosen.get("eeg", chosen["emg"])[0].rate):
            given["emg"] = rate
    places = _settled_places(files, chosen, given)

    lead = next(iter(chosen))
    reference = places[lead][0][0]
    sources = {}
    for kind, channels in chosen.items():
        first, offset = reference, 0.0
        if files[kind] is not files[lead]:
            first = places[kind][0][0]
            offset = offset_between_files(first, reference, emg_offset)
        parts = [
            (
                Alignment(track, reference, offset + offset_within_file(track, first)),
                [column for _, column in group],
            )
            for track, group in groupby(places[kind], lambda place: place[0])
        ]
        sources[kind] = _source(channels, parts)
    return Signals(
        sources,
        _common_duration(sources),
        _annotations_from(files[lead], reference),
        list(dict.fromkeys(file for recording in files.values() for file in recording.files)),
        reference,
    )


def _choose(
    files: dict[str, Recording], wanted: dict[str, Sequence[str] | None]
) -> dict[str, tuple[Channel, ...]]:
    named = {
        kind: files[kind].pick(names, kind=kind)
        for kind, names in wanted.items()
        if names is not None
    }
    is_one_file = files["eeg"] is files["emg"]
    taken = [channel for channels in named.values() for channel in channels] if is_one_file else []
    chosen = {}
    for kind, other in (("eeg", "emg"), ("emg", "eeg")):
        recording = files[kind]
        channels = named.get(kind)
        if channels is None:
            free = [channel for channel in recording.channels if channel not in taken]
            # A file that serves one signal alone need not say what its channels are.
            is_dedicated = not is_one_file or named.get(other) == ()
            channels = _by_type(recording, free, kind, is_dedicated)
        _check_choice(recording, channels, kind)
        if channels:
            chosen[kind] = channels
    if not chosen:
        names = suggest("", [channel.name for channel in files["eeg"].channels])
        raise CodecError(
            f"{files['eeg'].path.name} does not say which channels are EEG or EMG; "
            f"name them with --eeg and --emg. {names}"
        )
    if is_one_file and (both := set(named.get("eeg", ())) & set(named.get("emg", ()))):
        notify(f"{min(c.name for c in both)!r} is chosen as both EEG and EMG")
    return chosen


def _by_type(
    recording: Recording, free: list[Channel], kind: str, is_dedicated: bool
) -> tuple[Channel, ...]:
    typed = [channel for channel in free if channel.kind == kind]
    if not typed and is_dedicated:
        typed = [channel for channel in free if channel.kind is None]
    typed = [channel for channel in typed if channel.n_samples] or typed
    if bad := [channel.name for channel in typed if channel.is_bad]:
        notify(f"{recording.path.name}: {', '.join(bad)} left out, being marked as bad")
        typed = [channel for channel in typed if not channel.is_bad]
    fastest = max((channel.rate or 0 for channel in typed), default=0)
    if slower := [channel.name for channel in typed if (channel.rate or 0) < fastest]:
        notify(
            f"{recording.path.name}: {', '.join(slower)} left out, being sampled more slowly "
            f"than the other {kind.upper()} channels ({fastest:.7g} Hz)"
        )
    return tuple(channel for channel in typed if channel.name not in slower)


def _check_choice(recording: Recording, channels: tuple[Channel, ...], kind: str) -> None:
    where = recording.path.name
    has_that_kind = any(channel.kind == kind for channel in recording.channels)
    for channel in channels:
        if has_that_kind and {channel.kind, kind} == {"eeg", "emg"}:
            notify(f"{where}: {channel.name!r} is used as {kind.upper()}, but seems not to be")
        elif is_other_quantity(channel.unit) and kind_from(channel.name) == kind != channel.kind:
            notify(f"{where}: {channel.name!r} is used as {kind.upper()}, but is in {channel.unit}")
        if channel.is_bad:
            notify(f"{where}: {channel.name!r} is used, but is marked as bad")
        track, column = recording._place(channel)
        fault = track.columns[column].fault or (None if channel.n_samples else "it has no samples")
        if fault:
            raise CodecError(f"cannot use channel {channel.name!r} of {where}: {fault}")
        if channels.count(channel) > 1:
            raise CodecError(f"channel {channel.name!r} is named twice as {kind.upper()}")
        if channel.rate != channels[0].rate:
            rates = " and ".join(
                f"{each.name!r} is at " + (f"{each.rate:.7g} Hz" if each.rate else "no stated rate")
                for each in (channels[0], channel)
            )
            raise CodecError(f"the {kind.upper()} channels must share a rate, but {rates}")


def _settled_places(
    files: dict[str, Recording],
    chosen: dict[str, tuple[Channel, ...]],
    given: dict[str, float | None],
) -> dict[str, list[tuple[Track, int]]]:
    """The track and column of each chosen channel, with every track's rate known."""
    settled: dict[tuple[Track, float | None], Track] = {}
    places: dict[str, list[tuple[Track, int]]] = {}
    for kind, channels in chosen.items():
        where, rate = files[kind].path.name, given[kind]
        for channel in channels:
            track, column = files[kind]._place(channel)
            if rate is None and track.rate is None:
                flag = "--emg-rate" if kind == "emg" and "eeg" in chosen else "--rate"
                raise CodecError(
                    f"{where} does not state the sampling rate of {channel.name!r}; "
                    f"give it with {flag} HZ"
                )
            if (track, rate) not in settled:
                settled[track, rate] = settle_rate(track, rate, where=where)
            places.setdefault(kind, []).append((settled[track, rate], column))
    return places


def _source(channels: tuple[Channel, ...], parts: list[tuple[Alignment, list[int]]]) -> _Source:
    depths = [channel.adc_bits for channel in channels if channel.adc_bits]
    signal = RecordedSignal(
        channels=tuple(channel.name for channel in channels),
        rate=parts[0][0].rate,
        adc_bits=max(depths) if len(depths) == len(channels) else None,
        rate_source=parts[0][0].track.rate_source,
    )
    return _Source(signal, parts, np.array([microvolts_per(c.unit) or 1.0 for c in channels]))


def _common_duration(sources: dict[str, _Source]) -> float:
    ends = {kind: max(part.end for part, _ in each.parts) for kind, each in sources.items()}
    duration = min(ends.values())
    starts = [min(part.offset for part, _ in each.parts) for each in sources.values()]
    if max(starts) >= duration:
        raise CodecError(f"the EEG and EMG do not overlap: the EMG starts at {starts[-1]:+.6g} s")
    if max(ends.values()) - duration > 1:
        advice = ""
        # One rate taken for both signals is the usual cause of very different lengths.
        if (
            max(ends.values()) > 1.5 * duration
            and len({s.signal.rate for s in sources.values()}) == 1
        ):
            rate = sources["emg"].signal.rate * ends["emg"] / ends["eeg"]
            advice = f". If they cover the same time, a rate is wrong: try --emg-rate {rate:.7g}"
        notify(
            f"the EEG ends at {ends['eeg']:.6g} s and the EMG at {ends['emg']:.6g} s; "
            f"what follows the earlier end is not used{advice}"
        )
    return duration


def _annotations_from(recording: Recording, reference: Track) -> Sequence[Annotation]:
    """The annotations, counted in the reference's own samples from its first one."""
    clock, origin = reference.clock, recording._origin
    if origin is None or clock is None or reference.rate is None:
        return recording.annotations
    elapsed = np.array([each.onset for each in recording.annotations]) + (origin - clock.start)
    onsets = (clock.position_at(elapsed) / reference.rate).tolist()
    return [
        each._replace(onset=onset)
        for each, onset in zip(recording.annotations, onsets, strict=True)
    ]
