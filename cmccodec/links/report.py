"""Whether a profile fits each link, and what it costs beside streaming the samples."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from cmccodec._support.errors import CodecError, MissingExtraError, notify
from cmccodec.analysis.extractor import Features, extract
from cmccodec.encoder import Encoder
from cmccodec.links.lossless import Lossless, measure_lossless
from cmccodec.links.placements import Placement, Placements
from cmccodec.links.plan import LinkPlan, find_plan, largest_budget
from cmccodec.links.radios import DEFAULT_HOP_LINK, DEFAULT_LINKS, Link, find_link
from cmccodec.links.traffic import (
    Power,
    Sensor,
    Traffic,
    channels_of,
    estimate_power,
    frame_traffic,
    raw_bit_rate,
    steady_traffic,
)
from cmccodec.links.workload import make_workload
from cmccodec.profile import Profile

if TYPE_CHECKING:
    from cmccodec.recordings import Signals


@dataclass(frozen=True, kw_only=True)
class Stream:
    """One way to send the signals, from a single sensor that has all the channels."""

    traffic: Traffic
    power: Power


@dataclass(frozen=True, kw_only=True)
class LinkResult:
    """`plan` is None if the profile does not fit, and `flac` if soundfile is not installed."""

    link: Link
    plan: LinkPlan | None
    largest_budget: int
    features: Stream
    flac: Stream | None
    raw: Stream


@dataclass(frozen=True, kw_only=True)
class LinkReport:
    """Measured on `seconds` of `recording`, or of simulated signals if that is None.

    `cpu_share` is the encoder's CPU seconds for a second of signal. `placements` send over the
    first link, and are empty for a profile of one signal.
    """

    recording: str | None
    seconds: float
    frame_bits: float
    most_frame_bits: int
    marked_share: float
    cpu_share: float
    sensor: Sensor
    links: tuple[LinkResult, ...]
    hop_link: Link
    placements: tuple[Placement, ...]


def assess_links(
    profile: Profile,
    links: Sequence[Link | str] = DEFAULT_LINKS,
    *,
    signals: "Signals | None" = None,
    sensor: Sensor | None = None,
    hop_link: Link | str = DEFAULT_HOP_LINK,
) -> LinkReport:
    """What `cmccodec link` prints. `signals` come from `open_signals`, or else are simulated.

    Packets and CPU time are measured; air time is calculated; power and battery life are estimates.
    """
    chosen = [find_link(each) for each in ([links] if isinstance(links, str | Link) else links)]
    if not chosen:
        raise CodecError("name at least one link")
    hop_link, sensor = find_link(hop_link), sensor or Sensor()
    workload = make_workload(profile, signals)
    features = extract(profile, profile.features, **workload.read_by(profile))
    cpu_share = workload.time_live(profile, Encoder(profile).push)
    lossless = None
    try:
        lossless = measure_lossless(profile, workload)
    except MissingExtraError as error:
        notify(f"FLAC is left out: {error}")
    placements = Placements(
        profile=profile, workload=workload, sensor=sensor, uplink=chosen[0], hop_link=hop_link
    )
    frames, is_saturated = profile._coder.encode(features.values)
    return LinkReport(
        recording=workload.recording,
        seconds=workload.seconds,
        frame_bits=sum(map(len, frames)) / len(frames),
        most_frame_bits=profile._coder.most_bits,
        marked_share=float((is_saturated | (features.flags != 0)).mean()),
        cpu_share=cpu_share,
        sensor=sensor,
        links=tuple(
            _assess(link, profile, features, sensor, cpu_share, lossless) for link in chosen
        ),
        hop_link=hop_link,
        placements=tuple(placements.compare(features, cpu_share)),
    )


def _assess(
    link: Link,
    profile: Profile,
    features: Features,
    sensor: Sensor,
    cpu_share: float,
    lossless: Lossless | None,
) -> LinkResult:
    n_channels = sum(len(channels_of(profile, kind)) for kind in profile.signals)

    def stream(traffic: Traffic, cpu_share: float) -> Stream:
        power = estimate_power(
            sensor, radio_mw=traffic.send_mw, cpu_share=cpu_share, n_channels=n_channels
        )
        return Stream(traffic=traffic, power=power)

    flac = None
    if lossless:
        traffic = steady_traffic(lossless.bit_s, link, block_s=lossless.block_s)
        flac = stream(traffic, lossless.cpu_share)
    raw_bit_s = sum(raw_bit_rate(profile, kind) for kind in profile.signals)
    return LinkResult(
        link=link,
        plan=find_plan(profile, link),
        largest_budget=largest_budget(link, hop=profile.hop),
        features=stream(frame_traffic(profile, features, link), cpu_share),
        flac=flac,
        raw=stream(steady_traffic(raw_bit_s, link), 0),
    )
