"""What a microcontroller can afford to compute, for a fit whose target is the C encoder."""

from collections.abc import Sequence

from cmccodec._support.errors import CodecError, notify
from cmccodec.analysis.extractor import inputs_of
from cmccodec.analysis.stream import channels_read, passband_of
from cmccodec.dsp.filters import design_sections
from cmccodec.dsp.resampling import Resampler
from cmccodec.dsp.segments import count_samples
from cmccodec.features import Autoregressive, BandPower, Coherence, Covariance, TimeDomain
from cmccodec.features.base.family import Family, View
from cmccodec.features.base.setup import Setup, Signal

INSTRUCTIONS_A_SECOND = 16_000_000  # A quarter of a Cortex-M4F at 64 MHz.

# Instructions on the emulated Cortex-M4F, from `python bench/sensor.py --families`.
# For each new sample of a channel:
_TAKING_IN, _FILTER_SECTION, _RESAMPLER_TAP = 25, 18, 4
# For each sample of a channel in a segment:
_CHECKING, _READING = 16, 12
_AMPLITUDE, _COUNT = 5, 9
_LAG = 13
_SPECTRUM, _OVERLAPPING = 70, 1.9
_COHERENCE_CHANNEL, _COVARIANCE_CHANNEL, _DIFFERENCE = 135, 5, 3
_PAIR = 3  # For each sample of a pair of channels.
_MATRIX_LOG = 48  # Times the cube of the number of channels.
_A_FEATURE = 40  # Its weights in about eight axes.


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
    total = sum(_count_own(setup, each) + _A_FEATURE * len([*each.names()]) for each in families)
    for kind, signal in setup.signals.items():
        inputs = inputs_of(families, kind)
        a_second = _TAKING_IN * signal.rate
        a_second += sum(_count_filtering(setup, signal, view) for view in {x.view for x in inputs})
        a_channel = a_second * setup.hop + _CHECKING * signal.rate * setup.segment
        total += a_channel * len(channels_read(signal, inputs))
    return round(total)


def _count_filtering(setup: Setup, signal: Signal, view: View) -> float:
    """For a second of one channel."""
    if view == "raw" and not setup.mains:
        return 0
    rate = setup.rate if view == "filtered" else signal.rate
    sections, _ = design_sections(rate, passband_of(signal, view), setup.mains)
    n_taps = 0 if rate == signal.rate else Resampler(signal.rate, rate).kernels.shape[1]
    return rate * (_FILTER_SECTION * len(sections) + _RESAMPLER_TAP * n_taps)


def _count_own(setup: Setup, family: Family) -> float:
    inputs = family.inputs()
    kind, view, _ = inputs[0]
    rate = setup.rate if view == "filtered" else setup.signal(kind).rate
    n_times, n_channels = count_samples(setup.segment, rate), sum(len(x.channels) for x in inputs)
    n_samples = n_times * n_channels
    match family:
        case TimeDomain(measures=measures):
            costs = (_COUNT if each in ("zc", "ssc") else _AMPLITUDE for each in measures)
            return n_samples * (_READING + sum(costs))
        case Autoregressive(order=order):
            return n_samples * (_READING + _LAG * order)
        case BandPower(window=window):
            overlap = _OVERLAPPING if window < setup.segment else 1
            return n_samples * (_READING + _SPECTRUM * overlap)
        case Coherence(pairs=pairs):
            return n_samples * _COHERENCE_CHANNEL + n_times * _PAIR * len(pairs)
        case Covariance(difference=difference):
            reading = n_samples * (_COVARIANCE_CHANNEL + _DIFFERENCE * difference)
            return reading + n_samples * _PAIR * (n_channels + 1) / 2 + _MATRIX_LOG * n_channels**3
    raise NotImplementedError(type(family).__name__)
