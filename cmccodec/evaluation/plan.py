"""A study fitted to one data set: its defaults, and what cannot run there."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from cmccodec._support.errors import CodecError, notify
from cmccodec.datasets import DATASET_NAMES, Dataset
from cmccodec.evaluation.own import Own, may_be_fitted, setup_of
from cmccodec.evaluation.study import FEATURE_SETS, LINEAR_CLASSIFIERS, METHODS, Study, check_known
from cmccodec.features.base.setup import Setup
from cmccodec.learning.classifiers import DEFAULT_CLASSIFIER
from cmccodec.learning.segments import setup_for

PAPER_BITS = 6
PAPER_SHORT_SEGMENT_S = 2.0
PAPER_RATE_HZ = 500.0

_PAPER_SEGMENTS_S = (1.0, 2.0, 4.0, 6.0)
_SHORTEST_COHERENCE_S = 0.75


@dataclass(frozen=True)
class Plan:
    """A study of one data set, with every default filled in.

    `asked` is the study as it was given.
    `rival_segments` are those of the fixed feature sets other than coherence.
    `classifiers` has the name of each, and `estimators` the user's own by name.
    `tasks_across_subjects` are those in which some subject has only one class.
    """

    dataset: Dataset
    study: Study
    asked: Study
    rival_segments: tuple[float, ...]
    classifiers: tuple[str, ...]
    estimators: Mapping[str, Own] = field(default_factory=dict)
    profiles: tuple[Own, ...] = ()
    tasks_across_subjects: tuple[str, ...] = ()
    notices: tuple[str, ...] = ()

    def is_pooled(self, task: str, split: str) -> bool:
        """Whether all subjects get one score, since one class alone cannot be scored."""
        return split == "subject" and task in self.tasks_across_subjects

    @property
    def main_segment(self) -> float:
        usual = self.dataset.segment_s
        return usual if usual in self.study.segments else self.study.segments[0]

    @property
    def main_bits(self) -> int:
        return min(self.study.bits, key=lambda bits: abs(bits - PAPER_BITS))

    @property
    def recogniser_bits(self) -> tuple[int | None, ...]:
        """None stands for each recogniser's own depth."""
        return self.asked.bits or (None,)

    @property
    def feature_sets(self) -> tuple[str, ...]:
        """Those that the bounds and the waveform coders are measured with."""
        listed = tuple(each for each in self.study.methods if each in FEATURE_SETS)
        return listed or ("amplitude" if self.dataset.emg else "eeg-power",)

    @property
    def uses_paper_basis(self) -> bool:
        return self.dataset.name == "way"

    def setup(self, segment_s: float) -> Setup:
        setup = setup_for(self.dataset, segment_s=segment_s, hop_s=self.study.hop)
        return replace(setup, mains=self.study.mains)

    def basis(self, setup: Setup) -> Setup:
        """The raw signals that ratios refer to. The paper counts its 4 kHz EMG at 500 Hz."""
        if self.uses_paper_basis and setup.emg:
            return replace(setup, emg=replace(setup.emg, rate=PAPER_RATE_HZ))
        return setup


def make_plan(dataset: Dataset, study: Study) -> Plan:
    check_known("task", study.tasks, list(dataset.tasks))
    for task in study.tasks or dataset.tasks:
        if len(classes := dataset.tasks[task]) < 2:
            raise CodecError(
                f"{dataset.name} has only the class {classes[0]!r}; add trials of a second one"
            )
    is_paper = dataset.name == "way"
    sweeps_segments = (is_paper or dataset.simulated) and "cmc" in (study.methods or METHODS)
    tasks = study.tasks or tuple(dataset.tasks)
    across = _find_tasks_across_subjects(dataset, tasks, study.splits)
    splits, split_notices = (study.splits, ()) if study.splits else _default_splits(dataset, across)
    # A simulated study is a first try, which should be quick.
    bits = (1, 2, PAPER_BITS) if dataset.simulated else (1, 2, 3, 4, PAPER_BITS)
    wavelet_rates = (0.125, 2.0) if dataset.simulated else (0.125, 0.5, 2.0)
    filled = replace(
        study,
        classifiers=study.classifiers or (DEFAULT_CLASSIFIER,),
        tasks=tasks,
        splits=splits,
        segments=study.segments or (_PAPER_SEGMENTS_S if sweeps_segments else (dataset.segment_s,)),
        pairs=tuple(_resolve_pair(dataset, *pair) for pair in study.pairs) or dataset.pairs,
        bits=study.bits or (tuple(range(1, 11)) if is_paper else bits),
        codings=study.codings or ("fixed", "huffman"),
        budgets=study.budgets or ((8, 12, 16, 24) if study.methods else (12, 24)),
        wavelet_rates=study.wavelet_rates or wavelet_rates,
    )
    rival_segments = filled.segments if is_paper or study.segments else (dataset.segment_s,)
    plan = Plan(
        dataset,
        filled,
        study,
        rival_segments,
        classifiers=tuple(getattr(each, "name", str(each)) for each in filled.classifiers),
        estimators={each.name: each for each in study.classifiers if isinstance(each, Own)},
        profiles=tuple(each for each in study.profiles if isinstance(each, Own)),
        tasks_across_subjects=tuple(across),
    )
    for segment_s in filled.segments:
        plan.setup(segment_s)
    wanted = study.methods or _default_methods(dataset, study)
    wanted = tuple(dict.fromkeys([*wanted, *["profile"] * bool(study.profiles)]))
    methods, notices = _feasible(wanted, plan)
    _check_options(dataset, study, methods)
    notices += split_notices
    for own in plan.profiles:
        setup_of(own, dataset)
        if may_be_fitted(own.content):
            notices += (
                f"the profile {own.name} is scored as it is; if it was fitted to trials that are "
                "tested here, its score is too high",
            )
    if "recogniser" in methods and plan.estimators:
        notices += (f"skipped {', '.join(plan.estimators)} for recogniser, which needs a name",)
    if study.shuffle_labels and "time" in splits and not dataset.has_fixed_split:
        notices += (
            "the split 'time' has each trial on both sides, so shuffled labels score above chance "
            "if the trials themselves can be told apart",
        )
    for notice in notices:
        notify(notice)
    return replace(plan, study=replace(filled, methods=methods), notices=notices)


def _find_tasks_across_subjects(
    dataset: Dataset, tasks: Sequence[str], splits: Sequence[str]
) -> dict[str, int]:
    """For each task in which some subjects have only one class, how many do."""
    is_needed = "subject" in splits or not (splits or dataset.has_fixed_split)
    if dataset.name in DATASET_NAMES or len(dataset.subjects) < 2 or not is_needed:
        return {}
    counts = Counter[str]()
    for subject in dataset.subjects:
        classes: dict[str, set[str]] = {task: set() for task in tasks}
        for trial in dataset.trials(subject, skipped=Counter()):
            for task in classes.keys() & trial.labels.keys():
                classes[task].add(trial.labels[task])
            if all(len(each) > 1 for each in classes.values()):
                break
        counts.update(task for task in tasks if len(classes[task]) == 1)
    return counts


def _default_splits(
    dataset: Dataset, across: Mapping[str, int]
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The splits, and a notice if a manifest's groups cannot serve."""
    if dataset.name in DATASET_NAMES or dataset.has_fixed_split:
        return (dataset.split, *["stratified"] * (dataset.name == "way")), ()
    if 2 * max(across.values(), default=0) > len(dataset.subjects):
        return ("subject",), (
            "most subjects have only one class, so each is left out in turn and all get one score",
        )
    task = next(iter(dataset.tasks))
    for subject in dataset.subjects:
        trials = dataset.trials(subject, skipped=Counter())
        members = [(trial.labels[task], trial.group) for trial in trials if task in trial.labels]
        n_groups = Counter(label for label, _ in set(members))
        if sum(count > 1 for count in n_groups.values()) > 1:
            return (dataset.split,), ()
    n_trials = Counter(label for label, _ in members)
    split = "stratified" if min(n_trials.values(), default=2) > 1 else "time"
    return (split,), (
        "no two classes occur in more than one group, so groups cannot be left out. The split "
        f"{split!r} is used, whose scores may be optimistic; record each class in several groups",
    )


def _default_methods(dataset: Dataset, study: Study) -> tuple[str, ...]:
    names = {each for each in study.classifiers if isinstance(each, str)}
    has_own = len(names) < len(study.classifiers) or study.profiles
    if study.inputs or study.jitter or (names - set(LINEAR_CLASSIFIERS) and not has_own):
        return ("fitted",) if study.budgets else ("recogniser",)
    left_out = {"recogniser", "eeg-power" if dataset.emg else "amplitude"}
    if dataset.name == "way" and dataset.pairs:
        left_out.add("amplitude")
    if not study.budgets and (dataset.name == "way" or dataset.simulated):
        left_out.add("fitted")
    return tuple(method for method in METHODS if method not in left_out)


def _feasible(methods: Sequence[str], plan: Plan) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The methods that can run, and notices about the others."""
    dataset, obstacles, notices = plan.dataset, {}, []
    if not (dataset.eeg and dataset.emg):
        absent, own = ("EEG", "eeg-power") if dataset.emg else ("EMG", "amplitude")
        cause = f"{dataset.name} has no {absent}"
        obstacles = dict.fromkeys(("cmc", "eemg", "autoencoder", own), cause)
    elif (shortest := min(plan.study.segments)) < _SHORTEST_COHERENCE_S:
        obstacles["cmc"] = (
            f"coherence needs segments of at least {_SHORTEST_COHERENCE_S:g} s, got {shortest:g} s"
        )
    if skipped := [method for method in methods if method in obstacles]:
        cause, names = obstacles[skipped[0]], ", ".join(skipped)
        if len(skipped) == len(methods):
            usable = ", ".join(method for method in METHODS if method not in obstacles)
            raise CodecError(f"cannot run {names}: {cause}. These methods can run: {usable}")
        notices.append(f"skipped {names}: {cause}")
    return tuple(method for method in methods if method not in obstacles), tuple(notices)


def _check_options(dataset: Dataset, study: Study, methods: Sequence[str]) -> None:
    for option, is_given, method in (
        ("a budget", study.budgets, "fitted"),
        ("a wavelet rate", study.wavelet_rates, "wavelet"),
        ("a choice of inputs", study.inputs, "recogniser"),
        ("jitter", study.jitter, "recogniser"),
    ):
        if is_given and method not in methods:
            raise CodecError(f"{option} applies only to the method {method}; add it to --method")
    if "profile" in methods and not study.profiles:
        raise CodecError("the method profile needs one; name it with --profile")
    if study.max_payload and not study.loss_rates:
        raise CodecError("--max-payload applies only under packet loss; add --loss")
    for rate in study.loss_rates:
        if rate < 1 and (shortest := rate / (1 - rate)) > study.burst + 1e-9:
            raise CodecError(
                f"a loss rate of {rate:g} needs a --burst of at least {shortest:g} packets, "
                f"got {study.burst:g}"
            )
    if "subject" in study.splits and len(dataset.subjects) < 2:
        raise CodecError("the split 'subject' needs at least two subjects; name more in --subjects")


def _resolve_pair(dataset: Dataset, eeg: str, emg: str) -> tuple[str, str]:
    (pair,) = dataset.select(eeg=[eeg], emg=[emg]).pairs
    return pair
