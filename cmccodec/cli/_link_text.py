"""The tables that `cmccodec link` prints."""

import textwrap
from collections.abc import Sequence

from cmccodec.cli._console import printable
from cmccodec.cli._summaries import figure, print_rows
from cmccodec.learning.model import MAX_BUDGET
from cmccodec.links import Link, LinkReport, Sensor
from cmccodec.links.placements import Placement
from cmccodec.links.plan import MAX_FRAME_BITS
from cmccodec.links.report import LinkResult, Stream
from cmccodec.profile import Profile

_WIDTH = 98


def print_report(name: str, profile: Profile, report: LinkReport) -> None:
    print(printable(name))
    print_rows(_profile_rows(profile, report))
    _print_fit(report)
    _print_costs(report)
    if report.placements:
        _print_placements(profile, report)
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
    return [
        ("frames", f"{values} in {bits}, every {profile.hop:g} s"),
        ("measured on", f"{figure(report.seconds)} s of {source}{marked}"),
        ("encoder", f"{_time(report.cpu_share * profile.hop)} of this computer's CPU a frame"),
    ]


def _print_fit(report: LinkReport) -> None:
    print("\nDoes it fit?")
    header = ("link", "fits", "batch", "adds delay", "packet", "air time", "largest --budget")
    rows = [_fit_row(each) for each in report.links]
    print_rows([header, *rows])
    if any(row[1] == "usually" for row in rows):
        _note("usually: these frames fit, but a long run of the longest possible ones would not.")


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
    _note(
        "The battery also feeds the amplifiers. CPU mW is this Python encoder's time at cpu_mw; "
        "--set cpu_mw=0 leaves it out."
    )


def _cost_cells(stream: Stream) -> list[str]:
    traffic, power = stream.traffic, stream.power
    cells = [figure(traffic.bit_s), figure(traffic.packets_s), _percent(traffic.duty_cycle)]
    if not traffic.fits:
        excess = f"{figure(traffic.load)}× the limit" if traffic.load > 1 else "may not fit"
        return [*cells, "-", "-", "-", excess]
    delay = _time(traffic.delay_s) if traffic.delay_s else "none"
    return [*cells, delay, figure(power.radio_mw), figure(power.cpu_mw), _days(power.battery_days)]


def _print_placements(profile: Profile, report: LinkReport) -> None:
    print(
        f"\nWith EEG and EMG on separate sensors, who computes? (frames over "
        f"{report.links[0].link.name}, hop over {report.hop_link.name})"
    )
    header = ("placement", "hop bit/s", "CPU a frame", "radio mW", "battery")
    under = ("", "", *["EEG / EMG"] * 3)
    print_rows([header, under, *(_placement_row(each, profile.hop) for each in report.placements)])
    if any(each.has_coherence for each in report.placements):
        _note("Without a hop there is no coherence: each sensor sends band power in its place.")


def _placement_row(placement: Placement, hop_s: float) -> Sequence[str]:
    roles = (placement.eeg, placement.emg)
    sender, _, what = placement.name.partition("_")
    label = f"{sender.upper()} sensor passes on {what}" if what else "each sends its own features"
    estimates = ["-", "does not fit"]
    if placement.fits:
        estimates = [
            " / ".join(figure(role.power.radio_mw) for role in roles),
            " / ".join(_days(role.power.battery_days) for role in roles),
        ]
    cpu = " / ".join(figure(1e3 * role.cpu_share * hop_s) for role in roles)
    return label, figure(placement.hop.bit_s) if placement.hop else "none", f"{cpu} ms", *estimates


def _print_inputs(report: LinkReport) -> None:
    print("\nInputs (change one with --set NAME=VALUE, or --set LINK.NAME=VALUE)")
    links = [each.link for each in report.links] + [report.hop_link] * bool(report.placements)
    owners: dict[str, Link | Sensor] = {"sensor": report.sensor}
    owners.update({link.name: link for link in links})
    rows = []
    for owner, record in owners.items():
        text = " ".join(f"{name}={value:g}" for name, value in inputs_of(record).items())
        lines = textwrap.wrap(text, _WIDTH - 16)
        rows += [(owner if at == 0 else "", line) for at, line in enumerate(lines)]
    print_rows(rows)
    _note(
        "The default currents (nRF52840, SX1276) are not checked against data sheets, nor IEEE "
        "802.15.6's timing against the standard. The sensor's figures are assumptions. No radio "
        "was measured; resending, connection upkeep and announcements are not counted."
    )


def _note(text: str) -> None:
    print(textwrap.fill(text, _WIDTH, initial_indent="  ", subsequent_indent="  "))


def _time(seconds: float) -> str:
    return f"{figure(seconds * 1e3)} ms" if seconds < 1 else f"{figure(seconds)} s"


def _percent(share: float) -> str:
    return f"{figure(100 * share)}%"


def _days(days: float) -> str:
    """Two digits: the inputs are not known to more."""
    amount, unit = (days * 24, "hours") if days < 2 else (days, "days")
    return f"{figure(float(f'{amount:.2g}'))} {unit}"
