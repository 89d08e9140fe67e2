"""The signals on which a profile's packets and CPU time are measured."""

import itertools
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from cmccodec._support.errors import CodecError
from cmccodec.dsp.segments import count_samples
from cmccodec.features.base.setup import Kind, Setup
from cmccodec.profile import Profile

if TYPE_CHECKING:
    from cmccodec.recordings import Signals

# Enough to average over, yet quick for any profile.
_MOST_SECONDS = 600
_MOST_FRAMES = 1000
_MOST_SAMPLES = 1 << 21
_SLOWEST_SIMULATED_HZ = 60
_TIMED_CPU_SECONDS = 0.1


@dataclass(frozen=True)
class Workload:
    """`recording` is the file's name, or None if the samples are simulated."""

    samples: dict[Kind, np.ndarray]
    seconds: float
    recording: str | None

    def read_by(self, setup: Setup) -> dict[str, np.ndarray]:
        return {kind: self.samples[kind] for kind in setup.signals}

    def time_live(self, setup: Setup, push: Callable[..., object]) -> float:
        """CPU seconds for a second of signal, when `push(eeg=, emg=)` is called once a hop."""
        hops = self._hops(setup)
        # The first frame pays for imports and caches.
        for samples in itertools.islice(hops, math.ceil(setup.segment / setup.hop) + 1):
            push(**samples)
        start, n_hops = time.process_time(), 0
        while (spent := time.process_time() - start) < _TIMED_CPU_SECONDS:
            push(**next(hops))
            n_hops += 1
        return spent / (n_hops * setup.hop)

    def _hops(self, setup: Setup) -> Iterator[dict[str, np.ndarray]]:
        """Successive hops, going round the samples for ever."""
        for index in itertools.count():
            hop: dict[str, np.ndarray] = {}
            for kind, signal in setup.signals.items():
                first, stop = (
                    count_samples(at * setup.hop, signal.rate) for at in (index, index + 1)
                )
                samples = self.samples[kind]
                start = first % (samples.shape[1] - (stop - first) + 1)
                hop[kind] = samples[:, start : start + stop - first]
            yield hop


def make_workload(profile: Profile, signals: "Signals | None") -> Workload:
    samples_a_second = sum(len(each.channels) * each.rate for each in profile.signals.values())
    seconds = min(_MOST_SECONDS, _MOST_FRAMES * profile.hop, _MOST_SAMPLES / samples_a_second)
    seconds = max(math.floor(seconds), profile.segment + 2 * profile.hop)
    if signals is None:
        return Workload(_simulate(profile, seconds), seconds, None)

    from cmccodec.recordings.encoding import check_signals_fit

    check_signals_fit(signals, profile)
    name = signals.files[0].name
    if signals.duration < 2 * profile.hop:
        raise CodecError(
            f"{name} lasts {signals.duration:.6g} s, and measuring takes at least two hops, "
            f"{2 * profile.hop:g} s; use a longer recording"
        )
    read = dict(zip(("eeg", "emg"), signals.read(0, seconds), strict=True))
    samples = {kind: np.asarray(read[kind]) for kind in profile.signals}
    return Workload(samples, min(seconds, signals.duration), name)


def _simulate(profile: Profile, seconds: float) -> dict[Kind, np.ndarray]:
    from cmccodec.datasets.simulator import simulate

    # The simulator always makes both signals; one that the profile lacks gets a single channel.
    rates = {kind: signal.rate for kind, signal in profile.signals.items()}
    if (slowest := min(rates.values())) <= _SLOWEST_SIMULATED_HZ:
        raise CodecError(
            f"signals at {slowest:g} Hz cannot be simulated, only those above "
            f"{_SLOWEST_SIMULATED_HZ} Hz; give a recording with --recording"
        )
    made = simulate(
        seconds,
        eeg=len(profile.eeg.channels) if profile.eeg else 1,
        emg=len(profile.emg.channels) if profile.emg else 1,
        eeg_rate=rates.get("eeg", slowest),
        emg_rate=rates.get("emg", slowest),
        coupling=0.5,
    )
    return {kind: getattr(made, kind) for kind in profile.signals}
