"""What a user's own script gets: output and work on rank 0 alone, and a clean end."""

import subprocess
import sys

import pytest
from forward_models import launcher

SCRIPT = """
import sys
import ch_inverse as ch

def note():
    with open("log", "a") as file:
        return file.write("once")

def main():
    from mpi4py import MPI

    last = MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1
    with ch.progress_bars() as progress:
        progress("Working", 1, 1)
    ch.say(MPI.COMM_WORLD.allgather(ch.run_once(note)))
    {more}

ch.run_script(main)
"""

# As the demos of the first release did it.
EARLIER_SCRIPT = """
import sys
from ch_inverse.cli.console import progress_bars, say
from ch_inverse.cli.ending import supervise
from ch_inverse.cli.launch import prepare_environment
from ch_inverse.parallel import on_root, world

def work():
    with progress_bars() as progress:
        progress("Working", 1, 1)
    say(f"{on_root(world(), lambda: 'Ranks')}: {world().size}")

prepare_environment()
sys.exit(supervise(work))
"""


def finish(script, folder, ranks):
    command = [*launcher(ranks), sys.executable, "-c", script]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=90)


@pytest.mark.parametrize("ranks", [1, 2])
def test_work_and_output_happen_once_and_all_ranks_get_the_result(ranks, tmp_path):
    done = finish(SCRIPT.format(more="sys.exit()"), tmp_path, ranks)
    assert (done.returncode, done.stdout, done.stderr) == (0, f"{[4] * ranks}\n", "")
    assert (tmp_path / "log").read_text() == "once"


@pytest.mark.parametrize(
    ("more", "status", "message"),
    [
        ("ch.load('absent.npz')", 1, "Error: absent.npz does not exist"),
        ("ch.run_once(lambda: open('no/such', 'w'))", 1, "Error: [Errno 2]"),
        ("last and sys.exit('Too few frames')", 1, "Too few frames"),
        ("last and sys.exit(7)", 7, ""),
    ],
)
def test_a_failure_on_any_rank_ends_all_with_one_line(more, status, message, tmp_path):
    done = finish(SCRIPT.format(more=more), tmp_path, ranks=2)
    assert done.returncode == status
    assert done.stderr.startswith(message) and done.stderr.count("\n") == bool(message)


def test_a_script_s_own_fault_is_not_blamed_on_the_package(tmp_path):
    done = finish(SCRIPT.format(more="1 / 0"), tmp_path, ranks=2)
    assert done.returncode == 1 and done.stderr.count("ZeroDivisionError") == 1
    assert "fault in ch-inverse" not in done.stderr


def test_the_imports_of_the_first_release_s_demos_still_work(tmp_path):
    done = finish(EARLIER_SCRIPT, tmp_path, ranks=2)
    assert (done.returncode, done.stdout) == (0, "Ranks: 2\n")
