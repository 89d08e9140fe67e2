"""Features through real packets and back, so that scores and bit counts are the codec's own."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cmccodec._support.errors import CodecError
from cmccodec.analysis.extractor import Features, check_families
from cmccodec.decoder import Decoder
from cmccodec.encoder import Packetiser
from cmccodec.learning.segments import Segments
from cmccodec.profile import Profile
from cmccodec.wire import quality
from cmccodec.wire.events import Frame


@dataclass(frozen=True, eq=False, kw_only=True)
class Received:
    """What a receiver gets, a row a segment. The columns of `values` are the profile's values.

    `air_bits` is the frame's equal share of every byte of its packet. `flags` includes saturation.
    """

    values: np.ndarray
    flags: np.ndarray
    payload_bits: np.ndarray
    air_bits: np.ndarray
    packets: list[bytes]


def columns_for(profile: Profile, names: Sequence[str]) -> list[int]:
    """Where, among `names`, the features are that `profile` computes."""
    column_of = {name: column for column, name in enumerate(names)}
    try:
        return [column_of[name] for name in check_families(profile, profile.features)]
    except KeyError as error:
        raise CodecError(f"the profile needs the feature {error}, which was not computed") from None


def roundtrip(profile: Profile, segments: Segments, *, batch: int = 1) -> Received:
    """Send the segments as one stream, `batch` to a packet. They may have spare features."""
    values = segments.values[:, columns_for(profile, segments.names)]
    return roundtrip_features(profile, Features(values, segments.flags), batch=batch)


def roundtrip_features(profile: Profile, features: Features, *, batch: int = 1) -> Received:
    """The same for exactly the features of the profile's families, in their order."""
    packetiser = Packetiser(profile, batch=batch)
    packets = packetiser.push(features) + packetiser.flush()
    feed = Decoder(profile).feed
    by_packet = [[each for each in feed(packet) if isinstance(each, Frame)] for packet in packets]
    frames = [frame for each in by_packet for frame in each]
    counts = np.array([len(each) for each in by_packet], dtype=int)
    if len(frames) != len(features.flags) or not counts.all():
        raise RuntimeError(f"{len(features.flags)} segments came back as {len(frames)} frames")
    return Received(
        values=np.array([frame.values for frame in frames]).reshape(-1, len(profile.values)),
        flags=np.array([quality.parse(frame.quality) for frame in frames], dtype=int),
        payload_bits=np.array([frame.bits for frame in frames]),
        air_bits=np.repeat(8 * np.array([len(packet) for packet in packets]) / counts, counts),
        packets=packets,
    )
