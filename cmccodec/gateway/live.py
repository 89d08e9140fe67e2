"""Labels from a live source, through the same encoder and decoder that a radio link would join."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from cmccodec._support.errors import CodecError
from cmccodec.decoder import Decoder
from cmccodec.encoder import Encoder
from cmccodec.gateway.sources.base import Source
from cmccodec.learning.model import Model
from cmccodec.learning.voting import MajorityVote
from cmccodec.profile import Profile
from cmccodec.recordings.encoding import check_channels_fit
from cmccodec.wire.events import Frame


class Prediction(NamedTuple):
    """The `label` of the segment with that number, which began `start_s` seconds into the source.

    Every segment gets one, so check that `quality` is "ok" before acting on it.
    """

    segment: int
    start_s: float
    quality: str
    label: str


def predict_live(
    source: Source,
    model: Model,
    callback: Callable[[Prediction], object],
    *,
    vote: int = 1,
    duration: float | None = None,
) -> None:
    """Hand `callback` the `model`'s label for each segment of `source`, as soon as it is complete.

    `vote` gives the commonest of that many latest labels instead. It goes on until the source
    ends, `duration` seconds of signal are labelled, or `callback` returns False. Raises CodecError
    if the source lacks the model's channels or has another rate.
    """
    voter, profile = MajorityVote(vote), model.profile
    duration = math.inf if duration is None else duration
    if not duration >= profile.segment:
        raise CodecError(
            f"the duration must be at least one segment, {profile.segment:g} s; got {duration:g}"
        )
    check_channels_fit(profile, eeg=source.eeg, emg=source.emg)
    for frame in _frames(source, profile):
        label = voter.push(model.predict(frame.values))
        if callback(Prediction(frame.index, frame.start, frame.quality, label)) is False:
            return
        if round(frame.start + profile.hop + profile.segment, 9) > duration:
            return


def _frames(source: Source, profile: Profile) -> Iterator[Frame]:
    encoder, decoder = Encoder(profile), Decoder(profile)

    def decoded(packets: list[bytes]) -> Iterator[Frame]:
        events = (event for packet in packets for event in decoder.feed(packet))
        return (event for event in events if isinstance(event, Frame))

    for eeg, emg in source.blocks():
        eeg, emg = eeg if profile.eeg else None, emg if profile.emg else None
        yield from decoded(encoder.push(eeg=eeg, emg=emg))
    yield from decoded(encoder.flush())
