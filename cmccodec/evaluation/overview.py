"""What a subject's data look like: which segments count, and their spectra."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from cmccodec.evaluation.baseline_families import Spectrum
from cmccodec.evaluation.plan import Plan
from cmccodec.evaluation.sources import Source, families_of, judges_quality, row_keys
from cmccodec.features import Coherence
from cmccodec.learning.segments import Segments
from cmccodec.wire import quality

Tables = Mapping[Source, Segments]


def aligned(tables: Tables) -> dict[Source, Segments]:
    """Give the tables of each grid the same rows.

    Rounding can give one signal a last segment that the other lacks.
    """
    result = dict(tables)
    for alike in _by_grid(tables).values():
        if len({len(tables[source]) for source in alike}) > 1:
            keys = {s: row_keys(tables[s]) for s in alike}
            common = list(set.intersection(*map(set, keys.values())))
            result.update({s: tables[s].take(np.isin(keys[s], common)) for s in alike})
    return result


def _by_grid(tables: Tables) -> dict[tuple[float, float], list[Source]]:
    """The scored sources of each segment and hop."""
    grids: dict[tuple[float, float], list[Source]] = {}
    for source, table in tables.items():
        if source.features != "spectra":
            grids.setdefault((table.setup.segment, table.setup.hop), []).append(source)
    return grids


def marks(tables: Tables, source: Source) -> np.ndarray:
    """The quality flags of its segments, over the channels that some compared method needs."""
    setup = tables[source].setup
    flags = np.zeros(len(tables[source]), dtype=int)
    for each in filter(judges_quality, _by_grid(tables)[setup.segment, setup.hop]):
        flags |= tables[each].flags
    return flags


def left_out(plan: Plan, tables: Tables, source: Source, split: str) -> np.ndarray:
    """Which segments no method gets. A published protocol scores every one."""
    is_faulty = (marks(tables, source) & ~quality.SATURATED) != 0
    return is_faulty & (split != "published" and not plan.study.keep_marked)


def describe_subject(plan: Plan, tables: Tables) -> dict[str, Any]:
    (spectra,) = (source for source in tables if source.features == "spectra")
    return {
        "durations": [
            _count(plan, tables[last], marks(tables, last))
            for *_, last in _by_grid(tables).values()
        ],
        "spectra": _mean_spectra(plan, spectra, tables[spectra]),
    }


def _count(plan: Plan, table: Segments, flags: np.ndarray) -> dict[str, Any]:
    is_first, faults = table.positions == 0, flags & ~quality.SATURATED
    return {
        "segment_s": table.setup.segment,
        "hop_s": table.setup.hop,
        "n_trials": int(is_first.sum()),
        "n_segments": len(table),
        "n_outside_hold": int(table.outside_hold.sum()),
        "skipped": dict(table.skipped),
        "marks": dict(Counter(quality.describe(each) for each in faults[faults != 0].tolist())),
        "n_clipped_emg": int((flags == quality.SATURATED).sum()),
        "trials_by_class": {
            task: {
                name: int((table.labels[task][is_first] == name).sum())
                for name in plan.dataset.tasks[task]
            }
            for task in plan.study.tasks
        },
    }


def _mean_spectra(plan: Plan, source: Source, table: Segments) -> list[dict[str, Any]]:
    """A panel for each signal and for their coherence: each class's mean and variance."""
    table, panels, start = table.take(~table.is_faulty), [], 0
    for family in families_of(plan, source):
        if isinstance(family, Spectrum):
            hz = np.array(family.bins) * table.setup.rate / family.n_fft
            signal = table.setup.signal(family.kind)
            is_shown = (hz > 0) & (hz < min(signal.rate / 2, 1.25 * (signal.high_hz or np.inf)))
            panel: dict[str, Any] = {"kind": family.kind, "channels": family.channel}
        else:
            assert isinstance(family, Coherence)
            hz = np.array([band.low_hz for band in family.bands])
            is_shown = hz > 0
            chance = next(iter(family.chance_levels(table.setup).values())).mean
            panel = {"kind": "coherence", "channels": "-".join(family.pairs[0]), "chance": chance}
        values = table.values[:, start : start + len(hz)][:, is_shown]
        start += len(hz)
        moments = {
            task: {
                name: [values[rows].mean(axis=0).tolist(), values[rows].var(axis=0).tolist()]
                for name in plan.dataset.tasks[task]
                if (rows := table.labels[task] == name).any()
            }
            for task in plan.study.tasks
        }
        panels.append(panel | {"hz": hz[is_shown].tolist(), "moments": moments})
    return panels


def count_segments(overviews: Mapping[str, Any]) -> list[dict[str, Any]]:
    """For each segment and hop, the totals over subjects."""
    by_duration: dict[tuple[float, float], list[Any]] = {}
    for overview in overviews.values():
        for each in overview["durations"]:
            by_duration.setdefault((each["segment_s"], each["hop_s"]), []).append(each)
    return [
        {
            "segment_s": segment_s,
            "hop_s": hop_s,
            **{
                name: sum(each[name] for each in counts)
                for name in ("n_trials", "n_segments", "n_outside_hold", "n_clipped_emg")
            },
            **{
                name: sum((Counter(each[name]) for each in counts), Counter())
                for name in ("skipped", "marks")
            },
            "trials_by_class": {
                task: {
                    name: sum(each["trials_by_class"][task][name] for each in counts)
                    for name in classes
                }
                for task, classes in counts[0]["trials_by_class"].items()
            },
        }
        for (segment_s, hop_s), counts in sorted(by_duration.items())
    ]
