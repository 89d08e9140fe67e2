"""A recording's date and time reach its frames, and none is ever made up."""

import datetime as dt

import edfio
import pytest

from cmccodec import FileReader, Notice
from cmccodec.recordings import open_recording
from tests.recordings import writers

START = dt.datetime(2024, 2, 1, 9, 30, 5)
SEGMENT = dt.timedelta(seconds=4)


@pytest.fixture
def times(cli, tmp_path):
    def encode(path, *flags):
        assert cli("encode", path, *flags, "-o", tmp_path / "a.cmc").status == 0
        return [frame.time and frame.time.isoformat() for frame in FileReader(tmp_path / "a.cmc")]

    return encode


def every_segment_from(start):
    return [(start + i * SEGMENT).isoformat() for i in range(3)]


def dated_edf(path, simulated, start, **options):
    recording = edfio.Recording(startdate=start.date())
    writers.edf(path, simulated, 500, recording=recording, starttime=start.time(), **options)
    return path


@pytest.mark.parametrize("bdf", [False, True])
def test_an_edf_start_has_no_zone(bdf, simulated, times, tmp_path):
    start = START.replace(microsecond=250_000)
    path = dated_edf(tmp_path / "a.edf", simulated, start, bdf=bdf, annotations=[])
    assert times(path) == every_segment_from(start)


def test_flags_replace_the_start_or_leave_it_out(simulated, times, cli, tmp_path):
    path = dated_edf(tmp_path / "a.edf", simulated, START)
    for given in ("2025-06-01T08:00:00+02:00", "2025-06-01 08:00"):
        expected = every_segment_from(dt.datetime.fromisoformat(given))
        assert times(path, "--start-time", given) == expected
    assert times(path, "--no-time") == [None] * 3
    assert "write the date and time" in cli("encode", path, "--start-time", "2025-06-01").err


@pytest.mark.parametrize(
    "stored",
    [
        b"Startdate X".ljust(80) + b"23.09.25",
        b"Startdate 01-JAN-1985".ljust(80) + b"01.01.85",
        b"Startdate 01-JAN-2000".ljust(80) + b"01.01.00",
        b"Startdate 14-MAR-1924".ljust(80) + b"14.03.24",
        b"".ljust(80) + b"00.00.00",
    ],
)
def test_hidden_and_placeholder_dates_are_none(stored, simulated, tmp_path):
    path = dated_edf(tmp_path / "a.edf", simulated, START)
    path.write_bytes(path.read_bytes()[:88] + stored + path.read_bytes()[176:])
    assert open_recording(path).start is None


def test_fif_is_in_utc_unless_it_was_anonymised(simulated, times, tmp_path):
    import mne

    info = mne.create_info(writers.NAMES, 500, ["eeg", "emg"])
    raw = mne.io.RawArray(simulated * 1e-6, info, first_samp=2000, verbose="error")
    raw.set_meas_date(START.replace(tzinfo=dt.UTC)).save(tmp_path / "a_raw.fif", verbose="error")
    assert times(tmp_path / "a_raw.fif") == every_segment_from(raw.info["meas_date"] + SEGMENT)
    raw.anonymize(daysback=1000, verbose="error").save(tmp_path / "b_raw.fif", verbose="error")
    assert times(tmp_path / "b_raw.fif") == [None] * 3


@pytest.mark.parametrize(
    ("date", "after"), [(",20240201100000000000", "2024-02-01T10:00:02"), ("", None)]
)
def test_after_a_break_the_time_is_the_files_or_none(date, after, simulated, times, tmp_path):
    writers.brainvision(tmp_path / "a.vhdr", simulated, 500)
    with (tmp_path / "a.vmrk").open("a") as file:
        file.write(
            f"Mk1=New Segment,,1,1,0,20240201093005000000\nMk2=New Segment,,3001,1,0{date}\n"
        )
    with pytest.warns(Notice, match="paused"):
        assert open_recording(tmp_path / "a.vhdr").start == START
    assert times(tmp_path / "a.vhdr") == [*every_segment_from(START)[:2], after]


def test_a_given_start_does_not_reach_across_a_break(simulated, times, tmp_path):
    columns = {"t": [i % 3000 / 500 for i in range(6000)], "C3": simulated[0], "EMG": simulated[1]}
    found = times(writers.table(tmp_path / "a.csv", columns), "--start-time", START.isoformat())
    assert found == [*every_segment_from(START)[:2], None]
