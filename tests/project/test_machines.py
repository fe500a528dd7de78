"""Users' machines: their packages, their Docker, their Python and their operating system."""

import json
import os
import shutil
import socketserver
import subprocess
import sys
import threading
import tomllib
from http.server import BaseHTTPRequestHandler

import pytest
from helpers import ROOT, rqsafe
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from rqsafe.testbed import EmulationOptions
from rqsafe.testbed.emulation import prerequisites
from rqsafe.testbed.emulation.docker.engine import running_engine

TOOLS = ("bash", "dirname", "id", "env", "awk", "grep", "readlink", "make", "touch")
INSTALLED = """Package: docker-ce-cli
Status: install ok installed
Version: 1
Architecture: all

Package: docker-desktop
Status: install ok installed
Version: 1
Architecture: all
Depends: docker-ce-cli
"""
OFFERED = "openvswitch-switch mininet net-tools iproute2 util-linux ethtool kmod python-is-python3 apparmor"


@pytest.fixture
def bare(tmp_path):
    """A path with nothing but what the scripts themselves need, and a sudo that only passes on."""
    (folder := tmp_path / "bin").mkdir()
    for tool in TOOLS:
        (folder / tool).symlink_to(shutil.which(tool))
    (folder / "sudo").write_text('#!/bin/sh\nexec "$@"\n')
    (folder / "sudo").chmod(0o755)
    return folder


@pytest.mark.skipif(not shutil.which("apt-get"), reason="this is no Debian or Ubuntu")
@pytest.mark.parametrize("has_desktop", [True, False])
def test_set_up_removes_no_package(tmp_path, bare, has_desktop):
    """The real apt, told only to simulate, on a machine that lacks all that emulation needs."""
    for name in ("state/lists/partial", "cache/archives/partial", "etc/preferences.d", "offered"):
        (tmp_path / name).mkdir(parents=True)
    (tmp_path / "status").write_text(INSTALLED * has_desktop)
    entry = "Package: {}\nVersion: 1\nArchitecture: all\nFilename: none.deb\nSize: 1\n{}\n"
    offered = [entry.format(name, "") for name in OFFERED.split()]
    offered.append(entry.format("docker.io", "Conflicts: docker-ce-cli\n"))
    (tmp_path / "offered/Packages").write_text("".join(offered))
    (tmp_path / "etc/sources.list").write_text(f"deb [trusted=yes] file:{tmp_path}/offered ./\n")
    settings = {
        "Dir::Etc": "etc",
        "Dir::State": "state",
        "Dir::State::status": "status",
        "Dir::Cache": "cache",
    }
    lines = [f'{key} "{tmp_path / name}";' for key, name in settings.items()]
    lines += ['APT::Get::Simulate "true";', 'APT::Sandbox::User "root";', 'Debug::NoLocking "true";']
    (tmp_path / "apt.conf").write_text("\n".join(lines))
    (bare / "apt-get").write_text(f'#!/bin/sh\nPATH=/usr/bin:/bin exec {shutil.which("apt-get")} "$@"\n')
    (bare / "apt-get").chmod(0o755)
    script = (ROOT / "tools/setup.sh").read_text().replace(":/usr/local/sbin:/usr/sbin:/sbin", "")
    (tmp_path / "bin/setup.sh").write_text(script)
    environment = {"PATH": str(bare), "APT_CONFIG": str(tmp_path / "apt.conf")}
    result = subprocess.run(
        [bare / "bash", bare / "setup.sh", "emulation"], env=environment, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    assert "Inst openvswitch-switch" in result.stdout
    assert "Remv" not in result.stdout
    assert ("Inst docker.io" in result.stdout) != has_desktop
    if has_desktop:
        assert "docker.io is left out, since installing it would remove docker-desktop" in result.stderr
        assert "make demo RUNTIME=process" in result.stderr


def test_without_a_new_enough_python_the_advice_is_about_python(bare):
    result = subprocess.run(
        [bare / "bash", ROOT / "tools/setup.sh", "runtime"],
        env={"PATH": str(bare), "PYTHON": "python2"},
        capture_output=True,
        text=True,
    )
    assert (result.returncode, "make setup-python" in result.stderr) == (2, True)
    assert "emulation" not in result.stderr


@pytest.mark.parametrize(("target", "step"), [("sim", "runtime"), ("demo", "runtime"), ("setup", "venv")])
def test_only_make_setup_installs_the_development_tools(target, step):
    result = subprocess.run(["make", "--dry-run", "--always-make", target], cwd=ROOT, capture_output=True)
    assert [name for name in ("runtime", "venv") if f"setup.sh {name}".encode() in result.stdout] == [step]


def test_each_dependency_is_pinned_within_what_we_allow():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    pins = [Requirement(line) for line in lines if line and not line.startswith("#")]
    for machine in ({}, {"sys_platform": "darwin", "platform_machine": "x86_64"}):
        pinned = {
            canonicalize_name(pin.name): str(pin.specifier).removeprefix("==")
            for pin in pins
            if not pin.marker or pin.marker.evaluate(machine)
        }
        for wanted in map(Requirement, project["dependencies"] + project["optional-dependencies"]["dev"]):
            if not wanted.marker or wanted.marker.evaluate(machine):
                assert wanted.specifier.contains(pinned[canonicalize_name(wanted.name)], prereleases=True)
    assert pinned["numba"] < "0.63"  # Later ones have no wheel for Intel Macs.


DESKTOP = {"OperatingSystem": "Docker Desktop", "DockerRootDir": "/var/lib/docker"}
SNAP = {"OperatingSystem": "Ubuntu Core 24", "DockerRootDir": "/var/snap/docker/common/var-lib-docker"}


@pytest.fixture
def engine_that_says(tmp_path_factory, monkeypatch):
    """Neither Docker Desktop nor the snap runs where these tests do, so a server gives their answer."""
    info = {"ApiVersion": "1.44", "KernelVersion": os.uname().release}

    class Answers(BaseHTTPRequestHandler):
        def do_GET(self):
            body = json.dumps(info).encode()
            self.wfile.write(b"HTTP/1.0 200 OK\r\nContent-Length: %d\r\n\r\n%s" % (len(body), body))

    path = str(tmp_path_factory.mktemp("engine") / "sock")
    monkeypatch.setenv("DOCKER_HOST", f"unix://{path}")
    with socketserver.ThreadingUnixStreamServer(path, Answers) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield info.update
        server.shutdown()


@pytest.mark.parametrize(("info", "cause"), [(DESKTOP, "Docker Desktop"), (SNAP, "no-new-privileges")])
def test_an_engine_that_cannot_serve_is_passed_over_or_refused(engine_that_says, monkeypatch, info, cause):
    def docker(tools):
        monkeypatch.setattr(prerequisites, "find_tool", lambda name: name if name in tools else None)
        return next(each for each in prerequisites.examine(EmulationOptions()) if each.name == "Docker")

    assert running_engine()
    engine_that_says(info)
    assert running_engine() is None
    refused, private = docker(()), docker(("dockerd", "containerd"))
    assert (refused.ok, cause in refused.detail, "--runtime process" in refused.fix) == (False, True, True)
    assert (private.ok, "private engine" in private.detail) == (True, True)
    assert cause in rqsafe("image").stderr


# What Windows lacks, hidden from our code alone: the libraries have their own ways around it there.
LIKE_WINDOWS = """
import builtins, sys, types

MISSING = {
    "os": "geteuid uname sched_getaffinity fork chown",
    "signal": "SIGHUP SIGPIPE SIGKILL",
    "socket": "AF_UNIX",
}
real_import = builtins.__import__


class Without(types.ModuleType):
    def __getattr__(self, name):
        if name in MISSING.get(self.__name__, "").split():
            raise AttributeError(name)
        if (self.__name__, name) == ("sys", "platform"):
            return "win32"
        return getattr(sys.modules[self.__name__], name)


def like_windows(name, scope=None, *rest, **more):
    if (scope or {}).get("__name__", "").startswith("rqsafe.") and not (rest[2:] and rest[2]):
        if name in ("fcntl", "resource", "termios", "pwd", "grp"):
            raise ModuleNotFoundError(name)
        if name == "msvcrt":
            return types.SimpleNamespace(LK_NBLCK=2, locking=lambda *_: None)
        if name in (*MISSING, "sys"):
            real_import(name)
            return Without(name)
    return real_import(name, scope, *rest, **more)


builtins.__import__ = like_windows
from rqsafe.cli import main
main()
"""


def test_the_commands_need_nothing_that_windows_lacks(tmp_path):
    def start(*words):
        command = [sys.executable, "-P", "-c", LIKE_WINDOWS, *words]
        return subprocess.Popen(
            command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
        )

    (tmp_path / "s.yaml").write_text("{scenarios: w1, seeds: 1, set: {workload.requests: 3}}")
    for words, status, said in (
        ("study s.yaml --jobs 1", 0, "1 runs, 0 failed"),
        ("doctor", 2, "this is not Linux"),
        ("run w1 --mode emulate", 2, "this is not Linux"),
        ("clean", 2, "needs Linux"),
    ):
        process = start(*words.split())
        output = process.communicate()[0]
        assert (process.returncode, said in output) == (status, True), output
    with start("serve", "w1", "--port", "0") as server:
        assert any("Ctrl-C stops it" in line for line in server.stdout)
        server.terminate()
        assert "Records:" in server.communicate()[0]
