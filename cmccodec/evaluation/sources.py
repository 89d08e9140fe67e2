"""The tables of features that a study needs. Each is computed once, from one reading."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cmccodec.datasets import Dataset, Trial
from cmccodec.evaluation.baseline_families import Spectrum
from cmccodec.evaluation.own import Own, setup_of
from cmccodec.evaluation.plan import Plan
from cmccodec.evaluation.study import FEATURE_SETS
from cmccodec.evaluation.waveform import ReceivedTrial, Waveform, send_trial
from cmccodec.features import Band, BandPower, Coherence, TimeDomain
from cmccodec.features.base.family import Family
from cmccodec.features.base.setup import Setup
from cmccodec.learning.fitting import candidate_families
from cmccodec.learning.segments import Segments, segment_trials
from cmccodec.profile import Profile
from cmccodec.wire import quality

_EEMG_N_FFT = 512
_PUBLISHED_HIGH_PASS_HZ = {"3dc": 20.0}
_PLOTTED_N_FFT = 250
_PLOTTED_COHERENCE_HZ = 100
# A table from decoded waveforms ends with two columns that describe the coding.
WAVEFORM_COLUMNS = ("waveform_bits", "waveform_prd")


class Source(NamedTuple):
    """`features` is one of `FEATURE_SETS`, or else:

    "candidates": all that a fitted profile may choose from.
    "rows": next to nothing, for recognisers, which compute their own.
    "profile": those of `profile`, behind its own filters and on its own grid.
    "spectra": what the report draws.
    """

    features: str
    segment_s: float
    pair: tuple[str, str] | None = None
    waveform: Waveform | None = None
    profile: Own | None = None


def families_of(plan: Plan, source: Source) -> tuple[Family, ...]:
    if source.profile:
        return source.profile.content.features
    setup = plan.setup(source.segment_s)
    eeg, emg = source.pair or ("", "")
    match source.features:
        case "cmc":
            return paper_profile(setup, (eeg, emg)).features
        case "eemg":
            # Two spectra of 257 bins, less the EEG's at 0 Hz, are the paper's 513 values.
            return (
                Spectrum(kind="eeg", channel=eeg, n_fft=_EEMG_N_FFT, first_bin=1),
                Spectrum(kind="emg", channel=emg, n_fft=_EEMG_N_FFT, rectify=True),
            )
        case "amplitude":
            channels = setup.signal("emg").channels
            high_pass_hz = _PUBLISHED_HIGH_PASS_HZ.get(plan.dataset.name)
            return (
                TimeDomain(
                    channels=channels, measures=("rms",), log=True, high_pass_hz=high_pass_hz
                ),
            )
        case "eeg-power":
            signal = setup.signal("eeg")
            power = BandPower(channels=signal.channels, kind="eeg")
            return (power.within(rate=signal.rate, segment=setup.segment),)
        case "candidates":
            return candidate_families(setup, coherence=plan.dataset.synchronous)
        case "rows":
            return tuple(
                TimeDomain(channels=signal.channels[:1], kind=kind, measures=("rms",))
                for kind, signal in setup.signals.items()
            )
    return _plotted_families(setup, source.pair, with_coherence="cmc" in plan.study.methods)


def paper_profile(setup: Setup, pair: tuple[str, str], **settings: object) -> Profile:
    eeg, emg = setup.signal("eeg"), setup.signal("emg")
    return Profile.paper(
        eeg=pair[:1],
        emg=pair[1:],
        eeg_rate=eeg.rate,
        emg_rate=emg.rate,
        eeg_adc_bits=eeg.adc_bits,
        emg_adc_bits=emg.adc_bits,
        segment=setup.segment,
        hop=setup.hop,
        mains=setup.mains,
        **settings,  # type: ignore[arg-type]
    )


def _plotted_families(
    setup: Setup, pair: tuple[str, str] | None, *, with_coherence: bool
) -> tuple[Family, ...]:
    channels = pair or [signal.channels[0] for signal in setup.signals.values()]
    families: list[Family] = [
        Spectrum(kind=kind, channel=channel, n_fft=_PLOTTED_N_FFT)
        for kind, channel in zip(setup.signals, channels, strict=True)
    ]
    if pair and with_coherence:
        top_hz = min(_PLOTTED_COHERENCE_HZ, *(each.rate / 2 for each in setup.signals.values()))
        bands = [Band(name=str(hz), low_hz=hz, high_hz=hz + 1) for hz in range(4, int(top_hz), 2)]
        families.append(Coherence(pairs=(pair,), bands=tuple(bands)))
    return tuple(families)


def channels_of(families: Iterable[Family]) -> list[tuple[str, str]]:
    """Each (kind, channel) that is read."""
    inputs = (each for family in families for each in family.inputs())
    return list(dict.fromkeys((each.kind, name) for each in inputs for name in each.channels))


def narrowed(plan: Plan, sources: Sequence[Source]) -> Plan:
    """`plan` for only the channels that are read, so that the others take no memory."""
    if any(source.features in ("rows", "profile") for source in sources):
        return plan
    read = set(channels_of(family for each in sources for family in families_of(plan, each)))
    kept = {
        kind: [name for name in signal.channels if (kind, name) in read]
        for kind, signal in plan.setup(plan.main_segment).signals.items()
    }
    return replace(plan, dataset=plan.dataset.select(**kept))


def compute_tables(
    plan: Plan, subject: str, part: str, sources: Sequence[Source]
) -> list[Segments]:
    """The table of each source, for one part of a subject."""
    plan = narrowed(plan, sources)
    skipped = Counter[str]()
    trials = list(plan.dataset.trials(subject, part=part, skipped=skipped))
    tables = {}
    for waveform in dict.fromkeys(source.waveform for source in sources):
        alike = {each: families_of(plan, each) for each in sources if each.waveform == waveform}
        if waveform is not None:
            tables.update(_from_waveforms(plan, trials, waveform, alike))
            continue
        for source, families in alike.items():
            setup, own = plan.setup(source.segment_s), trials
            if source.profile:
                setup = setup_of(source.profile, plan.dataset)
                own = _with_channels_of(setup, plan.dataset, trials)
            elif source.features == "spectra":
                setup = replace(setup, hop=max(setup.hop, setup.segment))
            tables[source] = segment_trials(own, setup, families, tasks=plan.dataset.tasks)
            if judges_quality(source) or source.features == "spectra":
                tables[source] = _excuse_clipped_emg(tables[source], own, families)
    return [replace(tables[each], skipped=tables[each].skipped + skipped) for each in sources]


def _with_channels_of(setup: Setup, dataset: Dataset, trials: list[Trial]) -> list[Trial]:
    for kind, signal in setup.signals.items():
        names = getattr(dataset.select(**{str(kind): signal.channels}), kind).channels
        rows = [getattr(dataset, kind).channels.index(name) for name in names]
        changes: list[dict[str, Any]] = [{kind: getattr(each, kind)[rows]} for each in trials]
        trials = [replace(each, **change) for each, change in zip(trials, changes, strict=True)]
    return trials


def _excuse_clipped_emg(
    table: Segments, trials: list[Trial], families: Sequence[Family]
) -> Segments:
    """Mark as saturated, and so keep, the segments in which only the EMG clips.

    A strong contraction clips an armband's converter in normal use. Leaving those segments out
    would remove whole classes.
    """
    is_excused = (table.flags & quality.CLIPPED) != 0
    eeg = tuple(name for kind, name in channels_of(families) if kind == "eeg")
    if eeg and is_excused.any():
        family = TimeDomain(channels=eeg, kind="eeg", measures=("rms",))
        alone = segment_trials(trials, table.setup, [family], tasks=[])
        clipped_eeg = row_keys(alone)[(alone.flags & quality.CLIPPED) != 0]
        is_excused &= ~np.isin(row_keys(table), clipped_eeg)
    return replace(table, flags=table.flags ^ is_excused * (quality.CLIPPED | quality.SATURATED))


def row_keys(table: Segments) -> np.ndarray:
    """What identifies a segment in any table of the same duration."""
    return table.trials + ":" + table.positions.astype(str)


def _from_waveforms(
    plan: Plan, trials: list[Trial], waveform: Waveform, alike: dict[Source, tuple[Family, ...]]
) -> dict[Source, Segments]:
    setup = plan.basis(plan.setup(plan.main_segment))
    infos = {str(kind): getattr(plan.dataset, kind) for kind in setup.signals}
    wanted = set(channels_of(family for families in alike.values() for family in families))
    sent = (send_trial(trial, waveform, setup, infos, wanted) for trial in trials)
    received = {f"{each.subject}/{each.name}": each for each in sent if each is not None}
    tables = {}
    for source, families in alike.items():
        table = segment_trials(received.values(), setup, families, tasks=plan.dataset.tasks)
        channels = channels_of(families)
        costs = {name: _cost(trial, channels) for name, trial in received.items()}
        described = np.array([costs[name] for name in table.trials]).reshape(-1, 2)
        described[:, 0] /= table.n_in_trial
        tables[source] = replace(
            table,
            names=table.names + WAVEFORM_COLUMNS,
            values=np.hstack([table.values, described]),
        )
    return tables


def _cost(trial: ReceivedTrial, channels: list[tuple[str, str]]) -> tuple[float, float]:
    return (
        8.0 * sum(trial.n_bytes[each] for each in channels),
        sum(trial.prd[each] for each in channels) / len(channels),
    )


def judges_quality(source: Source) -> bool:
    """Whether a fault in this source's channels leaves a segment out, for every method.

    A fitted profile or a recogniser may never send the channel at fault, so theirs do not.
    """
    return source.features in (*FEATURE_SETS, "profile") and source.waveform is None
