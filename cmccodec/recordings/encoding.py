"""A recording to a .cmc file, by way of the packets that a link would carry."""

import math
from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from datetime import datetime

from cmccodec._support.errors import CodecError, notify
from cmccodec._support.output import PathLike, refuse_overwriting, replacing
from cmccodec.container import FileWriter
from cmccodec.decoder import Decoder
from cmccodec.encoder import Encoder, EncoderStats
from cmccodec.profile import Profile
from cmccodec.recordings._signals import Pair, RecordedSignal, Signals
from cmccodec.wire.events import Frame
from cmccodec.wire.times import make_tie


@dataclass(frozen=True, kw_only=True)
class EncodingReport:
    """What `encode_recording` did.

    Attributes:
        stats: The encoder's counts of frames and bits, summed over all trials.
        file_bytes: The size of the .cmc file, in bytes.
        n_marked: The number of segments whose quality is not "ok".
        marks: The number of segments for each cause, such as "flat". One can have several.
    """

    stats: EncoderStats
    file_bytes: int
    n_marked: int
    marks: Mapping[str, int]


def encode_recording(
    signals: Signals,
    profile: Profile,
    output: PathLike,
    *,
    progress: Callable[[float], object] | None = None,
    time: datetime | bool = True,
) -> EncodingReport:
    """Encode `signals` to the .cmc file `output`, which appears whole or not at all.

    `progress` is called with the seconds done so far. Frames get their `time` from the recording
    if it has a date; give `time=False` to leave that out, or the `datetime` of the first sample.
    Frames that follow a break of unknown length have none. Each of `signals.trials` becomes a run
    of its own, without a time.

    Raises `CodecError` unless `signals` has the profile's rates, its channels in its order, and
    the length of a segment.
    """
    check_signals_fit(signals, profile)
    refuse_overwriting(output, signals.files)
    if isinstance(time, datetime) and signals.trials:
        raise CodecError(f"{signals.files[0].name} is cut into trials, so one start cannot time it")
    ties = signals._ties_from(time) if isinstance(time, datetime) else signals._ties if time else []
    runs: Iterable[Iterable[Pair]] = ([signals.read(*trial)] for trial in signals.trials)
    qualities: Counter[str] = Counter()
    done: list[EncoderStats] = []
    with replacing(output) as scratch:
        with FileWriter(scratch, profile) as writer:
            for run, blocks in enumerate(runs if signals.trials else [signals.blocks()]):
                encoder = Encoder(profile)
                frames = _frames(blocks, encoder, progress, sum(each.seconds for each in done))
                for frame in _timed(frames, ties, profile.hop):
                    writer.write(replace(frame, run=run) if run else frame)
                    qualities[frame.quality] += 1
                done.append(encoder.stats)
        if not qualities:
            raise _too_short(signals, profile)
        file_bytes = scratch.stat().st_size
    n_ok = qualities.pop("ok", 0)
    marks = count_marks(qualities)
    if not n_ok:
        notify(f"every segment is marked ({', '.join(marks)}); check the channels and their rates")
    totals = {each.name: sum(getattr(run, each.name) for run in done) for each in fields(done[0])}
    return EncodingReport(
        stats=EncoderStats(**totals), file_bytes=file_bytes, n_marked=qualities.total(), marks=marks
    )


def count_marks(qualities: Mapping[str, int]) -> dict[str, int]:
    """From counts of qualities such as "flat+clipped" to counts of each cause."""
    marks: Counter[str] = Counter()
    for quality, count in qualities.items():
        marks.update(dict.fromkeys(quality.split("+"), count))
    return {cause: count for cause, count in marks.most_common() if cause != "ok"}


def check_channels_fit(
    profile: Profile, *, eeg: RecordedSignal | None, emg: RecordedSignal | None
) -> None:
    """Refuse a recording or a live source that lacks the profile's channels or rates."""
    for kind, wanted in profile.signals.items():
        found, label = eeg if kind == "eeg" else emg, kind.upper()
        if found is None or len(found.channels) != len(wanted.channels):
            raise CodecError(
                f"the profile reads the {label} channels {', '.join(wanted.channels)}, but the "
                f"source has {', '.join(found.channels) if found else 'none'}"
            )
        if found.channels != wanted.channels and set(found.channels) == set(wanted.channels):
            raise CodecError(
                f"open the {label} in the profile's order: {', '.join(wanted.channels)}"
            )
        # Headers round 1259.259... Hz to different lengths.
        if not math.isclose(found.rate, wanted.rate, rel_tol=1e-6):
            raise CodecError(
                f"the profile is for {label} at {wanted.rate:.7g} Hz, but this source's is at "
                f"{found.rate:.7g} Hz ({found.rate_source}); use a profile made for that rate"
            )


def check_signals_fit(signals: Signals, profile: Profile) -> None:
    check_channels_fit(profile, eeg=signals.eeg, emg=signals.emg)
    if longest_stretch(signals) < profile.segment - 1e-9:
        raise _too_short(signals, profile)


def longest_stretch(signals: Signals) -> float:
    """The seconds that a segment has to fit in."""
    return max((stop - start for start, stop in signals.trials), default=signals.duration)


def _too_short(signals: Signals, profile: Profile) -> CodecError:
    subject = "the longest trial of " * bool(signals.trials) + signals.files[0].name
    return CodecError(
        f"{subject} lasts {longest_stretch(signals):.6g} s, which is shorter than one "
        f"segment of {profile.segment:g} s; use a longer recording or a shorter segment"
    )


def _frames(
    blocks: Iterable[Pair],
    encoder: Encoder,
    progress: Callable[[float], object] | None,
    seconds_before: float,
) -> Iterator[Frame]:
    profile, decoder = encoder.profile, Decoder(encoder.profile)

    def decode(packets: list[bytes]) -> Iterator[Frame]:
        for event in (event for packet in packets for event in decoder.feed(packet)):
            if not isinstance(event, Frame):
                raise RuntimeError(f"the decoder did not accept its own encoder: {event}")
            yield event

    for eeg, emg in blocks:
        yield from decode(
            encoder.push(eeg=eeg if profile.eeg else None, emg=emg if profile.emg else None)
        )
        if progress is not None:
            progress(seconds_before + encoder.stats.seconds)
    yield from decode(encoder.flush())


def _timed(
    frames: Iterable[Frame], ties: Sequence[tuple[float, datetime | None, float]], hop: float
) -> Iterator[Frame]:
    """Times go to the file and not through packets, so that they leave the on-air figure alone."""
    onsets = [seconds for seconds, _, _ in ties]
    current, tie = 0, None
    for frame in frames:
        if (number := bisect_right(onsets, frame.start + 1e-9)) != current:
            current, (seconds, time, drift) = number, ties[number - 1]
            later = frame.index * hop - seconds
            tie = make_tie(frame.index, time, drift=drift, later=later) if time else None
        yield replace(frame, time=tie.time_of(frame.index, hop), _tie=tie) if tie else frame
