"""What a microcontroller can afford to compute, for a fit whose target is the C encoder."""

from collections.abc import Sequence

from cmccodec._support.errors import CodecError, notify
from cmccodec.dsp.segments import count_samples
from cmccodec.features import Autoregressive, BandPower, Coherence, Covariance, TimeDomain
from cmccodec.features.base.family import Family
from cmccodec.features.base.setup import Setup

INSTRUCTIONS_A_SECOND = 16_000_000  # A quarter of a Cortex-M4F at 64 MHz.

# Instructions for each sample of each channel in a segment, rounded up from `bench/sensor.py`.
_CHECKING = 20
_VIEW = 12
_MEASURES = {"zc": 10, "ssc": 10}
_AMPLITUDE = 5
_LAG = 8
_SPECTRUM = 56
_COHERENCE_CHANNEL, _COHERENCE_PAIR = 160, 10
_COVARIANCE_PAIR, _DIFFERENCE = 2, 4
_MATRIX_LOG = 48  # Times the cube of the number of channels.


def check_exportable(setup: Setup, families: Sequence[Family]) -> None:
    for family in families:
        if reason := family.beyond_c(setup):
            raise CodecError(f"{next(family.names())} cannot be exported: {reason}")


def affordable(setup: Setup, families: Sequence[Family], given: Sequence[Family]) -> list[Family]:
    """Those of `families` that fit the budget beside `given`; the cheapest if nothing else is left.

    Covariances come first: on the armband sets they say most for their cost.
    """
    chosen: list[Family] = []
    for family in sorted(families, key=lambda each: not isinstance(each, Covariance)):
        if _is_affordable(setup, [*given, *chosen, family]):
            chosen.append(family)
    if families and not chosen and not given:
        return [min(families, key=lambda each: count_instructions(setup, [each]))]
    return [family for family in families if family in chosen]


def notify_if_costly(setup: Setup, families: Sequence[Family]) -> None:
    if not _is_affordable(setup, families):
        notify(
            f"this profile takes about {count_instructions(setup, families):,} instructions a "
            "frame, more than a quarter of a 64 MHz core; use a longer --hop, or fewer channels "
            "or features"
        )


def _is_affordable(setup: Setup, families: Sequence[Family]) -> bool:
    return count_instructions(setup, families) <= INSTRUCTIONS_A_SECOND * setup.hop


def count_instructions(setup: Setup, families: Sequence[Family]) -> int:
    """An estimate for one frame."""
    inputs = [each for family in families for each in family.inputs()]
    total = sum(_count_own(setup, family) for family in families)
    for kind, signal in setup.signals.items():
        own = [each for each in inputs if each.kind == kind]
        n_channels = len({name for each in own for name in each.channels})
        n_samples = n_channels * count_samples(max(setup.segment, setup.hop), signal.rate)
        total += n_samples * (_CHECKING + _VIEW * len({each.view for each in own}))
    return total


def _count_own(setup: Setup, family: Family) -> int:
    inputs = family.inputs()
    kind, view, _ = inputs[0]
    rate = setup.rate if view == "filtered" else setup.signal(kind).rate
    n_times, n_channels = count_samples(setup.segment, rate), sum(len(x.channels) for x in inputs)
    match family:
        case TimeDomain(measures=measures):
            return n_times * n_channels * sum(_MEASURES.get(each, _AMPLITUDE) for each in measures)
        case Autoregressive(order=order):
            return n_times * n_channels * _LAG * (order + 1)
        case BandPower():
            return n_times * n_channels * _SPECTRUM
        case Coherence(pairs=pairs):
            return n_times * (_COHERENCE_CHANNEL * n_channels + _COHERENCE_PAIR * len(pairs))
        case Covariance(difference=difference):
            n_pairs = n_channels * (n_channels + 1) // 2
            a_time = _COVARIANCE_PAIR * n_pairs + _DIFFERENCE * difference * n_channels
            return n_times * a_time + _MATRIX_LOG * n_channels**3
    raise NotImplementedError(type(family).__name__)
