"""One series, written in each format, reads back the same; damaged, it gets a clear error."""

import shutil
import subprocess
import sys

import numpy as np
import pytest
from format_samples import GAMMA, LENGTH, PHI, WRITERS, T

import ch_inverse as ch


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    made = {}

    def write(name):
        if name not in made:
            folder = tmp_path_factory.mktemp(name)
            made[name] = (folder, *WRITERS[name][0](folder))
        return made[name]

    return write


@pytest.mark.parametrize("name", WRITERS)
def test_reads_back_the_same(written, name):
    _, paths, keywords = written(name)
    series = ch.load(paths, **keywords)
    assert series.boundary == ("periodic", "periodic")
    assert series.mask is None
    np.testing.assert_allclose(series.length, LENGTH, rtol=1e-6)
    np.testing.assert_allclose(series.times, T, rtol=1e-9)
    for index in (7, 2, 11, 7):
        np.testing.assert_allclose(series.frame(index), PHI[index], rtol=0, atol=WRITERS[name][1])
    np.testing.assert_allclose(series.phi, PHI, rtol=0, atol=WRITERS[name][1])


def fitted(series):
    fit, s = ch.identify(series, gamma=GAMMA, method="weak"), np.linspace(-0.4, 0.5, 7)
    return np.array([fit.mobility(s), fit.potential_curvature(s) - 3 * s**2])


@pytest.fixture(scope="module")
def fit_from_memory():
    fit = fitted(ch.Series(PHI, T, LENGTH))
    np.testing.assert_allclose(fit, np.broadcast_to([[0.8], [-1]], fit.shape), atol=0.02)
    return fit


@pytest.mark.parametrize(
    "name",
    [
        *("npy", "npz", "hdf5", "netcdf4", "matlab_v5", "matlab_v73", "tiff_8_bit_by_page"),
        *("tiff_float_ome", "png_16_bit", "vti_points", "pvd_of_pvtu", "xdmf_triangles"),
        *("exodus_continued", "text_matrices", "csv_long_shuffled"),
    ],
)
def test_gives_the_same_fit(written, fit_from_memory, name):
    _, paths, keywords = written(name)
    rounding = WRITERS[name][1]
    tolerance = 0.02 if rounding > 1e-6 else 1e-3 if rounding > 1e-12 else 1e-6
    np.testing.assert_allclose(fitted(ch.load(paths, **keywords)), fit_from_memory, atol=tolerance)


@pytest.mark.parametrize("kept", [0.2, 0.9])
@pytest.mark.parametrize("name", WRITERS)
def test_a_truncated_file_is_named(written, name, kept, tmp_path, capfd):
    folder, paths, keywords = written(name)
    victim = max(sorted(folder.iterdir()), key=lambda file: file.stat().st_size)
    shutil.copy(victim, tmp_path / "whole")
    victim.write_bytes(victim.read_bytes()[: int(kept * victim.stat().st_size) - 3])
    capfd.readouterr()
    try:
        with pytest.raises(ch.InputError, match=victim.name):
            _ = ch.load(paths, **keywords).phi
    finally:
        shutil.copy(tmp_path / "whole", victim)
    assert not capfd.readouterr().err


def test_loading_imports_no_other_format_and_no_mpi(written):
    heavy = ("mpi4py", "dolfinx", "h5py", "pyvista", "netCDF4", "tifffile", "imageio", "scipy")
    script = (
        f"import sys, ch_inverse as ch; ch.load({str(written('npz')[1])!r}).frame(0);"
        f"print([name for name in {heavy} if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"
