"""A recording to a .cmc file, by way of the packets that a link would carry."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

from cmccodec._support.errors import CodecError, notify
from cmccodec._support.output import PathLike, refuse_overwriting, replacing
from cmccodec.container import FileWriter
from cmccodec.decoder import Decoder
from cmccodec.encoder import Encoder, EncoderStats
from cmccodec.profile import Profile
from cmccodec.recordings._signals import RecordedSignal, Signals
from cmccodec.wire.events import Frame


@dataclass(frozen=True, kw_only=True)
class EncodingReport:
    """`marks` counts segments by cause. One segment can have several, and counts once as marked."""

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
) -> EncodingReport:
    """Write `output` whole or not at all. `progress` is called with the seconds done so far.

    `signals` must have the profile's rates, and its channels in its order.
    """
    check_signals_fit(signals, profile)
    refuse_overwriting(output, signals.files)
    encoder, decoder = Encoder(profile), Decoder(profile)
    qualities: Counter[str] = Counter()
    with replacing(output) as scratch:
        with FileWriter(scratch, profile) as writer:
            for packet in _packets(signals, encoder, progress):
                for event in decoder.feed(packet):
                    if not isinstance(event, Frame):
                        raise RuntimeError(f"the decoder did not accept its own encoder: {event}")
                    writer.write(event)
                    qualities[event.quality] += 1
        if not qualities:
            raise _too_short(signals, profile)
        file_bytes = scratch.stat().st_size
    n_ok = qualities.pop("ok", 0)
    marks = count_marks(qualities)
    if not n_ok:
        notify(f"every segment is marked ({', '.join(marks)}); check the channels and their rates")
    return EncodingReport(
        stats=encoder.stats, file_bytes=file_bytes, n_marked=qualities.total(), marks=marks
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
    if signals.duration < profile.segment - 1e-9:
        raise _too_short(signals, profile)


def _too_short(signals: Signals, profile: Profile) -> CodecError:
    return CodecError(
        f"{signals.files[0].name} lasts {signals.duration:.6g} s, which is shorter than one "
        f"segment of {profile.segment:g} s; use a longer recording or a shorter segment"
    )


def _packets(
    signals: Signals, encoder: Encoder, progress: Callable[[float], object] | None
) -> Iterator[bytes]:
    profile = encoder.profile
    for eeg, emg in signals.blocks():
        yield from encoder.push(eeg=eeg if profile.eeg else None, emg=emg if profile.emg else None)
        if progress is not None:
            progress(encoder.stats.seconds)
    yield from encoder.flush()
