"""The same results on 1, 2, 3 and 4 ranks. Under mpirun, this file is the job that makes them."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import ch_inverse as ch
from ch_inverse.parallel import world

MODEL = ch.Model(0.02, "0.7 + 0.5*s^2", "0.6*(s^2 - 0.8)^2")
MIXED = ["no-flux", "periodic", "periodic"]
RUNS = {
    "line": (ch.Domain(2, 7), "auto"),
    "torus": (ch.Domain([2, 1.5], [5, 4]), "ufl"),
    "box": (ch.Domain([2, 1.5, 1], [5, 4, 3], MIXED), "tensor"),
}


def results(comm):
    settings = {"end": 1e-6, "tolerance": 0.1, "save_at": [], "comm": comm}
    return {
        name: ch.simulate(MODEL, domain, ch.Noise(0.1, 0.2, 4), assembly=assembly, **settings).phi
        for name, (domain, assembly) in RUNS.items()
    }


def test_results_do_not_depend_on_the_ranks(tmp_path):
    from forward_models import launcher

    expected = results(world())
    subprocess.run([*launcher(4), sys.executable, __file__, tmp_path], check=True, timeout=600)
    files = sorted(tmp_path.iterdir())
    assert [file.name[0] for file in files] == list("122223334444")
    for file in files:
        with np.load(file) as found:
            for name, phi in expected.items():
                assert abs(phi[1] - phi[0]).max() > 1e-4
                np.testing.assert_array_equal(found[name][0], phi[0])
                np.testing.assert_allclose(found[name], phi, atol=1e-11, rtol=0)


@pytest.mark.parallel
def test_the_work_is_divided():
    from ch_inverse.forward.solvers.nodes import BoxLayout

    comm = world()
    layout = BoxLayout(ch.Domain([2, 1.5], [24, 12]))
    for space in (layout.tensor_space(comm), layout.dolfinx_space(comm)):
        points = len(space.values(np.zeros(space.size)))
        assert space.size == pytest.approx(48 * 24 / comm.size, rel=0.2)
        assert points == pytest.approx(9 * 24 * 12 / comm.size, rel=0.2)


if __name__ == "__main__":
    rank = world().rank
    for group in (rank // 3, rank // 2, 0):
        part = world().Split(group)
        np.savez(Path(sys.argv[1], f"{part.size}-{rank}.npz"), **results(part))
