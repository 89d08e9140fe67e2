"""The setting `high_pass_hz`, which the families that read a signal at its own rate share."""

from cmccodec._support.record import check_range
from cmccodec.features.base.family import HighPassed, View
from cmccodec.features.base.setup import Kind, Setup

# Shares of the sampling rate. Below the first, the poles are too close to 1 to be stored.
_LOWEST, _HIGHEST = 1e-5, 0.45


def own_rate_view(high_pass_hz: float | None) -> View:
    return "raw" if high_pass_hz is None else HighPassed(high_pass_hz)


def name_prefix(kind: Kind, high_pass_hz: float | None) -> str:
    """What tells a measure of the EEG, or of a high-passed signal, from that of the plain EMG."""
    return ("eeg_" if kind == "eeg" else "") + (f"hp{high_pass_hz:g}_" if high_pass_hz else "")


def check_high_pass(setup: Setup, kind: Kind, view: View) -> None:
    if isinstance(view, HighPassed):
        rate = setup.signal(kind).rate
        what = f"high_pass_hz of {kind.upper()} at {rate:g} Hz"
        check_range(what, view.hz, _LOWEST * rate, _HIGHEST * rate, " Hz")
