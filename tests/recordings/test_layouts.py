"""Makers' layouts. The files in cases/ are synthetic, and most hold the same two signals."""

import json
import warnings
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from cmccodec import CodecError, FileReader, Notice
from cmccodec.recordings import open_recording, open_signals, text_file
from tests.recordings import writers

CASES = Path(__file__).parent / "cases"
FIRST_EEG, FIRST_EMG = [12.7, 5.0, -4.8], [44.1, 6.4, -32.5]
DATA = np.round(np.random.default_rng(0).normal(size=(2, 300)) * 50, 1)


def quietly(function, *arguments, **options):
    with warnings.catch_warnings(action="ignore", category=Notice):
        return function(*arguments, **options)


def saved(tmp_path, *lines):
    path = tmp_path / "export.txt"
    path.write_text("\r\n".join(lines) + "\r\n", encoding="utf-8", newline="")
    return path


def rows(*columns, separator="\t"):
    return [separator.join(map(str, row)) for row in zip(*columns, strict=True)]


def facts(recording):
    return [(each.name, each.kind, each.rate, each.unit) for each in recording.channels]


@pytest.mark.parametrize("block_size", [700, 1 << 19])
@pytest.mark.parametrize(
    ("name", "eeg", "emg", "n_samples"),
    [
        ("biopac-mat/export.mat", "EEG", "EMG", 1050),
        ("biopac-text/no_time.txt", "EEG", "EMG", 1050),
        ("biopac-text/samples_word.csv", "EEG", "EMG", 1050),
        ("biopac-text/time_min.txt", "EEG", "EMG", 1050),
        ("biopac-text/time_ms.txt", "EEG", "EMG", 1050),
        ("labchart-mat/export.mat", "EEG", "EMG", 1050),
        ("labchart-text/comment.txt", "EEG", "EMG", 1050),
        ("labchart-text/plain.txt", "EEG", "EMG", 1050),
        ("labchart-text/unit_rows.txt", "EEG", "EMG", 1050),
        ("spike2-mat/int16.mat", "C3", "EMG", 1050),
        ("spike2-text/channel_list.txt", "C3", "EMG", 1050),
        ("vicon/devices.csv", "C3", "EMG1", 864),
        ("vicon/with_trajectories.csv", "C3", "EMG1", 500),
        ("wfdb/rec.hea", "C3", "EMG", 1050),
        ("wfdb/rec.dat", "C3", "EMG", 1050),
    ],
)
def test_names_rates_and_microvolts(name, eeg, emg, n_samples, block_size, monkeypatch):
    monkeypatch.setattr(text_file, "_CHARACTERS_A_BLOCK", block_size)
    signals = open_signals(CASES / name)
    assert (signals.eeg.channels, signals.emg.channels) == ((eeg,), (emg,))
    assert (signals.eeg.rate, signals.emg.rate) == (250, 250)
    samples = np.vstack(signals.read())
    assert samples.shape == (2, n_samples)
    whole = np.vstack(open_signals(CASES / "biopac-mat/export.mat").read())
    np.testing.assert_allclose(samples[:, :3], [FIRST_EEG, FIRST_EMG], atol=0.07)
    np.testing.assert_allclose(samples, whole[:, :n_samples], atol=0.6)


@pytest.mark.parametrize(
    ("name", "rate", "n_samples", "kinds"),
    [
        ("event-rows/mind_monitor.csv", 256, 600, {"RAW_TP9": "eeg", "AUX_RIGHT": None}),
        ("header-names/biosppy.txt", 250, 1050, {"EMG": "emg"}),
        ("header-names/noraxon.mat", 250, 1050, {"BICEPS RT": "emg", "TRICEPS RT": "emg"}),
        (
            "header-names/opensignals.txt",
            1000,
            1050,
            dict.fromkeys(["I1", "I2", "O1", "O2"], "marker") | {"A1": "eeg", "A2": "emg"},
        ),
        ("header-with-equals/export.csv", None, 1050, {"EEG (ref=Cz)": "eeg", "EMG": "emg"}),
        ("ms-timestamps/loss_512hz.csv", 512, 1200, {"C3": "eeg", "EMG": "emg"}),
        ("ms-timestamps/loss_800hz.csv", 800, 1200, {"C3": "eeg", "EMG": "emg"}),
        ("pauses-lower-rate/muse_pauses.csv", 256, 74530, {"C3": "eeg", "EMG": "emg"}),
        ("pauses-lower-rate/stray_times.csv", 256, 1152, {"C3": "eeg", "EMG": "emg"}),
        ("vicon/numbered_pins.csv", 250, 500, {"1": None, "2": None, "EMG1": "emg"}),
        ("wfdb/one.hea", 250, 1050, {"0": None}),
        ("wrong-type/force_plate.csv", 250, 1050, {"Fz": "other", "EMG1": "emg"}),
        (
            "wrong-type/emotiv.csv",
            128,
            524,
            {"EEG.Counter": "counter", "EEG.Interpolated": "other", "EEG.FC5": "eeg"}
            | {"EEG.Battery": "other", "EMG": "emg"},
        ),
    ],
)
def test_channels_and_their_types(name, rate, n_samples, kinds):
    channels = quietly(open_recording, CASES / name).channels
    assert {each.name: each.kind for each in channels} == kinds
    assert {(each.rate, each.n_samples) for each in channels} == {(rate, n_samples)}


@pytest.mark.parametrize(
    ("name", "channel", "bits", "first"),
    [
        ("header-names/opensignals.txt", "A1", 10, [525, 517]),
        ("header-names/biosppy.txt", "EMG", 12, [2092, 2054]),
        ("header-names/noraxon.mat", "BICEPS RT", None, [12.744, 4.996]),
        ("event-rows/mind_monitor.csv", "RAW_TP9", None, [798, 791]),
        ("openbci-zero-row/export.txt", "EXG Channel 0", 24, [1001.89, 999.14]),
    ],
)
def test_first_values_and_depth(name, channel, bits, first):
    signals = quietly(open_signals, CASES / name, eeg=[channel], emg=[])
    samples = signals.read()[0][0]
    assert (signals.eeg.adc_bits, samples[:2].tolist()) == (bits, first)
    assert np.isfinite(samples).all()


def test_comments_and_event_rows_become_annotations():
    assert open_recording(CASES / "labchart-text/comment.txt").annotations == ((2.4, 0, "grip"),)
    assert open_recording(CASES / "event-rows/mind_monitor.csv").annotations == (
        (101 / 256, 0, "/muse/elements/blink"),
        (351 / 256, 0, "/muse/elements/blink"),
    )


def test_an_sd_card_is_refused_by_name():
    with pytest.raises(CodecError, match="hexadecimal data from an OpenBCI SD card"):
        open_recording(CASES / "openbci-sd/OBCI_01.TXT")


def test_a_force_is_never_taken_for_the_eeg(cli, tmp_path):
    command = ["encode", CASES / "wrong-type/force_plate.csv", "-o", tmp_path / "a.cmc"]
    assert "Name one with --eeg" in cli(*command).err
    assert "'Fz' is used as EEG, but is in N" in cli(*command, "--eeg", "Fz (N)").err


@pytest.mark.parametrize("decimal_mark", ".,")
@pytest.mark.parametrize("leading", [0, 1, 2])
def test_labchart_blocks_keep_their_own_range_and_date(leading, decimal_mark, tmp_path, cli):
    def block(day, emg_range, emg_scale, part):
        columns = [["1/1/2024"] * 150, np.arange(150) / 100][2 - leading :]
        samples = rows(*columns, DATA[0, part], np.round(DATA[1, part] * emg_scale, 4))
        samples[50] += "\t#* grip #2 left"
        header = ["Interval=\t10 ms", f"ExcelDateTime=\t{day}", "ChannelTitle=\tC3\tEMG"]
        lines = [*header, f"Range=\t200.0 µV\t{emg_range}", *samples]
        return [line.replace(".", decimal_mark) for line in lines]

    first, second = (
        block(45292.5, "2 mV", 1e-3, np.s_[:150]),
        block(45292.75, "500 µV", 1, np.s_[150:]),
    )
    with pytest.warns(Notice, match="2 blocks are joined"):
        signals = open_signals(path := saved(tmp_path, *first, *second))
    np.testing.assert_allclose(np.vstack(signals.read()), np.insert(DATA, 150, np.nan, axis=1))
    assert [(each.onset, each.text) for each in signals.annotations] == [
        (onset, text) for onset in (0.5, 2.01) for text in ("grip", "left")
    ]
    cli("encode", path, "--segment", 1, "-o", tmp_path / "a.cmc")
    frames = list(FileReader(tmp_path / "a.cmc"))
    assert ["missing" in frame.quality for frame in frames] == [False, True, False]
    assert frames[0].time == datetime(2024, 1, 1, 12)
    assert frames[2].time == datetime(2024, 1, 1, 18, 0, 0, 490_000)


def test_labchart_mat_with_two_rates_an_empty_channel_and_integers(tmp_path):
    counts = np.arange(900, dtype=np.int16)
    variables = {
        "data": counts,
        "datastart": [[1, 301], [101, 501], [-1, -1]],
        "dataend": [[100, 500], [300, 900], [-1, -1]],
        "samplerate": [[100, 100], [200, 200], [0, 0]],
        "titles": ["C3 ", "EMG", "off"],
        "unittext": ["V"],
        "unittextmap": [[1, 1], [1, 1], [-1, -1]],
        "scaleunits": [[1e-6, 1e-6], [2e-6, 4e-6], [0, 0]],
        "scaleoffset": [[0, 0], [-100, 0], [0, 0]],
        "tickrate": [200, 200],
        "com": [[-1, 2, 100, 1, 1]],
        "comtext": ["grip"],
    }
    scipy.io.savemat(tmp_path / "a.mat", variables, format="4")
    with pytest.warns(Notice, match="2 blocks"):
        signals = open_signals(tmp_path / "a.mat")
    eeg, emg = signals.read()
    np.testing.assert_allclose(eeg[0], np.r_[:100, np.nan, 300:500])
    np.testing.assert_allclose(emg[0], np.r_[0:400:2, np.nan, np.nan, 2000:3600:4])
    assert signals.annotations == ((1.51, 0, "grip"),)


def test_biopac_dates_and_slower_channels(tmp_path):
    header = ["a.acq", "Recording on: 2025-02-21 11:05:38.634", "0,5 msec/sample", "2 channels"]
    header += ["EMG (5 - 250 Hz)", "mV", "C3", "", "sec\tCH1\tCH2\t", "\t300\t75\t"]
    path = saved(tmp_path, *header, *rows(np.arange(300) / 2000, *DATA))
    assert facts(open_recording(path))[0] == ("EMG (5 - 250 Hz)", "emg", 2000, "mV")
    assert open_recording(path).start == datetime(2025, 2, 21, 11, 5, 38, 634_000)
    with pytest.raises(CodecError, match=r"'C3'.*more slowly.*\.acq"):
        open_signals(path)


def test_spike2_text_has_the_summarys_rate_its_pauses_and_its_markers(tmp_path):
    summary = [
        '"1"\t"Waveform"\t"C3"\t" volt"\t256\t255.754476\t1\t0',
        '"31"\t"Marker"\t"Keyboard"',
    ]
    lines = ['"INFORMATION"', '"a.smr"', "", '"SUMMARY"', *summary, "", '"CHANNEL"\t"1"']
    lines += ['"Waveform"', '"No comment"', '"C3"', "", '" volt"\t256']
    lines += ['"START"\t0.00000\t0.00391', *rows(DATA[0, :100]), '"GAP"']
    lines += ['"START"\t0.78200\t0.00391', *rows(DATA[0, 100:]), "", '"CHANNEL"\t"31"']
    lines += ['"Marker"', '"No comment"', '"Keyboard"', "", '0.50000\t"g???"\t103\t0\t0\t0']
    with pytest.warns(Notice, match="paused"):
        signals = open_signals(saved(tmp_path, *lines))
    assert signals.eeg.rate == 255.7545
    np.testing.assert_allclose(signals.read()[0][0], np.insert(DATA[0] * 1e6, 100, [np.nan] * 100))
    assert signals.annotations == ((pytest.approx(0.5), 0, "Keyboard g"),)


def test_spike2_mat_floats_are_scaled_already_and_channels_start_apart(tmp_path):
    def channel(title, values, start):
        fields = {"interval": 0.004, "scale": 0.3, "offset": 2.0, "units": "uV", "start": start}
        return {"title": title, "length": len(values), "values": values, **fields}

    codes = np.array([[103, 0, 0, 0], [2, 0, 0, 0]], np.uint8)
    variables = {
        "a": channel("C3", DATA[0], 10.0),
        "b": channel("EMG", DATA[1], 10.003),
        "c": channel("EMG late", DATA[1], 10.1),
        "keys": {"title": "Keyboard", "length": 2, "times": [10.2, 10.4], "codes": codes},
        "file": {"name": "a.smr", "start": [2024.0, 2, 1, 9, 30, 5.5]},
    }
    scipy.io.savemat(tmp_path / "a.mat", variables)
    signals = open_signals(tmp_path / "a.mat")
    expected = [*DATA, np.r_[[np.nan] * 25, DATA[1, :-25]]]
    np.testing.assert_array_equal(np.vstack(signals.read()), expected)
    assert [each.text for each in signals.annotations] == ["Keyboard g", "Keyboard 02"]
    assert signals.annotations[0].onset == pytest.approx(0.2)
    assert signals.start == datetime(2024, 2, 1, 9, 30, 15, 500_000)


def test_vicon_events_count_from_the_first_exported_frame(tmp_path):
    lines = ["Events", "100", "Subject,Context,Name,Time (s),Description"]
    lines += ["S,Left,Foot Strike,2.25,The instant", "", "Devices", "1000", ",,Myon EMG - Voltage,"]
    lines += ["Frame,Sub Frame,TA,GM", ",,V,V"]
    lines += rows(201 + np.arange(300) // 10, np.arange(300) % 10, *DATA, separator=",")
    recording = open_recording(saved(tmp_path, *lines))
    assert facts(recording) == [("TA", "emg", 1000, "V"), ("GM", "emg", 1000, "V")]
    assert recording.annotations == ((0.25, 0, "Left Foot Strike"),)


def test_opensignals_with_two_devices_and_a_loss(tmp_path):
    def device(position, sensor):
        stated = {"position": position, "device name": "AB"[position], "sampling rate": 1000}
        stated |= {"column": ["nSeq", "DI", "CH1"], "label": ["CH1"], "sensor": [sensor]}
        return stated | {"resolution": [16], "date": "2018-7-5", "time": "9:29:43.249"}

    header = json.dumps({"b": device(1, "EMGBITREV"), "a": device(0, "EEG")})
    kept = np.r_[:100, 103:300]
    body = rows(kept, 0 * kept, DATA[0, kept], kept, 0 * kept, DATA[1, kept])
    path = saved(tmp_path, "# OpenSignals Text File Format. Version 1", f"# {header}", *body)
    with pytest.warns(Notice, match="3 sample"):
        signals = open_signals(path)
    assert (signals.eeg.channels, signals.emg.channels) == (("A/CH1",), ("B/CH1",))
    np.testing.assert_array_equal(np.vstack(signals.read())[:, kept], DATA[:, kept])
    assert signals.start == datetime(2018, 7, 5, 9, 29, 43, 249_000)


def test_noraxon_text(tmp_path):
    keys = '"type","name","begin_time","frequency","units","measurement_date"'
    values = '"signal","LT TIB.ANT.",1.00000,2000,"uV","2025-08-26T17:29:12.325+07:00"'
    body = rows(1 + np.arange(300) / 2000, DATA[1], separator=",")
    recording = open_recording(saved(tmp_path, keys, values, "", '"time","value"', *body))
    assert facts(recording) == [("LT TIB.ANT.", "emg", 2000, "µV")]
    assert recording.start.isoformat() == "2025-08-26T17:29:13.325000+07:00"


def test_noraxon_records(tmp_path):
    signals = {
        "signal_1": {"name": "BICEPS RT", "units": "uV", "frequency": 2000, "data": DATA[0]},
        "signal_2": {"name": "Elbow", "units": "deg", "frequency": 100, "data": DATA[1, :15]},
    }
    record = {"info": {"record_name": "a"}, "movements": {"sources": {"signals": signals}}}
    scipy.io.savemat(tmp_path / "a.mat", {"record_2024": record})
    found = facts(open_recording(tmp_path / "a.mat"))
    assert found == [("BICEPS RT", "emg", 2000, "µV"), ("Elbow", "other", 100, "deg")]


@pytest.mark.parametrize(
    "header",
    [
        ["title:a, sampling rate:eeg_128;mot_32", "EEG.Counter,EEG.Interpolated,EEG.AF3,CQ.AF3"],
        ["title:a, sampling:128, labels:COUNTER INTERPOLATED AF3 CQ_AF3, chan:4, units:emotiv"],
    ],
)
def test_what_emotiv_interpolated_is_missing(header, tmp_path):
    order = np.arange(300)
    body = rows(order % 128, 1 * (order == 70), DATA[0], 4 + 0 * order, separator=",")
    signals = open_signals(saved(tmp_path, *header, *body))
    assert (len(signals.eeg.channels), signals.eeg.rate) == (1, 128)
    np.testing.assert_array_equal(signals.read()[0][0], np.where(order == 70, np.nan, DATA[0]))


class TestTrials:
    path = CASES / "fieldtrip-trials/trials.mat"

    def test_trials_are_no_channels(self):
        signals = open_signals(self.path)
        assert (signals.eeg.channels, signals.emg.channels) == (("C3",), ("EMG",))
        stored = scipy.io.loadmat(self.path, simplify_cells=True)["data"]["trial"]
        for times, trial in zip(signals.trials, stored, strict=True):
            np.testing.assert_array_equal(np.vstack(signals.read(*times)), trial)
        assert np.isnan(signals.read()[0]).sum() == 2

    def test_each_is_encoded_as_if_it_were_alone(self, cli, tmp_path):
        flags = ["--segment", 3, "--hop", 1, "--mains", 50, "-o", tmp_path / "a.cmc"]
        assert cli("encode", self.path, *flags).err == ""
        frames = list(FileReader(tmp_path / "a.cmc"))
        assert [(each.run, each.start) for each in frames] == [(i // 2, i % 2) for i in range(6)]
        last = scipy.io.loadmat(self.path, simplify_cells=True)["data"]["trial"][2]
        writers.npz(tmp_path / "last.npz", last, 250)
        cli("encode", tmp_path / "last.npz", *flags)
        alone = [frame.values.tolist() for frame in FileReader(tmp_path / "a.cmc")]
        assert alone == [frame.values.tolist() for frame in frames[4:]]

    def test_a_segment_must_fit_in_a_trial(self, cli, tmp_path):
        errors = cli("encode", self.path, "--segment", 5, "-o", tmp_path / "a.cmc").err
        assert "longest trial of trials.mat lasts 4 s" in errors

    @pytest.mark.parametrize("name", ["a-epo.fif", "a.set", "a.mat"])
    def test_epochs(self, name, tmp_path):
        import mne

        trials, path = np.moveaxis(DATA.reshape(2, 3, 100), 1, 0), tmp_path / name
        info = mne.create_info(["C3", "EMG"], 100, ["eeg", "emg"])
        epochs = mne.EpochsArray(trials * 1e-6, info, verbose="error")
        if name.endswith(".fif"):
            epochs.save(path, verbose="error")
        else:
            epochs.export(path.with_suffix(".set"), verbose="error")
            path.with_suffix(".set").rename(path)
        signals = open_signals(path)
        read = [np.vstack(signals.read(*times)) for times in signals.trials]
        np.testing.assert_allclose(read, trials, atol=1e-4)

    def test_a_cell_of_trials_is_refused(self, tmp_path):
        trials = np.empty(2, object)
        trials[:] = [DATA, DATA[:, :200]]
        scipy.io.savemat(tmp_path / "a.mat", {"trials": trials, "fs": 100})
        with pytest.raises(CodecError, match="like epochs"):
            open_recording(tmp_path / "a.mat")


@pytest.mark.parametrize(
    ("spell", "start"),
    [
        (lambda t: 1.7e9 + t, datetime(2023, 11, 14, 22, 13, 20, tzinfo=UTC)),
        (lambda t: f"2024-02-01 13:05:{t:06.3f}", datetime(2024, 2, 1, 13, 5)),
        (
            lambda t: f"2024-02-01T13:05:{t:06.3f}+05:30",
            datetime(2024, 2, 1, 13, 5, tzinfo=timezone(timedelta(hours=5.5))),
        ),
        (lambda t: 45323.5 + t / 86400, datetime(2024, 2, 1, 12)),
        (lambda t: f"01/02/2024 13:05:{t:06.3f}", None),
        (lambda t: f"1970-01-01 00:00:{t:06.3f}", None),
        (lambda t: 5000 + t, None),
    ],
)
def test_the_start_of_a_time_column(spell, start, tmp_path):
    columns = {"time": [spell(i / 100) for i in range(300)], "C3": DATA[0]}
    found = open_signals(writers.table(tmp_path / "a.csv", columns)).start
    assert (found and found.isoformat()) == (start and start.isoformat())


@pytest.mark.parametrize(
    "change", [("Frame,", "FRAME,"), (",,N,V,V", "\n,,N,V,V"), ("Dev", "sep=,\nDev")]
)
def test_a_vicon_export_that_a_spreadsheet_touched(change, tmp_path):
    original = CASES / "vicon/with_trajectories.csv"
    path = saved(tmp_path, *original.read_text().replace(*change).splitlines())
    np.testing.assert_array_equal(open_signals(path).read(), open_signals(original).read())


def test_labchart_times_must_agree_with_its_interval(tmp_path):
    header = ["Interval=\t0.001 s", "ChannelTitle=\tC3\tEMG"]
    with pytest.raises(CodecError, match=r"step by 0\.004 s"):
        open_recording(saved(tmp_path, *header, *rows(np.arange(300) / 250, *DATA)))
    blank = [""] * 100 + DATA[1, 100:].tolist()
    signals = open_signals(saved(tmp_path, *header, *rows(np.arange(300) / 1000, DATA[0], blank)))
    np.testing.assert_array_equal(signals.read()[0], DATA[:1])


def test_a_labchart_channel_without_a_title_shifts_no_other(tmp_path):
    header = ["Interval=\t0.004 s", "ChannelTitle=\tEEG\t", "Range=\t200 µV\t2 mV"]
    for times in ([], [np.arange(300) / 250]):
        path = saved(tmp_path, *header, *rows(*times, *DATA))
        assert facts(open_recording(path)) == [("EEG", "eeg", 250, "µV"), ("1", None, 250, "mV")]
        np.testing.assert_allclose(open_signals(path).read()[0], DATA[:1])
        with pytest.raises(CodecError, match="1 titles above"):
            open_recording(saved(tmp_path, *header[:2], *rows(*times, *DATA)))


BIOPAC = ["4 msec/sample", "2 channels", "EEG", "uV", "EMG", "uV"]
LABCHART = ["Interval=\t0.004 s", "ChannelTitle=\tEEG\tEMG"]


@pytest.mark.parametrize(
    ("header", "order"),
    [
        (LABCHART, [np.arange(300) / 250]),
        ([*BIOPAC, "milliSec\tCH1\tCH2"], [np.arange(300) * 4]),
        (
            ["Devices", "250", "\t\tAmp", "Frame\tSub Frame\tEEG\tEMG", "\t\tuV\tuV"],
            np.divmod(np.arange(35, 335), 5),
        ),
    ],
)
def test_rows_cut_out_of_an_export_leave_a_gap(header, order, tmp_path):
    body = rows(*order, *DATA)
    path = saved(tmp_path, *header, *body[:101], *body[118:])
    with pytest.warns(Notice, match="17 sample.s. are missing in 1 gap"):
        samples = np.vstack(open_signals(path).read())
    expected = DATA.copy()
    expected[:, 101:118] = np.nan
    np.testing.assert_allclose(samples, expected)
    assert open_signals(path, ignore_times=True).duration == 283 / 250


def test_a_gap_in_a_later_labchart_block_is_told(tmp_path):
    body = rows(np.arange(300) / 250, *DATA)
    path = saved(tmp_path, *LABCHART, *body, *LABCHART, *body[:101], *body[118:])
    with pytest.warns(Notice) as told:
        assert np.isnan(open_signals(path).read()[0]).sum() == 18
    assert any("17 sample(s) are missing" in str(each.message) for each in told)


def test_biopac_with_spaces_and_cut_short(tmp_path):
    body = rows(np.arange(300) / 250, *DATA, separator=" ")
    header = [*BIOPAC, "sec CH1 CH2", " 300 300"]
    samples = open_signals(saved(tmp_path, *header, *body)).read()
    np.testing.assert_allclose(np.vstack(samples), DATA)
    with pytest.warns(Notice, match="announce 300 samples, but 200 follow"):
        open_recording(saved(tmp_path, *header, *body[:200]))


def test_times_of_six_digits_lose_nothing_as_they_grow_coarse(tmp_path):
    times = [f"{time:g}" for time in 1000 + np.arange(-140_000, 3000) / 512]
    path = saved(tmp_path, "time\tEMG", *(f"{time}\t1" for time in times))
    signals = open_signals(path, rate=512)
    assert np.isfinite(signals.read()[1]).sum() == signals.duration * 512 == len(times)


def test_biosppy_labels_between_spaces_above_a_blank_line(tmp_path):
    header = ["# Simple Text Format", "# Sampling Rate (Hz):= 250", "# Labels:= EEG EMG"]
    recording = open_recording(saved(tmp_path, *header, "", *rows(*DATA)))
    assert facts(recording) == [("EEG", "eeg", 250, None), ("EMG", "emg", 250, None)]


def cell(*arrays):
    cells = np.empty(len(arrays), object)
    for at, array in enumerate(arrays):
        cells[at] = array
    return cells


def test_fieldtrip_goes_by_its_times_and_its_order_of_dimensions(tmp_path):
    path, times = tmp_path / "data.mat", np.arange(300) / 250
    data = {"trial": cell(DATA, DATA), "time": cell(times, times), "label": cell("C3", "EMG")}
    scipy.io.savemat(path, {"data": data | {"fsample": 1000}})
    with pytest.warns(Notice, match="`fsample` is 1000 Hz, but by its `time` the rate is 250 Hz"):
        assert open_signals(path).eeg.rate == 250
    data |= {"trial": np.stack([DATA.T, DATA.T]), "time": times, "fsample": []}
    scipy.io.savemat(path, {"data": data | {"dimord": "rpt_time_chan"}})
    np.testing.assert_allclose(np.vstack(open_signals(path).read(0, 1.2)), DATA)
    scipy.io.savemat(path, {"data": data})
    with pytest.raises(CodecError, match="not stored as channels by samples"):
        open_signals(path)


def test_cells_that_may_be_trials_are_not_silently_channels(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"eeg": cell(*DATA), "emg": cell(*DATA), "fs": 250})
    with pytest.warns(Notice, match="cells of 'eeg' and 'emg' .* if they are trials"):
        open_recording(tmp_path / "a.mat")


def test_spike2_integers_are_scaled_without_a_start_too(tmp_path):
    channel = {"title": "EMG", "interval": 0.004, "scale": 0.5, "offset": 1.0, "length": 300}
    scipy.io.savemat(tmp_path / "a.mat", {"Ch1": channel | {"values": np.arange(300, dtype="i2")}})
    np.testing.assert_allclose(open_signals(tmp_path / "a.mat").read()[1][0, :3], [1, 1.5, 2])


@pytest.mark.parametrize(
    ("name", "spell"),
    [
        ("Time (h)", lambda seconds: f"{seconds / 3600:.9f}"),
        ("time_hours", lambda seconds: f"{seconds / 3600:.9f}"),
        ("timestamp", lambda seconds: 638_449_344 * 10**9 + round(seconds * 1e7)),
        ("timestamp", lambda seconds: 133_537_248 * 10**9 + round(seconds * 1e7)),
    ],
)
def test_times_in_hours_or_ticks(name, spell, tmp_path):
    times = list(map(spell, (np.arange(300) / 256).tolist()))
    recording = open_recording(saved(tmp_path, f"{name}\tC3\tEMG", *rows(times, *DATA)))
    assert {(each.rate, each.n_samples) for each in recording.channels} == {(256, 300)}
    assert recording.start is None


def test_a_rate_that_changes_is_told(tmp_path):
    times = np.cumsum(np.repeat([1 / 500, 1 / 400], [2000, 1000])).round(4)
    with pytest.warns(Notice, match="the rate changes, between 400 and 500 Hz"):
        open_recording(saved(tmp_path, "time\tEMG", *rows(times, np.ones(3000))))
