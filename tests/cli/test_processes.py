"""The command as a process, alone and under mpirun."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import ch_inverse as ch

COMMAND = [sys.executable, "-m", "ch_inverse"]

# Rank 0 goes on into a collective call, which never ends if rank 1 has left.
JOB = """
import sys, time
from ch_inverse.cli.ending import supervise
from ch_inverse.errors import InputError
from ch_inverse.parallel import world

def work():
    if world().rank == world().size - 1:
        {last_rank}
    world().Barrier()

sys.exit(supervise(work))
"""


def launcher(ranks):
    if ranks == 1:
        return []
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    return [shutil.which("mpirun", path=path), "-n", str(ranks)]


def finish(command, ranks=1):
    return subprocess.run([*launcher(ranks), *command], capture_output=True, text=True, timeout=90)


@pytest.mark.parametrize("command", [[], ["identify"], ["inspect"], ["simulate"]])
def test_help_imports_no_numerics(command):
    done = finish([sys.executable, "-X", "importtime", *COMMAND[1:], *command, "--help"])
    assert done.returncode == 0 and "Usage: ch-inverse" in done.stdout
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "cyclopts" in imported
    assert not imported & {"numpy", "mpi4py", "dolfinx", "sympy", "matplotlib"}


def test_the_version_is_printed_once():
    assert finish([*COMMAND, "--version"], ranks=2).stdout.split() == [ch.__version__]


@pytest.mark.parametrize(("flags", "status"), [([], 1), (["--gama", "1"], 2)])
def test_an_error_is_printed_once_and_every_rank_fails(flags, status, tmp_path):
    report = ["sh", "-c", '"$@"; echo $?', "sh"]
    arguments = ["identify", tmp_path / "absent.npz", "-o", tmp_path / "out", *flags]
    done = finish([*report, *COMMAND, *arguments], ranks=2)
    assert done.stdout.split() == [str(status)] * 2
    assert done.stderr.startswith("Error: ") and done.stderr.count("\n") == 1
    assert not list(tmp_path.iterdir())


def test_an_error_on_one_rank_ends_the_job():
    job = JOB.format(last_rank="raise InputError('only here')")
    done = finish([sys.executable, "-c", job], ranks=2)
    assert done.returncode != 0
    assert done.stderr.count("Error: only here") == 1 and "Traceback" not in done.stderr


def test_a_fault_keeps_its_traceback():
    done = finish([sys.executable, "-c", JOB.format(last_rank="1 / 0")])
    assert done.returncode == 1 and "ZeroDivisionError" in done.stderr


@pytest.mark.parametrize("ranks", [1, 2])
def test_ctrl_c(ranks):
    job = JOB.format(last_rank="print('ready', flush=True); time.sleep(60)")
    job = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)" + job
    command = [*launcher(ranks), sys.executable, "-c", job]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, text=True, **pipes) as process:
        assert process.stdout.readline().strip() == "ready"
        process.send_signal(signal.SIGINT)
        _, error = process.communicate(timeout=45)
    assert process.returncode != 0
    assert error.count("Interrupted.") == 1 and "Traceback" not in error
