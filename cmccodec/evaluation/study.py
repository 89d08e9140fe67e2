"""The settings of a study, and their defaults for a data set."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from cmccodec._support.errors import CodecError, notify, suggest
from cmccodec._support.record import Record, check_range
from cmccodec.datasets import DATASET_NAMES, Dataset
from cmccodec.features.base.setup import Setup
from cmccodec.learning.classifiers import CLASSIFIER_NAMES, DEFAULT_CLASSIFIER
from cmccodec.learning.model import MAX_BUDGET
from cmccodec.learning.segments import setup_for
from cmccodec.learning.splits import SPLITS
from cmccodec.wire.layout import MAX_BATCH_FRAMES
from cmccodec.wire.values import Coding

METHODS = (
    "cmc",
    "eemg",
    "amplitude",
    "eeg-power",
    "autoencoder",
    "fitted",
    "recogniser",
    "flac",
    "wavelet",
    "unquantised",
    "label",
)
# Methods that are a fixed set of features. The bounds and the waveform coders reuse these sets.
FEATURE_SETS = METHODS[:4]
LINEAR_CLASSIFIERS = ("linear-svm", "lda")
PAPER_BITS = 6
PAPER_RATE_HZ = 500.0

_PAPER_SEGMENTS_S = (1.0, 2.0, 4.0, 6.0)
_SHORTEST_COHERENCE_S = 0.75
_MOST_VALUES_A_SETTING = 64


@dataclass(frozen=True, kw_only=True)
class Study(Record):
    """What to compare. A list that is left empty takes the data set's default.

    The first of `tasks`, `splits`, `pairs` and `codings` is the main one. Times are in seconds.
    docs/benchmark.md describes each setting under its flag.
    """

    methods: tuple[str, ...] = ()
    classifiers: tuple[str, ...] = ()
    tasks: tuple[str, ...] = ()
    splits: tuple[str, ...] = ()
    segments: tuple[float, ...] = ()
    hop: float | None = None
    pairs: tuple[tuple[str, str], ...] = ()
    mains: Literal[50, 60] | None = None
    bits: tuple[int, ...] = ()
    codings: tuple[Coding, ...] = ()
    budgets: tuple[int, ...] = ()
    wavelet_rates: tuple[float, ...] = ()
    batch: int = 1
    loss_rates: tuple[float, ...] = ()
    burst: float = 8.0
    max_payload: int | None = None
    inputs: str | None = None
    jitter: int = 0
    train_cycles: int | None = None
    keep_marked: bool = False
    shuffle_labels: bool = False
    permutations: int = 99
    seed: int = 0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, range):
                object.__setattr__(self, name, tuple(value[: _MOST_VALUES_A_SETTING + 1]))
        super().__post_init__()
        for name, value in vars(self).items():
            if isinstance(value, tuple):
                check_range(f"the number of {name}", len(value), 0, _MOST_VALUES_A_SETTING)
                object.__setattr__(self, name, tuple(dict.fromkeys(value)))
        _check_known("method", self.methods, METHODS)
        _check_known("classifier", self.classifiers, CLASSIFIER_NAMES)
        _check_known("split", self.splits, SPLITS)
        limits: list[tuple[str, Iterable[Any], float, float]] = [
            ("bits", self.bits, 1, 10),
            ("a budget in bits", self.budgets, 1, MAX_BUDGET),
            ("a wavelet rate in bits a sample", self.wavelet_rates, 0.01, 16),
            ("batch", [self.batch], 1, MAX_BATCH_FRAMES),
            ("a loss rate", self.loss_rates, 0, 1),
            ("burst", [self.burst], 1, 1e6),
            ("max_payload", [self.max_payload], 6, 1 << 16),
            ("jitter", [self.jitter], 0, 1000),
            ("train_cycles", [self.train_cycles], 1, 1000),
            ("permutations", [self.permutations], 0, 100_000),
            ("seed", [self.seed], 0, 2**32 - 1),
        ]
        for name, values, low, high in limits:
            for value in values:
                if value is not None:
                    check_range(name, value, low, high)


@dataclass(frozen=True)
class Plan:
    """A study of one data set, with every default filled in.

    `asked` is the study as it was given.
    `rival_segments` are those of the fixed feature sets other than coherence.
    """

    dataset: Dataset
    study: Study
    asked: Study
    rival_segments: tuple[float, ...]
    notices: tuple[str, ...] = ()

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
    _check_known("task", study.tasks, list(dataset.tasks))
    for task in study.tasks or dataset.tasks:
        if len(classes := dataset.tasks[task]) < 2:
            raise CodecError(
                f"{dataset.name} has only the class {classes[0]!r}; add trials of a second one"
            )
    is_paper = dataset.name == "way"
    sweeps_segments = (is_paper or dataset.simulated) and "cmc" in (study.methods or METHODS)
    splits, split_notices = (study.splits, ()) if study.splits else _default_splits(dataset)
    # A simulated study is a first try, which should be quick.
    bits = (1, 2, PAPER_BITS) if dataset.simulated else (1, 2, 3, 4, PAPER_BITS)
    wavelet_rates = (0.125, 2.0) if dataset.simulated else (0.125, 0.5, 2.0)
    filled = replace(
        study,
        classifiers=study.classifiers or (DEFAULT_CLASSIFIER,),
        tasks=study.tasks or tuple(dataset.tasks),
        splits=splits,
        segments=study.segments or (_PAPER_SEGMENTS_S if sweeps_segments else (dataset.segment_s,)),
        pairs=tuple(_resolve_pair(dataset, *pair) for pair in study.pairs) or dataset.pairs,
        bits=study.bits or (tuple(range(1, 11)) if is_paper else bits),
        codings=study.codings or ("fixed", "huffman"),
        budgets=study.budgets or ((8, 12, 16, 24) if study.methods else (12, 24)),
        wavelet_rates=study.wavelet_rates or wavelet_rates,
    )
    rival_segments = filled.segments if is_paper or study.segments else (dataset.segment_s,)
    plan = Plan(dataset, filled, study, rival_segments)
    for segment_s in filled.segments:
        plan.setup(segment_s)
    methods, notices = _feasible(study.methods or _default_methods(dataset, study), plan)
    _check_options(dataset, study, methods)
    notices += split_notices
    if study.shuffle_labels and "time" in splits and not dataset.has_fixed_split:
        notices += (
            "the split 'time' has each trial on both sides, so shuffled labels score above chance "
            "if the trials themselves can be told apart",
        )
    for notice in notices:
        notify(notice)
    return replace(plan, study=replace(filled, methods=methods), notices=notices)


def _default_splits(dataset: Dataset) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The splits, and a notice if a manifest's groups cannot serve."""
    if dataset.name in DATASET_NAMES:
        return (dataset.split, *["stratified"] * (dataset.name == "way")), ()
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
    if study.inputs or study.jitter or set(study.classifiers) - set(LINEAR_CLASSIFIERS):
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


def _check_known(what: str, names: Iterable[str], known: Sequence[str]) -> None:
    for name in names:
        if name not in known:
            raise CodecError(f"unknown {what} {name!r}. {suggest(name, known)}")
