"""Interleaved binary samples from a pipe or a file."""

import io
import os
import select
import time
from collections.abc import Iterator, Sequence
from typing import BinaryIO

import numpy as np

from cmccodec._support.errors import CodecError, notify
from cmccodec._support.record import whole_number
from cmccodec.features.base.setup import MAX_CHANNELS, check_names
from cmccodec.gateway.clock import SampleClock
from cmccodec.gateway.sources.base import PACE_TOLERANCE, TICK_S, Block, Pace, Roles, Source
from cmccodec.recordings.recording import check_rate

_READ_BYTES = 1 << 16
# Input counts as live once it has kept to its rate for this long.
_PACE_S = 0.5


class RawSource(Source):
    """Reads one sample of every channel after another from the binary `stream`, until it ends.

    `channels` is their names, or their number, which names them "0", "1", ... `eeg` and `emg` pick
    from them, and `rate` is in Hz. `dtype` is a NumPy type such as "int16" or "float32":
    little-endian unless it says otherwise, as ">i2" does. A setting that cannot be used raises
    CodecError.

    Samples are timed by their arrival once they have come at `rate` for half a second. A file, or
    a pipe at another pace, gets no time.
    """

    def __init__(
        self,
        stream: BinaryIO,
        *,
        channels: int | Sequence[str],
        rate: float,
        eeg: Sequence[str] | None = None,
        emg: Sequence[str] | None = None,
        dtype: str = "int16",
    ) -> None:
        check_rate(rate, "the rate")
        count = channels if isinstance(channels, int) else len(channels)
        self._n_channels = whole_number("the number of channels", count, 1, MAX_CHANNELS)
        names = [str(row) for row in range(count)] if isinstance(channels, int) else list(channels)
        check_names("channel", names)
        if not eeg and not emg:
            raise CodecError(f"say which of {', '.join(names[:12])} are EEG or EMG: --eeg, --emg")
        self._stream = stream
        self._rate = rate
        self._dtype = _sample_type(dtype)
        # A type's width says nothing of the converter's true depth.
        self._roles = Roles(
            names,
            eeg=eeg,
            emg=emg,
            rate=rate,
            adc_bits=None,
            rate_source="given",
            where="the input",
        )
        self.eeg, self.emg = self._roles.signals

    def blocks(self) -> Iterator[Block]:
        stride = self._n_channels * self._dtype.itemsize
        held, n_samples, is_live = b"", 0, False
        pace, clock = Pace(_PACE_S), SampleClock()
        while (data := self._read()) != b"":
            held += data or b""
            whole = len(held) - len(held) % stride
            samples = np.frombuffer(held[:whole], self._dtype).reshape(-1, self._n_channels)
            held = held[whole:]
            n_samples += len(samples)
            if len(samples) and not is_live:
                speed = pace.measure(n_samples / self._rate, time.monotonic())
                is_live = speed is not None and abs(speed - 1) <= PACE_TOLERANCE
            if len(samples) and is_live:
                clock.observe((n_samples - 1) / self._rate, time.time())
                self.tie = clock.tie
            yield self._roles.split(samples.T)
        if held:
            notify(
                f"the input ends {len(held)} bytes into a sample of {stride} bytes; "
                "check the number of channels and the sample type"
            )

    def _read(self) -> bytes | None:
        """What has arrived, None if nothing has, and no bytes at the end."""
        read = getattr(self._stream, "read1", self._stream.read)
        try:
            descriptor = self._stream.fileno()
        except io.UnsupportedOperation:
            return read(_READ_BYTES)
        # Windows can wait only for sockets.
        if os.name == "posix" and not select.select([descriptor], [], [], TICK_S)[0]:
            return None
        return read(_READ_BYTES)


def _sample_type(name: str) -> np.dtype:
    try:
        dtype = np.dtype(name)
    except (TypeError, ValueError, SyntaxError):
        dtype = np.dtype(object)
    if dtype.kind not in "fiu":
        raise CodecError(f"the sample type must be like int16, float32 or '>i2', got {name!r}")
    return dtype if str(name).startswith(">") else dtype.newbyteorder("<")
