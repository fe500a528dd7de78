"""A user's Python file that a scenario names. Reading it runs nothing, so any run is safe to open."""

import ast
import contextlib
import hashlib
import linecache
import sys
import traceback
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from types import ModuleType
from typing import Any

from rqsafe.common.text import InputError, decode, read_bytes
from rqsafe.scenarios.spec.schema import unknown


class UnknownNameError(LookupError):
    """The code has no such name, so a traceback would show nothing."""


@dataclass(frozen=True)
class OwnCode:
    """It carries its source, so it also runs on a worker or in a container that has no such file."""

    path: str  # Where it was written; its imports and data files are looked for there.
    source: str
    name: str

    @property
    def file_name(self) -> str:
        return Path(self.path).name

    @property
    def reference(self) -> str:
        return f"{self.file_name}:{self.name}"

    def load(self) -> Any:
        """Run the file afresh, so that no run inherits another's state, and give the named object."""
        digest = hashlib.sha256(self.path.encode(errors="replace")).hexdigest()[:8]
        module = ModuleType(f"rqsafe_own_{digest}")
        module.__file__ = self.path
        sys.modules[module.__name__] = module
        # The folder goes last, so that a user's random.py cannot hide the standard library's.
        if (folder := str(Path(self.path).parent)) not in sys.path:
            sys.path.append(folder)
        # Tracebacks then show the source even where the file does not exist.
        linecache.cache[self.path] = len(self.source), None, self.source.splitlines(True), self.path
        exec(compile(self.source, self.path, "exec", dont_inherit=True), module.__dict__)
        return take(module, self.name)

    def helpers(self) -> list[bytes]:
        """The sources of the modules and packages beside it that it imports, directly or not."""
        folder, sources = Path(self.path).parent, [self.source.encode(errors="replace")]
        seen = {Path(self.path).stem}
        for source in sources:
            for name in sorted(_imported(source) - seen):
                seen.add(name)
                for path in (folder / f"{name}.py", *sorted((folder / name).rglob("*.py"))):
                    with contextlib.suppress(OSError):
                        sources.append(path.read_bytes())
        return sources[1:]


def take(holder: Any, name: str) -> Any:
    if not hasattr(holder, name):
        home = getattr(holder, "__name__", None)
        public = [key for key in dir(holder) if not key.startswith("_")]
        own = [key for key in public if getattr(getattr(holder, key), "__module__", "") == home]
        raise UnknownNameError(unknown("name", name, own or public))
    return getattr(holder, name)


@lru_cache(maxsize=256)
def _imported(source: bytes) -> frozenset[str]:
    names: list[str] = []
    with contextlib.suppress(SyntaxError, ValueError, RecursionError):  # The import itself will say so.
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                names += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                names.append(node.module)
    return frozenset(name.partition(".")[0] for name in names) - {"rqsafe", *sys.stdlib_module_names}


def split_reference(text: str) -> tuple[str, str] | None:
    """The file and the name of `my_file.py:MyPolicy`, or None if the text names no Python file."""
    file, colon, name = text.rpartition(":")
    if text.lower().endswith(".py"):
        return text, ""
    return (file, name.strip()) if colon and file.lower().endswith(".py") else None


def read_code(path: Path, name: str, home: str | None = None) -> OwnCode:
    source = decode(read_bytes(path), str(path)).text
    defined = _defined_names(source, str(path))
    if not name:
        example = next(
            (each for each in defined if f"class {each}" in source or f"def {each}(" in source), "Name"
        )
        raise InputError(f"say what to take from the file, as in {path.name}:{example}")
    if name not in defined and "*" not in defined:
        raise InputError(
            f"{path}: {unknown('name', name, defined)}" if defined else f"{path} defines nothing"
        )
    return OwnCode(str(Path(home, path.name) if home else path.absolute()), source, name)


@lru_cache(maxsize=32)
def _defined_names(source: str, place: str) -> tuple[str, ...]:
    try:
        tree = ast.parse(source)
    except SyntaxError as error:
        raise InputError(f"{place}:{error.lineno or 1}: not valid Python: {error.msg}") from error
    except (ValueError, RecursionError, MemoryError) as error:
        raise InputError(f"{place}: not valid Python: {error}") from error
    names: list[str] = []
    nodes: list[ast.AST] = [tree]
    for node in nodes:
        if isinstance(node, ast.ClassDef | ast.FunctionDef):
            names.append(node.name)
            continue
        if isinstance(node, ast.alias):
            names.append(node.asname or node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            names.append(node.id)
        nodes += ast.iter_child_nodes(node)
    return tuple(dict.fromkeys(names))


def own_traceback(error: Exception) -> str:
    """The traceback of the error's cause, from the first frame in the user's code."""
    if (cause := error.__cause__) is None:
        return ""
    frames, ours = cause.__traceback__, __name__.partition(".")[0]
    while frames and frames.tb_frame.f_globals.get("__name__", "").partition(".")[0] == ours:
        frames = frames.tb_next
    return "".join(traceback.format_exception(type(cause), cause, frames or cause.__traceback__))
