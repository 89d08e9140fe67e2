import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cmccodec import CodecError, Decoder, Encoder, Frame, StalledSignalError
from cmccodec.analysis.extractor import FeatureExtractor, extract
from tests.core.helpers import coupled, encode, feed, noise, only, paper

PROFILES = [
    paper(eeg=["a", "b"], segment=1, bits=10),
    paper(eeg=["a", "b"], emg_rate=1259.259, segment=1.1, hop=0.13, coding="range", mains=50),
    paper(eeg=["a", "b"], eeg_rate=256, emg_rate=4000, segment=1, hop=1.7, reference="average"),
    paper(eeg=["a"], reference={"a": ["b"]}, segment=2, estimator="multitaper", coding="huffman"),
]


def faulty_signals(profile, seconds=7):
    eeg = 100 + noise(seconds, profile.eeg.rate, n_channels=2)
    emg = noise(seconds, profile.emg.rate, seed=1)
    eeg[0, :30] = eeg[1, 480:1100] = np.nan
    eeg[0, 1490:1500] = 1e7
    emg[0, 2000:2700] = 0
    return eeg, emg


def test_a_paper_frame_is_48_bits_in_11_bytes():
    encoder = Encoder(paper(), max_payload=11)
    packets = encoder.push(eeg=noise(9), emg=noise(9, seed=1))
    stats = encoder.stats
    assert [len(packet) for packet in packets] == [11, 11]
    assert (stats.payload_bits, stats.raw_bits, stats.air_bits) == (96, 96_000, 176)
    assert (stats.cr_payload, stats.unused_seconds) == (1000, 1)


@pytest.mark.parametrize(
    ("settings", "raw_bits"),
    [
        ({"hop": 1}, 2 * 10 * 500 * 12),
        ({"segment": 1, "hop": 3}, 2 * 4 * 500 * 12),
        ({"pairs": [("a", "BR")], "eeg_adc_bits": 24}, 8 * 500 * (24 + 12)),
        ({"pairs": [("a", "BR")], "reference": "average"}, 4 * 8 * 500 * 12),
    ],
)
def test_raw_bits_count_each_sample_that_is_read_once(settings, raw_bits):
    encoder = Encoder(paper(eeg=["a", "b", "c"], **{"pairs": [("a", "BR")], **settings}))
    encoder.push(eeg=noise(10, n_channels=3), emg=noise(10))
    assert encoder.stats.raw_bits == raw_bits


@given(st.sampled_from(PROFILES), st.integers(0, 2**32 - 1), st.sampled_from([40, 700, 30_000]))
def test_features_do_not_depend_on_how_input_is_cut_even_in_their_last_bit(profile, seed, longest):
    eeg, emg = faulty_signals(profile)
    whole = extract(profile, profile.features, eeg=eeg, emg=emg)
    rng = np.random.default_rng(seed)
    extractor, batches = FeatureExtractor(profile, profile.features), []
    while eeg.size or emg.size:
        n_eeg, n_emg = rng.integers(0, longest, 2)
        batches += extractor.push(eeg[:, :n_eeg], emg[:, :n_emg] if n_emg else None)
        eeg, emg = eeg[:, n_eeg:], emg[:, n_emg:]
    batches += extractor.flush()
    assert np.array_equal(np.concatenate([each.values for each in batches]), whole.values)
    assert np.array_equal(np.concatenate([each.flags for each in batches]), whole.flags)


@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize("order", [("eeg", "emg"), ("emg", "eeg")])
def test_packets_are_the_same_a_sample_at_a_time_whichever_signal_is_first(profile, order):
    signals = dict(zip(("eeg", "emg"), faulty_signals(profile, 5), strict=True))
    encoder, packets = Encoder(profile, max_payload=60, batch=2), []
    for kind in order:
        for sample in signals[kind].T:
            packets += encoder.push(**{kind: sample[:, np.newaxis]})
    assert packets
    assert packets + encoder.flush() == encode(profile, **signals, max_payload=60, batch=2)


def test_a_frame_leaves_with_its_last_sample():
    encoder = Encoder(paper())
    assert not encoder.push(eeg=noise(4), emg=noise(4)[:, :-1])
    assert len(encoder.push(emg=[[0.5]])) == 1


def test_a_batch_leaves_as_soon_as_no_more_frames_fit():
    encoder = Encoder(paper(), max_payload=20, batch=10)
    assert [len(each) for each in encoder.push(eeg=noise(8), emg=noise(8, seed=1))] == [18]


def test_the_callers_arrays_are_neither_kept_nor_changed():
    eeg, emg = coupled(8)
    eeg[0, 7] = np.inf
    expected = encode(paper(), eeg, emg)
    assert eeg[0, 7] == np.inf
    encoder, packets, reused = Encoder(paper()), [], np.empty((2, 1, 500))
    for start in range(0, 4000, 500):
        reused[:] = eeg[:, start : start + 500], emg[:, start : start + 500]
        packets += encoder.push(eeg=reused[0], emg=reused[1])
    assert packets == expected


def test_integer_and_masked_samples_are_understood():
    eeg, emg = ((1000 * each).astype(np.int16) for each in coupled(4))
    assert encode(paper(), eeg, emg) == encode(paper(), 1.0 * eeg, 1.0 * emg)
    masked = np.ma.masked_array(eeg, np.arange(2000) == 9)
    (frame,) = feed(Decoder(paper()), encode(paper(), masked, emg))
    assert frame.quality == "missing"


def test_a_stalled_signal_is_reported_and_nothing_is_lost():
    eeg, emg = coupled(24)
    encoder = Encoder(paper(), max_lead=10)
    encoder.push(eeg=eeg[:, :5000])
    with pytest.raises(StalledSignalError, match="the EMG has stalled"):
        encoder.push(eeg=eeg[:, 5000:])
    packets = encoder.push(emg=emg[:, :9000]) + encoder.push(eeg=eeg[:, 5000:], emg=emg[:, 9000:])
    assert packets == encode(paper(), eeg, emg)


def test_what_the_encoder_holds_does_not_grow():
    encoder = Encoder(paper(emg_rate=1000))
    eeg, emg = noise(30), noise(30, 1000)
    held = []
    tracemalloc.start()
    for n_pushes in (10, 100):
        for _ in range(n_pushes):
            encoder.push(eeg=eeg, emg=emg)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[1] < 1.2 * held[0]


@pytest.mark.parametrize(
    ("pushed", "cause"),
    [
        (np.zeros((500, 2)), r"shape \(2, n_times\), got \(500, 2\); transpose"),
        (np.zeros((2, 5), dtype=complex), "real numbers"),
        ([["a"], ["b"]], "real numbers"),
        ([[1, 2], [3]], "must be an array"),
    ],
)
def test_a_wrong_push_is_refused_whole(pushed, cause):
    encoder = Encoder(paper(emg=["x", "y"]))
    with pytest.raises(CodecError, match=cause):
        encoder.push(eeg=noise(1), emg=pushed)
    assert encoder.stats.seconds == 0


@pytest.mark.parametrize(
    "options", [{"max_payload": 5}, {"batch": 0}, {"run": -1}, {"run": 1.5}, {"max_lead": 0}]
)
def test_wrong_options_are_named(options):
    with pytest.raises(CodecError, match=next(iter(options))):
        Encoder(paper(), **options)


def test_flush_completes_a_resampled_segment_and_ends_the_run():
    profile = paper(emg_rate=4000)
    encoder = Encoder(profile)
    assert not encoder.push(eeg=noise(4), emg=noise(4, 4000))
    assert len(only(Frame, feed(Decoder(profile), encoder.flush()))) == 1
    assert not encoder.flush()
    with pytest.raises(CodecError, match="ended"):
        encoder.push(eeg=noise(1))


def test_the_core_loads_no_heavy_library():
    script = """
import sys, numpy, cmccodec
profile = cmccodec.Profile.paper(eeg=["a"], emg=["b"], emg_rate=1000, coding="huffman")
(packet,) = cmccodec.Encoder(profile).push(eeg=numpy.ones(2500), emg=numpy.ones(5000))
cmccodec.Decoder(profile).feed(packet)
print(*sys.modules)"""
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "bitarray" in loaded
    assert not {"mne", "sklearn", "pandas", "matplotlib", "pywt", "edfio"} & set(loaded)
