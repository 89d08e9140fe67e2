"""`fit`: from a data set to a model, with a score on trials that played no part in it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cmccodec._support.errors import CodecError, notify, suggest
from cmccodec._support.output import PathLike, replacing
from cmccodec._support.record import coerce
from cmccodec.datasets import Dataset
from cmccodec.learning.classifiers import DEFAULT_CLASSIFIER, make_classifier
from cmccodec.learning.fitting.account import write_account
from cmccodec.learning.fitting.fitters import BudgetFitter, Job, RecogniserFitter
from cmccodec.learning.fitting.held_out import HeldOut, outer_folds, score_held_out
from cmccodec.learning.fitting.search import DEFAULT_KEEP_BITS, Choice
from cmccodec.learning.model import Model
from cmccodec.learning.segments import setup_for
from cmccodec.learning.threads import one_thread
from cmccodec.profile import Profile

ACCOUNT_FILE = "account.txt"


@dataclass(frozen=True, kw_only=True, repr=False)
class Fit:
    """A fitted model, how it did on held-out trials, and an `account` of both in words."""

    model: Model
    held_out: HeldOut
    account: str

    @property
    def profile(self) -> Profile:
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
    features: Sequence[str] = (),
    keep: Sequence[str] = (),
    keep_bits: int = DEFAULT_KEEP_BITS,
    projection: bool = True,
    inputs: str | None = None,
    jitter: int = 0,
    bits: int | None = None,
    segment: float | None = None,
    hop: float | None = None,
    seed: int = 0,
    progress: Callable[[int, int], object] | None = None,
) -> Fit:
    """Fit a profile whose frames never exceed `budget` bits, and a classifier for its frames.

    A data set with a fixed split is fitted on its training side. Any other is fitted whole, and
    scored by repeating the fit in folds.

    Args:
        subject, pool: Of several subjects, name one, or pool them all into one model.
        task: The data set's first by default.
        features: Search among these only. In a name, `*` stands for any text: "log_mav:*".
        keep: Features that are sent as they are, with at least `keep_bits` each.
        projection: If False, every value sent is a feature, and can be read as one.
        inputs, jitter, bits: Without a budget nothing is searched: these go to `fit_recogniser`.
        segment, hop: In seconds; by default those usual for the data set.
        progress: Called with the number of fits done and their total.
    """
    if not isinstance(dataset, Dataset):
        raise CodecError(f"dataset must come from load_dataset, got {type(dataset).__name__}")
    make_classifier(classifier, seed=seed)  # Refuse a bad name before any data is read.
    features, keep = _as_patterns("features", features), _as_patterns("keep", keep)
    job = Job(
        dataset=dataset,
        subjects=_choose_subjects(dataset, subject, pool=pool),
        task=choose_task(dataset, task),
        setup=setup_for(dataset, segment_s=segment, hop_s=hop),
        classifier=classifier,
        seed=seed,
    )
    with one_thread():
        fitter: BudgetFitter | RecogniserFitter
        if budget is None:
            if features or keep or not projection:
                raise CodecError(
                    "--features, --keep and --no-projection steer a search; give --budget"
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
            )
        return _run(job, fitter, progress or (lambda *_: None))


def _run(
    job: Job, fitter: BudgetFitter | RecogniserFitter, progress: Callable[[int, int], object]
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
    protocol, folds = outer_folds(segments, job.task, job.dataset.split, seed=job.seed)
    training_sets = [fold.train for fold in folds]
    if len(folds) > 1:
        training_sets.append(np.arange(len(segments)))
    fits: list[tuple[Model, Choice | None]] = []
    for rows in training_sets:
        progress(len(fits), len(training_sets))
        fits.append(fitter.train(rows))
    progress(len(fits), len(training_sets))

    tests = (
        (model, fitter.test_segments(model, fold.test))
        for (model, _), fold in zip(fits, folds, strict=False)
    )
    held_out = score_held_out(protocol, job.task, segments, folds, tests)
    if not held_out.beats_chance:
        notify(
            f"the model of subject {', '.join(job.subjects)} is not shown to beat chance on "
            f"{held_out.n_trials} held-out trials; check the labels and channels, or record more"
        )
    model, choice = fits[-1]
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
