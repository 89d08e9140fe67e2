"""Each stage of the C against its Python twin, before quantising can hide a difference."""

import numpy as np
import pytest

from cmccodec import Profile
from cmccodec.analysis.extractor import extract, inputs_of
from cmccodec.analysis.stream import SignalStream
from cmccodec.coding import Quantiser, Value
from cmccodec.features import BandPower, Covariance, Signal, TimeDomain
from cmccodec.wire import quality
from tests.export.cases import CASES, EMG, emg
from tests.export.helpers import (
    ENDED,
    INVALID,
    OK,
    STALLED,
    assert_agree,
    frames_in,
    pointer,
    profile_for,
    python_frames,
    single,
)

PROFILES = {name: case.profile(case.signals()) for name, case in CASES.items()}
each_case = pytest.mark.parametrize("name", CASES)


def assert_features_match(library, signals, tolerance=1e-3):
    """Return the flags. `tolerance` is a share of each feature's usual spread or size."""
    flags, features = library.features(signals)
    expected = extract(library.profile, library.profile.features, **signals)
    assert flags.tolist() == expected.flags.tolist()
    spread = np.subtract(*np.percentile(expected.values, [75, 25], axis=0))
    allowed = tolerance * np.maximum(spread, 0.1 * np.abs(expected.values))
    # A row that is flat but for a sample or two, or a filter's dying ring, has fewer digits left.
    errors = np.abs(features - expected.values)
    assert np.mean(errors <= allowed) >= 0.998
    assert (errors <= 10 * allowed).all()
    return flags


@each_case
def test_references_resamplers_and_filters_give_pythons_samples(name, load):
    profile, signals = PROFILES[name], CASES[name].signals(faults=True, offset=20_000)
    library = load(profile)
    for number, kind in enumerate(profile.signals):
        stream = SignalStream(profile, kind, inputs := inputs_of(profile.features, kind))
        stream.append(signals[kind])
        views = stream.take(stream.count_ready(ended=True)).views
        for place, view in enumerate(dict.fromkeys(each.view for each in inputs)):
            rows = []

            def keep(state, view=view, places=(number, place), rows=rows, views=views):
                for row in range(views[view].shape[1]):
                    samples = np.empty(views[view].shape[2], dtype=np.float32)
                    unit = library.c.probe_row(state, *places, row, pointer(samples))
                    rows.append(samples * unit)

            encoder = library.encoder(on_packet=keep)
            encoder.push(**signals)
            expected = views[view][: len(encoder.flush())]
            expected = expected - expected.mean(axis=-1, keepdims=True)
            error = np.abs(np.reshape(rows, expected.shape) - expected).max(axis=-1)
            # Rounding follows the largest thing in the segment, such as a step in another channel.
            size = np.abs(expected).max(axis=(1, 2))[:, np.newaxis]
            assert (error <= 3e-4 * size).all(), (kind, view)


@each_case
@pytest.mark.parametrize(
    "scale", [{}, {"offset": 200_000}, {"unit": 1e-6, "offset": 20_000}, {"unit": 1e20}]
)
def test_features_hold_with_offsets_and_in_any_unit(name, scale, load):
    signals = CASES[name].signals(**scale)
    assert not assert_features_match(load(PROFILES[name]), signals, tolerance=2e-4).any()


@each_case
def test_faults_get_pythons_marks_and_features(name, load):
    flags = [
        assert_features_match(load(PROFILES[name]), CASES[name].signals(seed, faults=True))
        for seed in range(4)
    ]
    marks = quality.MISSING | quality.FLAT | quality.ARTEFACT
    assert np.bitwise_or.reduce(flags, axis=None) & marks == marks


def test_clipping_is_marked_but_coarse_data_is_not(load):
    signals = CASES["armband"].signals()
    library = load(PROFILES["armband"])
    clipped = {"emg": np.clip(signals["emg"], -25, None)}
    assert (assert_features_match(library, clipped) & quality.CLIPPED).astype(bool).mean() > 0.9
    coarse = {"emg": np.round(np.clip(signals["emg"], -25, 25) / 10)}
    assert not assert_features_match(library, coarse).any()


def test_a_jolt_is_an_artefact_only_in_both_signals_at_once(load):
    signals = CASES["in place"].signals()
    for eeg_at, emg_at in (5300, 5310), (8100, 8800):
        signals["eeg"][0, eeg_at] += 700
        signals["emg"][2, emg_at] += 500
    flags = assert_features_match(load(PROFILES["in place"]), signals)
    assert np.flatnonzero(flags).tolist() == [5]


def test_bridged_electrodes_are_flat(load):
    signals = CASES["in place"].signals(offset=20_000)
    signals["eeg"][:, 10_000:20_000] = signals["eeg"][0, 10_000:20_000]
    assert (assert_features_match(load(PROFILES["in place"]), signals)[10:20] == quality.FLAT).all()


def test_covariance_holds_with_a_duplicated_channel_and_with_none_alive(load):
    signals = CASES["armband"].signals()
    signals["emg"][2] = signals["emg"][0]
    signals["emg"][:, 3000:4000] = 7
    assert_features_match(load(PROFILES["armband"]), signals)


def test_eeg_in_volts_and_emg_in_counts_share_a_covariance(load):
    signals = CASES["resampled"].signals()
    signals["eeg"] *= np.float32(1e-6)
    _, features = load(PROFILES["resampled"]).features(signals)
    family = PROFILES["resampled"].features[1]
    expected = extract(PROFILES["resampled"], [family], **signals).values
    assert isinstance(family, Covariance)
    np.testing.assert_allclose(features[:, 24:39], expected, atol=1e-3)


@pytest.mark.parametrize("threshold", [0, 3])
def test_counts_in_8_bit_data_are_exact(threshold, load):
    """Such data is full of zeros, repeats, and steps of exactly the threshold."""
    samples = np.random.default_rng(0).normal(0, 2, (3, 20_000)).round()
    counts = TimeDomain(channels=EMG, measures=["zc", "ssc"], threshold=threshold)
    # Many of these quantisers' edges are whole numbers, which a float product can miss.
    profile = Profile(
        emg=emg(200),
        segment=0.26,
        hop=0.025,
        features=[counts],
        quantisers=[Quantiser(levels=n, low=0, high=high) for n, high in [(64, 41), (20, 49)]],
        values=[Value(name=name, quantiser=at % 2) for at, name in enumerate(counts.names())],
    )
    library, signals = load(profile), {"emg": samples}
    assert np.array_equal(
        library.features(signals)[1], extract(profile, [counts], **signals).values
    )
    assert frames_in(library.encode(signals), profile) == python_frames(profile, signals)


def test_the_fft_takes_any_window(load):
    signals = single({"eeg": np.random.default_rng(1).normal(size=(7, 3000))})
    families = [
        BandPower(channels=[str(at)], kind="eeg", window=n_fft / 250)
        for at, n_fft in enumerate([64, 67, 90, 125, 154, 243, 250])
    ]
    eeg = Signal(channels=list("0123456"), rate=250)
    profile = profile_for(families, signals, eeg=eeg, segment=1, hop=1)
    assert_features_match(load(profile), signals, tolerance=1e-4)


@each_case
def test_codes_agree(name, load):
    profile, signals = PROFILES[name], CASES[name].signals(1, offset=20_000)
    assert_agree(frames_in(load(profile).encode(signals), profile), python_frames(profile, signals))


@each_case
@pytest.mark.parametrize("longest_s", [0.004, 0.2, 9])
def test_packets_do_not_depend_on_how_input_is_cut(name, longest_s, load):
    profile, rng = PROFILES[name], np.random.default_rng(2)
    seconds = min(CASES[name].seconds, 12)
    rates = {kind: signal.rate for kind, signal in profile.signals.items()}
    whole = CASES[name].signals(faults=True)
    signals = {kind: whole[kind][:, : int(seconds * rate)] for kind, rate in rates.items()}
    encoder, start = load(profile).encoder(), 0.0
    while start < seconds:
        stop = start + rng.uniform(0, longest_s)
        blocks = {k: signals[k][:, int(start * r) : int(stop * r)] for k, r in rates.items()}
        # Short blocks come one signal after the other, as from two converters.
        for pushed in [blocks] if longest_s > 0.25 else [{k: blocks[k]} for k in blocks]:
            assert encoder.push(**pushed) == OK
        start = stop
    assert encoder.flush() == load(profile).encode(signals)


@pytest.mark.parametrize("n_eeg", [0, 1, 499, 500, 505, 674, 675, 690, 1200])
def test_a_run_ends_with_pythons_last_frame(n_eeg, load):
    profile, whole = PROFILES["resampled"], CASES["resampled"].signals()
    signals = {"eeg": whole["eeg"][:, :n_eeg], "emg": whole["emg"][:, : 8 * n_eeg + 3]}
    expected = extract(profile, profile.features, **signals).values
    features = load(profile).features(signals)[1]
    np.testing.assert_allclose(features.reshape(expected.shape), expected, atol=1e-4)


@each_case
def test_sample_numbers_may_wrap(name, load):
    """At 1 kHz they do after 50 days."""
    library, signals = load(PROFILES[name]), CASES[name].signals(faults=True)
    encoder = library.encoder()
    library.c.probe_age(encoder.state, -3000)
    assert encoder.push(**signals) == OK
    assert encoder.flush() == library.encode(signals)


def test_a_refused_push_consumes_nothing(load):
    library, signals = load(PROFILES["in place"]), CASES["in place"].signals()
    encoder = library.encoder()
    assert encoder.push(eeg=signals["eeg"]) == STALLED
    assert encoder.push(eeg=signals["eeg"], emg=signals["emg"][:, :5000]) == STALLED
    assert encoder.push(**signals) == OK
    assert encoder.flush() == library.encode(signals)
    assert encoder.push(**signals) == ENDED
    assert load(PROFILES["armband"]).encoder().push(**signals) == INVALID
