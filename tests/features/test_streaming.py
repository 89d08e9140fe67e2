import json
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cmccodec import Decoder, Encoder, Frame, Profile
from cmccodec.analysis.extractor import FeatureExtractor, extract
from cmccodec.features import DISTINCT_BANDS, Coherence, Signal, TimeDomain
from cmccodec.features.base.setup import Setup
from tests.core.helpers import encode, feed, frames_of, only, scipy_pipeline, values_of
from tests.features.helpers import counts, every_family, names_of, profile_spanning, setup_of
from tests.features.oracles import expected_features

GOLDEN = Path(__file__).parents[1] / "golden" / "families"
CHANNELS = ["a", "b", "c"]


def assert_decodes_to(expected, setup, families, *, eeg=None, emg=None):
    profile = Profile.from_json(profile_spanning(setup, families, expected).to_json())
    assert profile.features == tuple(families)
    frames = frames_of(profile, eeg, emg)
    half_cells = np.array([(each.high - each.low) / 512 for each in profile.quantisers])
    assert {frame.quality for frame in frames} == {"ok"}
    assert (np.abs(values_of(frames) - expected) <= half_cells + 1e-9).all()


@pytest.mark.parametrize("kind", ["eeg", "emg"])
def test_a_profile_of_one_signal_decodes_to_the_oracles(kind):
    setup, families = setup_of(CHANNELS, hop=0.1, kind=kind), every_family(["c", "a"], kind)
    signals = {kind: counts(3, 200)}
    assert_decodes_to(expected_features(setup, families, **signals), setup, families, **signals)


def test_every_family_mixes_with_coherence_though_eeg_and_emg_channels_share_a_name():
    signal = Signal(channels=["0"], rate=500, high_hz=80)
    setup = Setup(eeg=signal, emg=Signal(channels=["0"], rate=500), segment=1, hop=1)
    eeg, emg = counts(1, 1500, seed=1), counts(1, 1500, seed=2)
    families = [*every_family(["0"], "eeg"), *every_family(["0"])]
    edges = [(band.low_hz, band.high_hz) for band in DISTINCT_BANDS]
    coherence = scipy_pipeline(eeg[0], emg[0], segment=1, hop=1, bands=edges)
    expected = np.hstack([expected_features(setup, families, eeg=eeg, emg=emg), coherence])
    families.append(Coherence(pairs=[("0", "0")], bands=DISTINCT_BANDS))
    assert_decodes_to(expected, setup, families, eeg=eeg, emg=emg)


@given(
    cuts=st.lists(st.integers(0, 700), max_size=30),
    n_channels=st.integers(1, 3),
    rate=st.sampled_from([200, 259.259]),
)
def test_features_are_bit_identical_however_the_input_is_cut(cuts, n_channels, rate):
    channels = CHANNELS[:n_channels]
    setup, families = setup_of(channels, rate=rate, hop=0.11), every_family(channels)
    emg = counts(n_channels, 700) * 0.37
    emg[0, 200:300], emg[-1, 420:430] = 0.1, np.nan
    extractor = FeatureExtractor(setup, families)
    pieces = (emg[:, a:b] for a, b in pairwise([0, *sorted(cuts), 700]))
    rows = [batch.values for piece in pieces for batch in extractor.push(None, piece)]
    assert np.vstack(rows).tobytes() == extract(setup, families, emg=emg).values.tobytes()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("dead", [0, 0.1, -187_500.02, np.nan, np.inf])
def test_a_dead_channel_gives_the_floor_or_zero_and_spares_its_neighbour(dead):
    setup, families, emg = setup_of(["a", "b"]), every_family(["a", "b"]), counts(2, 104)
    healthy = extract(setup, families, emg=emg).values
    emg[0] = dead
    values, flags = extract(setup, families, emg=emg)
    assert flags.all()
    for at, column in enumerate(column for family in families for column in family.columns()):
        if column.channel == "b":
            assert (values[:, at] == healthy[:, at]).all()
        else:
            is_power = "power" in column.name or "energy" in column.name
            assert (values[:, at] == -12 * ("log" in column.name) * (1 + is_power)).all(), column


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("scale", [1e-300, 1e-160, 1e28])
def test_extreme_and_perfectly_regular_signals_stay_finite(scale):
    emg = scale * np.array([counts(1, 52)[0], np.arange(52) % 2, np.arange(52)])
    assert np.isfinite(extract(setup_of(CHANNELS), every_family(CHANNELS), emg=emg).values).all()


@given(st.data())
def test_a_narrowed_family_keeps_names_and_values(data):
    setup, emg = setup_of(CHANNELS), counts(3, 104)
    family = data.draw(st.sampled_from(every_family(CHANNELS)))
    whole = dict(zip(family.names(), extract(setup, [family], emg=emg).values.T, strict=True))
    wanted = data.draw(st.sets(st.sampled_from(list(whole)), min_size=1, max_size=3))
    narrow = family.keeping([*wanted, "another:family"])
    assert wanted <= set(narrow.names())
    assert set(narrow.channels) == {name.split(":")[1] for name in wanted}
    expected = np.transpose([whole[name] for name in narrow.names()])
    np.testing.assert_allclose(extract(setup, [narrow], emg=emg).values, expected, atol=1e-12)


def test_narrowing_drops_measures_bands_and_whole_families():
    wanted = ["log_rms:b", "log_power:a:fast", "envelope_std:c"]
    narrowed = [family.keeping(wanted) for family in every_family(CHANNELS)]
    assert names_of(filter(None, narrowed)) == wanted


def test_columns_need_no_parsing_of_names():
    (column,) = TimeDomain(channels=["x:y"], kind="eeg", measures=["wl"], log=True).columns()
    assert column == ("eeg_log_wl:x:y", "x:y", "wl", "")


def golden_signals():
    # The legacy generator's stream is frozen across NumPy releases.
    random = np.random.RandomState(4)
    eeg, emg = 40 + 9 * random.standard_normal((1, 1250)), random.normal(3, 4, (2, 1000)).round()
    emg[1, 400:600] = 5
    return eeg, emg


def golden_packets():
    return list(map(bytes.fromhex, (GOLDEN / "packets.txt").read_text().split()))


def test_the_stored_profile_of_every_family_gives_and_decodes_the_stored_packets():
    """Never regenerate these files; add new ones."""
    profile = Profile.load(GOLDEN / "profile.json")
    assert profile.fingerprint == "d4f7b6ed19b751b40efdc7a1076525590a689527e5e91e26e91423d675ce2cfb"
    assert profile.features[1:] == (*every_family(["C3"], "eeg"), *every_family(["FD"]))
    assert encode(profile, *golden_signals()) == golden_packets()
    frames = only(Frame, feed(Decoder(profile), golden_packets()))
    expected = json.loads((GOLDEN / "frames.json").read_text())
    assert [[frame.quality, frame.values.tolist()] for frame in frames] == expected


def test_only_the_encoder_needs_pywavelets():
    script = f"""
import sys
sys.modules["pywt"] = None
import cmccodec
profile = cmccodec.Profile.load(sys.argv[1])
(frame,) = cmccodec.Decoder(profile).feed({golden_packets()[0]!r})
print(frame.quality)
try:
    cmccodec.Encoder(profile)
except cmccodec.CodecError as error:
    print(error)
"""
    command = [sys.executable, "-c", script, GOLDEN / "profile.json"]
    quality, error = subprocess.check_output(command, text=True).splitlines()
    assert quality == "ok"
    assert 'pip install ".[wavelets]"' in error
    assert "needs PyWavelets" in error


def test_a_sample_at_a_time_gives_the_stored_packets():
    encoder, (eeg, emg) = Encoder(Profile.load(GOLDEN / "profile.json")), golden_signals()
    packets = []
    for at in range(eeg.shape[1]):
        packets += encoder.push(eeg=eeg[:, at : at + 1], emg=emg[:, at : at + 1])
    assert packets + encoder.flush() == golden_packets()
