"""Running a study: features once for each subject, then every cell on every task and split."""

import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from importlib.util import find_spec
from itertools import product
from typing import Any

import numpy as np
from tqdm import tqdm

from cmccodec._support.errors import CodecError, MissingExtraError, Notice, notify
from cmccodec._support.extras import require
from cmccodec._support.output import PathLike
from cmccodec.datasets import Dataset, load_dataset
from cmccodec.evaluation import overview
from cmccodec.evaluation.cache import Cache, make_key
from cmccodec.evaluation.cautions import list_cautions
from cmccodec.evaluation.cells import Cell, list_cells, list_sources
from cmccodec.evaluation.plan import Plan, make_plan
from cmccodec.evaluation.problem import EVERYONE, Question
from cmccodec.evaluation.results import Results
from cmccodec.evaluation.scoring import score_cell
from cmccodec.evaluation.sources import Source, compute_tables, families_of, judges_quality
from cmccodec.evaluation.study import LINEAR_CLASSIFIERS, Study
from cmccodec.evaluation.summary import Row
from cmccodec.evaluation.workers import Job, Workers, open_workers
from cmccodec.learning.classifiers import make_classifier
from cmccodec.learning.segments import Segments, concatenate

_LISTS_OF_JOBS = ("tasks", "splits", "classifiers", "profiles", "budgets", "methods")
_SLOW_METHODS = ("recogniser", "fitted", "eemg", "autoencoder")


def run_study(
    dataset: Dataset | PathLike = "simulated",
    study: Study | None = None,
    *,
    cache: PathLike | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    data_arguments: Sequence[str] = (),
) -> Results:
    """Measure accuracy against bits, and find the cheapest setting that does as well as any.

    Args:
        dataset: A data set, or a name or manifest for `load_dataset`.
        study: What to compare; by default, what suits the data set.
        cache: A folder for finished work, from which an interrupted study resumes.
        jobs: The number of processes; by default one a core, up to 8.
        scheduler: The address of a Dask scheduler, whose workers can read the data set's files.
        progress: Whether to show progress on standard error.
        data_arguments: The words that name the data in the commands that the results suggest,
            such as ["myo", "--data", "folder"]. By default they are the name or path that was
            given, and a `Dataset` gets a call of `fit` in place of a command.

    Raises:
        CodecError: If the study does not suit the data set, or no subject can be scored. A method
            or subject that fails alone is skipped with a notice.
    """
    study = study or Study()
    _check_extras(study)
    if not isinstance(dataset, Dataset):
        data_arguments = data_arguments or [os.fspath(dataset)]
        dataset = load_dataset(dataset, seed=study.seed)
    plan = make_plan(dataset, study)
    with open_workers(jobs=jobs, scheduler=scheduler) as workers, warnings.catch_warnings():
        warnings.simplefilter("ignore", Notice)  # Jobs repeat them; each is told once, below.
        run = _Run(plan, Cache(cache), workers)
        rows, overviews = run.complete(progress=progress)
    notices = [*run.notices, *list_cautions(plan, rows)]
    for message in notices:
        notify(message)
    return Results(plan, rows, overviews, [*plan.notices, *notices], data_arguments)


def _check_extras(study: Study) -> None:
    """Tell of a missing one now, not minutes later. Only workers need to load those present."""
    for library in ("sklearn", "jinja2", "pywt"):
        if find_spec(library) is None:
            require(library, "bench")
    for name in study.classifiers:
        if isinstance(name, str) and name not in LINEAR_CLASSIFIERS:
            make_classifier(name)


class _Run:
    def __init__(self, plan: Plan, cache: Cache, workers: Workers) -> None:
        self._plan, self._cache, self._workers = plan, cache, workers
        self._cells = list_cells(plan)
        self._sources = list_sources(plan, self._cells)
        for source in self._sources:
            families_of(plan, source)  # Refuses settings that cannot work.
        dataset = plan.dataset
        self._data_keys = {subject: dataset.fingerprint(subject) for subject in dataset.subjects}
        self._finished: dict[str, Any] = {}
        self.notices: dict[str, None] = {}

    def complete(self, *, progress: bool) -> tuple[list[Row], dict[str, Any]]:
        subjects = self._plan.dataset.subjects
        # Only the tables of one batch are in memory, unless training needs all subjects.
        size = len(subjects) if "subject" in self._plan.study.splits else self._workers.size
        total = sum(
            len(self._plan.dataset.parts(each)) + len(list(self._work([each]))) for each in subjects
        )
        # A log file gets a line now and then, not one for every job.
        interval_s = 0.2 if progress and sys.stderr.isatty() else 15
        bar = tqdm(
            total=total, unit="job", disable=not progress, mininterval=interval_s, miniters=1
        )
        with bar as self._bar:
            for start in range(0, len(subjects), size):
                self._complete_batch(subjects[start : start + size])
        return self._collect()

    def _work(self, subjects: Sequence[str]) -> Iterator[tuple[str, Question, Cell]]:
        plan, study = self._plan, self._plan.study
        # Lists that only say which jobs there are stay out of the key, so that more can be added.
        lists: dict[str, Any] = dict.fromkeys(_LISTS_OF_JOBS, ())
        shared = replace(study, **lists), list(filter(judges_quality, self._sources))
        for subject, task, split in product(subjects, study.tasks, study.splits):
            is_pooled = plan.is_pooled(task, split)
            if is_pooled and subject != plan.dataset.subjects[0]:
                continue
            question = Question(EVERYONE if is_pooled else subject, task, split)
            data = self._data_keys if split == "subject" else self._data_keys[subject]
            for cell in self._cells:
                if cell.is_for_all_splits or split == study.splits[0]:
                    own = [plan.estimators.get(name) for name in cell.classifiers]
                    yield make_key(data, shared, question, cell, own), question, cell

    def _parts(self, subjects: Sequence[str]) -> dict[str, tuple[str, str]]:
        return {
            make_key(self._overview_key(subject), part): (subject, part)
            for subject in subjects
            for part in self._plan.dataset.parts(subject)
        }

    def _complete_batch(self, subjects: Sequence[str]) -> None:
        work = list(self._work(subjects))
        overviews = {subject: self._overview_key(subject) for subject in subjects}
        parts = self._parts(subjects)
        keys = [*overviews.values(), *parts, *(key for key, _, _ in work)]
        self._finished.update({key: found for key in keys if (found := self._cache.read(key))})
        pending = [each for each in work if each[0] not in self._finished]
        self._bar.update(len(work) - len(pending))
        if all(key in self._finished for key in keys):
            self._bar.update(len(parts))
            return

        tables = self._read(parts)
        for subject, key in overviews.items():
            self._keep(key, overview.describe_subject(self._plan, tables[subject]))
        if "subject" in self._plan.study.splits:
            pooled = {s: concatenate([each[s] for each in tables.values()]) for s in self._sources}
        jobs = []
        # Long jobs go first, so that no worker is left alone with one at the end.
        pending.sort(key=lambda each: not (each[2].is_main and each[2].method in _SLOW_METHODS))
        for key, question, cell in pending:
            own = pooled if question.split == "subject" else tables[question.subject]
            is_left_out = overview.left_out(self._plan, own, cell.source, question.split)
            arguments = self._plan, question, cell, own[cell.source], is_left_out
            jobs.append(Job(key, _try_cell, arguments))
        self._bar.set_description("scoring", refresh=False)
        for key, outcome, notices in self._workers.run(jobs):
            self._keep(key, outcome | {"notices": notices})
            self._bar.update()
        for key in parts:  # Tables are large, and of no use once their scores are kept.
            self._cache.forget_tables(key)

    def _read(self, parts: dict[str, tuple[str, str]]) -> dict[str, dict[Source, Segments]]:
        self._bar.set_description("features", refresh=False)
        found = {
            key: self._cache.read_tables(key) if key in self._finished else None for key in parts
        }
        jobs = [
            Job(key, compute_tables, (self._plan, *parts[key], self._sources))
            for key, tables in found.items()
            if tables is None
        ]
        self._bar.update(len(parts) - len(jobs))
        for key, tables, notices in self._workers.run(jobs):
            self._keep(key, {"notices": notices})
            self._cache.write_tables(key, tables)
            found[key] = tables
            self._bar.update()
        by_subject: dict[str, list[Any]] = {}
        for key, (subject, _) in parts.items():
            by_subject.setdefault(subject, []).append(found.pop(key))
        return {
            subject: overview.aligned(
                dict(zip(self._sources, map(concatenate, zip(*each, strict=True)), strict=True))
            )
            for subject, each in by_subject.items()
        }

    def _overview_key(self, subject: str) -> str:
        study = self._plan.study
        return make_key(
            self._data_keys[subject], self._sources, study.tasks, study.hop, study.mains
        )

    def _keep(self, key: str, content: Any) -> None:
        self._cache.write(key, content)
        self._finished[key] = content

    def _collect(self) -> tuple[list[Row], dict[str, Any]]:
        subjects = self._plan.dataset.subjects
        for key in self._parts(subjects):
            self.notices.update(dict.fromkeys(self._finished[key]["notices"]))
        rows: list[Row] = []
        failures: dict[tuple[str, str, str], dict[str, None]] = {}
        for key, question, cell in self._work(subjects):
            outcome = self._finished[key]
            rows += (row | {"tested": outcome["tested"]} for row in outcome["rows"])
            self.notices.update(dict.fromkeys(outcome["notices"]))
            if cause := outcome["failure"]:
                failure = question.subject, question.task, cause
                failures.setdefault(failure, {})[cell.method] = None
        if not rows:
            subject, _, cause = next(iter(failures))
            raise CodecError(f"subject {subject}: {cause}" if len(subjects) > 1 else cause)
        skips = [
            f"skipped {', '.join(methods)} for subject {subject}, task {task}: {cause}"
            for (subject, task, cause), methods in failures.items()
        ]
        self.notices.update(dict.fromkeys(skips))
        overviews = {subject: self._finished[self._overview_key(subject)] for subject in subjects}
        return rows, overviews


def _try_cell(
    plan: Plan, question: Question, cell: Cell, table: Segments, is_left_out: np.ndarray
) -> dict[str, Any]:
    """One subject with too little data must not cost the results of the others."""
    try:
        rows, tested = score_cell(plan, question, cell, table, is_left_out)
    except MissingExtraError:
        raise
    except CodecError as error:
        return {"rows": [], "failure": str(error)}
    return {"rows": rows, "tested": tested, "failure": None}
