"""The less usual things that each format allows."""

import h5py
import imageio.v3 as imageio
import netCDF4
import numpy as np
import pytest
import pyvista
import tifffile
from format_samples import (
    CLOSED,
    GIVEN,
    LENGTH,
    PHI,
    PICTURES,
    T,
    X,
    Y,
    closed_image,
    grey,
    write_collection,
    write_v73,
)
from PIL import Image

import ch_inverse as ch


def test_netcdf_fill_values_are_missing_and_white_is_not(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        for name, size in zip("txy", PHI.shape, strict=True):
            file.createDimension(name, size)
        packed = file.createVariable("packed", "i2", list("txy"), fill_value=-32768)
        packed.scale_factor = 1e-4
        packed[:] = np.ma.masked_greater(PHI, 0.5)
        file.createVariable("levels", "u1", list("txy"))[:] = np.where(PHI > 0, 255, 0)
    series = ch.load(tmp_path / "a.nc", field="packed", **GIVEN)
    np.testing.assert_allclose(series.phi, np.where(PHI > 0.5, np.nan, PHI), atol=1e-4)
    series = ch.load(tmp_path / "a.nc", field="levels", phi_range=(0, 1), **GIVEN)
    np.testing.assert_array_equal(series.phi, PHI > 0)


def test_a_classic_netcdf_file_that_lacks_its_last_bytes(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w", format="NETCDF3_CLASSIC") as file:
        for name, size in zip("txy", PHI.shape, strict=True):
            file.createDimension(name, size)
        file.createVariable("c", "f8", list("txy"))[:] = PHI
    (tmp_path / "a.nc").write_bytes((tmp_path / "a.nc").read_bytes()[:-16])
    with pytest.raises(ch.InputError, match="truncated"):
        ch.load(tmp_path / "a.nc", **GIVEN)


def test_complex_numbers_of_matlab_v73(tmp_path):
    values = np.zeros(PHI.T.shape, [("real", "f8"), ("imag", "f8")])
    values["real"], values["imag"] = PHI.T, 1e-16
    write_v73(tmp_path / "a.mat", u=values, x=X, y=Y, tt=T)
    np.testing.assert_array_equal(ch.load(tmp_path / "a.mat").phi, PHI)


def test_numbered_datasets_with_a_gap_or_a_smaller_frame(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for number in (0, 5, 10, 20):
            file[f"c_{number}"] = PHI[number // 5]
            file[f"mu_{number}"] = PHI[0, number:]
    with pytest.raises(ch.InputError, match="from c_10 to c_20"):
        ch.load(tmp_path / "a.h5", field="c_*", **GIVEN)
    known = {"length": LENGTH, "times": T[[0, 1, 2, 4]]}
    np.testing.assert_array_equal(
        ch.load(tmp_path / "a.h5", field="c", **known).phi, PHI[[0, 1, 2, 4]]
    )
    with pytest.raises(ch.InputError, match=r"frames are unequal: mu_\d+"):
        ch.load(tmp_path / "a.h5", field="mu", **known)


@pytest.mark.parametrize(
    "keywords",
    [{"byteorder": ">"}, {"bigtiff": True, "tile": (16, 16)}, {"imagej": True, "truncate": True}],
)
def test_tiff_layouts(tmp_path, keywords):
    tifffile.imwrite(tmp_path / "a.tif", PICTURES.astype("f4"), **keywords)
    np.testing.assert_allclose(ch.load(tmp_path / "a.tif", **GIVEN).phi, PHI, atol=1e-7)


@pytest.mark.parametrize("count", [3, 4])
def test_a_short_stack_that_was_saved_as_colours(tmp_path, count):
    tifffile.imwrite(
        tmp_path / "a.tif", PICTURES[:count], photometric="rgb", planarconfig="separate"
    )
    with pytest.raises(ch.InputError, match="--axes t,y,x"):
        ch.load(tmp_path / "a.tif", **GIVEN)
    np.testing.assert_array_equal(ch.load(tmp_path / "a.tif", axes="tyx", **GIVEN).phi, PHI[:count])


def test_an_animated_png_with_a_one_bit_mask(tmp_path):
    levels = grey(PICTURES, np.uint8)
    imageio.imwrite(tmp_path / "a.png", levels, is_batch=True)
    Image.fromarray(PICTURES[0] > 0).save(tmp_path / "mask.png")
    series = ch.load(tmp_path / "a.png", mask=tmp_path / "mask.png", **GIVEN)
    np.testing.assert_array_equal(
        series.phi, np.where(PHI[0] > 0, levels.transpose(0, 2, 1), np.nan)
    )


def test_a_mask_painted_in_colour(tmp_path):
    np.save(tmp_path / "a.npy", PHI)
    inside = PHI[0] > 0
    imageio.imwrite(
        tmp_path / "mask.png", np.dstack([inside, 0 * inside, inside]).astype("u1") * 200
    )
    with pytest.raises(ch.InputError, match="black and white"):
        ch.load(tmp_path / "a.npy", mask=tmp_path / "mask.png", **GIVEN)


@pytest.mark.parametrize(
    ("suffix", "cast"),
    [
        (".vtr", "rectilinear"),
        (".vts", "structured"),
        (".vtk", "structured"),
        (".vtk", "unstructured"),
    ],
)
def test_other_vtk_grids_as_text(tmp_path, suffix, cast):
    grid = getattr(closed_image(), f"cast_to_{cast}_grid")()
    grid["u"] = np.column_stack([CLOSED[0].ravel("F"), CLOSED[1].ravel("F")])
    grid.save(tmp_path / f"a{suffix}", binary=False)
    with pytest.raises(ch.InputError, match=r"u\[0\], u\[1\]"):
        ch.load(tmp_path / f"a{suffix}")
    series = ch.load(tmp_path / f"a{suffix}", field="u[1]")
    np.testing.assert_allclose(series.frame(0), PHI[1], atol=1e-9)
    assert series.length == pytest.approx(LENGTH)


def test_a_collection_with_a_file_for_each_field(tmp_path):
    entries = []
    for index in range(2):
        for name, sign in (("mu", -1), ("c", 1)):
            image = closed_image()
            image[name] = sign * CLOSED[index].ravel("F")
            image.save(tmp_path / f"{name}{index}.vti")
            entries.append((index, 0, f"{name}{index}.vti"))
    path = write_collection(tmp_path / "a.pvd", entries)
    with pytest.raises(ch.InputError, match=r"mu, c\. Choose with --field"):
        ch.load(path)
    np.testing.assert_array_equal(ch.load(path, field="c").phi, PHI[:2])
    with pytest.raises(ch.InputError, match="time 0 is repeated"):
        ch.load(write_collection(path, [(0, 0, "c0.vti"), (0, 0, "c1.vti")]))


def test_a_mask_on_a_vtk_grid_is_placed_by_its_coordinates(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", PICTURES[:, :, :24])
    image = pyvista.ImageData(dimensions=(24, 24, 1))
    image["inside"] = (PHI[0, :24] > 0).ravel("F").astype("u1")
    image.save(tmp_path / "mask.vti")
    series = ch.load(tmp_path / "a.tif", mask=tmp_path / "mask.vti", **GIVEN)
    np.testing.assert_array_equal(series.mask, PHI[0, :24] > 0)


def test_a_file_of_x_and_phi_for_each_time(tmp_path):
    for index in range(3):
        np.savetxt(tmp_path / f"c{index}.dat", np.column_stack([X, PHI[index, :, 0]]))
    np.save(tmp_path / "t.npy", T[:3])
    series = ch.load(tmp_path, axes="x", times=tmp_path / "t.npy")
    np.testing.assert_array_equal(series.phi, PHI[:3, :, 0])
    assert (series.length, series.times[2]) == (pytest.approx(LENGTH[:1]), T[2])
