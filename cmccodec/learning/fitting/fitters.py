"""The two ways to fit a model: search within a budget, or take a recogniser's own features."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cmccodec._support.errors import CodecError, notify
from cmccodec.datasets import Dataset, Trial
from cmccodec.features import TimeDomain
from cmccodec.features.base.family import Family
from cmccodec.features.base.setup import Setup
from cmccodec.learning.classifiers import ClassWeight, make_classifier
from cmccodec.learning.fitting.candidates import Target, candidate_families, matching_names
from cmccodec.learning.fitting.search import Choice, ProfileSearch, check_budget, check_max_features
from cmccodec.learning.fitting.sensor_budget import check_exportable
from cmccodec.learning.fitting.transitions import with_transitions
from cmccodec.learning.model import Model
from cmccodec.learning.recognisers import fit_recogniser, tuning_groups
from cmccodec.learning.segments import Segments, segment_trials
from cmccodec.learning.splits import count_trials
from cmccodec.wire import quality

_FEWEST_TRIALS = 3


@dataclass(frozen=True, kw_only=True)
class Job:
    """What one model is fitted to: a task, of one subject or of several pooled."""

    dataset: Dataset
    subjects: tuple[str, ...]
    task: str
    setup: Setup
    classifier: str
    class_weight: ClassWeight
    batch: int
    target: Target | None
    seed: int

    def trials(self) -> Iterator[Trial]:
        for subject in self.subjects:
            yield from (each for each in self.dataset.trials(subject) if self.task in each.labels)


class BudgetFitter:
    """`segments` holds every candidate feature, computed once for all folds."""

    def __init__(
        self,
        job: Job,
        *,
        budget: int,
        features: Sequence[str],
        keep: Sequence[str],
        keep_bits: int,
        projection: bool,
        max_features: int | None,
    ) -> None:
        dataset = job.dataset
        self._families = candidate_families(
            job.setup, coherence=dataset.synchronous, only=features, keep=keep, target=job.target
        )
        names = [name for family in self._families for name in family.names()]
        self.kept = tuple(matching_names(keep, names))
        self._budget = check_budget(budget, n_kept=len(self.kept), keep_bits=keep_bits)
        self._job, self._keep_bits, self._projection = job, keep_bits, projection
        self._max_features = check_max_features(max_features)
        if not dataset.synchronous and any(name.startswith(("cmc:", "joint_")) for name in names):
            notify(f"the EEG and EMG of {dataset.name} share no clock: their coherence is chance")
        self.segments = segment_trials(job.trials(), job.setup, self._families, tasks=[job.task])
        counts = count_trials(self.segments, self.segments.labels[job.task])
        if (
            len(counts) > 1
            and counts[rarest := min(counts, key=counts.__getitem__)] < _FEWEST_TRIALS
        ):
            raise CodecError(
                f"too few trials: {rarest!r} has {counts[rarest]}, and fitting to a budget needs "
                f"{_FEWEST_TRIALS} of each class, to train, choose and test on; record more, or "
                "leave that class out"
            )

    def train(self, rows: np.ndarray) -> tuple[Model, Choice | None]:
        job, training = self._job, self.segments.take(rows)
        training = training.take(training.flags & quality.MISSING == 0)
        labels = training.labels[job.task]
        choice = ProfileSearch(
            training,
            labels,
            self._families,
            keep=self.kept,
            keep_bits=self._keep_bits,
            projection=self._projection,
            max_features=self._max_features,
            classifier=job.classifier,
            class_weight=job.class_weight,
            seed=job.seed,
        ).fit(self._budget, batch=job.batch)
        estimator = make_classifier(job.classifier, seed=job.seed, class_weight=job.class_weight)
        estimator.fit(choice.examples, labels, groups=tuning_groups(training, labels))
        model = Model(choice.profile, estimator)
        # A classifier that selects features may ignore a kept one, which must still be sent.
        return model if self.kept else model.trimmed(), choice

    def test_segments(self, model: Model, rows: np.ndarray) -> Segments:
        return self.segments.take(rows)


class RecogniserFitter:
    """`segments` only lays out the folds: a recogniser computes its features from whole trials."""

    kept = ()

    def __init__(self, job: Job, *, inputs: str | None, jitter: int, bits: int | None) -> None:
        if job.setup.emg is None:
            raise CodecError(
                f"without a budget the features come from EMG, and {job.dataset.name} has "
                "none; give --budget BITS"
            )
        self._dataset = job.dataset.select(eeg=[])
        self._job, self._inputs, self._jitter, self._bits = job, inputs, jitter, bits
        self._setup = replace(job.setup, eeg=None)
        trials = replace(job, dataset=self._dataset).trials()
        self._trials = {f"{trial.subject}/{trial.name}": trial for trial in trials}
        cheapest = TimeDomain(channels=job.setup.emg.channels[:1], measures=("mav",))
        self.segments = self._segment(self._trials.values(), [cheapest])

    def train(self, rows: np.ndarray) -> tuple[Model, Choice | None]:
        model = fit_recogniser(
            self._dataset,
            self._trials_of(rows),
            classifier=self._job.classifier,
            task=self._job.task,
            inputs=self._inputs,
            jitter=self._jitter,
            bits=self._bits,
            segment=self._setup.segment,
            hop=self._setup.hop,
            seed=self._job.seed,
            class_weight=self._job.class_weight,
            mains=self._setup.mains,
        )
        if self._job.target == "c":
            check_exportable(model.profile, model.profile.features)
        if self._job.batch > 1:
            model = model.with_profile(
                with_transitions(model.profile, self.test_segments(model, rows))
            )
        return model, None

    def test_segments(self, model: Model, rows: np.ndarray) -> Segments:
        return self._segment(self._trials_of(rows), model.profile.features)

    def _trials_of(self, rows: np.ndarray) -> list[Trial]:
        return [self._trials[name] for name in dict.fromkeys(self.segments.trials[rows].tolist())]

    def _segment(self, trials: Iterable[Trial], families: Sequence[Family]) -> Segments:
        return segment_trials(trials, self._setup, families, tasks=[self._job.task])
