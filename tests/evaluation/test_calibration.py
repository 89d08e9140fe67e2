"""A seeded part of bench/calibration.py."""

import pytest

from bench.calibration import DESIGNS, EFFECT, measure, through_bench, through_fit


@pytest.mark.parametrize(
    ("route", "design"),
    [(through_bench, "bouts"), (through_bench, "people"), (through_fit, "nights")],
)
def test_drift_is_rarely_taken_for_an_effect_and_a_real_one_is_found(route, design):
    by_chance = measure(route, DESIGNS[design], range(20))
    assert not by_chance.is_significant > 0.1
    assert by_chance.covers_chance >= 0.9
    assert by_chance.is_not_judged == 0
    assert measure(route, DESIGNS[design], range(2), effect=2 * EFFECT).is_called_better == 1
