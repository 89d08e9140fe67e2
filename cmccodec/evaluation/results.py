"""The outcome of a study, and its files."""

import csv
import json
import platform
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import Any

from cmccodec._support.errors import CodecError
from cmccodec._support.output import PathLike, csv_text, replacing
from cmccodec.evaluation import summary
from cmccodec.evaluation.cache import versions
from cmccodec.evaluation.printout import describe_results
from cmccodec.evaluation.study import Plan
from cmccodec.evaluation.summary import Row

FORMAT_NAME = "cmccodec-study"
FORMAT_VERSION = 1
FILES = ("results.csv", "timing.csv", "settings.json", "report.html")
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


class Results:
    """What `run_study` returns. `str()` gives the main scores as a table."""

    def __init__(
        self, plan: Plan, rows: list[Row], overviews: Mapping[str, Any], notices: Sequence[str]
    ) -> None:
        self._plan, self._rows, self._overviews, self._notices = plan, rows, overviews, notices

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
        """The content of settings.json: the data, every setting, the seed and the versions."""
        dataset = self._plan.dataset
        signals = self._plan.setup(self._plan.main_segment).signals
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
            "study": self._plan.study.to_plain(),
            "versions": versions() | {"python": platform.python_version()},
        }

    def save(self, folder: PathLike) -> None:
        """Write results.csv, timing.csv, settings.json and report.html."""
        from cmccodec.evaluation.report import render

        check_folder(folder)
        page = render(self._plan, self._joined, self._overviews, self._notices, self.settings)
        Path(folder).mkdir(parents=True, exist_ok=True)
        with ExitStack() as stack:
            results, timing, settings, report = (
                stack.enter_context(replacing(Path(folder, name))) for name in FILES
            )
            _write_csv(results, COLUMNS, self.rows)
            _write_csv(timing, _TIMING_COLUMNS, (row for row in self._rows if "predict_us" in row))
            settings.write_text(json.dumps(self.settings, indent=2) + "\n", encoding="utf-8")
            report.write_text(page, encoding="utf-8")

    @cached_property
    def _joined(self) -> list[Row]:
        return summary.over_subjects(self._rows)

    def __str__(self) -> str:
        return describe_results(self._plan, self._joined, self._overviews)

    def __repr__(self) -> str:
        return f"<Results: {len(self._rows)} rows on {self._plan.dataset.name}>"


def check_folder(folder: PathLike) -> None:
    existing = next(each for each in (Path(folder), *Path(folder).parents) if each.exists())
    if not existing.is_dir():
        raise CodecError(f"{existing} is a file; name a folder for the results")


def _write_csv(path: Path, columns: Sequence[str], rows: Iterable[Row]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows([_csv_cell(row.get(name)) for name in columns] for row in rows)


def _csv_cell(value: Any) -> Any:
    if isinstance(value, str):
        return csv_text(value)
    return f"{value:.8g}" if isinstance(value, int | float) else value
