from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from sklearn.metrics import balanced_accuracy_score

from cmccodec import CodecError, Decoder, Encoder, Notice
from cmccodec.datasets import load_dataset
from cmccodec.learning._jitter import jittered
from cmccodec.learning.classifiers import _forests
from cmccodec.learning.recognisers import INPUT_NAMES, fit_recogniser
from tests.recognisers import wearer


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    dataset = load_dataset(wearer.write_manifest(tmp_path_factory.mktemp("wearer")))
    return dataset, list(dataset.trials("1"))


def frames_of(model, emg):
    encoder, decoder = Encoder(model.profile), Decoder(model.profile)
    return [frame for packet in encoder.push(emg=emg) for frame in decoder.feed(packet)]


def score(model, trials):
    truth, predicted = [], []
    for trial in trials:
        labels = [model.predict(frame.values) for frame in frames_of(model, trial.emg)]
        predicted += labels
        truth += [*trial.labels.values()] * len(labels)
    return balanced_accuracy_score(truth, predicted)


def test_what_the_genetic_search_drops_is_not_sent(data):
    dataset, trials = data
    training = [trial for trial in trials if trial.group != "block 3"]
    model = fit_recogniser(dataset, training, classifier="genetic-svm", hop=0.25)
    n_kept = len(model.profile.values)
    assert n_kept < 3 * 15 / 2
    assert frames_of(model, trials[0].emg)[0].bits == 6 * n_kept
    assert score(model, [trial for trial in trials if trial.group == "block 3"]) > 0.95


def test_crops_are_the_samples_that_they_name(data):
    dataset, trials = data
    window = trials[2].emg[:, :128] - trials[2].emg[:, :128].mean(axis=1, keepdims=True)
    places = {}
    for inputs, seed in [("crops", 0), ("random-crops", 0), ("random-crops", 1)]:
        model = fit_recogniser(dataset, trials, inputs=inputs, seed=seed, bits=10)
        parts = (name.split(":") for name in model.profile.feature_names)
        places[inputs, seed] = at = [128 * (int(channel) - 1) + int(n) for _, channel, n in parts]
        values = frames_of(model, trials[2].emg)[0].values
        np.testing.assert_allclose(values, window.ravel()[at], atol=0.06)
    assert places["crops", 0] == [128 * row + n for row in range(3) for n in range(32, 96)]
    assert places["random-crops", 0] != places["random-crops", 1]
    for crop in np.reshape(places["random-crops", 1], (3, 64)):
        assert (np.diff(crop) == 1).all()


def test_jitter_variances_follow_the_gamma_law_relative_to_each_channel(data):
    trial = data[1][2]
    copies = list(jittered(trial, copies=300, random=np.random.default_rng(0)))
    noise = np.array([copy.emg - trial.emg for copy in copies])
    variances = noise.var(axis=2) / (0.1 * trial.emg.std(axis=1)) ** 2
    for channel in variances.T:
        assert stats.kstest(channel, stats.gamma(3, scale=2).cdf).pvalue > 0.01
    assert abs(np.corrcoef(noise[:, 0].ravel(), noise[:, 1].ravel())[0, 1]) < 0.02


@pytest.mark.parametrize("inputs", INPUT_NAMES)
def test_the_signals_units_do_not_matter(data, inputs):
    dataset, trials = data
    labels = []
    for scale in (1, 2.0**-30):
        scaled = [replace(trial, emg=scale * trial.emg) for trial in trials]
        model = fit_recogniser(dataset, scaled, inputs=inputs, jitter=1, hop=0.25)
        emg = scale * wearer.perform(wearer.calibration(holds=1), seed=5)[0]
        labels.append(model.predict([frame.values for frame in frames_of(model, emg)]))
    assert np.mean(labels[0] == labels[1]) > 0.9


def test_copies_and_windows_of_a_trial_stay_on_one_side_of_the_inner_split(data, monkeypatch):
    """Each trial has its own loudness, by which its rows can be told."""
    dataset, trials = data
    noise = np.random.default_rng(0).standard_normal((3, 375))
    marked = [replace(trial, emg=noise * 10 ** (at / 4)) for at, trial in enumerate(trials)]
    seen, real = [], _forests.inner_folds

    def spy(values, *arguments, **options):
        seen.append((len(values), real(values, *arguments, **options)))
        return []

    monkeypatch.setattr(_forests, "inner_folds", spy)
    for jitter in (0, 5):
        fit_recogniser(
            dataset, marked, classifier="forest", inputs="amplitude", jitter=jitter, bits=10
        )
    (n_plain, _), (n_jittered, folds) = seen
    assert n_jittered > 1.5 * n_plain
    assert len(folds) == 3
    for fold in folds:
        assert np.abs(fold.train[:, :1] - fold.test[:, 0]).min() > 0.1


def test_the_mains_filter_uncovers_gestures_under_hum(data):
    dataset, trials = data
    rng = np.random.default_rng(0)
    hum = np.sin(2 * np.pi * 50 * np.arange(2000) / wearer.RATE)
    humming = [
        replace(t, emg=t.emg + rng.uniform(20, 60, (3, 1)) * hum[: t.emg.shape[1]]) for t in trials
    ]
    training, test = (
        [t for t in humming if (t.group == "block 3") == is_test] for is_test in (False, True)
    )
    plain, notched = (fit_recogniser(dataset, training, mains=mains) for mains in (None, 50))
    assert (plain.profile.mains, notched.profile.mains) == (None, 50)
    assert score(notched, test) > 0.85 > 0.7 > score(plain, test)


def test_missing_samples_are_left_out_of_training(data):
    dataset, trials = data
    holed = trials[2].emg.copy()
    holed[1, :10] = np.nan
    with pytest.warns(Notice, match="1 training segments with missing"):
        model = fit_recogniser(dataset, [replace(trials[2], emg=holed), *trials[3:]], jitter=2)
    assert score(model, trials[:3]) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"inputs": "wavelets"}, "Did you mean 'wavelet'"),
        ({"jitter": -1}, "jitter must be from 0 to 100"),
        ({"bits": 0}, "bits must be from 1 to 10"),
        ({"task": "weight"}, "no task 'weight'"),
        ({"segment": 2.0}, "no trial of 'fist' holds a whole segment of 2 s"),
    ],
)
def test_bad_settings_are_named(data, options, message):
    with pytest.raises(CodecError, match=message):
        fit_recogniser(*data, **options)


def test_one_class_is_refused(data):
    with pytest.raises(CodecError, match="only 'rest'"):
        fit_recogniser(data[0], data[1][:2])


def test_the_small_forest_tells_real_gestures_apart(real_data):
    dataset = load_dataset("gforce", data=real_data / "gforce")
    trials = list(dataset.trials("1"))
    model = fit_recogniser(dataset, (trial for trial in trials if trial.role == "train"))
    assert (model.profile.segment * 500, model.profile.hop * 500) == (128, 20)
    assert len(model.classes) == 7
    assert score(model, (trial for trial in trials if trial.role == "test")) >= 0.9
