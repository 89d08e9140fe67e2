"""The account of a fit: what was chosen, against what, and how it did on held-out trials."""

import textwrap
from collections.abc import Iterator, Sequence

import numpy as np

from cmccodec.analysis.extractor import check_families, inputs_of
from cmccodec.analysis.stream import channels_read
from cmccodec.learning.fitting.candidates import blocks_of, count_features
from cmccodec.learning.fitting.fitters import Job
from cmccodec.learning.fitting.held_out import HeldOut
from cmccodec.learning.fitting.search import Choice, Outcome
from cmccodec.learning.fitting.sensor_budget import count_instructions
from cmccodec.learning.model import Model
from cmccodec.learning.roundtrip import columns_for
from cmccodec.learning.segments import Segments
from cmccodec.profile import Profile, pack_profile

_WIDTH = 100
_MOST_VALUES_LISTED = 32
_N_SOURCES_NAMED = 3
_SENT = {"none": "features", "discriminant": "discriminant axes", "trained": "trained axes"}


def write_account(
    job: Job,
    training: Segments,
    model: Model,
    held_out: HeldOut,
    *,
    choice: Choice | None,
    kept: Sequence[str],
) -> str:
    sections = [
        _data(job, training, model),
        _score(held_out),
        _frame(model.profile, training, kept),
        _costs(job, model.profile),
    ]
    if choice:
        sections.append(_comparison(choice))
    return "\n\n".join("\n".join(lines) for lines in sections) + "\n"


def _wrapped(text: str, indent: str = "") -> str:
    return textwrap.fill(text, _WIDTH, initial_indent=indent, subsequent_indent=indent)


def _data(job: Job, training: Segments, model: Model) -> Iterator[str]:
    dataset = job.dataset
    who = f"subject{'s' * (len(job.subjects) > 1)} {', '.join(job.subjects)}"
    yield _wrapped(f"{dataset.name}, {who}, task {job.task}: {', '.join(model.classes)}")
    yield _wrapped(dataset.credit)
    weighted = "" if job.class_weight is None else " with class weights"
    yield (
        f"Classifier: {job.classifier}{weighted}, fitted to {len(set(training.trials)):,} trials "
        f"({len(training):,} segments) with seed {job.seed}"
    )


def _score(score: HeldOut) -> Iterator[str]:
    yield f"Held out: {score.protocol}"
    low, high = score.balanced_interval
    yield (
        f"  balanced accuracy {score.balanced_accuracy:.1%} (95% interval {low:.0%} to {high:.0%}, "
        f"chance {1 / len(score.recalls):.1%})"
        + ("" if score.beats_chance else f": {score.verdict}")
    )
    yield _wrapped(score.basis, "  ")
    yield f"  accuracy {score.accuracy:.1%} (majority {score.majority:.1%})"
    weakest = min(score.recalls, key=score.recalls.__getitem__)
    yield f"  {score.n_trials:,} trials, {score.n_segments:,} segments" + (
        f"; the weakest class is {weakest}, at {score.recalls[weakest]:.1%}"
        if score.recalls[weakest] < 1
        else ""
    )
    yield (
        f"  {score.payload_bits:.1f} bits a frame (at most {score.most_payload_bits}), "
        f"{score.air_bits:.1f} on air; payload CR {score.raw_bits / score.payload_bits:,.1f}, "
        f"on-air CR {score.raw_bits / score.air_bits:,.1f}"
    )
    yield f"  {score.saturated:.1%} of frames marked saturated"


def _frame(profile: Profile, training: Segments, kept: Sequence[str]) -> Iterator[str]:
    budget = f", never over {profile.max_bits} bits" if profile.max_bits else ""
    yield (
        f"A frame: {profile.segment:g} s every {profile.hop:g} s, {profile.coding} coding{budget}"
    )
    for kind, signal in profile.signals.items():
        channels = channels_read(signal, inputs_of(profile.features, kind))
        text = f"reads {kind.upper()} {', '.join(channels)}"
        if len(channels) < len(signal.channels):
            text += f", but expects all {len(signal.channels)} channels (see --drop-unread)"
        yield _wrapped(text, "  ")
    blocks = blocks_of(profile.features)
    counts = ", ".join(f"{measure} ({len(names)})" for measure, names in blocks.items())
    yield _wrapped(f"computes {counts}", "  ")

    rows = [("value", "bits", "range", "")]
    for value in profile.values[:_MOST_VALUES_LISTED]:
        quantiser = profile.quantisers[value.quantiser]
        note = "kept" if value.name in kept else ""
        if value.weights is not None:
            note = f"heaviest: {_heaviest(profile, value.weights, training)}"
        span = f"{quantiser.low:.3g} to {quantiser.high:.3g}"
        rows.append((value.name, str(quantiser.width), span, note))
    yield from _table(rows)
    if (n_hidden := len(profile.values) - _MOST_VALUES_LISTED) > 0:
        yield f"  and {n_hidden} more, which profile.json lists"


def _costs(job: Job, profile: Profile) -> Iterator[str]:
    yield "Costs:"
    yield (
        f"  {count_features(profile.features):,} features a frame; "
        f"{len(pack_profile(profile)):,} bytes to announce the profile"
    )
    if job.target == "c":
        n_instructions = round(count_instructions(profile, profile.features), -3)
        yield f"  an estimated {n_instructions:,} instructions a frame in C, on a Cortex-M4F"
    if job.batch > 1:
        yield (
            f"  bits are counted in packets of {job.batch} frames (send with --batch {job.batch}), "
            f"which delay a frame by up to {(job.batch - 1) * profile.hop:g} s"
        )


def _heaviest(profile: Profile, weights: Sequence[float], training: Segments) -> str:
    names = check_families(profile, profile.features)
    spreads = training.values[:, columns_for(profile, training.names)].std(axis=0)
    effects = np.abs(weights) * spreads
    return ", ".join(names[at] for at in np.argsort(-effects)[:_N_SOURCES_NAMED] if effects[at])


def _comparison(choice: Choice) -> Iterator[str]:
    yield "Compared on inner folds. These scores made the choice (*), so they flatter it."
    yield "A lower loss wins only if its lead is steady over trials; of equals, the simplest does."
    rows = [("  sends", "from", "quantiser", "coding", "bits", "balanced", "loss")]
    yield from _table(rows + [_row(each, each is choice.chosen) for each in choice.compared])


def _row(outcome: Outcome, is_chosen: bool) -> tuple[str, ...]:
    recipe, score = outcome.recipe, outcome.score
    return (
        f"{'*' if is_chosen else ' '} {_SENT[recipe.projection]}",
        recipe.selection.describe(),
        f"{recipe.width}-bit" if recipe.projection == "trained" else recipe.quantiser,
        recipe.coding,
        f"{outcome.mean_bits:.1f}",
        f"{score.balanced_accuracy:.1%}",
        f"{score.loss:.4f}",
    )


def _table(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        yield "  " + "  ".join(map(str.ljust, row, widths)).rstrip()
