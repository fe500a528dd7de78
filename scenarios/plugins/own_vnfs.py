"""A type whose work is a user's own: a function in a Python file, a Docker image, or both."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

from rqsafe.common.text import InputError
from rqsafe.scenarios.spec.schema import Problem, TypeSpec
from rqsafe.scenarios.spec.yaml_file import Location

from .own_code import OwnCode, read_code, split_reference

IN_THE_IMAGE = "image"  # As a type's `function`: the image's own /function.py.


class OwnVnf(NamedTuple):
    code: OwnCode | None
    image: str | None  # A name that the engine knows, or the absolute path of a folder with a Dockerfile.

    @property
    def function(self) -> str:
        return self.code.reference if self.code else IN_THE_IMAGE

    @property
    def folder(self) -> Path | None:
        return Path(self.image) if self.image and os.path.isabs(self.image) else None


def find_own_vnf(spec: TypeSpec, at: Location, find_file: Callable[[Location, str], Path]) -> OwnVnf | None:
    code, image = None, spec.image
    if reference := split_reference(spec.function or ""):
        try:
            code = read_code(find_file((*at, "function"), reference[0]), reference[1])
        except InputError as error:
            raise Problem((*at, "function"), str(error)) from error
    elif image and spec.function not in (None, IN_THE_IMAGE):
        raise Problem((*at, "function"), "with an 'image', leave this out or give FILE.py:name")
    if image:
        folder = find_file((*at, "image"), image)
        if image.startswith((".", "/")) or os.path.isfile(folder / "Dockerfile"):
            image = os.path.abspath(folder)
    return OwnVnf(code, image) if code or image else None


def own_files(policy: OwnCode | None, vnfs: Mapping[str, OwnVnf]) -> dict[str, str]:
    """The sources that a run's folder keeps, by file name."""
    files = {policy.file_name: policy.source} if policy else {}
    for name, (code, _) in vnfs.items():
        if code and files.setdefault(code.file_name, code.source) != code.source:
            fix = "a run's folder keeps both, so rename one"
            raise Problem(("vnf_types", name, "function"), f"another file is called {code.file_name}; {fix}")
    return files
