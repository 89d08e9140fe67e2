"""The features that each published pipeline feeds its classifier, as families of the codec."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cmccodec.features import Autoregressive, Samples, TimeDomain, Wavelet
from cmccodec.features.base.per_channel import PerChannel

_LONGEST_CROP = 64


class Shape(NamedTuple):
    """A segment of EMG. `floor` is the least amplitude that means anything."""

    channels: tuple[str, ...]
    n_times: int
    floor: float


class Inputs(NamedTuple):
    """`choose` gives the family, and the names of the features to send."""

    choose: Callable[[Shape, np.random.Generator], tuple[PerChannel, list[str]]]
    bits: int


def _whole(family: PerChannel) -> tuple[PerChannel, list[str]]:
    return family, list(family.names())


def _amplitude(shape: Shape, _: np.random.Generator) -> tuple[PerChannel, list[str]]:
    return _whole(
        TimeDomain(channels=shape.channels, measures=("mav",), log=True, floor=shape.floor)
    )


def _wavelet(shape: Shape, _: np.random.Generator) -> tuple[PerChannel, list[str]]:
    return _whole(Wavelet(channels=shape.channels, floor=shape.floor))


def _autoregressive(shape: Shape, _: np.random.Generator) -> tuple[PerChannel, list[str]]:
    return _whole(Autoregressive(channels=shape.channels, order=4, windows=3))


def _crops(shape: Shape, _: np.random.Generator) -> tuple[PerChannel, list[str]]:
    """The middle of each channel."""
    length = _crop_length(shape)
    start = (shape.n_times - length) // 2
    return _whole(Samples(channels=shape.channels, start=start, count=length))


def _random_crops(shape: Shape, random: np.random.Generator) -> tuple[PerChannel, list[str]]:
    """As many crops as channels, anywhere in the channels laid end to end, without overlap.

    They are drawn once, since both ends of the link must agree on them.
    """
    n_crops, length = len(shape.channels), _crop_length(shape)
    n_spare = n_crops * (shape.n_times - length)
    starts = np.sort(random.integers(n_spare + 1, size=n_crops)) + length * np.arange(n_crops)
    family, names = _whole(Samples(channels=shape.channels, count=shape.n_times))
    return family, [name for start in starts for name in names[start : start + length]]


def _crop_length(shape: Shape) -> int:
    return min(shape.n_times // 2, _LONGEST_CROP)


INPUTS = {
    "amplitude": Inputs(_amplitude, 6),
    "wavelet": Inputs(_wavelet, 6),
    "ar": Inputs(_autoregressive, 6),
    "crops": Inputs(_crops, 8),
    "random-crops": Inputs(_random_crops, 8),
}
