import io
import json
import sys
import time
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest
import soundfile

from cmccodec import Encoder, Notice, Profile
from cmccodec.coding import Quantiser, Value
from cmccodec.features import Covariance, Signal, TimeDomain
from cmccodec.gateway.links import LINKS, Sensor, assess_links
from cmccodec.links import workload
from cmccodec.links.placements import own_profile
from cmccodec.recordings import open_signals
from tests.core.helpers import encode, paper, with_transitions


@pytest.fixture(autouse=True)
def _measure_briefly(monkeypatch):
    monkeypatch.setattr(workload, "_MOST_SECONDS", 40)
    monkeypatch.setattr(workload, "_TIMED_CPU_SECONDS", 0.002)


@pytest.fixture
def paper_file(tmp_path):
    paper().save(tmp_path / "paper.json")
    return tmp_path / "paper.json"


@pytest.fixture
def recording(tmp_path):
    """Quiet signals, in steps of 0.25."""
    counts = np.random.default_rng(0).normal(0, 6, (2, 20_000)).round().astype(np.int16)
    np.savetxt(tmp_path / "quiet.csv", counts.T / 4, "%g", ",", header="C3,BR", comments="")
    return tmp_path / "quiet.csv", counts


def armband():
    family = TimeDomain(channels=["0", "1"], measures=["mav"], log=True)
    return Profile(
        emg=Signal(channels=["0", "1", "unused"], rate=200, adc_bits=8),
        segment=0.26,
        hop=0.025,
        features=[family],
        values=[Value(name=name) for name in family.names()],
        quantisers=[Quantiser(levels=8, high=3)],
    )


def test_the_paper_profile_by_hand():
    report = assess_links(paper(), ["ble", "eu868"])
    ble, lorawan = report.links
    assert (report.recording, report.frame_bits, report.marked_share) == (None, 48, 0)
    frames = ble.features.traffic
    assert (frames.bit_s, frames.packets_s, frames.packet_bytes) == (12, 0.25, 11)
    assert frames.duty_cycle == pytest.approx(224e-6 / 4)
    assert (ble.raw.traffic.bit_s, ble.raw.traffic.packets_s) == (12_000, 100)
    radio_mw = 100 * 3 * (296e-6 * 4.8 + 380e-6 * 4.6)
    assert ble.raw.power.battery_days == pytest.approx(225 * 3 / (radio_mw + 0.6) / 24)
    assert ble.features.power.cpu_mw == 1000 * report.cpu_share > 0
    batched = lorawan.features.traffic
    assert (batched.packets_s, batched.packet_bytes, batched.delay_s) == (0.125, 18, 4)
    assert batched.duty_cycle == pytest.approx(0.071936 / 8)
    assert (batched.fits, lorawan.flac.traffic.fits, lorawan.raw.traffic.fits) == (1, 0, 0)


@pytest.mark.parametrize(("interval_ms", "milliwatts"), [(30, 0.14), (15, 0.29)])
def test_bluetooth_pays_for_the_connection_events_that_carry_nothing(interval_ms, milliwatts):
    (result,) = assess_links(paper(), [replace(LINKS["ble"], interval_ms=interval_ms)]).links
    traffic = result.features.traffic
    assert traffic.upkeep_mw == pytest.approx(milliwatts, abs=0.005)
    frames_mw = LINKS["ble"].send_millijoules(11) / 4
    assert result.features.power.radio_mw == pytest.approx(
        frames_mw + traffic.announce_mw + traffic.upkeep_mw
    )
    assert result.raw.traffic.upkeep_mw == 0  # A packet in every event.


def test_a_days_air_time_counts_the_real_announcements():
    link, encoder = LINKS["eu868-dr5"], Encoder(paper(), max_payload=242)
    *profile, position = map(len, encoder.announce())
    (time_packet,) = map(len, encoder.timestamp(datetime(2026, 1, 1)))
    positions_s = 86_400 / (512 * 4) * (link.air_seconds(position) + link.air_seconds(time_packet))
    given = replace(link, profile_s=0)
    usual, bare = (each.features.traffic for each in assess_links(paper(), [link, given]).links)
    assert bare.daily_air_s == pytest.approx(776.9 + positions_s, abs=0.1)
    profiles_s = 4 * sum(map(link.air_seconds, profile))
    assert usual.daily_air_s - bare.daily_air_s == pytest.approx(profiles_s)


def test_a_networks_daily_limit_decides_what_fits(cli, paper_file):
    assert "The Things Network allows 30 s" in cli("link", paper_file, "--link", "eu868").out
    out = cli("link", paper_file, "--link", "ble,eu868", "--set", "daily_air_s=30").out
    assert "eu868-dr5 no" in " ".join(out.split()) and "The Things" not in out
    limited = replace(LINKS["eu868-dr5"], daily_air_s=30)
    (result,) = assess_links(paper(hop=60), [limited]).links
    assert result.features.traffic.fits and 25 < result.features.traffic.daily_air_s <= 30


def test_instructions_replace_this_computers_time(cli, paper_file):
    sensor = Sensor(mcu_mhz=50, mcu_cycles=2, mcu_mw=10, flac_instructions=50)
    report = assess_links(paper(), ["ble"], sensor=sensor, instructions=1e6)
    assert report.links[0].features.power.cpu_mw == pytest.approx(0.1)  # 40 ms in 4 s.
    assert report.links[0].flac.power.cpu_mw == pytest.approx(1000 * 50 * 2 / 50e6 * 10)
    found = {each.name: each for each in report.placements}
    assert found["eeg_samples"].emg.power.cpu_mw == pytest.approx(0.1)
    out = cli("link", paper_file, "--link", "ble", "--instructions", 640_000).out
    assert "640,000 instructions a frame, as given: 0.375% of a 64 MHz core" in out


def test_coding_across_frames_shortens_the_packets_of_a_batch(tmp_path, cli):
    tone = 10 * np.sin(np.arange(2000))
    np.savez(tmp_path / "steady.npz", emg=[tone] * 3, emg_names=["0", "1", "unused"], rate=200)
    signals, chained = open_signals(tmp_path / "steady.npz"), with_transitions(armband())
    plain_bytes, chained_bytes = (
        assess_links(each, ["ble"], signals=signals, batch=10)
        .links[0]
        .features.traffic.packet_bytes
        for each in (armband(), chained)
    )
    assert plain_bytes == 5 + 9 and chained_bytes < 9
    chained.save(tmp_path / "profile.json")
    assert "try --batch 10" in cli("link", tmp_path, "--link", "ble").out
    assert "ble yes 10 225 ms" in " ".join(cli("link", tmp_path, "--batch", 10).out.split())


@pytest.mark.parametrize("is_joint", [False, True])
def test_covariance_is_placed_by_the_signals_that_it_reads(is_joint):
    coherence = paper(emg=["BR", "FD"])
    family = Covariance(eeg=["C3"] * is_joint, emg=["BR", "FD"])
    profile = replace(
        coherence,
        features=[*coherence.features, family],
        values=[Value(name=name) for name in list(family.names())[-3:]],
    )
    own = own_profile(profile, "emg", workload.make_workload(profile, None))
    assert own.feature_names == ("log_cov:BR:BR", "log_cov:BR:FD", "log_cov:FD:FD")
    names = [each.name for each in assess_links(profile, ["ble"]).placements]
    assert "emg_samples" in names and ("emg_spectra" in names) != is_joint


def test_a_recording_gives_the_encoders_packets_and_flacs_bytes(recording):
    path, counts = recording
    profile, signals = paper(coding="range"), open_signals(path, eeg=["C3"], emg=["BR"], rate=500)
    (result,) = assess_links(profile, ["ble"], signals=signals).links
    sizes = [len(each) for each in encode(profile, *signals.read(), max_payload=20)]
    assert result.features.traffic.packet_bytes == pytest.approx(np.mean(sizes))
    n_bytes = 0
    for channel in counts:
        soundfile.write(file := io.BytesIO(), channel, 500, format="FLAC")
        n_bytes += len(file.getvalue())
    assert result.flac.traffic.bit_s == pytest.approx(8 * n_bytes / 40, rel=0.02)


def test_cpu_time_is_that_of_the_encoders_pushes(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(time, "process_time", lambda: clock[0])

    def push(self, *, emg):
        clock[0] += 1e-4 * emg.shape[1]

    monkeypatch.setattr(Encoder, "push", push)
    assert assess_links(armband(), ["ble"]).cpu_share == pytest.approx(1e-4 * 200)


def test_placements_count_the_hop():
    report = assess_links(paper(emg_rate=1000), ["us915"], hop_link="ble")
    found = {each.name: each for each in report.placements}
    # 15 windows, and the bins at 6 to 10 and 14 to 78 Hz, with two numbers of 12 bits each.
    spectra = 15 * (3 + 33) * 2 * 12 / 4
    assert {name: each.hop and each.hop.bit_s for name, each in found.items()} == pytest.approx(
        {
            "separate": None,
            "eeg_samples": 6000,
            "eeg_spectra": spectra,
            "emg_samples": 12_000,
            "emg_spectra": spectra,
        }
    )
    assert [name for name, each in found.items() if not each.has_coherence] == ["separate"]
    separate, samples = found["separate"], found["emg_samples"]
    assert separate.eeg.uplink.bit_s == separate.emg.uplink.bit_s == 12
    assert (samples.emg.cpu_share, samples.eeg.cpu_share) == (0, report.cpu_share)
    assert samples.emg.power.radio_mw == pytest.approx(100 * LINKS["ble"].send_millijoules(20))
    assert samples.eeg.power.radio_mw == pytest.approx(
        100 * LINKS["ble"].receive_millijoules(20)
        + LINKS["us915-dr3"].send_millijoules(11) / 4
        + samples.eeg.uplink.announce_mw
    )


def test_a_sensor_alone_sends_what_the_profile_uses_of_it():
    coherence = paper(eeg=["C3", "C4"])
    profile = replace(
        coherence,
        features=[*coherence.features, TimeDomain(channels=["BR"])],
        values=[Value(name="cmc:C4:BR:alpha"), Value(name="wl:BR")],
    )
    signals = workload.make_workload(profile, None)
    assert own_profile(profile, "eeg", signals).feature_names == ("eeg_log_power:C4:cmc_alpha",)
    assert own_profile(profile, "emg", signals).feature_names == ("wl:BR", "log_power:BR:cmc_alpha")


def test_a_profile_of_one_signal_counts_only_the_channels_read_and_has_no_placements():
    report = assess_links(armband(), ["ble"])
    assert report.links[0].raw.traffic.bit_s == 2 * 200 * 8
    assert report.placements == ()


def test_without_soundfile_only_flac_is_left_out(monkeypatch):
    monkeypatch.setitem(sys.modules, "soundfile", None)
    with pytest.warns(Notice, match=r"FLAC is left out.*\[bench\]"):
        (result,) = assess_links(armband(), ["ble"]).links
    assert result.flac is None
    assert result.features.traffic.fits


def test_the_text_answers_and_labels_what_is_not_measured(cli, paper_file):
    status, out, err = cli("link", paper_file, "--link", "eu868,eu868-dr0")
    assert (status, err) == (0, "")
    assert max(map(len, out.splitlines())) <= 100
    text = " ".join(out.split())
    for phrase in (
        "eu868-dr5 yes 2 4 s 18 of 242 bytes 71.9 ms 183 bits",
        "eu868-dr0 no - - - - none",
        "raw 12000 6.33 253% - - - 253× the limit",
        "EMG sensor passes on spectra 3240",
        "simulated signals",
        "are estimates",
        "not checked against data sheets",
    ):
        assert phrase in text


def test_a_models_folder_stands_for_its_profile(cli, tmp_path):
    paper().save(tmp_path / "profile.json")
    assert "8 values in 48 bits" in cli("link", tmp_path, "--link", "ble").out


def test_inputs_can_be_changed_and_json_holds_them(cli, paper_file):
    changes = ["battery_mah=10", "send_ma=7", "eu868.duty_limit=0.1", "ble-dle.max_payload=100"]
    flags = [f"--set={each}" for each in changes]
    found = json.loads(cli("link", paper_file, "--json", "--link", "ble,eu868", *flags).out)
    assert (found["version"], found["sensor"]["battery_mah"]) == (1, 10)
    assert [each["link"]["send_ma"] for each in found["links"]] == [7, 7]
    assert (found["hop_link"]["send_ma"], found["hop_link"]["max_payload"]) == (4.8, 100)
    assert found["links"][1]["plan"]["batch"] == 1


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--link", "wifi"], "unknown link 'wifi'"),
        (["--set", "batery_mah=1"], "Did you mean 'battery_mah'"),
        (["--set", "battery_mah"], "write it as battery_mah=100"),
        (["--set", "battery_mah=nan"], "battery_mah must be a finite number"),
        (["--set", "ble.max_payload=3"], "max_payload must be from 6 to 255 bytes, got 3"),
        (["--set", "eu868-dr1.volts=2"], "add it to --link"),
        (["--batch", "0"], "batch must be from 1 to 255"),
        (["--instructions", "nan"], "instructions must be a finite number"),
        (["--instructions", "1e9"], "5.86 times a core of 64 MHz"),
        (["--rate", "500"], "need --recording"),
    ],
)
def test_mistakes_get_a_clear_error(cli, paper_file, flags, message):
    status, out, err = cli("link", paper_file, *flags)
    assert status != 0
    assert not out
    assert message in err


def test_a_recording_with_gaps_and_a_dead_channel_is_measured(cli, paper_file, recording):
    path, counts = recording
    samples = np.column_stack([counts[0], np.zeros(len(counts[0]))])
    samples[:300, 0] = np.nan
    np.savetxt(path, samples, "%g", ",", header="C3,BR", comments="")
    status, out, _ = cli("link", paper_file, "--recording", path, "--rate", 500)
    assert status == 0
    assert "40 s of quiet.csv; 100% of frames marked" in out


def test_a_real_recording_and_its_cmc_file(cli, real_data, tmp_path):
    (path,) = (real_data / "recordings/misleep").glob("*.mat")
    cli("encode", path, "--eeg", "EEG_P", "--emg", "EMG_DIFF", "-o", tmp_path / "mouse.cmc")
    found = json.loads(cli("link", tmp_path / "mouse.cmc", "--recording", path, "--json").out)
    assert found["recording"] == path.name
    rates = [found["links"][0][each]["traffic"]["bit_s"] for each in ("features", "flac", "raw")]
    assert 12 == rates[0] < rates[1] < rates[2] == 2 * 305 * 12
