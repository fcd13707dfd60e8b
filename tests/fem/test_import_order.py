"""DOLFINx and the readers each bring an HDF5 library, and must not get in each other's way."""

import subprocess
import sys

SCRIPT = """
import ch_inverse as ch

series = ch.simulate(ch.Model(1, 2, "s^2"), ch.Domain([9], 8), "sin(x)", end=0.1, assembly="ufl")
import h5py

with h5py.File("run.h5", "w") as file:
    file.update(phi=series.phi, t=series.times, length=series.length)
print((ch.load("run.h5").phi == series.phi).all())
"""


def test_hdf5_is_read_after_a_simulation(tmp_path):
    command = [sys.executable, "-c", SCRIPT]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert done.stdout.strip() == "True", done.stderr
