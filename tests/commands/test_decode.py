import csv
import io
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_csv_and_npz_hold_the_exact_values(cli, make_frames, write_cmc, tmp_path):
    profile, frames = make_frames()
    path = write_cmc(profile, frames)
    status, out, err = cli("decode", path)
    assert (status, err) == (0, "")
    assert out.splitlines()[0] == ",".join(["segment,start_s,quality", *profile.feature_names])
    expected = [frame.values.tolist() for frame in frames]
    rows = rows_of(out)
    assert [[float(row[name]) for name in profile.feature_names] for row in rows] == expected
    assert list(rows[2].values())[:3] == ["2", "2.0", "missing"]

    for name in ("out.csv", "out.NPZ"):
        assert cli("decode", path, "-o", tmp_path / name) == (0, "", "")
    assert (tmp_path / "out.csv").read_text() == out
    with np.load(tmp_path / "out.NPZ", allow_pickle=False) as saved:
        assert saved["values"].tolist() == expected
        assert tuple(saved["feature_names"]) == profile.feature_names
        assert saved["quality"].tolist() == [frame.quality for frame in frames]


def test_late_frames_find_their_place_and_runs_stay_apart(cli, make_frames, write_cmc):
    profile, first = make_frames(run=3)
    _, second = make_frames(run=0)
    arrival = [first[0], first[2], first[5], second[0], first[1], second[1]]
    _, out, err = cli("decode", write_cmc(profile, arrival))
    order = [f"{row['run']}.{row['segment']}" for row in rows_of(out)]
    assert order == ["3.0", "3.1", "3.2", "3.5", "0.0", "0.1"]
    assert "no row for 2 of 8 segments" in err and "2 runs" in err


def test_a_restart_under_the_same_number_loses_nothing(cli, make_frames, write_cmc):
    profile, frames = make_frames()
    _, out, err = cli("decode", write_cmc(profile, frames[:3] + frames[:2]))
    assert [row["segment"] for row in rows_of(out)] == list("01201")
    assert "2 runs" in err


def test_a_cut_file_gives_what_is_intact(cli, make_frames, write_cmc):
    path = write_cmc(*make_frames(seconds=40))
    content = path.read_bytes()
    path.write_bytes(content[: content.rindex(b"\x89CMC\x01F") + 20])
    status, out, err = cli("decode", path)
    assert (status, len(rows_of(out))) == (0, 32)
    assert "incomplete or damaged" in err


def test_a_file_without_frames_gives_a_header(cli, make_frames, write_cmc):
    status, out, err = cli("decode", write_cmc(make_frames()[0], []))
    assert (status, len(out.splitlines())) == (0, 1) and "no frames" in err


@pytest.mark.parametrize(
    ("source", "output", "message"),
    [
        ("in.cmc", "in.cmc", "would overwrite the input"),
        ("in.cmc", "out.xlsx", "name a .csv or .npz"),
        ("in.cmc", "absent/out.csv", "does not exist"),
        ("absent.cmc", "old.csv", "No such file"),
        ("old.csv", "out.csv", "not a .cmc file"),
    ],
)
def test_mistakes_touch_no_file(cli, make_frames, write_cmc, tmp_path, source, output, message):
    write_cmc(*make_frames())
    (tmp_path / "old.csv").write_text("keep me")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    status, out, err = cli("decode", tmp_path / source, "-o", tmp_path / output)
    assert (status, out) == (1, "") and message in err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_time_is_a_last_column_on_request_and_empty_where_unknown(
    cli, make_frames, write_cmc, tmp_path
):
    profile, (first, second, *_) = make_frames()
    path = write_cmc(profile, [replace(first, time=datetime(2024, 5, 1, 22, tzinfo=UTC)), second])
    assert "time" not in cli("decode", path)[1]
    _, out, err = cli("decode", path, "--time")
    expected = ["2024-05-01T22:00:00.000000+00:00", ""]
    assert [line.split(",")[-1] for line in out.splitlines()] == ["time", *expected]
    assert "no time for 1 of 2" in err
    cli("decode", path, "--time", "-o", tmp_path / "a.npz")
    assert np.load(tmp_path / "a.npz")["time"].tolist() == expected
