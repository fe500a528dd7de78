"""Choose the report that fits the given folders, and write it."""

import os
from pathlib import Path

from rqsafe.testbed.errors import RunFolderError
from rqsafe.testbed.records.folder import create_folder, replace_file
from rqsafe.testbed.records.reader import Run

_Folder = str | os.PathLike[str]


def write_report(*folders: _Folder, out: _Folder | None = None) -> Path:
    """Write `report.html`, with its figures beside it under `figures/`, and give the page's path.

    It reports on one run, on a study, or on several runs, which may be given as the folder that holds them.
    It goes into `out`, else into the one folder, else into a new folder under `runs/`.
    """
    # These load the plotting libraries, which explaining a request does not need.
    from .pages.comparison import comparison_page
    from .pages.run_page import run_page
    from .pages.study_page import study_page

    paths = list({Path(folder).resolve(): Path(folder) for folder in folders}.values())
    if not paths:
        raise RunFolderError("give the folder of a run or of a study")
    studies = [path for path in paths if os.path.isfile(path / "study.json")]
    if studies and len(paths) > 1:
        raise RunFolderError(f"{studies[0]} is a study, which has a report of its own; give it alone")
    runs = [] if studies else [run for path in paths for run in _runs_in(path)]
    target = (
        Path(out) if out is not None else paths[0] if len(paths) == 1 else create_folder(None, "comparison")
    )
    try:
        if studies:
            page = study_page(studies[0], target)
        else:
            page = run_page(runs[0], target) if len(runs) == 1 else comparison_page(runs, target)
        if not target.is_dir():
            create_folder(target, "")
        replace_file(target / "report.html", page.encode(errors="replace"))
    except OSError as error:
        raise RunFolderError(f"cannot write to {target}: {error.strerror}; choose another --out") from error
    return target / "report.html"


def _runs_in(folder: Path) -> list[Run]:
    if os.path.isdir(folder) and not os.path.lexists(folder / "summary.json"):
        inner = sorted(path.parent for path in folder.glob("*/summary.json"))
        return [*map(Run, inner or [folder])]
    return [Run(folder)]
