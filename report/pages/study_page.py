"""The page of a study, from the tables in its folder."""

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from rqsafe.report.account import DAMAGE_ERRORS
from rqsafe.report.figures.study_figures import draw_chart
from rqsafe.report.metrics import METRICS, PageTable, TableCell, estimate, side_by_side
from rqsafe.report.rendering import number, render
from rqsafe.testbed.errors import RunFolderError
from rqsafe.testbed.records.frames import read_study_table
from rqsafe.testbed.records.rows import STUDY_FORMAT_VERSION

_MAX_ROWS = 2000
_TITLES = {"means": "Means", "paired": "Paired differences", "limits": "Within a limit of broken promises"}


def study_page(folder: Path, out: Path) -> str:
    source = folder / "study.json"
    try:
        about = json.loads(source.read_bytes())
        if about["format"] > STUDY_FORMAT_VERSION:
            raise RunFolderError(f"{folder} has format {about['format']}, which needs a newer rqsafe")
        if not about["complete"]:
            raise RunFolderError(
                f"{folder} is unfinished; repeat its command with --out {folder} to resume it"
            )
        notes, failed = list(about["notes"]), about["failed"]
        lead = f"{about['runs']:,} runs" + (f", of which {len(failed):,} failed." if failed else ".")
        title, names, figures = f"Study {about['study']}", list(about["tables"]), dict(about["figures"])
        failures = [_failure(each) for each in failed]
        page_tables: list[PageTable] = []
        pictures = []
        if "findings.csv" in names:  # They are the same figures, which older programs read as targets.
            names = [name for name in names if name != "targets.csv"]
        for name in names:
            source = folder / Path(name).name
            page_tables += _page_tables(source)
        for name, options in figures.items():
            source = folder / "figures" / f"{Path(name).name}.csv"
            pictures.append(draw_chart(out, source.stem, read_study_table(source), **options))
    except RunFolderError:
        raise
    except DAMAGE_ERRORS as error:
        raise RunFolderError(
            f"{source} is damaged; repeat the study with --out {folder} to mend it"
        ) from error
    page_tables.sort(key=lambda shown: "verdict" not in shown.header)
    page_tables += [PageTable("Failed runs", ["run", "error"], failures)] if failures else []
    for shown in page_tables:
        if len(shown.rows) > _MAX_ROWS:
            notes.append(
                f"{shown.title} shows {_MAX_ROWS:,} of {len(shown.rows):,} rows; the folder has all."
            )
            del shown.rows[_MAX_ROWS:]
    return render(
        "comparison.html", title=title, lead=lead, notes=notes, pictures=pictures, page_tables=page_tables
    )


def _page_tables(path: Path) -> Iterator[PageTable]:
    if path.stem in ("runs", "intervals"):  # They are too long to read.
        return
    table = read_study_table(path)
    title = _TITLES.get(path.stem, path.stem.replace("-", " ").capitalize())
    if "verdict" in table:
        yield _verdicts(title, table.rename(columns={"mean": "ours"}))
    elif {"metric", "n", "mean", "low", "high"} <= set(table) and len(table):
        yield side_by_side(title, table)
    elif "finding" in table:
        found = table[["finding", "mean", "low", "high"]].itertuples(index=False)
        rows = [[TableCell(str(text)), estimate(*figure, signed=True)] for text, *figure in found]
        yield PageTable(title, ["rq-guard", "mean"], rows)
    elif "delivered_ratio_low" in table:
        yield _points(title, table)


def _points(title: str, table: pd.DataFrame) -> PageTable:
    """The points of curves, which have a column for each metric and for each end of its interval."""
    metrics = [name for name in table if name in METRICS]
    ends = {name: (name, f"{name}_low", f"{name}_high") for name in metrics}
    labels = [name for name in table if not any(name in each for each in ends.values())]
    rows = [
        [
            *(TableCell(str(row[name])) for name in labels),
            *(
                estimate(*(METRICS[name][1] * row.get(end, math.nan) for end in ends[name]), signed=False)
                for name in metrics
            ),
        ]
        for row in table.to_dict("records")
    ]
    header = [*({"n": "seeds"}.get(name, name) for name in labels), *(METRICS[name][0] for name in metrics)]
    return PageTable(f"{title}, with ratios pooled over the requests", header, rows)


def _verdicts(title: str, table: pd.DataFrame) -> PageTable:
    """The paper's claims, or the targets in a stored study of release 0.1.0."""
    words = [name for name in ("claim", "target", "goal", "holds_if", "unit") if name in table]
    others = ["paper"] if "paper" in table else []
    verdict = [name for name in ("verdict", "remark") if name in table]
    rows = [
        [
            *(TableCell("" if pd.isna(row[name]) else str(row[name])) for name in words),
            *(TableCell(number(row[name], "+z.2f")) for name in others),
            estimate(row["ours"], row["low"], row["high"], signed=True),
            *(TableCell(str(row[name])) for name in verdict),
        ]
        for row in table.to_dict("records")
    ]
    return PageTable(title, [name.replace("_", " ") for name in (*words, *others, "ours", *verdict)], rows)


def _failure(run: dict[str, Any]) -> list[TableCell]:
    labels = ", ".join(f"{key} {value}" for key, value in run.items() if key != "error")
    return [TableCell(labels), TableCell(str(run["error"]))]
