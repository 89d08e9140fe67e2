"""The formats that another library reads, checked against that library or an independent one."""

import struct
import warnings
from datetime import datetime

import numpy as np
import pytest

from cmccodec import CodecError, Notice
from cmccodec.recordings import open_recording, open_signals

DATA = np.round(np.random.default_rng(0).normal(size=(2, 600)) * 50, 1)


def read_alone(path, name, seconds=0.37):
    """One channel's rate and samples, read in blocks."""
    with warnings.catch_warnings(action="ignore", category=Notice):
        signals = open_signals(path, eeg=[], emg=[name])
    return signals.emg.rate, np.hstack([emg[0] for _, emg in signals.blocks(seconds)])


def test_spike2_equals_neo(real_data):
    import neo

    path = real_data / "recordings/spike2/motor_units.smr"
    expected = neo.io.Spike2IO(str(path), try_signal_grouping=False).read_segment().analogsignals
    channels = open_recording(path).channels
    assert [each.unit for each in channels] == ["µV", "L/s", "L", "%"]
    for channel, signal in zip(channels, expected, strict=True):
        rate, samples = read_alone(path, channel.name)
        assert rate == pytest.approx(float(signal.sampling_rate))
        np.testing.assert_allclose(samples, signal.magnitude[:, 0], rtol=1e-6, atol=1e-7)
    assert read_alone(path, "DIA SMU")[1][0] == pytest.approx(-61.34, abs=0.005)


def write_smr(path, blocks, markers):
    """A version 6 file of one waveform, in `blocks` of (tick, samples), and a marker channel."""

    def channel(title, kind, first_block, n_blocks):
        links = struct.pack("<hiiih", 0, -1, first_block, first_block, n_blocks).ljust(26, b"\0")
        return links + struct.pack("<72piih10pfBx", b"", 0, 100, 0, title, 1000, kind)

    header = struct.pack("<h10s8shhhih", 6, b"(C) CED 87", b"", 10, 1, 0, 1024, 2).ljust(44, b"\0")
    header += struct.pack("<d6BH", 1e-6, 50, 5, 30, 9, 1, 2, 2024)
    scale = struct.pack("<ff6ph", 6553.6, 0.5, b"uV", 1)
    heads = channel(b"EMG", 1, 2048, len(blocks)) + scale + channel(b"Keyboard", 5, 1024, 1)
    body = struct.pack("<iiiihh", -1, -1, markers[0][0], markers[-1][0], 2, len(markers))
    body = (body + b"".join(struct.pack("<ii", *marker) for marker in markers)).ljust(1024, b"\0")
    for i, (tick, samples) in enumerate(blocks):
        last = tick + 100 * (len(samples) - 1)
        block = struct.pack("<iiiihh", -1, 3072 + 1024 * i, tick, last, 1, len(samples))
        body += (block + samples.astype("<i2").tobytes()).ljust(1024, b"\0")
    path.write_bytes(header.ljust(512, b"\0") + heads.ljust(512, b"\0") + body)


def test_spike2_pauses_markers_and_start(tmp_path):
    counts = np.arange(1000)
    blocks = [(0, counts[:370]), (37_000, counts[370:700]), (100_000, counts[700:])]
    write_smr(tmp_path / "a.smr", blocks, [(20_000, ord("g")), (80_000, 1)])
    expected = np.insert(counts + 0.5, 700, [np.nan] * 300)
    np.testing.assert_allclose(read_alone(tmp_path / "a.smr", "EMG")[1], expected, rtol=1e-6)
    with pytest.warns(Notice, match="paused"):
        recording = open_recording(tmp_path / "a.smr")
    assert recording.annotations == ((0.2, 0, "Keyboard g"), (0.8, 0, "Keyboard 01"))
    assert recording.start == datetime(2024, 2, 1, 9, 30, 5, 500_000)


@pytest.mark.parametrize("name", ["r42_test.acq", "nojournal-5.0.1-c.acq"])
def test_acqknowledge_equals_bioread(name, real_data):
    import bioread

    path = real_data / "recordings/biopac" / name
    for channel in bioread.read_file(str(path)).channels:
        rate, samples = read_alone(path, channel.name)
        scale = {"mV": 1e3, "Volts": 1e6}.get(channel.units, 1)
        assert rate == channel.samples_per_second
        np.testing.assert_allclose(samples, channel.data * scale)


def test_c3d_equals_ezc3d(real_data):
    import ezc3d

    path = real_data / "recordings/c3d/markers_analogs.c3d"
    oracle = ezc3d.c3d(str(path))
    signals = open_signals(path)
    assert list(signals.emg.channels) == oracle["parameters"]["ANALOG"]["LABELS"]["value"]
    assert signals.emg.rate == 2000
    np.testing.assert_allclose(signals.read()[1], oracle["data"]["analogs"][0] * 1e6, rtol=1e-6)


def test_c3d_forces_and_events(tmp_path):
    import ezc3d

    file = ezc3d.c3d()
    point, analog = file["parameters"]["POINT"], file["parameters"]["ANALOG"]
    point["RATE"]["value"], point["LABELS"]["value"] = [100], ["wrist"]
    analog["RATE"]["value"], analog["LABELS"]["value"] = [1000], ["Fz", "EMG1"]
    analog["UNITS"]["value"] = ["N", "mV"]
    file["data"]["points"], file["data"]["analogs"] = np.ones((4, 1, 60)), DATA[np.newaxis]
    file["header"]["points"]["first_frame"] = 100
    file.add_event([0, 1.25], "Left", "Foot Strike")
    file.add_event([0, 1.5], "Right", "Foot Off")
    file.write(str(tmp_path / "a.c3d"))
    signals = open_signals(tmp_path / "a.c3d")
    assert (signals.eeg, signals.emg.channels) == (None, ("EMG1",))
    np.testing.assert_allclose(signals.read()[1], 1000 * DATA[1:], rtol=1e-6)
    assert signals.annotations == ((0.25, 0, "Left Foot Strike"), (0.5, 0, "Right Foot Off"))


@pytest.mark.parametrize("sample_format", ["16", "212"])
def test_wfdb_with_two_rates_a_date_and_annotations(sample_format, tmp_path):
    import wfdb

    wfdb.wrsamp(
        "a",
        fs=250,
        units=["uV", "mV"],
        sig_name=["C3", "EMG"],
        e_p_signal=[DATA[0, :200], DATA[1] / 1000],
        samps_per_frame=[1, 3],
        fmt=[sample_format] * 2,
        adc_gain=[10, 10_000],
        baseline=[3, -7],
        base_datetime=datetime(2024, 2, 1, 9, 30),
        write_dir=str(tmp_path),
    )
    wfdb.wrann("a", "atr", np.array([125]), ['"'], aux_note=["grip"], write_dir=str(tmp_path))
    signals = open_signals(tmp_path / "a.hea")
    assert (signals.eeg.rate, signals.emg.rate) == (250, 750)
    assert (signals.start, signals.annotations) == (
        datetime(2024, 2, 1, 9, 30),
        ((0.5, 0, "grip"),),
    )
    np.testing.assert_allclose(read_alone(tmp_path / "a.hea", "EMG", 0.101)[1], DATA[1], atol=1e-9)
    (tmp_path / "a.dat").unlink()
    with pytest.raises(CodecError, match=r"missing: a\.dat"):
        open_recording(tmp_path / "a.hea")


def test_a_real_workbook_equals_openpyxl(real_data):
    import openpyxl

    path = real_data / "recordings/vicon/analogs.xlsx"
    cells = list(openpyxl.load_workbook(path).active.iter_rows(min_row=6, values_only=True))
    signals = open_signals(path)
    assert (signals.emg.channels, signals.emg.rate) == (("A", "B"), 2000)
    np.testing.assert_array_equal(signals.read()[1], np.array(cells)[:, 2:].T * 1e6)


def test_sheets_add_channels_but_never_repeat_them(tmp_path):
    import openpyxl

    book = openpyxl.Workbook()
    book.active.append(["Session notes"])
    for title, name, rate, values in [
        ("brain", "C3", 250, DATA[0, :300]),
        ("muscle", "EMG", 500, DATA[1]),
        ("second trial", "C3", 250, DATA[1]),
    ]:
        sheet = book.create_sheet(title)
        for row in [("time (s)", name), *zip(np.arange(600) / rate, values, strict=False)]:
            sheet.append(row)
    book.save(tmp_path / "a.xlsx")
    with pytest.warns(Notice, match="'second trial' repeats"):
        eeg, emg = open_signals(tmp_path / "a.xlsx").read()
    assert (eeg[0].tolist(), emg[0].tolist()) == (DATA[0, :300].tolist(), DATA[1].tolist())


@pytest.mark.parametrize(
    ("name", "start", "cause"),
    [
        ("a.nwb", b"\x89HDF\r\n", "NWB.*EDF or NPZ"),
        ("a.h5", b"\x89HDF\r\n", "HDF5"),
        ("a.smrx", b"S64", "64-bit.*32-bit"),
        ("a.adicht", b"\0\0", "LabChart.*MAT or text"),
        ("a.xls", b"\xd0\xcf\0\0", "spreadsheet.*xlsx"),
        ("a.smr", b"\0\1", "Spike2"),
        ("a.acq", b"\0\1", "AcqKnowledge"),
        ("a.c3d", b"\0\1", "C3D"),
        ("a.hea", b"\0\1", "WFDB"),
        ("a.xlsx", b"\0\1", "Excel"),
    ],
)
def test_a_refusal_names_the_format(name, start, cause, tmp_path):
    (tmp_path / name).write_bytes(start + bytes(range(256)) * 4)
    with pytest.raises(CodecError, match=cause):
        open_recording(tmp_path / name)


def test_wfdb_segments_and_channels_in_any_order(tmp_path):
    import wfdb

    signals = {"units": ["uV"] * 2, "sig_name": ["EMG1", "EMG2"], "fmt": ["16"] * 2}
    signals |= {"adc_gain": [10] * 2, "baseline": [0] * 2, "write_dir": str(tmp_path)}
    for name, part in (("a", DATA[:, :200]), ("b", DATA[:, 200:])):
        wfdb.wrsamp(name, fs=250, p_signal=part.T, **signals)
    (tmp_path / "both.hea").write_text("both/2 2 250 600\na 200\nb 400\n")
    np.testing.assert_allclose(open_signals(tmp_path / "both.hea").read()[1], DATA)
    turned = open_signals(tmp_path / "a.hea", emg=["EMG2", "EMG1"]).read(0.2, 0.4)[1]
    np.testing.assert_allclose(turned, DATA[::-1, 50:100])
