"""Which axis is which, how long each is, and which pixels belong to the specimen."""

import h5py
import imageio.v3 as imageio
import numpy as np
import pytest
import scipy.io
import tifffile
from format_samples import (
    CLOSED,
    DT,
    GIVEN,
    LENGTH,
    PHI,
    PICTURES,
    STEP,
    WRITERS,
    T,
    X,
    Y,
    closed_image,
    grey,
)

import ch_inverse as ch

INSIDE = (X[:, None] - 0.8) ** 2 + (Y - 0.5) ** 2 < 0.2


@pytest.fixture
def npz(tmp_path):
    def load(keywords=None, **arrays):
        np.savez(tmp_path / "a.npz", **arrays)
        return ch.load(tmp_path / "a.npz", **(keywords or {}))

    return load


def test_options_replace_the_file_and_say_so(npz):
    series = npz({"length": (4, 5), "dt": 3}, phi=PHI, t=T, length=LENGTH)
    assert (series.length, series.times[2]) == ((4, 5), 6)
    assert sum("replaces" in note for note in series.notes) == 2


def test_the_documented_layout_wins_when_all_axes_are_equal(npz):
    cube = PHI[:, :12, :12]
    np.testing.assert_array_equal(npz(phi=cube, t=T, length=(1, 2)).phi, cube)


@pytest.mark.parametrize(
    ("arrays", "keywords", "message"),
    [
        ({"u": PHI, "v": PHI}, GIVEN, "several fields: u, v. Choose with --field"),
        ({"conc": PHI}, GIVEN | {"field": "cnoc"}, "Did you mean 'conc'"),
        ({"u": PHI}, {"dt": 1}, "--length LX LY"),
        ({"u": PHI, "dt": 1e-5}, {"length": LENGTH}, "--dt.*--times"),
        ({"u": PHI[:, :12, :12], "t": T}, {"length": (1, 1)}, "--axes t,x,y .* or --axes x,y,t"),
        ({"u": PHI[:, :24].T}, GIVEN, r"--axes x,y,t \(12 frames\)"),
        ({"u": PHI[:, :24], "x": X[:24], "y": Y, "t": T}, {}, "--axes t,x,y or --axes t,y,x"),
        ({"u": PHI, "t": T, "time": 2 * T}, {"length": LENGTH}, "could be t or time"),
        ({"u": PHI, "t": T[:-1]}, {"length": LENGTH}, "12 frames but 11 times"),
        ({"u": PHI, "t": np.minimum(T, T[4])}, {"length": LENGTH}, "repeat the time"),
        ({"u": PHI, "x": X[:9], "y": Y, "t": T}, {}, "9 coordinates x for 32"),
        ({"u": PHI + 0.1j}, GIVEN, "complex"),
        ({"phi": np.array([PHI[0], PHI[0, 1:]], object)}, GIVEN, "unequal shape"),
        ({"u": np.zeros((2, 3, 4, 5, 6))}, GIVEN, "1, 2 or 3 axes"),
        ({"u": PHI}, GIVEN | {"axes": "t,x"}, "--axes names 2 axes"),
        ({"u": PHI}, GIVEN | {"axes": "txx"}, "not an order of axes"),
        ({"u": PHI}, GIVEN | {"times": T}, "Both --dt and --times"),
        ({"u": PHI}, {"length": (1, -1), "dt": 1}, "--length takes one positive number"),
        ({"u": PHI}, {"length": 1, "dt": 1}, "--length has 1 value"),
        ({"u": PHI}, GIVEN | {"boundary": "noflux"}, "Did you mean 'no-flux'"),
        ({"u": PHI}, GIVEN | {"phi_range": (0, 1)}, "needs --grey-range"),
        ({"u": PHI}, GIVEN | {"mask": INSIDE[1:]}, "must match a frame"),
    ],
)
def test_what_is_unclear_is_refused_with_the_cure(npz, arrays, keywords, message):
    with pytest.raises(ch.InputError, match=message):
        npz(keywords, **arrays)


def test_matlab_has_no_usual_place_for_time(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"C": PHI.T})
    with pytest.raises(ch.InputError, match="which axis is time"):
        ch.load(tmp_path / "a.mat", **GIVEN)
    np.testing.assert_array_equal(ch.load(tmp_path / "a.mat", axes="YXT", **GIVEN).phi, PHI)


def test_meshgrid_arrays_tell_the_axes_of_a_square(npz):
    x, y = np.meshgrid(X[:24], Y)
    series = npz(u=PICTURES[:, :, :24], x=x, y=y, t=T)
    np.testing.assert_array_equal(series.phi, PHI[:, :24])
    assert series.length == pytest.approx(24 * STEP)


@pytest.mark.parametrize(
    ("x", "centering", "length"),
    [
        (np.linspace(0, 3, 32), "node", 3),
        (np.linspace(-1, 1, 32), "node", 2),
        ((np.arange(32) + 0.5) * 3 / 32, "cell", 3),
        ((np.arange(32) + 0.5) / 16 - 1, "cell", 2),
        (np.arange(1, 33) * 0.1, "cell", 3.2),
        (np.linspace(0, 3, 33), "cell", 3),
        (np.linspace(3, 0, 32, dtype="f4"), "node", 3),
    ],
)
def test_coordinates_say_where_the_walls_are(npz, x, centering, length):
    (axis,) = npz({"boundary": "no-flux"}, u=PHI[:, :, 0], x=x, t=T).axes
    assert (axis.centering, axis.length) == (centering, pytest.approx(length))


@pytest.mark.parametrize(("shift", "count"), [(0.0, 33), (0.5, 32)])
def test_a_mirrored_field_is_told_from_a_repeated_end_point(npz, shift, count):
    phi = np.outer(1 + T, np.tanh(np.cos(2 * np.pi * (np.arange(count) + shift) / 32)))
    np.testing.assert_allclose(phi[:, 0], phi[:, -1])
    np.testing.assert_array_equal(npz(phi=phi, t=T, length=[5.0]).phi, phi[:, :32])


def test_only_periodic_axes_lose_their_end_point(npz):
    series = npz({"boundary": ("periodic", "no-flux")}, u=CLOSED, t=T, dx=0.5, dy=0.25)
    assert (series.shape, series.length) == ((32, 25), (16, 6.25))
    assert any("Dropped the last sample along x" in note for note in series.notes)


def test_uneven_coordinates_are_interpolated(npz):
    x = 1 - np.cos(np.linspace(0, np.pi, 40))
    series = npz({"boundary": "no-flux"}, u=np.outer(1 + T, np.sin(3 * x)), x=x, t=T)
    assert series.length == pytest.approx((2,))
    np.testing.assert_allclose(series.frame(0), np.sin(3 * series.axes[0].coordinates), atol=1e-6)


def test_three_axes_of_space(tmp_path):
    phi = np.random.default_rng(0).random((3, 8, 6, 5), dtype="f4")
    metadata = {"axes": "TZYX", "unit": "nm", "spacing": 3.0, "finterval": 0.5}
    tifffile.imwrite(
        tmp_path / "a.tif",
        phi.transpose(0, 3, 2, 1),
        imagej=True,
        resolution=(1, 0.5),
        metadata=metadata,
    )
    image = closed_image()
    image.dimensions, image.spacing = (8, 6, 5), (1, 2, 3)
    for index, frame in enumerate(phi):
        image["c"] = frame.ravel("F")
        image.save(tmp_path / f"{index}.vti")
    for series in (ch.load(tmp_path / "a.tif"), ch.load(tmp_path / "*.vti", dt=0.5)):
        np.testing.assert_array_equal(series.phi, phi)
        assert (series.length, series.times[-1]) == ((8, 12, 15), 1)


def test_lengths_given_as_rows_then_columns_are_caught(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", PHI)
    with pytest.raises(ch.InputError, match=r"Reverse --length.*--axes"):
        ch.load(tmp_path / "a.tif", length=(3.2, 2.4), dt=DT)
    np.testing.assert_array_equal(
        ch.load(tmp_path / "a.tif", length=(2.4, 3.2), dt=DT).phi, PICTURES
    )
    series = ch.load(tmp_path / "a.tif", length=(3.2, 2.4), dt=DT, axes="t,x,y")
    np.testing.assert_array_equal(series.phi, PHI)


@pytest.mark.parametrize("label", ["ZYX", "CYX"])
def test_a_plain_imagej_stack_is_a_movie(tmp_path, label):
    tifffile.imwrite(
        tmp_path / "a.tif", PICTURES.astype("f4"), imagej=True, metadata={"axes": label}
    )
    series = ch.load(tmp_path / "a.tif", **GIVEN)
    np.testing.assert_allclose(series.phi, PHI, atol=1e-7)
    assert any("as t,y,x" in note for note in series.notes)


def test_channels_and_uneven_times_of_ome(tmp_path):
    planes = {"DeltaT": np.repeat(T**2, 2).tolist()}
    metadata = {"axes": "TCYX", "Channel": {"Name": ["DAPI", "GFP"]}, "Plane": planes}
    tifffile.imwrite(tmp_path / "a.ome.tif", np.stack([-PICTURES, PICTURES], 1), metadata=metadata)
    with pytest.raises(ch.InputError, match=r"DAPI, GFP.*--field"):
        ch.load(tmp_path / "a.ome.tif", length=LENGTH)
    series = ch.load(tmp_path / "a.ome.tif", length=LENGTH, field="gfp")
    np.testing.assert_array_equal(series.phi, PHI)
    np.testing.assert_allclose(series.times, T**2)


def test_a_coloured_picture_needs_a_channel(tmp_path):
    levels = grey(PICTURES[0], np.uint8)
    imageio.imwrite(tmp_path / "a.png", np.dstack([0 * levels, levels, 255 - levels]))
    with pytest.raises(ch.InputError, match=r"red, green, blue.*--field"):
        ch.load(tmp_path / "a.png", length=LENGTH)
    mapping = {"grey_range": (50, 150), "phi_range": (1, 0)}
    series = ch.load(tmp_path / "a.png", length=LENGTH, field="green", **mapping)
    np.testing.assert_allclose(series.frame(0), (150.0 - levels.T) / 100, atol=1e-14)


def test_a_picture_of_space_against_time(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", PHI[:, :, 0])
    np.testing.assert_array_equal(
        ch.load(tmp_path / "a.tif", axes="t,x", length=2, dt=1).phi, PHI[..., 0]
    )


@pytest.mark.parametrize(
    ("name", "rows_are_y"),
    [("npy", False), ("tiff_float_ome", True), ("matlab_v5", True), ("vti_open_ended", True)],
)
def test_a_mask_image_lines_up(tmp_path, name, rows_are_y):
    paths, keywords = WRITERS[name][0](tmp_path)
    imageio.imwrite(tmp_path / "mask.png", (INSIDE.T if rows_are_y else INSIDE).astype("u1") * 255)
    series = ch.load(paths, mask=tmp_path / "mask.png", mask_edge="open", **keywords)
    np.testing.assert_array_equal(series.mask, INSIDE)
    assert series.mask_edge == "open"
    assert any(f"mask as {'y,x' if rows_are_y else 'x,y'}" in note for note in series.notes)


def test_masks_in_other_files(npz, tmp_path):
    np.save(tmp_path / "m.npy", INSIDE)
    np.savetxt(tmp_path / "m.csv", INSIDE, "%d", ",")
    with h5py.File(tmp_path / "m.h5", "w") as file:
        file["mask"], file["other"] = INSIDE, ~INSIDE
    for name in ("m.npy", "m.csv", "m.h5"):
        series = npz(GIVEN | {"mask": tmp_path / name}, u=PHI)
        np.testing.assert_array_equal(series.mask, INSIDE)
    closed = np.pad(INSIDE, [(0, 1), (0, 1)], "wrap")
    np.testing.assert_array_equal(npz(GIVEN, u=CLOSED, mask=closed).mask, INSIDE)


def test_a_square_mask_that_fits_only_transposed_is_refused(npz):
    inside = INSIDE[:24]
    with pytest.raises(ch.InputError, match="Transpose the mask"):
        npz(GIVEN | {"mask": inside.T}, u=PHI[:, :24] * inside)
