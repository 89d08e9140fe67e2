"""Seeded EEG and EMG with known coupling.

Each EEG channel is a 1/f background plus a beta rhythm. Each EMG channel is broadband noise whose
envelope follows a beta drive. In one pair, the muscle's drive is partly the EEG channel's rhythm,
delayed. Coupling only exchanges the muscle's own drive for the shared one, so it changes neither
the power of the EEG nor the amplitude of the EMG.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cmccodec._support.errors import CodecError, suggest

Samples = NDArray[np.float64]
OverTime = float | Callable[[Samples], ArrayLike]

_BACKGROUND_UV = 10.0
_RHYTHM_UV = 6.0
_MODULATION_DEPTH = 0.4
_EMG_BAND_HZ = (20.0, 450.0)
_DRIVE_SAMPLES_PER_CYCLE = 16  # Linear interpolation then loses at most 2% of the amplitude.
_BLOCK_SAMPLES = 1 << 16


@dataclass(frozen=True, eq=False)
class Simulation:
    """What `simulate` makes. Both signals start at time 0.

    Attributes:
        eeg, emg: Samples in µV, shaped (n_channels, n_times).
        eeg_channels, emg_channels: A name for each row.
        eeg_rate, emg_rate: In Hz.
    """

    eeg: Samples
    emg: Samples
    eeg_channels: tuple[str, ...]
    emg_channels: tuple[str, ...]
    eeg_rate: float
    emg_rate: float


def simulate(
    duration_s: float,
    *,
    eeg: Sequence[str] | int = ("C3",),
    emg: Sequence[str] | int = ("BR",),
    eeg_rate: float = 500.0,
    emg_rate: float = 1000.0,
    coupling: OverTime = 1.0,
    pair: tuple[str, str] | None = None,
    band_hz: tuple[float, float] = (13.0, 30.0),
    delay_s: float = 0.02,
    emg_rms_uv: OverTime = 50.0,
    seed: int | Sequence[int] = 0,
) -> Simulation:
    """Simulate a recording. The same arguments give the same samples.

    Args:
        duration_s: Its length, in seconds.
        eeg, emg: Channel names, or a count for the names EEG1, EEG2, ... and EMG1, EMG2, ...
        eeg_rate, emg_rate: In Hz, whole or not.
        coupling: Correlation of the muscle's drive with the EEG rhythm, from 0 to 1, or a function
            from an array of seconds to such values. Coherence with the rectified EMG grows with
            its square, and stays below 1 because both signals also hold noise.
        pair: The coupled EEG and EMG channel; the first of each by default. All others are
            independent.
        band_hz: The (low, high) edges of the rhythm and the drive, in Hz.
        delay_s: How far the muscle lags the cortex, in seconds.
        emg_rms_uv: The RMS of every EMG channel in µV, or a function of time as for `coupling`.
        seed: Of the random numbers: one integer from 0 up, or several.

    Returns a `Simulation`. Raises `CodecError` for a setting that is out of range.
    """
    eeg_channels, emg_channels = _names(eeg, "EEG"), _names(emg, "EMG")
    coupled_eeg = _position(pair[0], eeg_channels) if pair else 0
    coupled_emg = _position(pair[1], emg_channels) if pair else 0
    _check_timing(duration_s, band_hz, delay_s, eeg_rate=eeg_rate, emg_rate=emg_rate)

    # Separate streams keep each signal the same whatever is asked of the other.
    shared_random, eeg_random, emg_random = np.random.default_rng(seed).spawn(3)
    drive_rate = _DRIVE_SAMPLES_PER_CYCLE * band_hz[1]
    margin_s = abs(delay_s) + 1 / drive_rate
    clock_s = np.arange(-margin_s, duration_s + 2 * margin_s, 1 / drive_rate)

    def in_band(frequencies_hz: Samples) -> Samples:
        return ((frequencies_hz >= band_hz[0]) & (frequencies_hz <= band_hz[1])).astype(float)

    def new_drive(random: np.random.Generator) -> Samples:
        return _shaped_noise(random, len(clock_s), drive_rate, in_band)

    shared = new_drive(shared_random)
    strength = _over_time(coupling, clock_s, duration_s, "coupling", highest=1.0)
    rms_uv = _over_time(emg_rms_uv, clock_s, duration_s, "emg_rms_uv", highest=math.inf)

    eeg_samples = np.empty((len(eeg_channels), round(duration_s * eeg_rate)))
    times_s = np.arange(eeg_samples.shape[1]) / eeg_rate
    for position, channel in enumerate(eeg_samples):
        rhythm = shared if position == coupled_eeg else new_drive(eeg_random)
        channel[:] = _BACKGROUND_UV * _shaped_noise(eeg_random, len(channel), eeg_rate, _pink)
        channel += _RHYTHM_UV * np.interp(times_s, clock_s, rhythm)

    emg_samples = np.empty((len(emg_channels), round(duration_s * emg_rate)))
    for position, channel in enumerate(emg_samples):
        drive = new_drive(emg_random)
        if position == coupled_emg:
            delayed = np.interp(clock_s - delay_s, clock_s, shared)
            drive = strength * delayed + np.sqrt(1 - strength**2) * drive
        # A log-normal envelope is never negative, and this one has a mean square of 1.
        envelope = rms_uv * np.exp(_MODULATION_DEPTH * drive - _MODULATION_DEPTH**2)
        _fill_with_modulated_noise(channel, emg_random, emg_rate, clock_s, envelope)

    return Simulation(
        eeg_samples, emg_samples, eeg_channels, emg_channels, float(eeg_rate), float(emg_rate)
    )


def _names(channels: Sequence[str] | int, prefix: str) -> tuple[str, ...]:
    if isinstance(channels, int):
        return tuple(f"{prefix}{number + 1}" for number in range(channels))
    names = (channels,) if isinstance(channels, str) else tuple(channels)
    if len(set(names)) < len(names):
        raise CodecError(f"the {prefix} channels must have different names, got {names}")
    return names


def _position(name: str, channels: tuple[str, ...]) -> int:
    if name not in channels:
        raise CodecError(f"the pair has an unknown channel {name!r}. {suggest(name, channels)}")
    return channels.index(name)


def _check_timing(
    duration_s: float, band_hz: tuple[float, float], delay_s: float, **rates: float
) -> None:
    if not 0 < duration_s < math.inf:
        raise CodecError(f"duration_s must be above 0 and finite, got {duration_s}")
    if not abs(delay_s) <= 1:
        raise CodecError(f"delay_s must be between -1 and 1, got {delay_s}")
    if not 0 < band_hz[0] <= band_hz[1] - 1:
        raise CodecError(f"band_hz must start above 0 and be at least 1 Hz wide, got {band_hz}")
    for name, rate in rates.items():
        if not 2 * band_hz[1] < rate < math.inf:
            raise CodecError(
                f"{name} must be above {2 * band_hz[1]:g} Hz to hold the coupled band, got {rate:g}"
            )


def _over_time(
    setting: OverTime, clock_s: Samples, duration_s: float, name: str, *, highest: float
) -> Samples:
    given = setting(np.clip(clock_s, 0, duration_s)) if callable(setting) else setting
    values = np.broadcast_to(np.asarray(given, dtype=float), clock_s.shape)
    wrong = values[~((values >= 0) & (values <= highest))]
    if wrong.size:
        raise CodecError(f"{name} must be between 0 and {highest:g}, got {wrong[0]:g}")
    return values


def _pink(frequencies_hz: Samples) -> Samples:
    """The gain that gives 1/f power, level below 1 Hz."""
    return np.maximum(frequencies_hz, 1.0) ** -0.5


def _shaped_noise(
    random: np.random.Generator, n_times: int, rate: float, gain_at: Callable[[Samples], Samples]
) -> Samples:
    """Gaussian noise with the given spectrum and an expected variance of 1."""
    from scipy import fft

    n_fft = fft.next_fast_len(max(n_times, math.ceil(2 * rate)), real=True)
    gain = gain_at(np.asarray(fft.rfftfreq(n_fft, 1 / rate)))
    spectrum = fft.rfft(random.standard_normal(n_fft)) * gain / np.sqrt(np.mean(gain**2))
    return fft.irfft(spectrum, n_fft)[:n_times]


def _fill_with_modulated_noise(
    channel: Samples, random: np.random.Generator, rate: float, clock_s: Samples, envelope: Samples
) -> None:
    """Work in blocks, so that an hour at a high rate needs no more memory than its result."""
    from scipy import signal

    sections, n_settling, gain = _emg_filter(rate)
    state = np.zeros((len(sections), 2))
    _, state = signal.sosfilt(sections, random.standard_normal(n_settling), zi=state)
    for start in range(0, len(channel), _BLOCK_SAMPLES):
        times_s = np.arange(start, min(start + _BLOCK_SAMPLES, len(channel))) / rate
        noise, state = signal.sosfilt(sections, random.standard_normal(len(times_s)), zi=state)
        first, last = np.searchsorted(clock_s, times_s[[0, -1]])
        near = slice(max(first - 1, 0), last + 1)
        scale = np.interp(times_s, clock_s[near], envelope[near]) / gain
        channel[start : start + len(times_s)] = noise * scale


@functools.lru_cache(maxsize=8)
def _emg_filter(rate: float) -> tuple[Samples, int, float]:
    """Its second-order sections, the samples in which it settles, and its gain for white noise."""
    from scipy import signal

    edges_hz = (min(_EMG_BAND_HZ[0], 0.1 * rate), min(_EMG_BAND_HZ[1], 0.45 * rate))
    sections = signal.butter(2, edges_hz, "bandpass", fs=rate, output="sos")
    n_settling = math.ceil(rate / 2)
    gain = np.linalg.norm(signal.sosfilt(sections, signal.unit_impulse(n_settling)))
    return sections, n_settling, float(gain)
