"""A study's folder: what it is, and each finished run as one appended line, so that it can resume."""

import json
import os
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from rqsafe.experiments.errors import StudyError
from rqsafe.testbed.records.folder import create_file, create_folder, replace_file, write_all
from rqsafe.testbed.records.rows import STUDY_FORMAT_VERSION

from .jobs import JobOutcome
from .locks import lock

_ABOUT, _LINES = "study.json", "journal.jsonl"


class Journal:
    def __init__(self, folder: Path | None, name: str) -> None:
        self.finished: dict[str, JobOutcome] = {}
        self._name = name
        self._tables: list[str] = []
        self._figures: list[str] = []
        if folder is not None and (folder / _ABOUT).is_file():
            self.folder = folder
            self._check_about()
        else:
            self.folder = create_folder(folder, f"study-{name}")
            self.write_about({"complete": False})
        path = self.folder / _LINES
        try:
            self._file = path.open("r+b", buffering=0) if path.exists() else create_file(path)
            lock(self._file, wait=False)
        except BlockingIOError:
            raise StudyError(f"another study is running in {self.folder}") from None
        except OSError as error:
            raise StudyError(f"{path}: {error.strerror}") from error
        self._read(path)

    def begin(self) -> None:
        """Remove the tables and figures of an earlier try, which would pass for those of this one."""
        for name in self._tables:
            (self.folder / f"{Path(name).stem}.csv").unlink(missing_ok=True)
        for kind in ("csv", "png", "pdf"):
            for name in self._figures:
                (self.folder / "figures" / f"{Path(name).name}.{kind}").unlink(missing_ok=True)
        (self.folder / "report.html").unlink(missing_ok=True)
        self.write_about({"complete": False})

    def add(self, key: str, outcome: JobOutcome) -> None:
        """A failed run is left out, so that resuming tries it again."""
        if outcome.summary is None:
            return
        if outcome.files:
            # The folder may exist if an earlier try was killed before it wrote this run's line.
            shutil.rmtree(self.records_of(key), ignore_errors=True)
            folder = create_folder(self.records_of(key), key)
            for name, data in outcome.files.items():
                with create_file(folder / os.path.basename(name)) as file:
                    write_all(file, data)
        line = {"key": key, "summary": outcome.summary, "requests": outcome.requests}
        line["intervals"] = outcome.intervals
        write_all(self._file, json.dumps(line, separators=(",", ":")).encode() + b"\n")
        self.finished[key] = outcome._replace(files=None, intervals=np.array(outcome.intervals, float))

    def records_of(self, key: str) -> Path:
        return self.folder / "runs" / key

    def write_about(self, about: Mapping[str, Any]) -> None:
        text = json.dumps(
            {"format": STUDY_FORMAT_VERSION, "study": self._name, **about}, indent=2, allow_nan=False
        )
        replace_file(self.folder / _ABOUT, text + "\n")

    def close(self) -> None:
        self._file.close()

    def _check_about(self) -> None:
        try:
            about = json.loads((self.folder / _ABOUT).read_bytes())
            name, version = about["study"], int(about["format"])
            self._tables, self._figures = ([*map(str, about.get(key, ()))] for key in ("tables", "figures"))
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise StudyError(
                f"{self.folder / _ABOUT} does not describe a study; choose another --out"
            ) from error
        if version > STUDY_FORMAT_VERSION:
            raise StudyError(f"{self.folder} has format {version}, which needs a newer rqsafe")
        if name != self._name:
            raise StudyError(f"{self.folder} holds the study {name!r}; choose another --out")

    def _read(self, path: Path) -> None:
        # A kill can cut the last line short; it is dropped, and its run is made again.
        whole = path.read_bytes().rpartition(b"\n")
        for number, line in enumerate(whole[0].split(b"\n"), 1):
            try:
                if line.strip():
                    entry = json.loads(line)
                    summary, intervals = dict(entry["summary"]), np.array(entry.get("intervals", ()), float)
                    self.finished[entry["key"]] = JobOutcome(summary, "", entry["requests"], None, intervals)
            except (ValueError, KeyError, TypeError) as error:
                self.close()
                raise StudyError(
                    f"{path}:{number} is damaged; delete that line, and its run is made again"
                ) from error
        self._file.seek(len(whole[0] + whole[1]))
        self._file.truncate()
