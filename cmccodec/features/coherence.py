"""Cortico-muscular coherence: magnitude-squared coherence of EEG and EMG, averaged in bands."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from cmccodec._support.errors import CodecError
from cmccodec._support.record import check_range
from cmccodec.dsp import spectra
from cmccodec.dsp.segments import count_samples
from cmccodec.features.base.bands import PAPER_BANDS, Band, band_weights, check_bands
from cmccodec.features.base.family import Chance, Compute, Family, Input, awkward_rate
from cmccodec.features.base.setup import MAX_SECONDS, Setup

_MAX_TAPERS = 128
_MAX_WORKING_VALUES = 1 << 25


@dataclass(frozen=True, kw_only=True)
class Coherence(Family):
    """Features `cmc:EEG:EMG:BAND`: magnitude-squared coherence, from 0 to 1, averaged in bands.

    Both signals are read at the profile's rate, behind their own filters.

    Args:
        pairs: (EEG channel, EMG channel). Features run by pair, then band.
        bands: By default the paper's eight, from 6 to 80 Hz.
        estimator, window: Welch's windows last `window` seconds, and overlap by half. Multitaper
            smooths over 2 / `window` Hz, which gives as many tapers as Welch has windows.
        rectify: Whether the EMG's magnitude is taken first.

    A profile raises `CodecError` if its segment holds fewer than two windows, or a band lies
    beyond the Nyquist rate.
    """

    pairs: tuple[tuple[str, str], ...]
    bands: tuple[Band, ...] = PAPER_BANDS
    estimator: Literal["welch", "multitaper"] = "welch"
    window: float = 0.5
    rectify: bool = True

    _needs_contiguous_input = False

    def names(self) -> Iterator[str]:
        return (f"cmc:{eeg}:{emg}:{band.name}" for eeg, emg in self.pairs for band in self.bands)

    def inputs(self) -> Sequence[Input]:
        eeg = tuple(dict.fromkeys(eeg for eeg, _ in self.pairs))
        emg = tuple(dict.fromkeys(emg for _, emg in self.pairs))
        return Input("eeg", "filtered", eeg), Input("emg", "filtered", emg)

    def check(self, setup: Setup) -> None:
        if not self.pairs:
            raise CodecError("coherence needs at least one pair of an EEG and an EMG channel")
        check_range("window", self.window, 4 / setup.rate, MAX_SECONDS, " s")
        estimator = self._estimator(setup)
        look = "window" if self.estimator == "welch" else "taper"
        if estimator.n_looks < 2:
            raise CodecError(
                f"a segment of {setup.segment:g} s with a window of {self.window:g} s leaves "
                f"{'only one' if estimator.n_looks else 'no'} {look}, and the coherence of one "
                f"{look} is always 1; use a segment of at least {1.5 * self.window:g} s, "
                "or a shorter window"
            )
        if self.estimator == "multitaper" and estimator.n_looks > _MAX_TAPERS:
            raise CodecError(
                f"these settings need {estimator.n_looks} tapers, and the limit is {_MAX_TAPERS}; "
                "use a shorter segment or a longer window"
            )
        slowest = min(setup.rate, setup.signal("eeg").rate, setup.signal("emg").rate)
        check_bands(self.bands, n_fft=estimator.n_fft, rate=setup.rate, nyquist_hz=slowest / 2)
        n_eeg, n_emg = (len(each.channels) for each in self.inputs())
        per_bin = max(n_eeg * n_emg, (n_eeg + n_emg) * estimator.n_looks, len(self.bands))
        if per_bin * estimator.n_fft // 2 > _MAX_WORKING_VALUES:
            raise CodecError(
                f"the spectra of a segment would hold {per_bin * estimator.n_fft // 2:,} values, "
                f"and the limit is {_MAX_WORKING_VALUES:,}; use fewer channels or shorter segments"
            )

    def beyond_c(self, setup: Setup) -> str | None:
        if self.estimator != "welch":
            return "the C encoder has no multitaper coherence; use the estimator welch"
        return awkward_rate(setup)

    def bind(self, setup: Setup) -> Compute:
        estimator = self._estimator(setup)
        bins, weights = band_weights(self.bands, n_fft=estimator.n_fft, rate=setup.rate)
        eeg_channels, emg_channels = (each.channels for each in self.inputs())
        wanted = np.array(
            [
                eeg_channels.index(eeg) * len(emg_channels) + emg_channels.index(emg)
                for eeg, emg in self.pairs
            ]
        )

        def compute(eeg: np.ndarray, emg: np.ndarray) -> np.ndarray:
            emg = np.abs(emg) if self.rectify else emg
            by_bin = spectra.coherence(*(estimator.transform(each, bins) for each in (eeg, emg)))
            by_band = by_bin.reshape(len(eeg), len(bins), -1).swapaxes(1, 2) @ weights
            # Rounding can carry a perfect coherence just past 1.
            return np.minimum(by_band[:, wanted], 1.0).reshape(len(eeg), -1)

        return compute

    def null_shapes(self, setup: Setup) -> list[tuple[float, float]]:
        """For each band, the Beta distribution that its value has without coupling.

        One bin is Beta(1, looks - 1). A band's mean keeps that mean, with the smaller variance that
        its partly correlated bins leave.
        """
        estimator = self._estimator(setup)
        n_looks, power_correlation = estimator.dependence()
        correlation = power_correlation**2  # Each of the two signals contributes a factor.
        shapes = []
        for band in self.bands:
            n_bins = len(band.bins(n_fft=estimator.n_fft, rate=setup.rate))
            distance = np.arange(1, n_bins)
            shrink = (n_bins + 2 * np.dot(n_bins - distance, correlation[distance])) / n_bins**2
            total = float((n_looks + 1) / shrink - 1)
            shapes.append((total / n_looks, total * (1 - 1 / n_looks)))
        return shapes

    def chance_levels(self, setup: Setup) -> dict[str, Chance]:
        from scipy.special import betaincinv

        by_band = [
            Chance(float(a / (a + b)), float(betaincinv(a, b, 0.95)))
            for a, b in self.null_shapes(setup)
        ]
        return dict(zip(self.names(), by_band * len(self.pairs), strict=True))

    def level_probabilities(self, setup: Setup, n_levels: int) -> list[np.ndarray]:
        """For each band, how likely each cell of a uniform quantiser on [0, 1] is, untrained.

        Most weight is on no coupling. The rest keeps weak and strong coupling affordable.
        """
        from scipy.special import betainc

        edges = np.linspace(0, 1, n_levels + 1)
        return [
            np.diff(0.85 * betainc(a, b, edges) + 0.12 * betainc(a, b / 2, edges) + 0.03 * edges)
            for a, b in self.null_shapes(setup)
        ]

    def _estimator(self, setup: Setup) -> spectra.Welch | spectra.Multitaper:
        n_times = count_samples(setup.segment, setup.rate)
        if self.estimator == "welch":
            return spectra.Welch(n_times, count_samples(self.window, setup.rate))
        return spectra.Multitaper(n_times, setup.segment / self.window)
