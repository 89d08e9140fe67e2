import dataclasses
import json
from datetime import UTC, datetime

import numpy as np
import pytest
from matplotlib.figure import Figure

from cmccodec import FileReader, Profile


@pytest.fixture
def figures(monkeypatch):
    """The figures that get saved."""
    saved, save = [], Figure.savefig

    def remember(figure, *arguments, **options):
        saved.append(figure)
        save(figure, *arguments, **options, dpi=40)

    monkeypatch.setattr(Figure, "savefig", remember)
    return saved


def legend_of(figure):
    return [text.get_text() for legend in figure.legends for text in legend.get_texts()]


def test_values_chance_marks_gaps_and_restarts_are_drawn(cli, make_frames, write_cmc, figures):
    profile, first = make_frames()
    path = write_cmc(profile, first[:4] + first[6:] + make_frames(run=1)[1][:2])
    assert cli("plot", path, "--features", "beta", "-o", path.with_suffix(".png")) == (0, "", "")
    assert path.with_suffix(".png").read_bytes().startswith(b"\x89PNG")
    (panel,) = figures[0].axes
    times, values = panel.lines[0].get_data()
    assert times[::2].tolist() == [0, 1, 2, 3, 4, 6, 7, 8, 9]
    assert np.isnan(values[::2]).nonzero()[0].tolist() == [2, 4]
    assert values[6] == first[3].values[4]
    assert panel.patches[0].get_height() == profile.chance_levels["cmc:C3:BR:beta"].limit
    spans = [each.get_paths()[0].get_extents().intervalx.tolist() for each in panel.collections[1:]]
    assert spans == [[2, 3], [4, 6], [8, 8]]
    assert legend_of(figures[0])[1:] == ["marked: missing", "lost", "sender restarted"]
    assert not panel.child_axes  # No time is invented.


def test_plot_and_info_show_each_runs_own_time(cli, make_frames, write_cmc, figures):
    profile, first = make_frames(time=datetime(2026, 3, 1, 23, 59, 55, 500_000, UTC))
    _, untimed = make_frames(run=1, seconds=3)
    _, last = make_frames(run=2, seconds=3, time=datetime(2026, 3, 2, 9, 30))
    path = write_cmc(profile, first[1:] + first[:1] + untimed + last)
    assert cli("plot", path, "--features", "beta", "-o", path.with_suffix(".png")) == (0, "", "")
    (clock,) = figures[0].axes[0].child_axes
    assert clock.get_xticks().tolist() == [0.5, 2.5, 4.5, 6.5, 11, 13]
    assert [label.get_text() for label in clock.get_xticklabels()] == [
        *("2026-03-01 UTC\n23:59:56", "23:59:58", "2026-03-02 UTC\n00:00:00", "00:00:02"),
        *("2026-03-02\n09:30:00", "09:30:02"),
    ]
    text = "2026-03-01 23:59:55 UTC to 2026-03-02 09:30:03; 3 segments have none"
    assert text in cli("info", path).out
    facts = json.loads(cli("info", path, "--json").out)
    assert facts["start_time"] == "2026-03-01T23:59:55.500000+00:00"
    plain = json.loads(cli("info", write_cmc(profile, untimed, "plain.cmc"), "--json").out)
    assert (plain["start_time"], plain["end_time"]) == (None, None)


def test_many_pairs_share_a_panel_and_names_stay_text(cli, make_frames, write_cmc, figures):
    profile = Profile.paper(eeg=["C3", r"$\oops{$", "a[1]"], emg=["BR"], segment=1)
    path = write_cmc(*make_frames(profile), name="$_$.cmc")
    assert cli("plot", path, "-o", path.with_suffix(".svg")) == (0, "", "")
    labels = [label.get_text() for label in figures[0].axes[0].get_yticklabels()]
    assert tuple(labels) == profile.feature_names
    cli("plot", path, "--features", "a[1]:BR:alpha,C?:BR:*_beta", "-o", path.with_suffix(".png"))
    assert [panel.get_ylabel() for panel in figures[1].axes] == [
        "cmc:a[1]:BR:alpha",
        "cmc:C3:BR:low_beta",
        "cmc:C3:BR:high_beta",
    ]


@pytest.mark.parametrize("n_values", [2, 20])
def test_other_features_get_no_chance_level(cli, make_frames, write_cmc, figures, n_values):
    paper = Profile.paper(eeg=["C3"], emg=["BR"], segment=1)
    weights = np.random.default_rng(0).dirichlet(np.ones(8), n_values).tolist()
    axes = [
        dataclasses.replace(paper.values[0], name=f"axis{at}", weights=tuple(each))
        for at, each in enumerate(weights)
    ]
    path = write_cmc(*make_frames(dataclasses.replace(paper, values=tuple(axes))))
    assert cli("plot", path, "-o", path.with_suffix(".png")) == (0, "", "")
    assert legend_of(figures[0]) == ["marked: missing"]


def test_mistakes_leave_no_figure(cli, make_frames, write_cmc, tmp_path):
    profile, frames = make_frames()
    full, empty = write_cmc(profile, frames), write_cmc(profile, [], "empty.cmc")
    for arguments, message in [
        ((full, "-o", tmp_path / "out.png", "--features", "betta"), "Did you mean 'beta'"),
        ((full, "-o", tmp_path / "out.doc"), ".png"),
        ((full, "-o", full), "would overwrite"),
        ((empty, "-o", tmp_path / "out.png"), "no frames"),
    ]:
        status, _, err = cli("plot", *arguments)
        assert status == 1 and message in err
    assert set(tmp_path.iterdir()) == {full, empty}


def test_the_demo_shows_simulated_coupling_and_a_fault(cli, tmp_path, monkeypatch, figures):
    monkeypatch.chdir(tmp_path)
    status, out, err = cli("demo")
    assert (status, err) == (0, "")
    assert out.startswith("Simulated") and "payload CR 1000" in out
    assert figures[0].get_suptitle().startswith("Simulated")
    folder = tmp_path / "cmccodec-demo"
    assert sorted(path.suffix for path in folder.iterdir()) == [".cmc", ".npz", ".png"]
    frames = list(FileReader(folder / "simulated.cmc"))
    assert [frame.start for frame in frames if frame.quality != "ok"] == [112]
    is_high = [frame.values[4] > 0.3 for frame in frames]
    assert np.flatnonzero(np.diff(is_high)).tolist() == [9, 21, 35, 49]

    assert cli("encode", folder / "simulated.npz", "-o", "again.cmc").status == 0
    assert list(FileReader("again.cmc")) == frames
    assert "is a file" in cli("demo", "-o", "again.cmc").err
