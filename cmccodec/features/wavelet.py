"""The size of each sub-band of a discrete wavelet transform."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cmccodec._support.errors import CodecError
from cmccodec._support.extras import require
from cmccodec._support.record import check_range
from cmccodec.features.base.family import Compute
from cmccodec.features.base.per_channel import (
    DEFAULT_FLOOR,
    Column,
    PerChannel,
    check_floor,
    check_measures,
    floored_log,
    measures_in,
)
from cmccodec.features.base.setup import Setup

_MEASURES = ("log_max", "singular", "log_energy")
_MAX_LEVELS = 16
# The orthogonal wavelets of PyWavelets, listed here so that a receiver can do without it.
_ORDERS = {"db": range(1, 39), "sym": range(2, 21), "coif": range(1, 18)}
_WAVELETS = {"haar", *(f"{name}{order}" for name, orders in _ORDERS.items() for order in orders)}


@dataclass(frozen=True, kw_only=True)
class Wavelet(PerChannel):
    """Features `wavelet_MEASURE:CHANNEL:SUBBAND`, behind `eeg_` if `kind="eeg"`.

    With 4 levels the sub-bands are the details `d1` (the top octave) to `d4`, then the
    approximation `a4`. Of a sub-band's coefficients, `log_max` is log10 of the largest magnitude,
    `singular` their one singular value (their norm), and `log_energy` log10 of their mean square.
    Logarithms stop at `floor`, an amplitude. Segments are extended symmetrically.

    `channels` are those of the EMG, or of the EEG with `kind="eeg"`. `high_pass_hz=20` filters
    them first, and puts `hp20_` before the names. Settings out of range raise `CodecError`.
    """

    measures: tuple[str, ...] = _MEASURES
    wavelet: str = "db4"
    levels: int = 4
    floor: float = DEFAULT_FLOOR

    def __post_init__(self) -> None:
        super().__post_init__()
        check_measures(self.measures, _MEASURES)
        check_range("levels", self.levels, 1, _MAX_LEVELS)
        check_floor(self.floor)
        if self.wavelet not in _WAVELETS:
            known = ", ".join(f"{name}{n[0]} to {name}{n[-1]}" for name, n in _ORDERS.items())
            raise CodecError(f"unknown wavelet {self.wavelet[:40]!r}; use haar, {known}")

    def check(self, setup: Setup) -> None:
        what = f"a wavelet transform of {self.levels} levels"
        self._check_long_enough(setup, 1 << self.levels, what, "fewer levels")

    def bind(self, setup: Setup) -> Compute:
        pywt = require("pywt", "wavelets")
        wavelet = pywt.Wavelet(self.wavelet)

        def compute(segments: np.ndarray) -> np.ndarray:
            # Level by level: `wavedec` warns on short segments, whose ends reach every coefficient.
            approximation, subbands = segments.copy(), []
            for _ in range(self.levels):
                approximation, detail = pywt.dwt(approximation, wavelet, mode="symmetric")
                subbands.append(detail)
            return self._summarise([*subbands, approximation]).reshape(len(segments), -1)

        return compute

    def _summarise(self, subbands: list[np.ndarray]) -> np.ndarray:
        lengths = np.array([each.shape[-1] for each in subbands])
        starts = lengths.cumsum() - lengths
        sizes = np.abs(np.concatenate(subbands, axis=-1))
        energy = np.add.reduceat(np.square(sizes), starts, axis=-1)
        by_measure = {
            "log_max": floored_log(np.maximum.reduceat(sizes, starts, axis=-1), self.floor),
            "singular": np.sqrt(energy),
            "log_energy": floored_log(energy / lengths, self.floor**2),
        }
        return np.concatenate([by_measure[measure] for measure in self.measures], axis=-1)

    def _measures(self) -> Iterable[str]:
        return self.measures

    def _label(self, measure: str) -> str:
        return f"wavelet_{measure}"

    def _parts(self) -> Iterable[str]:
        return [*(f"d{level + 1}" for level in range(self.levels)), f"a{self.levels}"]

    def _narrowed(self, kept: Sequence[Column]) -> Self:
        return replace(self, measures=measures_in(kept, self.measures))
