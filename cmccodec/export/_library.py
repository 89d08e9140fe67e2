"""`export_c`: the runtime, one profile's constants, a Makefile and a README, in a folder."""

from pathlib import Path

from cmccodec._support.errors import CodecError, notify
from cmccodec._support.output import PathLike
from cmccodec._support.record import check_range, coerce
from cmccodec.export._families import describe_families
from cmccodec.export._folder import summarise, write_folder
from cmccodec.export._footprint import Footprint, estimate
from cmccodec.export._packets import describe_format
from cmccodec.export._signals import SignalPlan
from cmccodec.export._source import NULL, Memory, Source, string
from cmccodec.features.base.setup import KINDS, MAX_SECONDS
from cmccodec.profile import Profile, pack_profile
from cmccodec.wire.layout import OVERHEAD_BYTES

_MOST_STATE_BYTES = 1 << 28  # Keeps every place in it, even that of a bit, within 32 bits.


def export_c(
    profile: Profile,
    folder: PathLike,
    *,
    batch: int = 1,
    max_payload: int | None = None,
    max_lead: float = 0.25,
    announcement: bool = True,
) -> Footprint:
    """Write the encoder of `profile` into `folder` as C99, and return its estimated size.

    `make` there builds `replay`, which encodes files on the host. The folder's README shows the
    calls. An earlier export in the folder is replaced, and other files are left alone.

    Args:
        batch, max_payload: As for `Encoder`: frames that may share a packet, and its most bytes.
        max_lead: Seconds by which the EEG or the EMG may be pushed ahead of the other. RAM grows
            with it.
        announcement: If False, flash is saved, and receivers must be given the profile.

    Raises:
        CodecError: If the profile needs what the C encoder lacks, a setting is out of range, or
            a file that no export wrote would be overwritten. Nothing is written then.
    """
    if not isinstance(profile, Profile):
        raise CodecError(f"profile must be a Profile, got {type(profile).__name__}")
    check_range("max_lead", coerce(max_lead, float, "max_lead"), 0, MAX_SECONDS, " s")
    _refuse_what_c_lacks(profile)
    source, memory = Source(), Memory()
    plans = [SignalPlan(profile, kind) for kind in profile.signals]
    lead = max_lead + 2 * max(plan.look_ahead for plan in plans) if len(plans) == 2 else 0
    signals = [plan.describe(source, memory, lead=lead) for plan in plans]
    families, stages = describe_families(profile, plans, source, memory)
    packet_format = describe_format(
        profile, source, memory, batch=batch, max_payload=max_payload, announcement=announcement
    )
    source.heading("What the runtime reads")
    source.define("const cmc_signal cmc_signals[]", signals)
    source.define("const cmc_family cmc_families[]", families)
    source.define("const cmc_format cmc_packet_format", packet_format)
    for kind in KINDS:
        channels = profile.signal(kind).channels if kind in profile.signals else ()
        source.define(f"const char *const cmc_{kind}_names[]", [*map(string, channels), NULL], 0)

    sizes = {
        "CMC_N_SIGNALS": len(plans),
        "CMC_N_ROWS": sum(len(plan.rows) for plan in plans),
        "CMC_N_VIEWS": sum(len(plan.views) for plan in plans),
        "CMC_N_FAMILIES": len(families),
        "CMC_N_FEATURES": sum(1 for family in profile.features for _ in family.names()),
        "CMC_N_VALUES": len(profile.values),
        "CMC_N_BYTES": memory.n_bytes,
        "CMC_N_FLOATS": memory.n_floats + memory.n_scratch,
        "CMC_SCRATCH_AT": memory.n_floats,
    }
    n_announced = len(pack_profile(profile)) + OVERHEAD_BYTES if announcement else 0
    footprint = estimate(sizes, stages, constants=source.n_bytes, announcement=n_announced)
    if footprint.state > _MOST_STATE_BYTES:
        raise CodecError(
            f"this encoder would take {footprint.state:,} bytes of RAM, and the limit is "
            f"{_MOST_STATE_BYTES:,}; use fewer channels, or a shorter segment, hop or max_lead"
        )
    if profile.transitions is not None and batch == 1:
        notify("this profile codes across frames, which saves nothing without a batch above 1")

    fields = {
        **summarise(profile, footprint, batch, max_payload),
        "max_lead": repr(float(max_lead)),
        "sizes": "\n".join(f"#define {name} {size}" for name, size in sizes.items()),
        "constants": str(source),
    }
    write_folder(Path(folder), profile, fields)
    return footprint


def _refuse_what_c_lacks(profile: Profile) -> None:
    refusals: dict[str, str] = {}
    for family in profile.features:
        if reason := family.beyond_c(profile):
            refusals.setdefault(reason, f"{next(family.names())} cannot be exported: {reason}")
    if refusals:
        raise CodecError("\n".join(refusals.values()))
