"""Frames stream to a folder, from which an interrupted run resumes."""

import shutil
import signal
import subprocess
import time
import tracemalloc

import numpy as np
import pytest
from forward_models import COMMAND, MESHES, MODEL, ROOT, WAVES, launcher, run, varied

import ch_inverse as ch
from ch_inverse.cli.app import run as run_command
from ch_inverse.forward.case import read_case
from ch_inverse.parallel import world

FIXTURE = ROOT / "tests/fixtures/checkpoint_format_1"
SMALL = {"model": MODEL, "domain": ch.Domain(2, 6), "initial": WAVES[1], "save_every": 1e-3}
NOISY_FIXTURE = ROOT / "tests/fixtures/checkpoint_format_2"
NOISY = SMALL | {
    "model": varied(MODEL, reaction="1 - 3*s", thermal_energy=1e-3),
    "step": 2.5e-4,
    "seed": 10**15,
}
CASE = """
[model]
gamma = 0.02
mobility = "0.7 + 0.4*s + 0.5*s^2"
potential = "0.6*(s^2 - 0.8)^2"
[domain]
length = [2, 1.5]
cells = [8, 6]
[initial]
mean = 0.1
amplitude = 0.3
[time]
end = 0.02
tolerance = 1e-3
save_every = 5e-4
[solver]
checkpoint_seconds = 1e-3
"""


class Interruption(Exception):
    pass


def interrupt_after(time):
    def monitor(step):
        if step.time > time:
            raise Interruption

    return monitor


def test_a_killed_run_resumes_on_other_ranks_and_ends_the_same(tmp_path):
    (tmp_path / "case.toml").write_text(CASE)
    command = [*COMMAND, "simulate", "case.toml", "-o", "out.npz"]
    for frame in (5, 25):
        with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.DEVNULL) as process:
            while not (tmp_path / f"out.npz.checkpoint/frame-{frame}.npy").exists():
                assert process.poll() is None
                time.sleep(0.002)
            process.kill()
        assert process.returncode == -signal.SIGKILL
        assert not (tmp_path / "out.npz").exists()
    done = subprocess.run(
        [*launcher(2), *command], cwd=tmp_path, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Resuming from t = 0.01") == 1
    case = read_case(tmp_path / "case.toml")
    expected = ch.simulate(case.model, case.domain, case.initial, **case.keywords)
    np.testing.assert_allclose(ch.load(tmp_path / "out.npz").phi, expected.phi, atol=1e-10)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["case.toml", "out.npz"]


@pytest.mark.parallel
def test_a_run_on_a_mesh_resumes_on_one_rank(tmp_path):
    comm = world()
    folder = comm.bcast(tmp_path)
    domain = ch.Domain.from_gmsh(MESHES / "periodic_rectangle.msh")
    problem = MODEL, domain, "0.3*sin(pi*x)*cos(2*pi*y)"
    settings = {"end": 0.002, "step": 2e-4, "save_every": 4e-4, "checkpoint_seconds": 1e-9}
    with pytest.raises(Interruption):
        ch.simulate(*problem, **settings, checkpoint=folder, monitor=interrupt_after(9e-4))
    expected = ch.simulate(*problem, **settings)
    alone = comm.Split(comm.rank)
    if comm.rank == 0:
        series, steps = run(*problem, **settings, checkpoint=folder, comm=alone)
        assert steps[0].time == pytest.approx(1e-3)
        np.testing.assert_allclose(series.phi, expected.phi, atol=1e-7)


def test_streamed_frames_are_not_held(tmp_path):
    ch.simulate(**SMALL, end=1e-3)
    peaks = []
    for frames in (5, 105):
        tracemalloc.start()
        domain, folder = ch.Domain([2, 1.5], 24), tmp_path / str(frames)
        series = ch.simulate(
            MODEL,
            domain,
            WAVES[2],
            end=1e-6 * (frames - 1),
            step=1e-6,
            save_every=1e-6,
            checkpoint=folder,
        )
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 30 * series.frame(-1).nbytes


def test_the_stored_format_resumes_and_a_run_can_be_extended(tmp_path):
    folder = shutil.copytree(FIXTURE, tmp_path / "run")
    series, steps = run(**SMALL, end=0.004, checkpoint=folder)
    assert steps[0].time == 0.002
    np.testing.assert_allclose(series.phi, ch.simulate(**SMALL, end=0.004).phi, atol=1e-5)
    again, steps = run(**SMALL, end=0.004, checkpoint=folder)
    assert (len(again), len(steps)) == (5, 1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model": ch.Model(0.03, MODEL.mobility, MODEL.potential)}, "gamma"),
        ({"model": ch.Model(0.02, 0.7, MODEL.potential)}, "mobility"),
        ({"model": varied(MODEL, reaction="-s")}, "reaction"),
        ({"model": varied(MODEL, thermal_energy=1e-3)}, "thermal energy"),
        ({"domain": ch.Domain(2, 6, "no-flux")}, "domain"),
        ({"initial": WAVES[1] + " + 1e-6"}, "initial field"),
        ({"step": 1e-4}, "step"),
        ({"save_every": 5e-4}, "times of the frames"),
    ],
)
def test_the_checkpoint_of_another_run_is_refused(tmp_path, changes, message):
    folder = shutil.copytree(FIXTURE, tmp_path / "run")
    with pytest.raises(ch.InputError, match=f"another run.*{message}"):
        ch.simulate(**SMALL | changes, end=0.004, checkpoint=folder)
    assert (folder / "state.npz").read_bytes() == (FIXTURE / "state.npz").read_bytes()


def test_a_stored_run_with_noise_goes_on_with_the_same_noise(tmp_path):
    folder = shutil.copytree(NOISY_FIXTURE, tmp_path / "run")
    with pytest.raises(ch.InputError, match=r"differs in the seed\."):
        ch.simulate(**NOISY | {"seed": 10**15 + 1}, end=0.004, checkpoint=folder)
    series, steps = run(**NOISY, end=0.004, checkpoint=folder)
    assert steps[0].time == 0.002
    np.testing.assert_allclose(series.phi, ch.simulate(**NOISY, end=0.004).phi, atol=1e-5)


@pytest.mark.parallel
def test_noise_survives_an_interruption_between_frames(tmp_path):
    settings = NOISY | {"end": 0.002, "tolerance": 1e-2, "checkpoint_seconds": 1e-9}
    folder = world().bcast(tmp_path)
    with pytest.raises(Interruption):
        ch.simulate(**settings, checkpoint=folder, monitor=interrupt_after(1.2e-3))
    series, steps = run(**settings, checkpoint=folder)
    assert 1.2e-3 < steps[0].time < 2e-3
    np.testing.assert_allclose(series.phi, ch.simulate(**settings).phi, atol=1e-11, rtol=0)


def test_a_damaged_or_newer_checkpoint_is_refused(tmp_path):
    folder = shutil.copytree(FIXTURE, tmp_path / "run")
    for damage, message in [
        (lambda: (folder / "frame-1.npy").unlink(), "damaged"),
        (lambda: (folder / "state.npz").write_bytes(b"PK\3\4"), "damaged"),
        (lambda: np.savez(folder / "state.npz", format=4), "Upgrade"),
    ]:
        damage()
        with pytest.raises(ch.InputError, match=message):
            ch.simulate(**SMALL, end=0.004, checkpoint=folder)


def test_restart_discards_a_checkpoint_and_nothing_else(tmp_path, capsys):
    folder = shutil.copytree(FIXTURE, tmp_path / "out.npz.checkpoint")
    (folder / "mine.txt").touch()
    (tmp_path / "case.toml").write_text(CASE.replace("end = 0.02", "end = 1e-6"))
    command = ["simulate", str(tmp_path / "case.toml"), "-o", str(tmp_path / "out.npz")]
    assert run_command(command) == 1
    assert "--restart" in capsys.readouterr().err
    assert run_command([*command, "--restart"]) == 0
    assert [path.name for path in folder.iterdir()] == ["mine.txt"]
