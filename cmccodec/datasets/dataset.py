"""What every labelled data set says about itself, and how its trials are read."""

import hashlib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Literal, Protocol

from cmccodec._support.errors import CodecError, notify, suggest
from cmccodec.datasets.trial import Samples, Skipped, Trial
from cmccodec.recordings.names import find_name


@dataclass(frozen=True)
class SignalInfo:
    """The EEG or the EMG of a data set.

    Attributes:
        channels: Their names, in the order of the rows of a trial's (n_channels, n_times) array.
        rate: In Hz.
        adc_bits: The depth of the converter in bits, by which raw bits are counted.
        resolution: One count of the converter in the unit of the samples, or None if the samples
            are not known to lie on a grid.
    """

    channels: tuple[str, ...]
    rate: float
    adc_bits: int
    resolution: float | None = None


class Reader(Protocol):
    """The part of a data set that knows its files. Only one without files holds samples."""

    def parts(self, subject: str) -> tuple[str, ...]: ...

    def read(self, subject: str, part: str) -> Iterator[Trial | Skipped]: ...

    def fingerprint(self, subject: str) -> str: ...


@dataclass(frozen=True, eq=False, kw_only=True)
class Dataset:
    """A description of labelled trials, whose samples `trials` reads.

    It comes from `load_dataset`, and is then cheap to pickle, or from `dataset_from_arrays` or
    `dataset_from_epochs`.

    Attributes:
        name: What reports call it.
        credit: Who recorded and labelled the data; show it beside every result.
        simulated: Whether a simulator made the samples, as its results must then say.
        synchronous: Whether EEG and EMG share a clock. Without one, coherence is at chance.
        subjects: Their names, as `trials` takes them.
        tasks: The classes of each task. The first task is the main one.
        eeg, emg: A `SignalInfo`, or None if the data set lacks that signal.
        pairs: The (EEG, EMG) pairs for coherence unless the user names others; the first is the
            main one. Empty if a signal is absent.
        segment_s, hop_s: The default length of a segment and the step to the next, in seconds.
            `hop_s` is None where they do not overlap, as when each trial has only one.
        split: The default split within a subject. For "published", "given" (by the user) and
            "time", each trial's `role` fixes its side. For the others, each `group` is left out
            in turn, and the name says what a group is.
    """

    name: str
    credit: str
    simulated: bool = False
    synchronous: bool
    subjects: tuple[str, ...]
    tasks: Mapping[str, tuple[str, ...]]
    eeg: SignalInfo | None = None
    emg: SignalInfo | None = None
    pairs: tuple[tuple[str, str], ...] = ()
    segment_s: float
    hop_s: float | None = None
    split: Literal["published", "given", "time", "repetition", "series", "group"]
    _reader: Reader = field(repr=False)
    _eeg_rows: tuple[int, ...] | None = field(default=None, repr=False)
    _emg_rows: tuple[int, ...] | None = field(default=None, repr=False)
    _aliases: Mapping[str, str] = field(default_factory=dict, repr=False)

    @property
    def has_fixed_split(self) -> bool:
        """Whether trials have a `role`."""
        return self.split in ("published", "given", "time")

    def parts(self, subject: str) -> tuple[str, ...]:
        """The pieces of a subject that can be read apart, such as the series of `way`."""
        choose_subjects([subject], self.subjects, self.name)
        return self._reader.parts(subject)

    def trials(
        self, subject: str, *, part: str | None = None, skipped: Counter[str] | None = None
    ) -> Iterator[Trial]:
        """Read a subject's trials, or those of one of its `parts`, always in the same order.

        One part is in memory at a time. Broken trials are left out and counted by cause in
        `skipped`; without it, a notice gives the counts. Bad samples inside a whole trial are left
        for the encoder's quality mark.
        """
        parts = self.parts(subject)
        if part is not None and part not in parts:
            raise CodecError(f"subject {subject} has no part {part!r}. {suggest(part, parts)}")
        counts = Counter[str]() if skipped is None else skipped
        for each in parts if part is None else (part,):
            yield from self._read_part(subject, each, counts)
        if skipped is None and counts:
            causes = "; ".join(f"{count} with {cause}" for cause, count in counts.items())
            notify(f"skipped broken trials of subject {subject}: {causes}")

    def select(
        self, *, eeg: Sequence[str] | None = None, emg: Sequence[str] | None = None
    ) -> "Dataset":
        """The same trials with only these channels. None keeps a signal whole; [] drops it.

        Names are found in any letter case. Raises `CodecError` for an unknown one, or if no
        channel is left.
        """
        eeg_info, eeg_rows = self._narrow("EEG", self.eeg, self._eeg_rows, eeg)
        emg_info, emg_rows = self._narrow("EMG", self.emg, self._emg_rows, emg)
        if eeg_info is None and emg_info is None:
            raise CodecError(f"no channel of {self.name} is left; name at least one")
        pairs: tuple[tuple[str, str], ...] = ()
        if eeg_info and emg_info:
            pairs = tuple(
                (a, b) for a, b in self.pairs if a in eeg_info.channels and b in emg_info.channels
            ) or ((eeg_info.channels[0], emg_info.channels[0]),)
        return replace(
            self, eeg=eeg_info, emg=emg_info, pairs=pairs, _eeg_rows=eeg_rows, _emg_rows=emg_rows
        )

    def fingerprint(self, subject: str | None = None) -> str:
        """A hash that changes with the data or the choice of channels, to key a cache.

        It covers one subject, or all of them, and does not depend on where the files are.
        """
        subjects = choose_subjects(None if subject is None else [subject], self.subjects, self.name)
        described = [
            getattr(self, each.name)
            for each in fields(self)
            if each.name not in ("subjects", "_reader")
        ]
        contents = [(each, self._reader.fingerprint(each)) for each in subjects]
        return hashlib.sha256(repr((described, contents)).encode()).hexdigest()

    def _narrow(
        self,
        kind: str,
        info: SignalInfo | None,
        rows: tuple[int, ...] | None,
        wanted: Sequence[str] | None,
    ) -> tuple[SignalInfo | None, tuple[int, ...] | None]:
        if wanted is None:
            return info, rows
        if len(wanted) == 0:
            return None, ()
        if info is None:
            raise CodecError(f"{self.name} has no {kind}, so no channel {wanted[0]!r}")
        given = [wanted] if isinstance(wanted, str) else wanted
        where = f"the {kind} of {self.name}"
        positions = dict.fromkeys(
            find_name(self._aliases.get(name, name), info.channels, where=where) for name in given
        )
        names = tuple(info.channels[at] for at in positions)
        return replace(info, channels=names), tuple(rows[i] if rows else i for i in positions)

    def _read_part(self, subject: str, part: str, skipped: Counter[str]) -> Iterator[Trial]:
        for trial in self._reader.read(subject, part):
            if isinstance(trial, Skipped):
                skipped[trial.cause] += 1
            else:
                yield self._with_chosen_channels(trial)

    def _with_chosen_channels(self, trial: Trial) -> Trial:
        return replace(
            trial,
            eeg=_take(trial.eeg, self._eeg_rows),
            emg=_take(trial.emg, self._emg_rows),
            eeg_rate=self.eeg.rate if self.eeg else None,
            emg_rate=self.emg.rate if self.emg else None,
        )


def _take(samples: Samples | None, rows: tuple[int, ...] | None) -> Samples | None:
    """Always a copy, so that a trial that is kept does not keep its whole recording alive."""
    if samples is None or rows == ():
        return None
    return (samples if rows is None else samples[list(rows)]).astype(float, order="C")


def choose_subjects(
    wanted: Sequence[str] | None, available: Sequence[str], dataset: str
) -> tuple[str, ...]:
    """Check the user's subjects. None and ["all"] both stand for all that are available."""
    if wanted is None or (list(wanted) == ["all"] and "all" not in available):
        return tuple(available)
    if not wanted:
        raise CodecError("the list of subjects is empty; name at least one")
    for subject in wanted:
        if subject not in available:
            raise CodecError(f"{dataset} has no subject {subject!r}. {suggest(subject, available)}")
    return tuple(dict.fromkeys(wanted))
