"""Make the VNF image of the host's own Python, and build users' images on it."""

import hashlib
import importlib.util
import io
import json
import os
import py_compile
import re
import sys
import sysconfig
import tarfile
import tempfile
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rqsafe import vnfs
from rqsafe.scenarios.plugins.own_vnfs import OwnVnf
from rqsafe.testbed.emulation.host.commands import run_command
from rqsafe.testbed.errors import PrerequisiteError, RunError

BASE_IMAGE = "rqsafe-vnf"
# Folders, and then beginnings of file names, that even the whole standard library goes without.
_LEFT_OUT = {
    "site-packages",
    "dist-packages",
    "test",
    "idlelib",
    "tkinter",
    "turtledemo",
    "lib2to3",
    "ensurepip",
}
_UNWANTED = ("_tkinter", "_test", "sitecustomize", "libpython")
_SOURCES = Path(vnfs.__file__).parent
_STDLIB = f"usr/local/{sys.platlibdir}/python{sys.version_info[0]}.{sys.version_info[1]}"
_HASH_DIGITS = 12
_SHOWN_OUTPUT = 400  # The last characters of a failed build's output.
_ELF_HEAD_BYTES = 4096  # A dynamically linked binary names its loader within these.
_ENVIRONMENT = "ENV PATH=/usr/local/bin PYTHONHOME=/usr/local LD_LIBRARY_PATH=/usr/lib PYTHONUTF8=1"

# Lists the files of the modules that the server loads. Python also needs os.py, to find its home by.
_LIST_MODULES = """
import json, sys
sys.path.append(sys.argv[1])
import encodings.ascii, encodings.latin_1, os, vnfs.server
print(json.dumps({name: getattr(module, "__file__", None) for name, module in sys.modules.items()}))
"""


def sources() -> dict[str, bytes]:
    return {
        path.name: path.read_bytes() for path in [_SOURCES / "Dockerfile", *sorted(_SOURCES.glob("*.py"))]
    }


def ensure_image(client: Any, *, whole: bool = False) -> str:
    """Return the image's tag. That is a hash of the sources and the Python, so an engine builds each once.

    The `whole` one has all of the standard library, for users' functions and images.
    """
    files = sources()
    identity = repr([sys.version, whole, files, Path(__file__).read_bytes()])
    version = hashlib.sha256(identity.encode()).hexdigest()[:_HASH_DIGITS]
    tag = f"{BASE_IMAGE}:{version}"
    if not client.images(tag, quiet=True):
        # One import is several times as fast as the steps of the Dockerfile, whose entry point it takes.
        entry_point = next(line for line in files["Dockerfile"].decode().splitlines() if "ENTRYPOINT" in line)
        archive = _archive(_python_files(whole) | _vnf_files(files))
        client.import_image_from_data(archive, BASE_IMAGE, version, changes=[_ENVIRONMENT, entry_point])
        if not client.images(tag, quiet=True):
            raise RunError("the Docker engine did not take the VNF image")
    if whole:
        client.tag(tag, BASE_IMAGE, "latest", force=True)
    return tag


def ensure_own_image(client: Any, own: OwnVnf) -> str:
    """The image for a user's type: built from its folder, found by its name, or else our whole one."""
    import docker

    base = ensure_image(client, whole=True)
    if own.folder:
        tag = f"rqsafe-own:{hashlib.sha256(os.fsencode(own.folder)).hexdigest()[:_HASH_DIGITS]}"
        what, context = f"the image in {own.folder}", {"path": str(own.folder), "network_mode": "none"}
        client.reload_config()
        try:
            with warnings.catch_warnings(action="ignore"):
                _build(client, what, tag, base, **context)
        except (docker.errors.DockerException, docker.credentials.errors.StoreError) as error:
            if isinstance(error, OSError):  # The engine's own answer.
                raise
            _forget_credentials(client)
            _build(client, what, tag, base, **context)
        return tag
    try:
        return str(client.inspect_image(own.image)["Id"]) if own.image else base
    except OSError as error:
        fix = "build or pull it first, or give the folder of its Dockerfile"
        raise PrerequisiteError(f"the Docker engine has no image {own.image!r}; {fix}") from error


def _forget_credentials(client: Any) -> None:
    """Keep the client from asking the user's credential helper, which is often not on sudo's path."""
    with tempfile.NamedTemporaryFile("w") as file:
        # With no entry at all, it would load the user's file again.
        json.dump({"auths": {"registry.invalid": {}}}, file)
        file.flush()
        client.reload_config(file.name)


def _build(client: Any, what: str, tag: str, base: str, **context: Any) -> None:
    output = ""
    options = dict.fromkeys(("rm", "forcerm", "decode"), True) | {"use_config_proxy": False}
    for step in client.build(tag=tag, buildargs={"BASE": base}, **options, **context):
        output = (output + step.get("stream", ""))[-_SHOWN_OUTPUT:]
        if "error" in step:
            raise RunError(f"{what} does not build: {step['error']}\n{output}")


def _library(stdlib: Path) -> dict[str, str]:
    """Every module that a function could want, by its path."""
    paths = [path for top in stdlib.iterdir() if top.name not in _LEFT_OUT for path in (top, *top.rglob("*"))]
    wanted = (path for path in paths if path.suffix in (".py", ".so") and not path.name.startswith(_UNWANTED))
    return {str(path): str(path) for path in wanted if path.is_file()}


def _python_files(whole: bool) -> dict[str, bytes]:
    """The files of a base image, by their path in it: this Python, its modules and their shared libraries."""
    python = os.path.realpath(sys.executable)
    loaded = json.loads(run_command(python, "-I", "-S", "-B", "-c", _LIST_MODULES, _SOURCES.parent))
    stdlib = Path(sysconfig.get_path("stdlib")).resolve()
    files = {"usr/local/bin/python3": Path(python).read_bytes(), f"{_STDLIB}/lib-dynload/.keep": b""}
    binaries = [python]
    for name, file in ((_library(stdlib) if whole else {}) | loaded).items():
        if file is None or name.partition(".")[0] == "vnfs":
            continue
        path = Path(file)
        if path.suffix == ".so":
            files[f"{_STDLIB}/lib-dynload/{path.name}"] = path.read_bytes()
            binaries.append(file)
        else:
            inside = f"{_STDLIB}/{(path.parent.resolve() / path.name).relative_to(stdlib)}"
            files[inside] = path.read_bytes()
            if name in loaded:
                files[_bytecode_path(inside)] = _compile(path, f"/{inside}")
    if _is_dynamic(python):
        for name, path_text in set(
            re.findall(r"^\s+(?:(\S+) => )?(/.+) \(0x", run_command("ldd", *binaries), re.M)
        ):
            # The loader must be where the binary expects it; libraries are found by their name.
            inside = name if "/" in name else f"usr/lib/{name}" if name else path_text
            files[inside.lstrip("/")] = Path(path_text).read_bytes()
    return files


def _vnf_files(files: Mapping[str, bytes]) -> dict[str, bytes]:
    """With their bytecode, which the read-only containers could not write."""
    modules = {f"vnfs/{name}": source for name, source in files.items() if name.endswith(".py")}
    return modules | {_bytecode_path(path): _compile(_SOURCES.parent / path, f"/{path}") for path in modules}


def _is_dynamic(binary: str) -> bool:
    with open(binary, "rb") as file:
        return b"/ld-" in file.read(_ELF_HEAD_BYTES)


def _bytecode_path(source: str) -> str:
    path = Path(source)
    return str(
        path.parent / "__pycache__" / Path(importlib.util.cache_from_source(source, optimization="")).name
    )


def _compile(source: Path, shown_as: str) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        target = Path(folder, "module.pyc")
        unchecked = py_compile.PycInvalidationMode.UNCHECKED_HASH
        py_compile.compile(str(source), str(target), shown_as, doraise=True, invalidation_mode=unchecked)
        return target.read_bytes()


def _archive(files: Mapping[str, bytes]) -> bytes:
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w") as archive:
        for name, data in files.items():
            entry = tarfile.TarInfo(name)
            entry.size, entry.mode = len(data), 0o755
            archive.addfile(entry, io.BytesIO(data))
    return buffer.getvalue()
