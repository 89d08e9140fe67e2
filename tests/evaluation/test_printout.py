import re

import pytest

from cmccodec.evaluation import Study, run_study
from cmccodec.evaluation.summary import verdict
from cmccodec.learning.statistics import Estimate


def settings_printed(manifest, **settings):
    text = str(run_study(manifest, Study(permutations=0, **settings), jobs=1))
    cells = [re.split(" {2,}", line) for line in text.splitlines()]
    return [f"{row[0]}: {row[1]}" for row in cells if "linear-svm" in row]


def test_every_method_that_was_named_is_printed_at_its_main_setting(make_manifest):
    assert settings_printed(make_manifest(), methods=["amplitude", "unquantised", "flac"]) == [
        "amplitude: 1 bit",  # What to send.
        "amplitude: 6 bits",
        "unquantised: amplitude",
        "flac: then amplitude",
    ]


@pytest.mark.parametrize(
    ("given", "added"),
    [
        ({"bits": [2, 6]}, ["C3-BR, 2 bits"]),
        ({"codings": ["fixed", "range"]}, ["C3-BR, 6 bits, range"]),
        ({"pairs": [("C3", "BR"), ("C4", "FD")]}, ["C4-FD, 6 bits"]),
        ({"segments": [1, 2]}, ["C3-BR, 6 bits, 1 s"]),
        (
            {"loss_rates": [0.2]},
            ["C3-BR, 6 bits, 20% random loss", "C3-BR, 6 bits, 20% bursty loss"],
        ),
    ],
)
def test_a_list_that_was_given_is_printed_in_full(make_manifest, given, added):
    printed = settings_printed(make_manifest(), methods=["cmc"], **given)
    assert len(printed) == 1 + len(added)
    assert {f"cmc: {each}" for each in added} < set(printed)


@pytest.mark.parametrize(
    ("score", "low", "p_value", "expected"),
    [
        (0.9, 0.7, 0.01, "better than chance"),
        (1.0, 0.16, None, "inconclusive"),
        (0.68, 0.4, 0.001, "inconclusive"),
        (0.58, 0.45, 0.04, "not better than chance"),
        (0.6, 0.51, 0.2, "not better than chance"),
    ],
)
def test_a_high_score_from_few_groups_is_not_called_chance(score, low, p_value, expected):
    row = {"judged": Estimate(score, low, 1), "p_value": p_value, "chance": 0.5, "obstacle": ""}
    assert verdict(row) == expected
