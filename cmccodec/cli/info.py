"""`cmccodec info`: what a .cmc file, a profile or a recording holds."""

import argparse
import json
from collections import Counter
from datetime import datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cmccodec.cli._profile_options import is_json_file
from cmccodec.cli._summaries import (
    chance_rows,
    figure,
    listed,
    print_rows,
    say,
    segments_text,
    time_text,
)

if TYPE_CHECKING:
    from cmccodec.profile import Profile


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", type=Path, metavar="FILE", help="a .cmc file, a profile or a recording"
    )
    parser.add_argument(
        "--json", action="store_true", help="print one JSON object, with nothing cut"
    )


def run(args: argparse.Namespace) -> None:
    from cmccodec.cli import _recording_info
    from cmccodec.container import is_cmc_file
    from cmccodec.profile import Profile
    from cmccodec.recordings import open_recording

    path: Path = args.file
    if path.is_file() and is_cmc_file(path):
        profile, facts = _read_cmc(path)
    elif path.is_file() and is_json_file(path):
        profile = Profile.load(path)
        facts = {"type": "profile", "profile": _profile_facts(profile)}
    else:
        profile, facts = None, _recording_info.gather(open_recording(path))

    if args.json:
        print(json.dumps({"path": str(path), **facts}, indent=2))
    elif profile is None:
        _recording_info.show(path, facts)
    elif facts["type"] == "profile":
        say(f"{path}: a profile")
        print_rows(_profile_rows(profile))
    else:
        say(f"{path}: a .cmc file of {facts['bytes']} bytes")
        print_rows([*_frame_rows(profile, facts), *_profile_rows(profile)])


def _read_cmc(path: Path) -> "tuple[Profile, dict[str, Any]]":
    from cmccodec.container import FileReader
    from cmccodec.encoder import count_raw_bits
    from cmccodec.recordings.encoding import count_marks
    from cmccodec.wire import blocks
    from cmccodec.wire.ledger import Ledger, count_noted_loss

    reader = FileReader(path)
    profile = reader.profile
    qualities: Counter[str] = Counter()
    payload_bits = 0
    spans: dict[int, tuple[int, int]] = {}
    # By the order of runs and segments, since times with and without a zone cannot be compared.
    timed: list[tuple[int, int, datetime]] = []
    ledger, n_timed = Ledger(), 0
    for frame in reader:
        ordinal = ledger.add(frame.run, frame.index)
        if frame.time:
            n_timed += 1
            timed = sorted([*timed, (ordinal, frame.index, frame.time)], key=lambda each: each[:2])
            del timed[1:-1]
        qualities[frame.quality] += 1
        payload_bits += frame.bits
        first, last = spans.get(ordinal, (frame.index, frame.index))
        spans[ordinal] = min(first, frame.index), max(last, frame.index)
    n_frames, n_bytes = qualities.total(), path.stat().st_size
    with path.open("rb") as file:
        n_noted = count_noted_loss(blocks.find(file, n_bytes), profile.fingerprint, profile._coder)
    lengths = [last - first + 1 for first, last in spans.values()]
    end = timed[-1][2] + timedelta(seconds=profile.segment) if timed else None
    return profile, {
        "type": "cmc",
        "bytes": n_bytes,
        "segments": n_frames,
        # Only a receiver knows what a run's end lacks, and only the frames show later damage.
        "absent_segments": max(ledger.n_lost, n_noted),
        "marked_segments": n_frames - qualities["ok"],
        "marks": count_marks(qualities),
        "runs": len(spans),
        "duration_s": round(sum((n - 1) * profile.hop + profile.segment for n in lengths), 9),
        "start_time": timed[0][2].isoformat() if timed else None,
        "end_time": end.isoformat() if end else None,
        "timed_segments": n_timed,
        "payload_bits": payload_bits,
        "cr_payload": count_raw_bits(profile, n_frames) / payload_bits if payload_bits else None,
        "damage": reader.damage,
        "profile": _profile_facts(profile),
    }


def _profile_facts(profile: "Profile") -> dict[str, Any]:
    settings = profile.to_plain()
    for bulky in ("values", "quantisers", "tables", "transitions"):
        settings.pop(bulky, None)
    return {
        "fingerprint": profile.fingerprint,
        **settings,
        "codes_across_frames": bool(profile.transitions),
        "feature_names": profile.feature_names,
        "chance_levels": {
            name: {"mean": level.mean, "limit": level.limit}
            for name, level in profile.chance_levels.items()
        },
    }


def _frame_rows(profile: "Profile", facts: dict[str, Any]) -> list[tuple[str, str]]:
    n_frames = facts["segments"]
    runs = f" in {facts['runs']} runs" if facts["runs"] > 1 else ""
    rows = [
        ("segments", segments_text(n_frames, profile, facts["marked_segments"], facts["marks"])),
        ("duration", f"{facts['duration_s']:.7g} s{runs}"),
    ]
    if facts["start_time"]:
        span = (time_text(datetime.fromisoformat(facts[end])) for end in ("start_time", "end_time"))
        n_untimed = n_frames - facts["timed_segments"]
        others = f"; {n_untimed} segments have none" if n_untimed else ""
        rows.append(("time", " to ".join(span) + others))
    if facts["absent_segments"]:
        rows.append(("absent", f"{facts['absent_segments']} segments, lost or unreadable"))
    if facts["cr_payload"]:
        bits = facts["payload_bits"] / n_frames
        cost = f"{figure(bits)} bits a segment, {figure(bits / profile.hop)} bit/s"
        rows.append(
            ("payload", f"{cost}; compression ratio (payload CR) {figure(facts['cr_payload'])}")
        )
    return rows + [("damage", each) for each in facts["damage"][:5]]


def _profile_rows(profile: "Profile") -> list[tuple[str, str]]:
    from cmccodec.features.coherence import Coherence

    rows = []
    for kind, signal in profile.signals.items():
        text = f"{listed(signal.channels)} at {signal.rate:.7g} Hz, {signal.adc_bits} bits"
        if signal.reference or signal.laplacian:
            text += f", {signal.reference or 'Laplacian'} reference"
        rows.append((kind.upper(), text))
    mains = f", mains removed at {profile.mains} Hz" if profile.mains else ""
    rows.append(("segment", f"{profile.segment:g} s every {profile.hop:g} s{mains}"))
    for family in profile.features:
        if isinstance(family, Coherence):
            emg = "rectified" if family.rectify else "not rectified"
            bands = [f"{band.name} {band.low_hz:g}-{band.high_hz:g}" for band in family.bands]
            rows.append(("coherence", f"{family.estimator}, {family.window:g} s window, EMG {emg}"))
            rows.append(("bands, Hz", listed(bands)))
    levels = sorted({quantiser.levels for quantiser in profile.quantisers})
    spread = " to ".join(dict.fromkeys(str(each) for each in (levels[0], levels[-1])))
    depth = (
        f" ({levels[0].bit_length() - 1} bits)"
        if levels == [1 << levels[0].bit_length() - 1]
        else ""
    )
    cap = f", at most {profile.max_bits} bits a segment" if profile.max_bits else ""
    across = "; across frames in a batch" if profile.transitions else ""
    names = profile.feature_names
    return [
        *rows,
        ("values", f"{len(names)} a segment: {' ... '.join(dict.fromkeys([names[0], names[-1]]))}"),
        ("coding", f"{profile.coding}, {spread} levels{depth}{cap}{across}"),
        *chance_rows(profile),
        ("fingerprint", profile.fingerprint[:16]),
    ]
