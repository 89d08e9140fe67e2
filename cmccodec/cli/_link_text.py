"""The tables that `cmccodec link` prints."""

import textwrap
from collections.abc import Sequence

from cmccodec.cli._console import printable
from cmccodec.cli._summaries import figure, print_rows
from cmccodec.learning.model import MAX_BUDGET
from cmccodec.links import Link, LinkReport, Sensor
from cmccodec.links.placements import Placement
from cmccodec.links.plan import MAX_FRAME_BITS
from cmccodec.links.radios import DAY_S, LoRaLink
from cmccodec.links.report import LinkResult, Stream
from cmccodec.links.traffic import mcu_share
from cmccodec.profile import Profile

_WIDTH = 98
_FAIR_USE_S = 30
_MCU_INPUTS = ("mcu_mhz", "mcu_cycles", "mcu_mw", "flac_instructions")


def print_report(name: str, profile: Profile, report: LinkReport) -> None:
    print(printable(name))
    print_rows(_profile_rows(profile, report))
    _print_fit(profile, report)
    _print_costs(report)
    _print_radio_shares(report)
    if report.placements:
        _print_placements(report)
    _print_inputs(report)


def inputs_of(record: Link | Sensor) -> dict[str, float]:
    return {name: value for name, value in record.to_plain().items() if not isinstance(value, str)}


def _profile_rows(profile: Profile, report: LinkReport) -> list[tuple[str, str]]:
    bits = f"{report.most_frame_bits} bits"
    if profile.coding != "fixed":
        bits = f"{figure(report.frame_bits)} bits on average and {report.most_frame_bits} at most"
    source = report.recording or "simulated signals (--recording measures on yours)"
    marked = f"; {report.marked_share:.0%} of frames marked" if report.marked_share else ""
    values = f"{len(profile.values):,} values" if len(profile.values) > 1 else "1 value"
    encoder = f"{_time(report.cpu_share * profile.hop)} of this computer's CPU a frame"
    if report.instructions:
        share = _percent(mcu_share(report.sensor, report.instructions / profile.hop))
        core = f"{share} of a {report.sensor.mcu_mhz:g} MHz core"
        encoder = f"{report.instructions:,.0f} instructions a frame, as given: {core}"
    return [
        ("frames", f"{values} in {bits}, every {profile.hop:g} s"),
        ("measured on", f"{figure(report.seconds)} s of {source}{marked}"),
        ("encoder", encoder),
    ]


def _print_fit(profile: Profile, report: LinkReport) -> None:
    print("\nDoes it fit?")
    header = ("link", "fits", "batch", "adds delay", "packet", "air time", "largest --budget")
    rows = [_fit_row(each) for each in report.links]
    days = (_span(each.features.traffic.daily_air_s) for each in report.links)
    print_rows(
        [(*header, "air a day"), *((*row, day) for row, day in zip(rows, days, strict=True))]
    )
    if any(row[1] == "usually" for row in rows):
        _note("usually: these frames fit, but a long run of the longest possible ones would not.")
    if any(_fits_without_announcements(each) for each in report.links):
        _note("no, within the largest budget: the frames fit, but not with their announcements.")
    if any(_exceeds_fair_use(each) for each in report.links):
        _note(
            f"That LoRaWAN air time needs a network of your own: The Things Network allows "
            f"{_FAIR_USE_S} s a day. --set daily_air_s={_FAIR_USE_S} applies that limit."
        )
    if profile.transitions and any(each.plan and each.plan.batch == 1 for each in report.links):
        _note("This profile codes across frames, which gains only in batches: try --batch 10.")
    elif profile.transitions and not report.recording:
        _note("Coding across frames depends on how your signals change: use --recording.")


def _fits_without_announcements(result: LinkResult) -> bool:
    return bool(result.plan and result.plan.is_guaranteed and not result.features.traffic.fits)


def _exceeds_fair_use(result: LinkResult) -> bool:
    link, traffic = result.link, result.features.traffic
    is_unlimited = isinstance(link, LoRaLink) and link.daily_air_s == DAY_S
    return is_unlimited and traffic.fits and traffic.daily_air_s > _FAIR_USE_S


def _fit_row(result: LinkResult) -> Sequence[str]:
    plan, traffic, budget = result.plan, result.features.traffic, result.largest_budget
    room = f"{budget} bits" if budget else "none"
    if budget > MAX_BUDGET:
        room = "any" if budget == MAX_FRAME_BITS else f"any; room for {room}"
    if plan is None or not traffic.fits:
        return result.link.name, "no", "-", "-", "-", "-", room
    return (
        result.link.name,
        "yes" if plan.is_guaranteed else "usually",
        str(plan.batch),
        _time(plan.delay_s) if plan.delay_s else "none",
        f"{figure(traffic.packet_bytes)} of {plan.max_payload} bytes",
        _time(traffic.air_ms / 1e3),
        room,
    )


def _print_costs(report: LinkReport) -> None:
    print("\nWhat does it cost, beside sending the samples? (power and battery are estimates)")
    header = ["link", "stream", "bit/s", "packets/s", "duty cycle", "delay", "radio mW", "CPU mW"]
    rows = [[*header, "battery"]]
    for result in report.links:
        name = result.link.name
        streams = {"features": result.features, "FLAC": result.flac, "raw": result.raw}
        for label, stream in streams.items():
            if stream:
                rows.append([name, label, *_cost_cells(stream)])
                name = ""
    print_rows(rows)
    cpu = "this Python encoder's time at cpu_mw; --instructions charges a microcontroller's."
    if report.instructions:
        cpu = "the instructions' time at mcu_mw; FLAC's are assumed."
    _note(f"The battery also feeds the amplifiers. CPU mW is {cpu}")


def _print_radio_shares(report: LinkReport) -> None:
    rows = []
    for result in report.links:
        if (traffic := result.features.traffic).fits:
            others = traffic.announce_mw, traffic.upkeep_mw
            rows.append((result.link.name, *map(figure, (traffic.send_mw - sum(others), *others))))
    if rows:
        print("\nWhere does the features' radio power go? (mW)")
        print_rows([("link", "frames", "announcements", "idle connection events"), *rows])


def _cost_cells(stream: Stream) -> list[str]:
    traffic, power = stream.traffic, stream.power
    cells = [figure(traffic.bit_s), figure(traffic.packets_s), _percent(traffic.duty_cycle)]
    if not traffic.fits:
        excess = f"{figure(traffic.load)}× the limit" if traffic.load > 1 else "may not fit"
        return [*cells, "-", "-", "-", excess]
    delay = _time(traffic.delay_s) if traffic.delay_s else "none"
    return [*cells, delay, figure(power.radio_mw), figure(power.cpu_mw), _days(power.battery_days)]


def _print_placements(report: LinkReport) -> None:
    print(
        f"\nWith EEG and EMG on separate sensors, who computes? (frames over "
        f"{report.links[0].link.name}, hop over {report.hop_link.name})"
    )
    header = ("placement", "hop bit/s", "CPU mW", "radio mW", "battery")
    under = ("", "", *["EEG / EMG"] * 3)
    print_rows([header, under, *map(_placement_row, report.placements)])
    if any(each.has_coherence for each in report.placements):
        _note("Without a hop there is no coherence: each sensor sends band power in its place.")
    if report.instructions:
        _note("A sensor's instructions are the whole encoder's, times its share of Python's time.")


def _placement_row(placement: Placement) -> Sequence[str]:
    roles = (placement.eeg, placement.emg)
    sender, _, what = placement.name.partition("_")
    label = f"{sender.upper()} sensor passes on {what}" if what else "each sends its own features"
    estimates = ["-", "does not fit"]
    if placement.fits:
        estimates = [
            " / ".join(figure(role.power.radio_mw) for role in roles),
            " / ".join(_days(role.power.battery_days) for role in roles),
        ]
    cpu = " / ".join(figure(role.power.cpu_mw) for role in roles)
    return label, figure(placement.hop.bit_s) if placement.hop else "none", cpu, *estimates


def _print_inputs(report: LinkReport) -> None:
    print("\nInputs (change one with --set NAME=VALUE, or --set LINK.NAME=VALUE)")
    links = [each.link for each in report.links] + [report.hop_link] * bool(report.placements)
    owners: dict[str, Link | Sensor] = {"sensor": report.sensor}
    owners.update({link.name: link for link in links})
    unused = ("cpu_mw",) if report.instructions else _MCU_INPUTS
    rows = []
    for owner, record in owners.items():
        inputs = inputs_of(record).items()
        text = " ".join(f"{name}={value:g}" for name, value in inputs if name not in unused)
        lines = textwrap.wrap(text, _WIDTH - 16)
        rows += [(owner if at == 0 else "", line) for at, line in enumerate(lines)]
    print_rows(rows)
    _note(
        "Bluetooth's default currents are the nRF52840's radio alone; its data sheet gives "
        "send_ma=6.4 and receive_ma=6.26 for the whole chip. LoRaWAN's (SX1276) are quoted, and "
        "not checked against data sheets. IEEE 802.15.6's figures and the sensor's are assumed. No "
        "radio was measured; resending, start-up, sleep and 802.15.6's beacons are not counted."
    )


def _note(text: str) -> None:
    print(textwrap.fill(text, _WIDTH, initial_indent="  ", subsequent_indent="  "))


def _time(seconds: float) -> str:
    return f"{figure(seconds * 1e3)} ms" if seconds < 1 else f"{figure(seconds)} s"


def _span(seconds: float) -> str:
    return _time(seconds) if seconds < 10_000 else f"{figure(seconds / 3600)} h"


def _percent(share: float) -> str:
    return f"{figure(100 * share)}%"


def _days(days: float) -> str:
    """Two digits: the inputs are not known to more."""
    amount, unit = (days * 24, "hours") if days < 2 else (days, "days")
    return f"{figure(float(f'{amount:.2g}'))} {unit}"
