"""Training a classifier together with the EMG features that were published for it."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import Literal

import numpy as np

from cmccodec._support.errors import CodecError, notify, suggest
from cmccodec._support.record import whole_number
from cmccodec.datasets import Dataset, Trial
from cmccodec.dsp.segments import count_samples
from cmccodec.features import Samples
from cmccodec.features.base.per_channel import DEFAULT_FLOOR, PerChannel
from cmccodec.features.base.setup import Setup
from cmccodec.learning._inputs import INPUTS, Shape
from cmccodec.learning._jitter import MAX_COPIES, channel_deviations, jittered
from cmccodec.learning.classifiers import ClassWeight, make_classifier
from cmccodec.learning.model import Model
from cmccodec.learning.roundtrip import roundtrip
from cmccodec.learning.segments import Segments, concatenate, segment_trials, setup_for
from cmccodec.learning.threads import one_thread
from cmccodec.profile import Profile
from cmccodec.wire import quality
from cmccodec.wire.quantisers import Quantiser
from cmccodec.wire.values import Value

INPUT_NAMES = tuple(INPUTS)


_PUBLISHED_INPUTS = {
    **dict.fromkeys(("rbf-svm", "tuned-svm", "genetic-svm", "genetic-mlp"), "wavelet"),
    **dict.fromkeys(("forest", "xgboost"), "crops"),
}
_FLOOR_SHARE = 1e-3
_RANGE_MARGIN = 0.1


def default_inputs(classifier: str) -> str:
    return _PUBLISHED_INPUTS.get(classifier, "amplitude")


def fit_recogniser(
    dataset: Dataset,
    trials: Iterable[Trial],
    *,
    classifier: str = "small-forest",
    task: str | None = None,
    inputs: str | None = None,
    jitter: int = 0,
    bits: int | None = None,
    segment: float | None = None,
    hop: float | None = None,
    seed: int = 0,
    class_weight: ClassWeight = None,
    mains: Literal[50, 60] | None = None,
) -> Model:
    """Fit a profile and a classifier to the training `trials` of `dataset`.

    The classifier learns from decoded values, and those that it drops are left out of the profile.

    Args:
        dataset: Gives the channels, the rate and the usual segments. Only its EMG is read.
        trials: From `dataset.trials`. Leave out any that you mean to score on.
        classifier, class_weight, seed: As for `make_classifier`.
        task: The data set's first by default.
        inputs: "amplitude", "wavelet", "ar", "crops" or "random-crops"; by default those that
            were published for the classifier.
        jitter: How many noisy copies of each trial to add.
        bits: Of each value, 1 to 10; by default 8 for crops and 6 for the rest.
        segment, hop: In seconds; by default those usual for the data set.
        mains: The frequency of the hum that the profile removes, in Hz.

    Raises:
        CodecError: If there is no EMG, fewer than two classes, or a class without a whole segment.
    """
    estimator = make_classifier(classifier, seed=seed, class_weight=class_weight)
    inputs = default_inputs(classifier) if inputs is None else inputs
    if inputs not in INPUT_NAMES:
        raise CodecError(f"unknown inputs {inputs!r}. {suggest(str(inputs), INPUT_NAMES)}")
    bits = whole_number("bits", INPUTS[inputs].bits if bits is None else bits, 1, 10)
    jitter = whole_number("jitter", jitter, 0, MAX_COPIES)
    task = next(iter(dataset.tasks)) if task is None else task
    training = _trials_of_task(dataset, trials, task)

    setup = replace(setup_for(dataset, segment_s=segment, hop_s=hop), eeg=None, mains=mains)
    emg = setup.signal("emg")
    usual_size = float(np.median([channel_deviations(trial) for trial in training]))
    floor = max(_FLOOR_SHARE * usual_size, DEFAULT_FLOOR)
    shape = Shape(emg.channels, count_samples(setup.segment, emg.rate), floor)
    random = np.random.default_rng(seed)
    family, names = INPUTS[inputs].choose(shape, random)

    segments = _usable(segment_trials(training, setup, [family], tasks=[task]), task, training)
    profile = _uniform_profile(segments, family, names, bits)
    if jitter:
        copied = (
            _copied_segments(trial, setup, family, task, jitter, random) for trial in training
        )
        segments = concatenate([segments, *chain.from_iterable(copied)])
    labels = segments.labels[task]
    decoded = roundtrip(profile, segments).values
    with one_thread():
        estimator.fit(decoded, labels, groups=tuning_groups(segments, labels))
    return Model(profile, estimator).trimmed()


def _trials_of_task(dataset: Dataset, trials: Iterable[Trial], task: str) -> list[Trial]:
    if dataset.emg is None:
        raise CodecError(
            f"a recogniser's own features come from EMG, and {dataset.name} has none; "
            "give a budget instead"
        )
    if task not in dataset.tasks:
        raise CodecError(f"there is no task {task!r}. {suggest(task, dataset.tasks)}")
    chosen = [trial for trial in trials if task in trial.labels]
    classes = sorted({trial.labels[task] for trial in chosen})
    if len(classes) < 2:
        found = f"only {classes[0]!r}" if classes else "none"
        raise CodecError(f"fitting needs trials of two classes or more, and {task!r} has {found}")
    return chosen


def _is_whole(segments: Segments) -> np.ndarray:
    """Clipped and flat segments stay: strong grips and quiet muscles will give them in use too."""
    return segments.flags & quality.MISSING == 0


def _usable(segments: Segments, task: str, trials: Sequence[Trial]) -> Segments:
    usable = segments.take(_is_whole(segments))
    if lost := sorted({trial.labels[task] for trial in trials} - set(usable.labels[task])):
        raise CodecError(
            f"no trial of {lost[0]!r} holds a whole segment of {segments.setup.segment:g} s "
            "without missing samples; use a shorter segment, or record it again"
        )
    if n_left_out := len(segments) - len(usable):
        notify(f"{n_left_out} training segments with missing samples are left out")
    return usable


def _copied_segments(
    trial: Trial,
    setup: Setup,
    family: PerChannel,
    task: str,
    copies: int,
    random: np.random.Generator,
) -> Iterator[Segments]:
    """A copy gives only windows that do not overlap, and the next copy gives other ones."""
    stride = round(setup.segment / setup.hop)
    for number, copy in enumerate(jittered(trial, copies=copies, random=random)):
        segments = segment_trials([copy], setup, [family], tasks=[task])
        period = max(min(stride, len(segments)), 1)
        yield segments.take((segments.positions % period == number % period) & _is_whole(segments))


def _uniform_profile(
    segments: Segments, family: PerChannel, names: list[str], bits: int
) -> Profile:
    """Send `names` at a fixed depth, each over a little more than the range that it has taken."""
    if (is_calm := segments.flags & quality.ARTEFACT == 0).mean() > 0.9:
        segments = segments.take(is_calm)  # One knock on a cable must not stretch every cell.
    # A channel's samples are all alike, and there are too many to have a quantiser each.
    sharing: dict[str, list[int]] = defaultdict(list)
    sent = set(names)
    for at, column in enumerate(family.columns()):
        if column.name in sent:
            sharing[column.channel if isinstance(family, Samples) else column.name].append(at)
    spare = max(_RANGE_MARGIN, 3 / len(segments) ** 0.5)  # Few segments show less of the range.
    values: list[Value] = []
    quantisers: list[Quantiser] = []
    for columns in sharing.values():
        values += [Value(name=segments.names[at], quantiser=len(quantisers)) for at in columns]
        low, high = segments.values[:, columns].min(), segments.values[:, columns].max()
        margin = spare * (high - low) or 1 + abs(low)
        quantisers.append(Quantiser(levels=1 << bits, low=low - margin, high=high + margin))
    return Profile(
        **segments.setup.to_plain(),
        features=(family.keeping(names) or family,),
        values=tuple(values),
        quantisers=tuple(quantisers),
    )


def tuning_groups(segments: Segments, labels: np.ndarray) -> np.ndarray:
    """The data set's groups, or single trials where some class has only one group."""
    n_groups = Counter(label for label, _ in set(zip(labels, segments.groups, strict=True)))
    return segments.groups if min(n_groups.values()) > 1 else segments.trials
