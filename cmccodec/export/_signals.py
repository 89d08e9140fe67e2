"""The constants of `cmc_analysis.h`: each signal's buffer, references, resampler and filters."""

import math
from fractions import Fraction

import numpy as np

from cmccodec.analysis.extractor import inputs_of
from cmccodec.analysis.monitor import count_blocks
from cmccodec.analysis.stream import channels_read, passband_of, reference_rows
from cmccodec.dsp.filters import design_sections
from cmccodec.dsp.resampling import Resampler
from cmccodec.dsp.segments import count_samples
from cmccodec.export._source import NULL, Initialiser, Memory, Source
from cmccodec.features.base.family import View
from cmccodec.features.base.setup import Kind
from cmccodec.profile import Profile

# Two signals' segments can end this many samples apart, by rounding alone.
_ROUNDING_SAMPLES = 2


class SignalPlan:
    """What the encoder keeps of one signal: its `rows`, which are channels, in some `views`."""

    def __init__(self, profile: Profile, kind: Kind) -> None:
        self._profile, self.kind = profile, kind
        self.signal = signal = profile.signal(kind)
        inputs = inputs_of(profile.features, kind)
        self.rows = channels_read(signal, inputs)
        self.views = list(dict.fromkeys(each.view for each in inputs))
        is_resampled = "filtered" in self.views and signal.rate != profile.rate
        self._resampler = Resampler(signal.rate, profile.rate) if is_resampled else None
        self._margin = self._resampler.margin if self._resampler else 0

    @property
    def look_ahead(self) -> float:
        """The seconds past a segment's end that the encoder may wait for."""
        return (self._margin + _ROUNDING_SAMPLES) / self.signal.rate

    def length(self, view: View) -> int:
        return count_samples(self._profile.segment, self._rate(view))

    def describe(self, source: Source, memory: Memory, *, lead: float) -> Initialiser:
        """A `cmc_signal` whose buffer can wait `lead` seconds for the other signal."""
        profile, signal, n_rows = self._profile, self.signal, len(self.rows)
        source.heading(f"The {self.kind.upper()}")
        capacity = 1 + self._span("raw") + 2 * self._margin + math.ceil(lead * signal.rate)
        references: list[Initialiser] = [
            {
                "targets": source.array("uint16_t", "rows", targets),
                "sources": source.array("uint16_t", "rows", sources),
                "n_targets": len(targets),
                "n_sources": len(sources),
            }
            for targets, sources in reference_rows(signal, self.rows)
        ]
        samples_at = referenced_at = memory.take_floats(n_rows * capacity)
        is_reread = self._margin > 0 or profile.hop * signal.rate < self.length("raw")
        if references and is_reread:
            referenced_at = memory.take_floats(n_rows * capacity)
        # Column 0 holds the sample before the segment.
        in_place = None if is_reread or len(self.views) > 1 else (referenced_at + 1, capacity)
        views = [self._describe_view(view, source, memory, in_place) for view in self.views]
        n_blocks = count_blocks(self.length("raw"), signal.rate)
        memory.need_scratch(max(n_blocks, 2 * n_rows))
        return {
            "grid": self._grid("raw"),
            "is_emg": self.kind == "emg",
            "skips_samples": profile.hop > profile.segment,
            "rate": signal.rate,
            "n_pushed": len(signal.channels),
            "n_rows": n_rows,
            "rows": source.array("uint16_t", "rows", map(signal.channels.index, self.rows)),
            "n_blocks": n_blocks,
            "margin": self._margin,
            "capacity": capacity,
            "samples_at": samples_at,
            "gaps_at": memory.take_bytes(math.ceil(n_rows * capacity / 8)),
            "referenced_at": referenced_at,
            "references": source.array("cmc_reference", "references", references),
            "views": source.array("cmc_view", "views", views),
            "n_references": len(references),
            "n_views": len(views),
        }

    def _describe_view(
        self, view: View, source: Source, memory: Memory, in_place: tuple[int, int] | None
    ) -> Initialiser:
        passband, mains = passband_of(self.signal, view), self._profile.mains
        resampler = self._resampler if view == "filtered" else None
        sections: list[Initialiser] = []
        samples_at = stride = 0
        if passband or mains:
            sections = [
                *map(_state_variable, design_sections(self._rate(view), passband, mains)[0])
            ]
            if passband and in_place:
                samples_at, stride = in_place
            else:
                stride = self._span(view)
                samples_at = memory.take_floats(len(self.rows) * stride)
        return {
            "grid": self._grid(view),
            "resampler": _describe_resampler(
                resampler, self.signal.rate / self._rate(view), source
            ),
            "filter": {
                "sections": source.array("cmc_section", "sections", sections),
                "n_sections": len(sections),
                "spread": resampler.spread if resampler else 0,
                "keeps_offset": bool(mains and not passband),
            },
            "samples_at": samples_at,
            "stride": stride,
            "state_at": memory.take_floats(2 * len(sections) * len(self.rows)),
        }

    def _rate(self, view: View) -> float:
        return self._profile.rate if view == "filtered" else self.signal.rate

    def _span(self, view: View) -> int:
        """The most samples of a segment, with those that were skipped before it."""
        step = self._profile.hop * self._rate(view)
        return max(self.length(view), math.ceil(step))

    def _grid(self, view: View) -> Initialiser:
        whole, fraction = divmod(Fraction(self._profile.hop * self._rate(view)), 1)
        return {"length": self.length(view), "step": whole, "fraction": int(fraction * 2**64)}


def _describe_resampler(resampler: Resampler | None, ratio: float, source: Source) -> Initialiser:
    if resampler is None:
        return {"kernels": NULL, "reach": 0, "up": 1, "down": 1}
    up, down = max(1, round(1 / ratio)), max(1, round(ratio))
    n_phases, n_taps = resampler.kernels.shape
    phases = np.minimum(np.rint(np.arange(up) * n_phases / up).astype(int), n_phases - 1)
    kernels = source.floats("kernels", resampler.kernels[phases])
    return {"kernels": kernels, "reach": n_taps // 2, "up": up, "down": down}


def _state_variable(biquad: np.ndarray) -> Initialiser:
    """Undo the bilinear transform, which leaves a frequency, a damping and three gains."""
    b0, b1, b2, _, a1, a2 = biquad.tolist()
    at_zero, at_nyquist = 1 + a1 + a2, 1 - a1 + a2
    frequency = math.sqrt(at_zero / at_nyquist)
    feedback = 2 * (1 - a2) / (at_nyquist * frequency) + frequency
    return {
        "frequency": frequency,
        "feedback": feedback,
        "input_gain": 1 / (1 + frequency * feedback),
        "high": (b0 - b1 + b2) / at_nyquist,
        "band": 2 * (b0 - b2) / (at_nyquist * frequency),
        "low": (b0 + b1 + b2) / at_zero,
    }
