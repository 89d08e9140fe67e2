"""What a feature family must provide. A family is one module in `features`, named as it is."""

import importlib
import pkgutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from cmccodec._support.errors import CodecError, suggest
from cmccodec._support.record import Record
from cmccodec.features.base.setup import Kind, Setup


class HighPassed(NamedTuple):
    """The "raw" view, behind a causal fourth-order Butterworth high-pass at `hz`."""

    hz: float


View = Literal["filtered", "raw"] | HighPassed


class Input(NamedTuple):
    """Channels that a family reads. Every view is referenced, has gaps bridged, and has mains
    removed if the profile says so.

    "filtered" is at the analysis rate, behind the signal's Chebyshev filter, and not rectified.
    "raw" is at the signal's own rate, with each segment's mean removed.
    """

    kind: Kind
    view: View
    channels: tuple[str, ...]


class Chance(NamedTuple):
    """What a coherence value does without coupling: its mean, and the level exceeded by 5%."""

    mean: float
    limit: float


Compute = Callable[..., np.ndarray]


@dataclass(frozen=True, kw_only=True)
class Family(Record):
    # A family whose last bits do not depend on the memory layout can save a copy of its input.
    _needs_contiguous_input = True

    def names(self) -> Iterator[str]:
        """The name of each feature, such as `rms:BR`. Lazy, so that absurd counts cost nothing."""
        raise NotImplementedError

    def inputs(self) -> Sequence[Input]:
        raise NotImplementedError

    def check(self, setup: Setup) -> None:
        """Refuse settings that cannot work. This must be quick and load no optional library."""

    def bind(self, setup: Setup) -> Compute:
        """Return the function that computes the features.

        It takes one C-contiguous, read-only (n_segments, n_channels, n_times) array for each of
        `inputs()`, and returns finite (n_segments, n_features). A row must not depend, even in its
        last bit, on the other segments in the call: so reduce along the last axis, and keep the
        segment as a stacking axis of matrix products.
        """
        raise NotImplementedError

    def beyond_c(self, setup: Setup) -> str | None:
        """Why the exported C encoder cannot compute this, with the way out; None if it can."""
        return (
            f"the C encoder has no {type(self).__name__} family; use TimeDomain, BandPower, "
            "Autoregressive, Covariance or Coherence, which `fit --budget BITS --target c` keeps to"
        )

    def chance_levels(self, setup: Setup) -> dict[str, Chance]:
        return {}

    def to_plain(self) -> dict[str, Any]:
        return {"family": type(self).__module__.rpartition(".")[2], **super().to_plain()}

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> Any:
        if cls is not Family:
            return super().from_plain(plain)
        settings = dict(plain)
        return _find_family(settings.pop("family", None)).from_plain(settings)


def awkward_rate(setup: Setup) -> str | None:
    """`Family.beyond_c` for those that read the "filtered" view, and so may need resampling."""
    for kind, signal in setup.signals.items():
        if not (max(signal.rate, setup.rate) / min(signal.rate, setup.rate)).is_integer():
            return (
                f"the C encoder resamples only by whole numbers, and the {kind.upper()} would go "
                f"from {signal.rate:g} to {setup.rate:g} Hz; sample at a whole multiple or "
                f"fraction of {setup.rate:g} Hz, or change the profile's rate"
            )
    return None


def _find_family(name: object) -> type[Family]:
    modules = pkgutil.iter_modules([str(Path(__file__).parents[1])])
    known = [module.name for module in modules if not module.ispkg]
    if name not in known:
        raise CodecError(
            f"unknown feature family {str(name)[:40]!r}; a newer cmccodec may have it. "
            + suggest(str(name)[:40], known)
        )
    module = importlib.import_module(f"cmccodec.features.{name}")
    (family,) = (
        each
        for each in vars(module).values()
        if isinstance(each, type) and issubclass(each, Family)
        if each.__module__ == module.__name__
    )
    return family
