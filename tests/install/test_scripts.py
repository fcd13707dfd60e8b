"""The Makefile and the CI script, on machines made up of a few stand-in programs."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def program(path, body):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)


@pytest.fixture
def machine(tmp_path):
    """A machine with a compiler, whose python3 is too old."""
    program(tmp_path / "bin/python3", "exit 1")
    program(tmp_path / "bin/cc", "exit 0")
    for tool in ("sh", "make"):
        (tmp_path / "bin" / tool).symlink_to(shutil.which(tool))
    return tmp_path


def run(machine, *command):
    environment = {"PATH": str(machine / "bin"), "HOME": str(machine)}
    return subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)


@pytest.mark.parametrize("place", ["bin/python3.13", ".pyenv/versions/3.12.4/bin/python3"])
def test_a_newer_python_is_found_beside_an_old_one(machine, place):
    program(machine / ".pyenv/versions/3.11.7/bin/python3", "exit 1")
    program(machine / place, f'exec "{sys.executable}" "$@"')
    done = run(machine, "sh", ".ci/find-python")
    assert (done.returncode, done.stdout.strip()) == (0, sys.executable)


@pytest.mark.parametrize(
    ("setting", "advice"), [("PYTHON=", "pyenv install 3.12"), ("PYTHON=/no/such", "at /no/such")]
)
def test_make_says_what_to_do_without_a_python(machine, setting, advice):
    done = run(machine, "make", "demo", f"VENV={machine}/venv", setting)
    assert done.returncode != 0
    assert advice in done.stderr
    assert not (machine / "venv").exists()


def test_a_python_without_venv_or_headers_is_named(machine):
    program(machine / "bin/python3", 'case "$2" in *ensurepip*) exit 1;; esac')
    done = run(machine, "sh", ".ci/find-python")
    assert done.returncode == 1
    assert "python3-venv" in done.stderr


def test_a_missing_compiler_is_named(machine):
    (machine / "bin/cc").unlink()
    done = run(machine, "sh", ".ci/find-python")
    assert done.returncode == 1
    assert "C compiler" in done.stderr


@pytest.mark.parametrize("absent", ["chromium", "nothing"])
def test_ci_installs_only_missing_packages_and_stops_at_a_failure(machine, absent):
    for tool in ("bash", "dirname", "env"):
        (machine / "bin" / tool).symlink_to(shutil.which(tool))
    (machine / "bin/make").unlink()
    program(machine / "bin/make", 'echo "make $*"; exit 3')
    program(machine / "bin/sudo", '"$@"')
    program(machine / "bin/apt-get", 'echo "apt-get $*"')
    program(machine / "bin/dpkg-query", f'[ "$3" != {absent} ] && echo installed')
    done = run(machine, "bash", ".ci/run")
    *installs, last = done.stdout.splitlines()
    assert (done.returncode, last) == (3, "make lint")
    if absent == "nothing":
        assert installs == []
    else:
        assert installs[-1].endswith("--no-install-recommends chromium")
