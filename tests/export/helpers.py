import ctypes
import shutil
import subprocess
from ctypes import c_float, c_int64, c_size_t, c_uint32, c_void_p
from pathlib import Path

import numpy as np
import pytest

from cmccodec import Decoder, Encoder, Frame, Profile
from cmccodec.analysis.extractor import extract
from cmccodec.coding import Quantiser, Value
from cmccodec.export import export_c
from cmccodec.features.base.setup import Setup

STRICT = ["-Wall", "-Wextra", "-Wpedantic", "-Werror"]
OK, STALLED, ENDED, INVALID = range(4)
SEND = ctypes.CFUNCTYPE(None, c_void_p, c_void_p, c_size_t)
# The files that include cmc_profile.h. All others are compiled once.
OWN = ["cmc.c", "cmc_profile.c", "cmc_cobs.c"]


def need(*tools):
    if missing := [tool for tool in tools if not shutil.which(tool)]:
        pytest.skip(f"{', '.join(missing)} is not installed")


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


class Builder:
    """Exports profiles and compiles them with `flags`."""

    def __init__(self, folders, flags):
        need("cc")
        self._folders, self._objects = folders, None
        self._compile = ["cc", "-std=c99", *STRICT, *flags]

    def build(self, profile, extra, **options):
        folder = self._folders.mktemp("export")
        export_c(profile, folder, **options)
        if self._objects is None:
            shared = [path for path in folder.glob("cmc_*.c") if path.name not in OWN]
            run(*self._compile, "-c", *shared, cwd=folder)
            self._objects = list(folder.glob("*.o"))
        # As one unit, for speed; that also shows that no two of their names collide.
        (folder / "own.c").write_text("".join(f'#include "{name}"\n' for name in OWN))
        run(
            *self._compile, "-I.", "own.c", *extra, *self._objects, "-lm", "-o", "built", cwd=folder
        )
        return folder / "built"


class Library:
    """An exported profile, loaded into this process."""

    def __init__(self, builder, profile, **options):
        path = builder.build(profile, ["-shared", Path(__file__).with_name("probe.c")], **options)
        self.profile, self.c = profile, ctypes.CDLL(str(path))
        self.c.probe_size.restype, self.c.probe_row.restype = c_size_t, c_float

    def encoder(self, run=0, on_packet=None):
        return CEncoder(self.c, run, on_packet)

    def encode(self, signals, run=0):
        encoder = self.encoder(run)
        assert encoder.push(**signals) == OK
        return encoder.flush()

    def features(self, signals):
        """Each frame's unquantised features, and its flags but for `saturated`."""
        n_features = sum(len(list(family.names())) for family in self.profile.features)
        rows = []

        def keep(state):
            rows.append(np.empty(n_features, dtype=np.float32))
            self.c.probe_features(state, pointer(rows[-1]))

        encoder = self.encoder(on_packet=keep)
        assert encoder.push(**signals) == OK
        return np.array([packet[0] & 15 for packet in encoder.flush()]), np.array(rows)


def pointer(array):
    return None if array is None else array.ctypes.data_as(c_void_p)


class CEncoder:
    def __init__(self, c, run, on_packet):
        self.c, self.packets = c, []
        self.state = (ctypes.c_uint64 * (c.probe_size() // 8))()

        def receive(_, packet, n_bytes):
            self.packets.append(ctypes.string_at(packet, n_bytes))
            if on_packet:
                on_packet(self.state)

        self._send = SEND(receive)
        c.cmc_init(self.state, c_uint32(run), self._send, None)

    def push(self, eeg=None, emg=None):
        blocks = [None if x is None else np.ascontiguousarray(x.T, np.float32) for x in (eeg, emg)]
        arguments = [(pointer(x), c_size_t(0 if x is None else len(x))) for x in blocks]
        return self.c.cmc_push(self.state, *arguments[0], *arguments[1])

    def pack(self, features):
        for values, flags in zip(features.values.astype(np.float32), features.flags, strict=True):
            self.c.probe_pack(self.state, pointer(values), int(flags))

    def announce(self):
        self.c.cmc_announce(self.state)

    def timestamp(self, time_us, at_us=0, drift=0, zone=0):
        return self.c.cmc_timestamp(self.state, c_int64(time_us), c_int64(at_us), drift, zone)

    def flush(self):
        self.c.cmc_flush(self.state)
        return self.packets


def single(signals):
    """The samples as the C encoder gets them."""
    return {kind: samples.astype(np.float32) for kind, samples in signals.items()}


def profile_for(families, signals, levels=64, **setup):
    """Sends every feature, with quantisers that span what it does in `signals`."""
    names = [name for family in families for name in family.names()]
    values = extract(Setup(**setup), families, **signals).values
    lows, highs = np.percentile(values, [2, 98], axis=0)
    margins = 0.1 * (highs - lows) + 0.01 * np.abs(highs) + (highs == lows)
    # A sample within rounding of zero can add or drop two crossings, so a count's step is 2.
    is_count = (values == values.round()).all(axis=0)
    margins = np.where(is_count, np.maximum(margins, levels - (highs - lows) / 2), margins)
    return Profile(
        **setup,
        features=families,
        values=[Value(name=name, quantiser=at) for at, name in enumerate(names)],
        quantisers=[
            Quantiser(levels=levels, low=low, high=high)
            for low, high in zip(lows - margins, highs + margins, strict=True)
        ],
    )


def frames_in(packets, profile=None):
    decoder = Decoder(profile)
    events = [event for packet in packets for event in decoder.feed(packet)]
    assert all(isinstance(event, Frame) for event in events)
    return events


def python_frames(profile, signals):
    encoder = Encoder(profile)
    return frames_in(encoder.push(**signals) + encoder.flush(), profile)


def assert_agree(frames, expected):
    """The promise of docs/sensor.md: 99% of codes are equal, and the rest within one step."""
    assert [frame.index for frame in frames] == [frame.index for frame in expected] != []
    steps = np.abs(np.subtract(*([frame.codes for frame in each] for each in (frames, expected))))
    assert steps.max() <= 1
    assert np.mean(steps == 0) >= 0.99
    assert np.mean([a.quality == b.quality for a, b in zip(frames, expected, strict=True)]) >= 0.99


def write_signals(folder, signals):
    """The files that `replay` reads."""
    for kind, samples in signals.items():
        samples.T.astype("<f4").tofile(folder / f"{kind}.f32")
    return [folder / f"{kind}.f32" for kind in signals]


def replay(program, signals, *options):
    lines = run(program, *options, *write_signals(program.parent, signals)).splitlines()
    return list(map(bytes.fromhex, lines))
