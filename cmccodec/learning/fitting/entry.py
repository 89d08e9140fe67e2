"""`fit`: from a data set to a model, with a score on trials that played no part in it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np

from cmccodec._support.errors import CodecError, notify, suggest
from cmccodec._support.output import PathLike, replacing
from cmccodec._support.record import coerce, whole_number
from cmccodec.datasets import Dataset
from cmccodec.learning._trimming import without_unread_channels
from cmccodec.learning.classifiers import (
    DEFAULT_CLASSIFIER,
    ClassWeight,
    make_classifier,
    notify_rare_classes,
)
from cmccodec.learning.fitting.account import write_account
from cmccodec.learning.fitting.candidates import Target
from cmccodec.learning.fitting.fitters import BudgetFitter, Job, RecogniserFitter
from cmccodec.learning.fitting.held_out import HeldOut, outer_folds, score_held_out
from cmccodec.learning.fitting.search import DEFAULT_KEEP_BITS, Choice
from cmccodec.learning.fitting.sensor_budget import notify_if_costly
from cmccodec.learning.model import Model
from cmccodec.learning.segments import setup_for
from cmccodec.learning.threads import one_thread
from cmccodec.learning.units import count_units
from cmccodec.profile import Profile
from cmccodec.wire.layout import MAX_BATCH_FRAMES

ACCOUNT_FILE = "account.txt"


@dataclass(frozen=True, kw_only=True, repr=False)
class Fit:
    """What `fit` returns: the `model`, its `held_out` score, and an `account` of both in words."""

    model: Model
    held_out: HeldOut
    account: str

    @property
    def profile(self) -> Profile:
        """The model's profile, for the sender and the receiver."""
        return self.model.profile

    def save(self, folder: PathLike) -> None:
        """Write profile.json, classifier.json and account.txt; `Model.load` reads the folder."""
        self.model.save(folder)
        with replacing(Path(folder, ACCOUNT_FILE)) as scratch:
            scratch.write_text(self.account, encoding="utf-8")

    def __repr__(self) -> str:
        score = self.held_out
        return f"<Fit: {score.balanced_accuracy:.1%} held out, at {score.payload_bits:.3g} bits>"


def fit(
    dataset: Dataset,
    *,
    budget: int | None = None,
    subject: str | None = None,
    pool: bool = False,
    task: str | None = None,
    classifier: str = DEFAULT_CLASSIFIER,
    class_weight: ClassWeight = None,
    features: Sequence[str] = (),
    max_features: int | None = None,
    keep: Sequence[str] = (),
    keep_bits: int = DEFAULT_KEEP_BITS,
    projection: bool = True,
    drop_unread: bool = False,
    batch: int = 1,
    target: Target | None = None,
    inputs: str | None = None,
    jitter: int = 0,
    bits: int | None = None,
    segment: float | None = None,
    hop: float | None = None,
    mains: Literal[50, 60] | None = None,
    seed: int = 0,
    progress: Callable[[int, int], object] | None = None,
) -> Fit:
    """Fit a profile whose frames never exceed `budget` bits, and a classifier for its frames.

    A data set with a fixed split is fitted on its training side. Any other is fitted whole, and
    scored by repeating the fit in folds.

    Args:
        dataset: Labelled trials, as from `load_dataset`.
        budget: From 1 to 4096 bits of payload.
        subject, pool: Of several subjects, name one, or pool them all into one model.
        task: The data set's first by default.
        classifier, class_weight, seed: As for `make_classifier`.
        features: Search among these only. In a name, `*` stands for any text: "log_mav:*".
        max_features: The most features that the profile may compute for a frame.
        keep: Features that are sent as they are, with at least `keep_bits` each.
        projection: If False, every value sent is a feature, and can be read as one.
        drop_unread: If True, the profile asks only for the channels that it reads.
        batch: Frames a packet. Above 1, the profile gets tables to code each frame given the one
            before, which `Encoder(profile, batch=...)` uses. Such a profile needs a new decoder.
        target: "c" keeps to features that `cmccodec export` can write, and that take at most about
            a quarter of a 64 MHz Cortex-M4F.
        inputs, jitter, bits: Without a budget nothing is searched: these go to `fit_recogniser`.
        segment, hop: In seconds; by default those usual for the data set.
        mains: The frequency of the hum that the profile removes, in Hz.
        progress: Called with the number of fits done and their total.

    Raises:
        CodecError: For options that are out of range or do not go together, and for data with
            fewer than two classes or too few trials.
    """
    if not isinstance(dataset, Dataset):
        raise CodecError(f"dataset must come from load_dataset, got {type(dataset).__name__}")
    # Refuse a bad name before any data is read.
    make_classifier(classifier, seed=seed, class_weight=class_weight)
    features, keep = _as_patterns("features", features), _as_patterns("keep", keep)
    job = Job(
        dataset=dataset,
        subjects=_choose_subjects(dataset, subject, pool=pool),
        task=choose_task(dataset, task),
        setup=replace(setup_for(dataset, segment_s=segment, hop_s=hop), mains=mains),
        classifier=classifier,
        class_weight=class_weight,
        batch=whole_number("batch", batch, 1, MAX_BATCH_FRAMES),
        target=coerce(target, Target | None, "target"),
        seed=seed,
    )
    with one_thread():
        fitter: BudgetFitter | RecogniserFitter
        if budget is None:
            if features or keep or not projection or max_features is not None:
                raise CodecError(
                    "--features, --max-features, --keep and --no-projection steer a search; "
                    "give --budget"
                )
            fitter = RecogniserFitter(job, inputs=inputs, jitter=jitter, bits=bits)
        else:
            if inputs is not None or jitter or bits is not None:
                raise CodecError(
                    "with --budget the search chooses features and bits; leave out either it, or "
                    "--inputs, --jitter and --bits"
                )
            fitter = BudgetFitter(
                job,
                budget=budget,
                features=features,
                keep=keep,
                keep_bits=keep_bits,
                projection=projection,
                max_features=max_features,
            )
        return _run(job, fitter, progress or (lambda *_: None), drop_unread=drop_unread)


def _run(
    job: Job,
    fitter: BudgetFitter | RecogniserFitter,
    progress: Callable[[int, int], object],
    *,
    drop_unread: bool,
) -> Fit:
    segments = fitter.segments
    if segments.skipped:
        causes = "; ".join(f"{count} with {cause}" for cause, count in segments.skipped.items())
        if not len(segments):
            raise CodecError(
                f"no trial is usable: {causes}. Segments are {job.setup.segment:g} s long, "
                "which --segment changes"
            )
        notify(f"skipped trials of subject {', '.join(job.subjects)}: {causes}")
    if len(classes := set(segments.labels[job.task])) == 1 and len(job.dataset.subjects) > len(
        job.subjects
    ):
        raise CodecError(
            f"fitting needs two classes or more, and there is only the class {str(*classes)!r}; "
            "if each subject has one label, give --pool for one model of them all"
        )
    protocol, folds = outer_folds(segments, job.task, job.dataset.split, seed=job.seed)
    training_sets = [fold.train for fold in folds]
    if len(folds) > 1:
        training_sets.append(np.arange(len(segments)))
    notify_rare_classes(
        segments.labels[job.task][training_sets[-1]], job.classifier, job.class_weight
    )
    fits: list[tuple[Model, Choice | None]] = []
    for rows in training_sets:
        progress(len(fits), len(training_sets))
        fits.append(fitter.train(rows))
    progress(len(fits), len(training_sets))

    tests = (
        (model, fitter.test_segments(model, fold.test))
        for (model, _), fold in zip(fits, folds, strict=False)
    )
    held_out = score_held_out(protocol, job.task, segments, folds, tests, batch=job.batch)
    who = f"subject{'s' * (len(job.subjects) > 1)} {', '.join(job.subjects)}"
    if held_out.obstacle:
        notify(f"the score of {who} cannot be judged: {held_out.obstacle}")
    elif not held_out.beats_chance:
        notify(
            f"the model of {who} is not shown to beat chance on "
            f"{count_units(held_out.unit, held_out.n_units)} held out; check the labels and "
            "channels, or record more"
        )
    model, choice = fits[-1]
    if drop_unread:
        model = model.with_profile(without_unread_channels(model.profile))
    if job.target == "c":
        notify_if_costly(model.profile, model.profile.features)
    training = segments.take(training_sets[-1])
    account = write_account(job, training, model, held_out, choice=choice, kept=fitter.kept)
    return Fit(model=model, held_out=held_out, account=account)


def choose_task(dataset: Dataset, task: str | None) -> str:
    if task is None:
        return next(iter(dataset.tasks))
    if task not in dataset.tasks:
        raise CodecError(f"{dataset.name} has no task {task!r}. {suggest(task, dataset.tasks)}")
    return task


def _choose_subjects(dataset: Dataset, subject: str | None, *, pool: bool) -> tuple[str, ...]:
    if subject is not None:
        if pool:
            raise CodecError("give either a subject or pool=True, not both")
        return (str(subject),)
    if len(dataset.subjects) > 1 and not pool:
        raise CodecError(
            f"{dataset.name} has {len(dataset.subjects)} subjects; name one, as in "
            f"subject={dataset.subjects[0]!r}, or give pool=True for one model of them all"
        )
    return dataset.subjects


def _as_patterns(what: str, patterns: Sequence[str]) -> tuple[str, ...]:
    return coerce([patterns] if isinstance(patterns, str) else patterns, tuple[str, ...], what)
