"""`export_c`: the runtime, one profile's constants, a Makefile and a README, in a folder."""

import textwrap
from collections.abc import Mapping
from contextlib import ExitStack
from importlib.resources import files
from itertools import chain
from pathlib import Path
from string import Template

from cmccodec._support.errors import CodecError, notify
from cmccodec._support.output import PathLike, replacing
from cmccodec._support.record import check_range, coerce
from cmccodec.export._families import describe_families
from cmccodec.export._footprint import Footprint, estimate
from cmccodec.export._packets import describe_format
from cmccodec.export._signals import SignalPlan
from cmccodec.export._source import LINE_LENGTH, NULL, Memory, Source, string
from cmccodec.features.base.setup import KINDS, MAX_SECONDS
from cmccodec.profile import PROFILE_FILE, Profile, pack_profile
from cmccodec.wire.layout import OVERHEAD_BYTES

_MOST_STATE_BYTES = 1 << 28  # Keeps every place in it, even that of a bit, within 32 bits.
_MARK = "Written by `cmccodec export`"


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
        **_summarise(profile, footprint, batch, max_payload),
        "mark": _MARK,
        "max_lead": repr(float(max_lead)),
        "sizes": "\n".join(f"#define {name} {size}" for name, size in sizes.items()),
        "constants": str(source),
    }
    _write(Path(folder), {**_fill_in(fields), PROFILE_FILE: profile.to_json()})
    return footprint


def _refuse_what_c_lacks(profile: Profile) -> None:
    reasons = {family.beyond_c(profile): family for family in reversed(profile.features)}
    refusals = [
        f"{next(family.names())} cannot be exported: {reason}"
        for reason, family in reversed(reasons.items())
        if reason
    ]
    if refusals:
        raise CodecError("\n".join(refusals))


def _summarise(
    profile: Profile, footprint: Footprint, batch: int, max_payload: int | None
) -> dict[str, str]:
    """What the templates say of this profile."""
    fields = {"fingerprint": profile.fingerprint, "short_fingerprint": profile.fingerprint[:8]}
    listing = []
    for kind in KINDS:
        signal = profile.signals.get(kind)
        fields[f"{kind}_channels"] = str(len(signal.channels) if signal else 0)
        fields[f"{kind}_rate"] = repr(signal.rate if signal else 0.0)
        fields[f"{kind}_block"] = f"{kind}, n_{kind}" if signal else "NULL, 0"
        if signal:
            listing.append(f"{kind.upper()} at {signal.rate:g} Hz: {', '.join(signal.channels)}")
    limit = f", in at most {max_payload} bytes" if max_payload else ""
    listing += [
        f"A frame every {profile.hop:g} s, from {profile.segment:g} s: "
        f"{len(profile.values)} values in at most {profile._coder.most_bits} bits",
        f"Frames a packet: up to {batch}{limit}",
    ]
    # Indented, a name is text to Markdown, whatever it holds.
    wrapped = (
        textwrap.fill(line, LINE_LENGTH, initial_indent=" " * 4, subsequent_indent=" " * 8)
        for line in listing
    )
    fields["listing"] = "\n".join(wrapped)
    fields["files"] = " ".join(f"{kind.upper()}.f32" for kind in profile.signals)
    fields["receive_option"] = "" if footprint.announcement else f" --profile {PROFILE_FILE}"
    for name in ("ram", "state", "stack", "flash", "code", "constants", "announcement"):
        fields[f"{name}_kb"] = _kilobytes(getattr(footprint, name))
    return fields


def _kilobytes(n_bytes: int) -> str:
    return f"{n_bytes / 1000:.1f} kB"


def _fill_in(fields: Mapping[str, str]) -> dict[str, str]:
    package, texts = files(__package__), {}
    for each in chain((package / "runtime").iterdir(), (package / "templates").iterdir()):
        if each.name.endswith((".c", ".h")):
            texts[each.name] = each.read_text("utf-8")
        elif each.name.endswith(".in"):
            template = Template(each.read_text("utf-8"))
            texts[each.name.removesuffix(".in")] = template.substitute(fields)
    return texts


def _write(folder: Path, texts: dict[str, str]) -> None:
    if folder.exists() and not folder.is_dir():
        raise CodecError(f"{folder} is a file; name a folder to write")
    # The profile may be a model's own, and a Makefile or README that of the user's firmware.
    changed = {name: text for name, text in texts.items() if _read(folder / name) != text}
    was_export = _MARK in (_read(folder / "cmc_profile.h") or "")
    for name in sorted(changed):
        found = _read(folder / name)
        is_ours = found is not None and (_MARK in found if _MARK in texts[name] else was_export)
        is_models = name == PROFILE_FILE and (folder / "classifier.json").exists()
        if (folder / name).exists() and (is_models or not is_ours):
            raise CodecError(
                f"{folder / name} was not written by an export, and will not be overwritten; "
                "choose another folder, or remove it"
            )
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:  # No file takes its place until all are written.
        for name, text in changed.items():
            stack.enter_context(replacing(folder / name)).write_bytes(text.encode())


def _read(path: Path) -> str | None:
    return path.read_text("utf-8", errors="replace") if path.is_file() else None
