"""The settings of a study."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from cmccodec._support.errors import CodecError, suggest
from cmccodec._support.record import Record, check_range
from cmccodec.evaluation.own import list_classifiers, list_profiles
from cmccodec.learning.classifiers import CLASSIFIER_NAMES
from cmccodec.learning.model import MAX_BUDGET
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

_MOST_VALUES_A_SETTING = 64


@dataclass(frozen=True, kw_only=True)
class Study(Record):
    """What to compare. A list that is left empty takes the data set's default.

    The first of `tasks`, `splits`, `pairs` and `codings` is the main one. docs/benchmark.md gives
    the defaults. A value that cannot be used raises `CodecError`.

    Attributes:
        methods: From `METHODS`. "profile" alone scores only `profiles`.
        classifiers: Names from `CLASSIFIER_NAMES` and unfitted scikit-learn estimators, in a list;
            or a dict that names the estimators. Each is cloned for every fold, and gets the decoded
            values unscaled. A `random_state` that is None is set to `seed`.
        profiles: `Profile`s or their paths, in a list or in a dict by name. Each is scored as it
            is, with its own channels, segment and hop.
        class_weight: "balanced" makes every class count the same in training.
        tasks: Of the data set.
        splits: "group", "published", "given", "time", "stratified" or "subject".
        segments, hop: In seconds.
        pairs: (EEG, EMG) channels for the methods that read one pair.
        mains: The frequency of hum to remove, in Hz.
        bits, codings: The depths of a value, from 1 to 10, and "fixed", "huffman" or "range".
        budgets: Bits a segment, for the method "fitted".
        wavelet_rates: Bits a sample, for the method "wavelet".
        batch: Frames a packet. "fitted" may code across them.
        loss_rates, burst, max_payload: Shares of packets lost, the mean packets in a burst, and
            the bytes above which a packet is fragmented on that lossy link.
        inputs, jitter: As for `fit_recogniser`, for the method "recogniser".
        train_cycles: Train on only so many first cycles, where the data set has cycles.
        keep_marked: Score segments that have a quality mark too.
        shuffle_labels: A control, in which every score should be chance.
        permutations: The most refits for a p-value; 0 for no p-values.
        seed: For all random choices.
    """

    methods: tuple[str, ...] = ()
    classifiers: tuple[object, ...] = ()
    profiles: tuple[object, ...] = ()
    class_weight: Literal["balanced"] | None = None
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
        object.__setattr__(self, "classifiers", list_classifiers(self.classifiers))
        object.__setattr__(self, "profiles", list_profiles(self.profiles))
        for name, value in vars(self).items():
            if isinstance(value, range):
                object.__setattr__(self, name, tuple(value[: _MOST_VALUES_A_SETTING + 1]))
        super().__post_init__()
        for name, value in vars(self).items():
            if isinstance(value, tuple):
                check_range(f"the number of {name}", len(value), 0, _MOST_VALUES_A_SETTING)
                object.__setattr__(self, name, tuple(dict.fromkeys(value)))
        check_known("method", self.methods, (*METHODS, "profile"))
        names = (each for each in self.classifiers if isinstance(each, str))
        check_known("classifier", names, CLASSIFIER_NAMES)
        check_known("split", self.splits, SPLITS)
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


def check_known(what: str, names: Iterable[str], known: Sequence[str]) -> None:
    for name in names:
        if name not in known:
            raise CodecError(f"unknown {what} {name!r}. {suggest(name, known)}")
