"""The files of an export, written without harm to a user's own."""

import textwrap
from collections.abc import Mapping
from contextlib import ExitStack
from importlib.resources import files
from itertools import chain
from pathlib import Path
from string import Template

from cmccodec._support.errors import CodecError
from cmccodec._support.output import replacing
from cmccodec.export._footprint import Footprint
from cmccodec.export._source import LINE_LENGTH
from cmccodec.features.base.setup import KINDS
from cmccodec.profile import PROFILE_FILE, Profile

_MARK = "Written by `cmccodec export`"


def summarise(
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
            texts[each.name.removesuffix(".in")] = template.substitute(fields, mark=_MARK)
    return texts


def write_folder(folder: Path, profile: Profile, fields: Mapping[str, str]) -> None:
    """Write the runtime, the profile, and the templates filled in with `fields`."""
    texts = {**_fill_in(fields), PROFILE_FILE: profile.to_json()}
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
