"""Hostile samples under AddressSanitizer and UndefinedBehaviorSanitizer."""

from dataclasses import replace

import numpy as np
import pytest

from cmccodec.coding import Quantiser, Value
from cmccodec.wire.values import make_table
from tests.core.helpers import with_transitions
from tests.export.cases import CASES
from tests.export.helpers import Builder, frames_in, python_frames, replay

SANITISE = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
HOSTILE = [np.nan, np.inf, -np.inf, 0, 3e38, 9.9e29, -9.9e29, 1e-38, 1e-45, 20_000]


@pytest.fixture(scope="module")
def builder(tmp_path_factory):
    return Builder(tmp_path_factory, SANITISE)


def hostile(signals, segment, rates):
    """Each hostile value as one sample, as a stretch, and as a gain; then random bits."""
    rng = np.random.default_rng(0)
    for kind, samples in signals.items():
        length = int(segment * rates[kind])
        for number, start in enumerate(range(0, samples.shape[1] * 3 // 4, length)):
            rows = slice(None) if rng.random() < 0.5 else rng.integers(len(samples))
            value = np.float32(HOSTILE[number % len(HOSTILE)])
            stretch = samples[rows, start : start + rng.choice([1, length // 2, 2 * length])]
            with np.errstate(all="ignore"):
                stretch[:] = value if rng.random() < 0.6 else stretch / 50 * value
        bits = samples[:, start : start + length].view(np.uint32)
        bits[:] = rng.integers(0, 2**32, bits.shape)
    return signals


def with_every_coder(profile):
    """Adds a projection that can overflow, range coding on a tight budget, and chains."""
    huge = Value(name="huge", weights=np.resize([1e30, -1e30], len(profile.values)))
    values = [replace(value, quantiser=0, table=0) for value in (*profile.values, huge)]
    table = make_table("range", 0.3 ** np.abs(np.arange(8) - 4))
    coded = replace(
        profile,
        values=values,
        quantisers=[Quantiser(levels=8, low=-1, high=1)],
        coding="range",
        tables=[table],
        max_bits=3 * len(values),
    )
    return with_transitions(coded)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_hostile_samples_do_no_harm_and_are_outlived(name, builder):
    case = CASES[name]
    profile, options = case.profile(case.signals()), {}
    if name in ("skipping", "hum"):
        profile, options = (
            with_every_coder(profile),
            {"batch": 9, "max_payload": 20 + 80 * (name == "hum")},
        )
    rates = {kind: signal.rate for kind, signal in profile.signals.items()}
    signals = hostile(case.signals(), profile.segment, rates)
    program = builder.build(profile, ["replay.c"], **options)
    frames, expected = frames_in(replay(program, signals)), python_frames(profile, signals)

    def missing(each):
        return ["missing" in frame.quality for frame in each]

    assert missing(frames) == missing(expected)
    assert np.abs(frames[-1].codes - expected[-1].codes).max() <= 1
