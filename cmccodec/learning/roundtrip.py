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

    `air_bits` counts every byte of the frame's packet, and `flags` includes saturation.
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


def roundtrip(profile: Profile, segments: Segments) -> Received:
    """Send each segment in a packet of its own. `segments` may have more features than needed."""
    values = segments.values[:, columns_for(profile, segments.names)]
    return roundtrip_features(profile, Features(values, segments.flags))


def roundtrip_features(profile: Profile, features: Features) -> Received:
    """The same for exactly the features of the profile's families, in their order."""
    packets = Packetiser(profile).push(features)
    feed = Decoder(profile).feed
    frames = [event for packet in packets for event in feed(packet) if isinstance(event, Frame)]
    if not len(frames) == len(packets) == len(features.flags):
        raise RuntimeError(f"{len(features.flags)} segments came back as {len(frames)} frames")
    return Received(
        values=np.array([frame.values for frame in frames]).reshape(-1, len(profile.values)),
        flags=np.array([quality.parse(frame.quality) for frame in frames], dtype=int),
        payload_bits=np.array([frame.bits for frame in frames], dtype=int),
        air_bits=8 * np.array([len(packet) for packet in packets], dtype=int),
        packets=packets,
    )
