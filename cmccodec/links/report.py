"""Whether a profile fits each link, and what it costs beside streaming the samples."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from cmccodec._support.errors import CodecError, MissingExtraError, notify
from cmccodec._support.record import check_range, coerce
from cmccodec.analysis.extractor import extract
from cmccodec.encoder import Encoder
from cmccodec.links.lossless import measure_lossless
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
    mcu_share,
    raw_bit_rate,
    share_sent,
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

    `frame_bits` and `most_frame_bits` are the mean and the limit for a frame that is sent alone,
    and `marked_share` of the frames had a quality mark. `cpu_share` is the encoder's CPU seconds
    for a second of signal, on this computer; it sets the CPU's power unless `instructions` a frame
    were given. `links` has a result for each link, with power estimated for `sensor`. `placements`
    send over the first link and `hop_link`, and are empty for a profile of one signal.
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
    instructions: float | None = None


def assess_links(
    profile: Profile,
    links: Sequence[Link | str] = DEFAULT_LINKS,
    *,
    signals: "Signals | None" = None,
    sensor: Sensor | None = None,
    hop_link: Link | str = DEFAULT_HOP_LINK,
    batch: int = 1,
    instructions: float | None = None,
) -> LinkReport:
    """What `cmccodec link` prints, for `links` given by name or as a `Link`.

    `signals` come from `open_signals`, or else are simulated. `hop_link` joins separate EEG and EMG
    sensors. `batch` is the least number of frames that may share a packet. `instructions` is what a
    frame takes on the `sensor`'s microcontroller; without it, this computer's CPU time is scaled.

    Packets and CPU time are measured; air time is calculated; power and battery life are estimates.
    Raises CodecError for an unknown link, signals that do not fit the profile, or more instructions
    than the microcontroller can run.
    """
    chosen = [find_link(each) for each in ([links] if isinstance(links, str | Link) else links)]
    if not chosen:
        raise CodecError("name at least one link")
    hop_link, sensor = find_link(hop_link), sensor or Sensor()
    plans = [find_plan(profile, link, batch=batch) for link in chosen]
    mcu_mw = None if instructions is None else _encoder_mw(profile, sensor, instructions)
    workload = make_workload(profile, signals)
    features = extract(profile, profile.features, **workload.read_by(profile))
    cpu_share = workload.time_live(profile, Encoder(profile).push)
    lossless = None
    try:
        lossless = measure_lossless(profile, workload)
    except MissingExtraError as error:
        notify(f"FLAC is left out: {error}")
    encoder_mw, flac_mw = cpu_share * sensor.cpu_mw, lossless and lossless.cpu_share * sensor.cpu_mw
    if mcu_mw is not None:
        encoder_mw, flac_mw = mcu_mw, _flac_mw(profile, sensor)
    n_channels = sum(len(channels_of(profile, kind)) for kind in profile.signals)
    raw_bit_s = sum(raw_bit_rate(profile, kind) for kind in profile.signals)

    def stream(traffic: Traffic, cpu_mw: float) -> Stream:
        power = estimate_power(
            sensor, radio_mw=traffic.send_mw, cpu_mw=cpu_mw, n_channels=n_channels
        )
        return Stream(traffic=traffic, power=power)

    def assess(link: Link, plan: LinkPlan | None) -> LinkResult:
        flac = lossless and steady_traffic(lossless.bit_s, link, block_s=lossless.block_s)
        return LinkResult(
            link=link,
            plan=plan,
            largest_budget=largest_budget(link, hop=profile.hop),
            features=stream(frame_traffic(profile, features, link, batch=batch), encoder_mw),
            flac=stream(flac, flac_mw or 0.0) if flac else None,
            raw=stream(steady_traffic(raw_bit_s, link), 0),
        )

    placements = Placements(
        profile=profile,
        workload=workload,
        sensor=sensor,
        uplink=chosen[0],
        hop_link=hop_link,
        batch=batch,
        cpu_mw=encoder_mw / cpu_share,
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
        links=tuple(map(assess, chosen, plans)),
        hop_link=hop_link,
        placements=tuple(placements.compare(features, cpu_share)),
        instructions=instructions,
    )


def _encoder_mw(profile: Profile, sensor: Sensor, instructions: float) -> float:
    check_range("instructions", coerce(instructions, float, "instructions"), 1, 1e15)
    if (share := mcu_share(sensor, instructions / profile.hop)) > 1:
        raise CodecError(
            f"{instructions:,.0f} instructions every {profile.hop:g} s need {share:.3g} times a "
            f"core of {sensor.mcu_mhz:g} MHz; raise mcu_mhz, or use a longer hop"
        )
    return share * sensor.mcu_mw


def _flac_mw(profile: Profile, sensor: Sensor) -> float:
    samples_s = sum(
        len(channels_of(profile, kind)) * each.rate for kind, each in profile.signals.items()
    )
    instructions_s = samples_s * share_sent(profile) * sensor.flac_instructions
    return mcu_share(sensor, instructions_s) * sensor.mcu_mw
