"""The outcome of a study, and its files."""

import csv
import json
import platform
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import Any

from cmccodec._support.errors import CodecError
from cmccodec._support.output import PathLike, csv_text, replacing
from cmccodec.evaluation import summary
from cmccodec.evaluation.answer import Answer, find_answers
from cmccodec.evaluation.cache import versions
from cmccodec.evaluation.plan import Plan
from cmccodec.evaluation.predictions import tabulate_predictions
from cmccodec.evaluation.printout import describe_results
from cmccodec.evaluation.summary import Row

FORMAT_NAME = "cmccodec-study"
FORMAT_VERSION = 1
FILES = (
    *("results.csv", "recalls.csv", "predictions.csv", "timing.csv"),
    *("settings.json", "report.html"),
)
FIGURES_FOLDER = "figures"
COLUMNS = (
    *("dataset", "subject", "task", "method", "classifier", "split", "segment_s", "bits", "coding"),
    *("payload_bits", "air_bits", "cr_payload", "cr_air"),
    *("accuracy", "balanced_accuracy", "ci_low", "ci_high", "majority"),
    *("balanced_low", "balanced_high", "chance", "p_value", "headline"),
    *("features", "channels", "hop_s", "budget", "bits_per_sample", "loss_model", "loss_rate"),
    *("max_payload_bits", "raw_bits", "recorded_bits", "prd_percent", "model_bytes"),
    *("n_segments", "n_left_out", "n_folds"),
    *("n_training_folds_lacking_class", "n_test_folds_lacking_class"),
    *("kappa", "macro_f1", "air_bits_per_s"),
)
# Times differ from run to run, so they stay out of results.csv, which repeats exactly.
_TIMING_COLUMNS = (
    *("dataset", "subject", "task", "method", "classifier", "split", "features", "bits", "budget"),
    *("model_bytes", "predict_us"),
)
_RECALL_COLUMNS = (
    *("dataset", "subject", *summary.SETTING_COLUMNS, "coding"),
    *("class", "n_segments", "recall", "unit", "n_units"),
)


class Results:
    """What `run_study` returns. `str()` says what to send, and gives the main scores."""

    def __init__(
        self,
        plan: Plan,
        rows: list[Row],
        overviews: Mapping[str, Any],
        notices: Sequence[str],
        data_arguments: Sequence[str],
    ) -> None:
        self._plan, self._rows, self._overviews, self._notices = plan, rows, overviews, notices
        self._data_arguments = data_arguments

    @cached_property
    def rows(self) -> list[dict[str, Any]]:
        """The rows of results.csv, one for each subject and setting. An empty cell is None."""
        return [
            {name: None if row.get(name) == "" else row.get(name) for name in COLUMNS}
            | {"headline": bool(row.get("headline"))}
            for row in self._rows
        ]

    @cached_property
    def settings(self) -> dict[str, Any]:
        """The content of settings.json: the data, settings, independent units and versions."""
        plan, dataset = self._plan, self._plan.dataset
        signals = plan.setup(plan.main_segment).signals
        return {
            "format": FORMAT_NAME,
            "version": FORMAT_VERSION,
            "dataset": {
                "name": dataset.name,
                "credit": dataset.credit,
                "subjects": list(dataset.subjects),
                **{kind: signal.to_plain() for kind, signal in signals.items()},
                "fingerprint": dataset.fingerprint(),
            },
            "study": plan.study.to_plain()
            | {"classifiers": list(plan.classifiers), "profiles": [e.name for e in plan.profiles]},
            "estimators": {name: repr(own.content) for name, own in plan.estimators.items()},
            "profiles": {own.name: own.digest for own in plan.profiles},
            "units": self._list_units(),
            "versions": versions() | {"python": platform.python_version()},
        }

    def save(self, folder: PathLike) -> None:
        """Write report.html, its figures as SVG, settings.json and the tables into `folder`.

        The tables are results.csv, recalls.csv, predictions.csv and timing.csv. The folder is made
        if need be, and an earlier study in it is replaced.
        """
        from cmccodec.evaluation.report import render

        check_folder(folder)
        page, figures = render(
            self._plan, self._joined, self._overviews, self._notices, self.settings, self._answers
        )
        Path(folder, FIGURES_FOLDER).mkdir(parents=True, exist_ok=True)
        with ExitStack() as stack:
            results, recalls, predictions, timing, settings, report = (
                stack.enter_context(replacing(Path(folder, name))) for name in FILES
            )
            _write_csv(results, _tabulate(COLUMNS, self.rows))
            _write_csv(recalls, _tabulate(_RECALL_COLUMNS, self._list_recalls()))
            _write_csv(predictions, tabulate_predictions(self._rows, self._plan.dataset.tasks))
            timed = (row for row in self._rows if "predict_us" in row)
            _write_csv(timing, _tabulate(_TIMING_COLUMNS, timed))
            settings.write_text(json.dumps(self.settings, indent=2) + "\n", encoding="utf-8")
            report.write_text(page, encoding="utf-8")
            for name, svg in figures.items():
                path = Path(folder, FIGURES_FOLDER, f"{name}.svg")
                if svg is None:  # An earlier study's figure must not pass for this one's.
                    path.unlink(missing_ok=True)
                else:
                    stack.enter_context(replacing(path)).write_bytes(svg)

    def _list_units(self) -> list[Row]:
        found: dict[tuple[str, ...], Row] = {}
        for row in summary.at_segment(self._rows, self._plan.main_segment):
            evidence = summary.evidence_of(row)
            question = {name: row[name] for name in ("subject", "task", "split")}
            described = {
                "unit": evidence.unit,
                "count": evidence.n_units,
                "obstacle": evidence.obstacle or None,
            }
            found.setdefault(tuple(question.values()), question | described)
        return list(found.values())

    def _list_recalls(self) -> Iterator[Row]:
        for row in self._rows:
            classes, n_units = (
                self._plan.dataset.tasks[row["task"]],
                summary.evidence_of(row).n_units,
            )
            for at, (name, counts) in enumerate(zip(classes, row["confusion"], strict=True)):
                if size := round(sum(counts)):
                    own = {"class": name, "n_segments": size, "recall": counts[at] / size}
                    yield row | own | {"n_units": n_units}

    @cached_property
    def _joined(self) -> list[Row]:
        return summary.over_subjects(self._rows)

    @cached_property
    def _answers(self) -> list[Answer]:
        return find_answers(self._plan, self._joined, self._data_arguments)

    def __str__(self) -> str:
        return describe_results(self._plan, self._joined, self._overviews, self._answers)

    def __repr__(self) -> str:
        return f"<Results: {len(self._rows)} rows on {self._plan.dataset.name}>"


def check_folder(folder: PathLike) -> None:
    figures = Path(folder, FIGURES_FOLDER)
    existing = next(each for each in (figures, *figures.parents) if each.exists())
    if not existing.is_dir():
        raise CodecError(f"{existing} is a file; name a folder for the results")


def _tabulate(columns: Sequence[str], rows: Iterable[Row]) -> Iterator[Sequence[Any]]:
    yield columns
    yield from ([_csv_cell(row.get(name)) for name in columns] for row in rows)


def _write_csv(path: Path, lines: Iterable[Sequence[Any]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows(lines)


def _csv_cell(value: Any) -> Any:
    if isinstance(value, str):
        return csv_text(value)
    return f"{value:.8g}" if isinstance(value, int | float) else value
