"""A checkpoint takes one run at a time. `test_checkpoints` shows that a kill frees the lock."""

import errno
import fcntl
import subprocess

import numpy as np
import pytest
from forward_models import COMMAND, MODEL, WAVES, launcher

import ch_inverse as ch
from ch_inverse.cli.app import run as run_command
from ch_inverse.io.writers import npz
from ch_inverse.parallel import world

PROBLEM = MODEL, ch.Domain(2, 6)
TIMES = {"end": 2e-4, "step": 1e-4, "save_every": 1e-4}
CASE = """
model = {gamma = 0.02, mobility = 1, potential = "s^2"}
domain = {length = [2], cells = [6]}
initial = {phi = 0.25}
time = {end = 2e-4, step = 1e-4}
"""


@pytest.mark.parallel
def test_a_second_run_is_refused_and_the_first_is_unharmed(tmp_path):
    folder = world().bcast(tmp_path) / "run"

    def start_another(stage, done, total):
        with pytest.raises(ch.InputError, match="Another run is using the checkpoint"):
            ch.simulate(*PROBLEM, 0.5, **TIMES, checkpoint=folder)

    series = ch.simulate(*PROBLEM, WAVES[1], **TIMES, checkpoint=folder, progress=start_another)
    np.testing.assert_array_equal(series.phi, ch.simulate(*PROBLEM, WAVES[1], **TIMES).phi)
    names = {path.name for path in folder.iterdir()}
    assert names == {"run.txt", "state.npz", "frame-0.npy", "frame-1.npy", "frame-2.npy"}


def test_the_command_holds_the_lock_until_its_output_is_written(tmp_path, monkeypatch):
    (tmp_path / "case.toml").write_text(CASE)
    command = ["simulate", str(tmp_path / "case.toml"), "-o", str(tmp_path / "out.npz")]
    others, write = [], npz.write

    def write_after_another_run(series, path):
        second = [*launcher(2), *COMMAND, *command, "--restart"]
        others.append(subprocess.run(second, capture_output=True, text=True, timeout=300))
        write(series, path)

    monkeypatch.setattr(npz, "write", write_after_another_run)
    assert run_command(command) == 0
    assert (others[0].returncode, others[0].stderr.count("Another run is using")) == (1, 1)
    np.testing.assert_allclose(ch.load(tmp_path / "out.npz").phi, 0.25)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["case.toml", "out.npz"]


def test_a_run_that_cannot_start_leaves_no_folder(tmp_path):
    (tmp_path / "case.toml").write_text(CASE.replace("2e-4", "-1"))
    output = tmp_path / "new" / "out.npz"
    assert run_command(["simulate", str(tmp_path / "case.toml"), "-o", str(output)]) == 1
    assert [path.name for path in tmp_path.iterdir()] == ["case.toml"]


def test_a_run_that_ended_before_it_saved_a_state_starts_anew(tmp_path):
    def interrupt(step):
        raise ch.SolverError("Stopped.")

    with pytest.raises(ch.SolverError, match="Stopped"):
        ch.simulate(*PROBLEM, 0.5, **TIMES, checkpoint=tmp_path, monitor=interrupt)
    assert (tmp_path / "frame-0.npy").exists() and not (tmp_path / "state.npz").exists()
    np.testing.assert_allclose(ch.simulate(*PROBLEM, 0.25, **TIMES, checkpoint=tmp_path).phi, 0.25)


@pytest.mark.parametrize("answer", [errno.ENOSYS, errno.ENOLCK])
def test_a_file_system_without_locks_still_takes_a_checkpoint(tmp_path, monkeypatch, answer):
    def flock(*arguments):
        raise OSError(answer, "No locks")

    monkeypatch.setattr(fcntl, "flock", flock)
    assert len(ch.simulate(*PROBLEM, 0.25, **TIMES, checkpoint=tmp_path)) == 3
    assert not list(tmp_path.glob(".*"))
