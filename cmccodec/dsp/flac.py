"""Lossless waveform coding of one channel with FLAC."""

import io
import struct

import numpy as np

from cmccodec._support.extras import require

_HEADER = struct.Struct("<dd")  # The offset, and the size of one count.
_DEEPEST_BITS = 24
_NOMINAL_RATE_HZ = 8000  # The rate does not affect the coding, and FLAC takes only whole ones.
_LAST_METADATA_BLOCK = 0x80
_GRID_TOLERANCE = 0.02  # Of a count, for samples that were stored in single precision.


def flac_roundtrip(
    samples: np.ndarray, *, adc_bits: int, resolution: float | None = None
) -> tuple[np.ndarray, int]:
    """Code finite (n_times,), and return the decoded samples and the number of bytes sent.

    `resolution` is one count of the converter. Samples that lie on no grid are first
    digitised at `adc_bits` over their own range. The stream's fixed metadata is not counted.
    """
    soundfile = require("soundfile", "bench")
    low, span = samples.min(), np.ptp(samples)
    resolution = resolution or _find_resolution(samples, adc_bits)
    if resolution is None or span / resolution >= 2**_DEEPEST_BITS - 1:
        resolution = span / (2 ** min(adc_bits, _DEEPEST_BITS) - 1) or 1.0
    counts = np.rint((samples - low) / resolution).astype(np.int32)
    middle = (int(counts.max()) + 1) // 2
    depth = 16 if counts.max() < 1 << 16 else _DEEPEST_BITS
    header = _HEADER.pack(low + middle * resolution, resolution)

    stream = io.BytesIO()
    soundfile.write(
        stream, (counts - middle) << (32 - depth), _NOMINAL_RATE_HZ, f"PCM_{depth}", format="FLAC"
    )
    stream.seek(0)
    decoded = soundfile.read(stream, dtype="int32")[0] >> (32 - depth)
    offset, resolution = _HEADER.unpack(header)
    return offset + decoded * resolution, len(header) + _count_frame_bytes(stream.getvalue())


def _find_resolution(samples: np.ndarray, adc_bits: int) -> float | None:
    """The step of the grid that the samples lie on. Digitising them anew would handicap FLAC."""
    levels = np.unique(samples) - samples.min()
    gaps = np.diff(levels)
    if not len(gaps) or levels[-1] >= gaps.min() * 2**adc_bits:
        return None
    counts = np.rint(gaps / gaps.min()).cumsum()
    step = float(levels[-1] / counts[-1])
    return step if np.abs(levels[1:] / step - counts).max() < _GRID_TOLERANCE else None


def _count_frame_bytes(stream: bytes) -> int:
    at, is_last = len(b"fLaC"), False
    while not is_last:
        is_last = bool(stream[at] & _LAST_METADATA_BLOCK)
        at += 4 + int.from_bytes(stream[at + 1 : at + 4])
    return len(stream) - at
