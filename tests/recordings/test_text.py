import re

import numpy as np
import pytest

from cmccodec import CodecError, Notice
from cmccodec.recordings import open_recording, open_signals, text_file

VALUES = np.round(np.random.default_rng(0).normal(size=(2, 120)) * [[30], [900]], 2)
ROWS = [f"{i / 500:.3f},{a:.2f},{b:.2f}" for i, (a, b) in enumerate(VALUES.T)]
CLEAN = "\n".join(["time,C3,EMG", *ROWS]) + "\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def below_names(row):
    return CLEAN.replace("\n", f"\n{row}\n", 1)


def among_rows(row, text=CLEAN):
    lines = text.split("\n")
    return "\n".join([*lines[:61], row, *lines[61:]])


def without_times(text):
    return re.sub(r"(?m)^[^,\n]*,", "", text)


def with_times(name, spell):
    rows = (f"{spell(i / 500)},{row.partition(',')[2]}" for i, row in enumerate(ROWS))
    return "\n".join([f"{name},C3,EMG", *rows])


VARIANTS = {
    "clean": CLEAN,
    **{
        encoding: CLEAN.replace("C3", "C3 (µV)").encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "doubled cr": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "decimal commas": EUROPEAN,
    "tabs and decimal commas": EUROPEAN.replace(";", "\t"),
    "spaces and decimal commas": EUROPEAN.replace(";", "  "),
    "quoted decimal commas": re.sub(r"[^;\n]+", r'"\g<0>"', EUROPEAN).replace(";", ","),
    "spaces": CLEAN.replace(",", " "),
    "padding": CLEAN.replace(",", " , "),
    "thousands": re.sub(r"(\d)(\d{3},)", r"\1.\2", EUROPEAN),
    "minus signs": CLEAN.replace("-", "\u2212"),
    "titles": f"Grip study, session 2\nSubject,7\n2024,,\n\n{CLEAN}",
    "titles as wide as the table": f"Subject,A,left\nGain,24.0,12.5\nSession,2,3\n{CLEAN}",
    "keys and values": f"Subject,A\nAge,33\nGain,1.5\nFs,500\n{without_times(CLEAN)}",
    "labchart": CLEAN.replace("time,C3,EMG", "Interval=,0.002 s\nChannelTitle=,C3,EMG"),
    "arbitrary units": below_names("sec,a.u.,raw"),
    "minutes and seconds": with_times("time", lambda t: f"07:{t:06.3f}"),
    "excel hint": f"sep=;\n{EUROPEAN}",
    "commented names": f"# made by savetxt\n# {CLEAN}",
    "units row": below_names("s,uV,µV"),
    "bracketed units row": below_names("[s],[uV],[uV]"),
    "empty rows": among_rows("\n,,\n") + ",,\n\n",
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "trailing separators below the names": "time,C3,EMG\n" + ",\n".join(ROWS) + ",\n",
    "text column": CLEAN.replace("\n", ",rest\n"),
    "pandas index": "\n".join([",time,C3,EMG", *(f"{i},{row}" for i, row in enumerate(ROWS))]),
    "r row names": "\n".join(["time,C3,EMG", *(f'"{i}",{row}' for i, row in enumerate(ROWS, 1))]),
    "rate in a title": f"Sampling rate (Hz),500\n{without_times(CLEAN)}",
    "milliseconds": with_times("Time (ms)", lambda t: round(t * 1000)),
    "suffixed microseconds": with_times("time_us", lambda t: round(t * 1e6)),
    "unix seconds": with_times("timestamp", lambda t: 1.7e9 + t),
    "unix milliseconds": with_times("timestamp", lambda t: round(1.7e12 + t * 1000)),
    "iso": with_times("when", lambda t: f"2024-02-01T13:05:{t:06.3f}+01:00"),
    "local date": with_times("when", lambda t: f"01/02/2024 1:05:{t:06.3f} PM"),
    "past midnight": with_times(
        "clock", lambda t: f"23:59:{59.9 + t:06.3f}" if t < 0.1 else f"00:00:{t - 0.1:06.3f}"
    ),
}


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.mark.parametrize("block_size", [500, 1 << 19])
@pytest.mark.parametrize("name", VARIANTS)
def test_a_variant_reads_like_the_clean_file(name, block_size, saved, monkeypatch):
    monkeypatch.setattr(text_file, "_CHARACTERS_A_BLOCK", block_size)
    signals = open_signals(saved(VARIANTS[name]))
    assert (signals.eeg.channels, signals.emg.channels) == (("C3",), ("EMG",))
    assert (signals.eeg.rate, signals.emg.rate) == (500, 500)
    np.testing.assert_array_equal(np.vstack(signals.read()), VALUES)


@pytest.mark.parametrize("cell", ["", " ", "NaN", "n/a", "#N/A", "inf"])
@pytest.mark.parametrize("row", [0, 50, 119])
@pytest.mark.parametrize("column", [0, 1])
def test_an_empty_cell_is_a_missing_sample(cell, row, column, saved):
    cells, expected = VALUES.astype(str), VALUES.copy()
    cells[column, row], expected[column, row] = cell, np.nan
    path = saved("\n".join(["C3,EMG", *map(",".join, cells.T)]) + "\n")
    np.testing.assert_array_equal(np.vstack(open_signals(path, rate=500).read()), expected)


def test_without_times_empty_rows_are_never_dropped_in_silence(saved):
    with pytest.warns(Notice, match="1 empty row.* skipped"):
        signals = open_signals(saved(among_rows(",", without_times(CLEAN))), rate=500)
    np.testing.assert_array_equal(np.vstack(signals.read()), VALUES)
    with pytest.warns(Notice, match="count as missing"):
        signals = open_signals(saved(among_rows(",\n" * 9 + ",", without_times(CLEAN))), rate=500)
    assert np.flatnonzero(np.isnan(signals.read()[0])).tolist() == list(range(60, 70))


@pytest.mark.parametrize("row", ["paused", "time,C3,EMG"])
def test_a_line_of_text_is_skipped_with_a_notice(row, saved):
    with pytest.warns(Notice, match="first line 62"):
        signals = open_signals(saved(among_rows(row)))
    np.testing.assert_array_equal(np.vstack(signals.read()), VALUES)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (among_rows("0.119,oops,3"), "line 62 holds 'oops'"),
        (without_times(below_names("0,#DIV/0!,3")), "line 2 holds '#DIV/0!'"),
        (without_times(below_names("0,\uff13\uff0e\uff17,3")), "line 2 holds"),
        (without_times(below_names("0,about 3.7,3")), "line 2 holds 'about 3.7'"),
        (re.sub(r"-([\d.]+)", r"(\1)", CLEAN), r"holds '\([\d.]+\)', which is not a number"),
        (among_rows("0.119,1,5,3"), "line 62 has 4 cells"),
        (among_rows("0.119 3", CLEAN.replace(",", " ")), "line 62 has 2 cells"),
        (CLEAN.replace(".", ","), "decimal commas"),
        ("C3;EMG\n" + "1,886;735\n990;1,204\n" * 30, "'1,886' is ambiguous"),
        (without_times(CLEAN), "does not state the sampling rate.*--rate"),
        ("Sample rate,500,2000\n" + without_times(CLEAN), "does not state the sampling rate"),
        ("\n".join(["time,C3,EMG", *reversed(ROWS)]), "runs backwards"),
        (
            "t,C3,EMG\n" + "".join(f"{i / 500},{'' if i % 4 else 1.5},2\n" for i in range(200)),
            "in 4",
        ),
        *(
            (
                "time,channel,value\n"
                + "".join(f"{i // 2 / 500},{names[i % 2]},{i % 7}.5\n" for i in range(200)),
                "pivot",
            )
            for names in (["C3", "EMG"], [1, 2])
        ),
        ("time,C3,EMG\n", "no rows of numbers"),
        ("", "empty"),
        (bytes(range(256)) * 9, "binary"),
        (("1.5," * 3000 + "1.5\n") * 2, "transpose"),
    ],
    ids=lambda value: repr(value[:24]),
)
def test_what_cannot_be_read_is_refused_with_its_cause(content, cause, saved):
    with pytest.raises(CodecError, match=cause):
        open_signals(saved(content))


def test_a_bad_cell_spoils_no_other_column(saved):
    path = saved(CLEAN.replace(ROWS[9], ROWS[9].rpartition(",")[0] + ",oops"))
    np.testing.assert_array_equal(open_signals(path, emg=[]).read()[0], VALUES[:1])


def test_one_column_with_decimal_commas(saved):
    path = saved("\n".join(["EMG", *(f"{value}".replace(".", ",") for value in VALUES[1])]))
    np.testing.assert_array_equal(open_signals(path, rate=500).read()[1], VALUES[1:])


def test_a_guessed_time_unit_is_told(saved):
    path = saved(with_times("time", lambda t: round(t * 1000)))
    with pytest.warns(Notice, match="taken to be in milliseconds"):
        assert open_signals(path).eeg.rate == 500
    assert open_signals(path, rate=500).eeg.rate_source == "given"


OPENBCI_TITLE = (
    "%OpenBCI Raw EEG Data\n%{count}\n%Sample Rate = 250.0 Hz\n%First Column = SampleIndex\n"
)
OPENBCI_NAMES = ", ".join(["Sample Index", *(f"EXG Channel {i}" for i in range(8))])


@pytest.mark.parametrize(
    ("title", "row"),
    [
        (OPENBCI_TITLE.format(count=""), "{index}, {exg}"),
        (OPENBCI_TITLE.format(count=""), "{index}, {exg}, 0.00, 0.00, 0.00"),
        (OPENBCI_TITLE.format(count=""), "{index}, {exg}, 0.0, 0.1, 0.9, 18:51:{second:06.3f}"),
        (
            OPENBCI_TITLE.format(count="Number of channels = 8")
            + "%Last Column = Timestamp\n%Other Columns = EEG data in microvolts\n",
            "{index}, {exg}, 0.0, 0.1, 0.9, 18:51:{second:06.3f}, {unix_ms}",
        ),
        (
            "%OpenBCI Raw EXG Data\n%Sample Rate = 250 Hz\n%Board = OpenBCI_GUI$BoardCytonSerial\n"
            f"{OPENBCI_NAMES}, Other, Other, Timestamp, Timestamp (Formatted)\n",
            "{index}.0, {exg}, 192.0, 0.0, {unix_ms}E-3, 2021-03-04 18:51:{second:06.3f}",
        ),
    ],
    ids=["1", "2", "3", "4", "5"],
)
@pytest.mark.parametrize("decimal_mark", ".,")
def test_openbci_generations(title, row, decimal_mark, saved):
    exg = np.round(np.random.default_rng(0).normal(size=(8, 600)) * 900, 2)
    rows = [
        row.format(
            index=i % 256,
            exg=", ".join(f"{value:.2f}" for value in exg[:, i]),
            second=(i // 3 * 3) / 250,
            unix_ms=1557936053329 + i // 3 * 12,
        ).replace(".", decimal_mark)
        for i in range(600)
        if i != 300
    ]
    exg[:, 300] = np.nan
    with pytest.warns(Notice, match="1 sample.* missing"):
        signals = open_signals(saved(title + "\n".join(rows)), emg=[])
    assert signals.eeg.channels == tuple(f"EXG Channel {i}" for i in range(8))
    assert (signals.eeg.rate, signals.eeg.adc_bits) == (250, 24)
    np.testing.assert_array_equal(signals.read()[0], exg)


def test_openbci_markers_become_annotations(saved):
    rows = [f"{i % 256}, {i % 7 - 0.5}, {3 * (i == 125)}" for i in range(300)]
    text = "%Sample Rate = 250 Hz\nSample Index, EXG Channel 0, Marker Channel\n" + "\n".join(rows)
    assert open_recording(saved(text)).annotations == ((0.5, 0, "3"),)


@pytest.mark.parametrize("has_times", [True, False])
def test_trigno_discover(has_times, saved):
    def line(*cells):
        """Cells come in pairs, of which the first belongs to a column of times."""
        return ", ".join(map(str, cells if has_times else cells[1::2]))

    lines = [
        "Application:, Trigno Discover (2.1.0.7)",
        "Date/Time:, 01-01-2026 10:00:00",
        "Collection Length (seconds):, 0.1",
        ", ".join(["Biceps (75923)", *[""] * (3 if has_times else 1), "Triceps (75924)"]),
        ", ".join(["sensor mode: 65", *[""] * (3 if has_times else 1), "sensor mode: 40"]),
        line(
            *(
                f"{name}{unit}"
                for name, own in [("EMG 1", " (mV)"), ("ACC X", " (G)"), ("EMG 1", " (mV)")]
                for unit in (" Time Series (s)", own)
            )
        ),
        line("", "1259.2593 Hz", "", "148.1481 Hz", "", "1259.2593 Hz"),
        line("", "0.000794 s", "", "0.00675 s", "", "0.000794 s")
        + ", , Type, Name, Label, Time (s)",
    ]
    for i, (a, b) in enumerate(VALUES.T):
        time, slow = f"{i / 1259.2593:.7f}", (f"{i * 0.00675:.5f}", 0.98) if i < 14 else ("", "")
        lines.append(line(time, a, *slow, time, b) + ", , General, E1, E1, 0.05" * (i == 0))
    path = saved("\n".join(lines) + "\n")
    assert [
        (c.name, c.rate, c.unit, c.n_samples)
        for c in open_recording(path).channels
        if c.kind == "motion"
    ] == [("Biceps: ACC X", 148.1481, "G", 14)]
    assert len(open_recording(path).channels) == 3
    signals = open_signals(path, eeg=[], emg=["biceps: emg 1", "Triceps"])
    assert signals.emg.rate == 1259.2593
    np.testing.assert_array_equal(signals.read()[1], VALUES * 1000)


@pytest.mark.parametrize("spelling", ["2,000 Hz", "2.000 Hz", "2 000 Hz", "2.000 kHz", "2000,2000"])
def test_a_rate_with_grouped_digits(spelling, saved):
    path = saved(f"Sampling rate: {spelling}\n" + without_times(CLEAN))
    assert open_signals(path).eeg.rate == 2000


@pytest.mark.parametrize(
    "header",
    [
        "t,C3,EMG,a,b,c,d\ns,mV,mV,Nm,rad,kg,mm",
        "t,C3_mV,EMG_mV,a,b,c,d",
        "t,C3 in mV,EMG in mV,a,b,c,d",
    ],
)
def test_units_among_other_quantities(header, saved):
    path = saved("\n".join([header, *(f"{row},1,1,1,1" for row in ROWS)]))
    eeg, emg = open_signals(path, eeg=["C3"], emg=["EMG"]).read()
    np.testing.assert_allclose(np.vstack([eeg, emg]), 1000 * VALUES)


def test_columns_numbered_from_one_are_names(saved):
    path = saved(without_times(CLEAN).replace("C3,EMG", "1,2"))
    signals = open_signals(path, eeg=["1"], emg=["2"], rate=500)
    np.testing.assert_array_equal(np.vstack(signals.read()), VALUES)


def test_a_ganglions_accelerometer_is_not_taken_for_eeg(saved):
    rows = (
        f"{i}, 1.5, 2.5, 3.5, 4.5, 0.0, 0.1, 0.9, 18:51:{i / 250:06.3f}, {1557936053329 + 4 * i}"
        for i in range(200)
    )
    signals = open_signals(saved(OPENBCI_TITLE.format(count="") + "\n".join(rows)), emg=[])
    assert len(signals.eeg.channels) == 4


@pytest.mark.parametrize(
    ("content", "notice"),
    [
        (CLEAN + "Total,1.5,2.5\n", "totals.*line 122: 'Total,1.5,2.5'"),
        (without_times(CLEAN) + "Mean,2.5\n", "totals or statistics.*line 122"),
        (re.sub(r"(?m)^(?=.)", "rest,", CLEAN) + "Total,,1.5,2.5\n", "totals.*line 122"),
        (among_rows("s,uV,uV"), "units.*line 62"),
    ],
    ids=["total", "mean", "total under text", "units"],
)
def test_total_and_unit_rows_are_named_and_skipped(content, notice, saved):
    with pytest.warns(Notice, match=notice):
        signals = open_signals(saved(content), rate=500)
    np.testing.assert_array_equal(np.vstack(signals.read()), VALUES)


def test_a_guessed_code_page_is_told(saved):
    with pytest.warns(Notice, match="Windows-1252.*'ÝÌÃ'"):
        open_recording(saved(CLEAN.replace("EMG", "ЭМГ").encode("cp1251")))


@pytest.mark.parametrize("padding", ["", ","])
def test_remarks_become_annotations_on_a_sample_or_on_a_row_of_their_own(padding, saved):
    lines = [row + padding for row in ROWS]
    lines[50], lines[100] = f"{ROWS[50]},grip", f"0.199,,,release\n{lines[100]}"
    signals = open_signals(saved("\n".join(["time,C3,EMG,note", *lines])))
    np.testing.assert_array_equal(np.vstack(signals.read()), VALUES)
    assert signals.annotations == ((0.1, 0, "grip"), (0.2, 0, "release"))


def test_info_shows_what_became_of_each_line_and_column(saved, cli):
    listing = cli("info", saved("Gain = 24\n" + VARIANTS["text column"])).out
    for note in ("line 1 is not used: 'Gain = 24'", "line 2 names", "time: 'time'", "text: 'rest'"):
        assert note in listing
