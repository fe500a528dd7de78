"""Read the CSV files of runs and studies as pandas frames."""

import re
from collections.abc import Iterator
from io import StringIO
from itertools import islice
from pathlib import Path
from typing import Any, get_type_hints

import numpy as np
import pandas as pd

from rqsafe.common.formulas import unescape_formula
from rqsafe.common.text import InputError, decode
from rqsafe.testbed.errors import RunFolderError

from .reader import Run, is_as_written, read_rows
from .rows import FILES

Frame = Any  # A pandas DataFrame.

_ROWS = 200_000
_METRIC = r"budget_use|\w+_(?:p|ratio|mean|peak)|peak_cpu|cpu_imbalance|instance_ms|cpu_held_ms"
_METRIC += r"|arrivals_per_s"
_FIGURE = re.compile(rf"n|mean|low|high|std|ours|paper|from_ms|until_ms|(?:{_METRIC})(?:_low|_high)?")
_TYPES = {str: "category", bool: bool, int: "int64"}


def frames(run: Run, kind: Any) -> Iterator[Frame]:
    """The rows of one type, in one part or more, since there can be millions. A missing number is NaN."""
    hints = get_type_hints(kind)
    types = {name: _TYPES.get(hint, "float64") for name, hint in hints.items()}
    done = 0
    try:
        if run.complete and is_as_written(path := run.folder / FILES[kind], kind):
            empty = {name: [""] for name, hint in hints.items() if hint in (int | None, float | None)}
            options = {"keep_default_na": False, "na_values": empty, "index_col": False, "chunksize": _ROWS}
            # Read as a category, a column of names like 1 and 007 would become numbers.
            texts = {name: object for name, hint in hints.items() if hint is str}
            with pd.read_csv(path, dtype=types | texts, **options) as parts:
                for frame in parts:
                    yield _checked(frame, hints)
                    done += len(frame)
            return
    except (OSError, ValueError, OverflowError):
        pass  # The slow reader below forgives more, and names the line of a real fault.
    rows = islice(read_rows(run, kind), done, None)
    while True:
        yield pd.DataFrame(part := list(islice(rows, _ROWS)), columns=kind._fields).astype(types)
        if len(part) < _ROWS:
            return


def _checked(frame: Frame, hints: dict[str, Any]) -> Frame:
    for name, hint in hints.items():
        if hint is str:
            frame[name] = frame[name].astype("category").cat.rename_categories(unescape_formula)
        elif np.isinf(frame[name]).any() or (hint is float and frame[name].isna().any()):
            raise ValueError(name)
    return frame


def read_study_table(path: Path) -> Frame:
    """Labels stay text, whatever they look like. A spreadsheet may have saved the file."""
    try:
        text = decode(path.read_bytes(), str(path)).text
    except OSError as error:
        raise RunFolderError(f"{path}: {error.strerror}") from error
    except InputError as error:
        raise RunFolderError(str(error)) from error
    if not text.strip():
        return pd.DataFrame()
    header = text.lstrip().partition("\n")[0]
    separator = max(",;\t", key=header.count)
    table = pd.read_csv(StringIO(text), sep=separator, dtype=object, keep_default_na=False)
    table = table[(table != "").any(axis=1)].rename(columns=unescape_formula)
    for name, column in table.items():
        if _FIGURE.fullmatch(name):
            table[name] = pd.to_numeric(column.str.replace(",", "."))
        else:
            table[name] = column.map(unescape_formula)
    return table
