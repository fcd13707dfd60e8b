"""The package as users get it: installed outside the checkout, beside an existing DOLFINx."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import zipfile
from email import message_from_bytes
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[2]
PIP = [sys.executable, "-m", "pip", "--disable-pip-version-check", "--no-cache-dir"]
OFFLINE = ["--no-deps", "--no-index", "--no-build-isolation"]

CASE = """
[model]
gamma = 0.004
mobility = "2 + s"
potential = "0.7 * (s^2 - 1)^2"
[domain]
length = [0.8]
cells = [120]
samples = [60]
[initial]
phi = "0.5*sin(2*pi*x/0.8) + 0.3*cos(6*pi*x/0.8)"
[time]
end = 2e-4
step = 1e-5
save_every = 1e-5
"""


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=600, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def docker_steps(keyword):
    text = (ROOT / "docker/Dockerfile").read_text().replace("\\\n", " ")
    steps = [shlex.split(line, comments=True) for line in text.splitlines()]
    return [step[1:] for step in steps if step[:1] == [keyword]]


@pytest.fixture(scope="module")
def image_files(tmp_path_factory):
    """The folder that the Dockerfile installs from, made by following its COPY steps."""
    image = tmp_path_factory.mktemp("image")
    for *sources, destination in docker_steps("COPY"):
        target = image / destination.lstrip("/")
        target.mkdir(parents=True, exist_ok=True)
        for source in sources:
            if (ROOT / source).is_dir():
                ignore = shutil.ignore_patterns("__pycache__")
                shutil.copytree(ROOT / source, target, dirs_exist_ok=True, ignore=ignore)
            else:
                shutil.copy(ROOT / source, target)
    (install,) = [step for step in docker_steps("RUN") if "pip" in step]
    return image / install[-1].lstrip("/")


@pytest.fixture(scope="module")
def wheel(image_files, tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    run(*PIP, "wheel", *OFFLINE, "--wheel-dir", folder, image_files)
    (path,) = folder.glob("*.whl")
    return path


@pytest.fixture(scope="module")
def git_url(image_files, tmp_path_factory):
    folder = tmp_path_factory.mktemp("repository")
    shutil.copytree(image_files, folder, dirs_exist_ok=True)
    shutil.copy(ROOT / ".gitignore", folder)
    environment = {"PATH": os.environ["PATH"], "GIT_CONFIG_NOSYSTEM": "1"}
    author = ["-c", "user.name=test", "-c", "user.email=test@localhost"]
    for step in (["init"], ["add", "."], ["commit", "-m", "All"]):
        run("git", *author, *step, cwd=folder, env=environment)
    manual = (ROOT / "docs/install.md").read_text()
    (start,) = re.findall(r"'ch-inverse\[dolfinx\] @ (git\S*)/path/to/checkout'", manual)
    return f"ch-inverse @ {start}{folder}"


@pytest.mark.parametrize("source", ["wheel", "git_url"])
def test_an_installed_copy_simulates_and_identifies(source, request, tmp_path):
    site = tmp_path / "site"
    run(*PIP, "install", *OFFLINE, "--target", site, request.getfixturevalue(source))
    paths = os.pathsep.join(filter(None, [str(site), os.environ.get("PYTHONPATH")]))
    outside = {"cwd": tmp_path, "env": {**os.environ, "PYTHONPATH": paths}}
    where = run(sys.executable, "-c", "import ch_inverse; print(ch_inverse.__file__)", **outside)
    assert Path(where.strip()).is_relative_to(site)

    command = site / "bin/ch-inverse"
    (tmp_path / "case.toml").write_text(CASE)
    run(command, "simulate", "case.toml", "-o", "series.npz", **outside)
    flags = ["--gamma", "0.004", "--method", "paper", "--mobility", "2 + s"]
    run(command, "identify", "series.npz", "-o", "fit", *flags, **outside)
    result = json.loads((tmp_path / "fit/result.json").read_text())
    s = np.linspace(-0.6, 0.6, 7)
    found = np.interp(s, result["s"], result["potential_curvature"]["value"])
    np.testing.assert_allclose(found, 8.4 * s**2 - 2.8, atol=0.15)
    assert (tmp_path / "fit/report.html").stat().st_size > 10_000


def test_the_wheel_holds_the_whole_package_and_the_licence(wheel):
    files = [path for path in (ROOT / "ch_inverse").rglob("*") if path.is_file()]
    expected = {str(path.relative_to(ROOT)) for path in files if path.suffix != ".pyc"}
    with zipfile.ZipFile(wheel) as archive:
        names = archive.namelist()
    assert expected == {name for name in names if ".dist-info/" not in name}
    assert any(name.endswith("/LICENSE") for name in names)


def test_an_install_without_extras_keeps_the_dolfinx_of_the_docker_image(wheel):
    assert docker_steps("FROM") == [["dolfinx/dolfinx:v0.11.0"]]
    with zipfile.ZipFile(wheel) as archive:
        (name,) = [name for name in archive.namelist() if name.endswith("/METADATA")]
        requirements = message_from_bytes(archive.read(name)).get_all("Requires-Dist")
    stack = [
        line for line in requirements if line.startswith(("dolfinx", "fenics", "petsc", "mpi"))
    ]
    assert stack
    assert all("extra == 'dolfinx'" in line for line in stack)


def test_the_docker_image_holds_demos_that_start(image_files, tmp_path):
    assert "--end" in run(sys.executable, image_files / "demos/paper.py", "--help", cwd=tmp_path)
