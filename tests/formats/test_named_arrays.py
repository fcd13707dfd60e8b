"""Files of named arrays: their units, suffixes that mislead, py-pde's grids, cuts and sizes."""

import json
import struct
import zipfile

import h5py
import netCDF4
import numpy as np
import pytest
import scipy.io
from format_samples import write_v73
from hard_files import check_cuts, messages_under_a_cap

import ch_inverse as ch

PHI = np.random.default_rng(1).uniform(0.1, 0.9, (5, 8, 6))
T, X, Y = 2.0 * np.arange(5), np.arange(8) + 0.5, np.arange(6) + 0.5
OPEN = {"boundary": "open"}


def netcdf(path, kind="NETCDF4", units=("", "", ""), y=Y, records=False):
    with netCDF4.Dataset(path, "w", format=kind) as file:
        file.title = "odd"
        for name, values, unit in zip(("time", "x", "y"), (T, X, y), units, strict=True):
            file.createDimension(name, None if records and name == "time" else len(values))
            file.createVariable(name, "f8", name)[:] = values
            file[name].units = unit
        packed = file.createVariable("c", "i2", ("time", "y", "x"), fill_value=-32768)
        packed.scale_factor, packed.add_offset = 1e-4, 0.5
        packed[:] = np.ma.masked_greater(PHI, 0.88).transpose(0, 2, 1)
    return path


def hdf5(path, attributes=None, **arrays):
    with h5py.File(path, "a") as file:
        for name, values in arrays.items():
            file[name] = values
        for name, values in (attributes or {}).items():
            file[name].attrs.update(values)
    return path


def check(series, phi=PHI, units=(None, None), tolerance=0):
    np.testing.assert_allclose(series.phi, phi, rtol=0, atol=tolerance)
    np.testing.assert_allclose([*series.length, *series.times], [8, 6, *T])
    assert series.units == units


@pytest.mark.parametrize(
    ("name", "kind", "linked"),
    [
        ("a.h5", "NETCDF4", False),
        ("a.h5", "NETCDF4", True),
        ("a.mat", "NETCDF4_CLASSIC", False),
        ("a.h5", "NETCDF3_CLASSIC", False),
    ],
)
def test_packed_netcdf_under_another_suffix(tmp_path, name, kind, linked):
    path = netcdf(tmp_path / name, kind)
    if linked:
        hdf5(path, circle=h5py.SoftLink("/"))
    check(ch.load(path, **OPEN), np.where(PHI > 0.88, np.nan, PHI), tolerance=1e-4)


@pytest.mark.parametrize("suffix", [".nc", ".mat", ".h5"])
def test_hdf5_and_matlab_under_any_suffix(tmp_path, suffix):
    check(ch.load(hdf5(tmp_path / f"a{suffix}", phi=PHI, t=T, length=[8, 6]), **OPEN))
    write_v73(tmp_path / f"b{suffix}", c=np.moveaxis(PHI, 0, -1), t=T, dx=1, dy=1)
    check(ch.load(tmp_path / f"b{suffix}", **OPEN))


@pytest.mark.parametrize(
    ("name", "start", "words"),
    [
        ("a.hdf", b"\x0e\x03\x13\x01", "HDF4.*h4toh5"),
        ("a.mat", b"# Created by Octave 9", "save -v7"),
        ("a.npz", b"\x93NUMPY", "suffix .npy"),
    ],
)
def test_a_sound_file_of_another_kind_is_not_called_damaged(tmp_path, name, start, words):
    (tmp_path / name).write_bytes(start + bytes(300))
    with pytest.raises(ch.InputError, match=words):
        ch.load(tmp_path / name)


def test_netcdf_units_are_converted_to_that_of_x(tmp_path):
    units = ("milliseconds since 2024-01-01 00:00:00", "um", "nanometers")
    series = ch.load(netcdf(tmp_path / "a.nc", units=units, y=1000 * Y), **OPEN)
    check(series, np.where(PHI > 0.88, np.nan, PHI), ("µm", "ms"), 1e-4)
    assert "Converted nm to µm." in series.notes


def test_units_that_cannot_be_converted_need_a_length(tmp_path):
    path = netcdf(tmp_path / "a.nc", units=("s", "mm", "degrees_north"))
    with pytest.raises(ch.InputError, match="cannot be converted"):
        ch.load(path, **OPEN)
    assert ch.load(path, length=(4, 3), **OPEN).length == (4, 3)


def test_hdf5_units_of_spacings_and_of_each_frames_time(tmp_path):
    arrays = {f"step{k}/phi": PHI[k] for k in range(5)} | {"dx": 1, "dy": 1000}
    arrays |= {f"step{k}/t": T[k] * (1000 if k > 2 else 1) for k in range(5)}
    units = {f"step{k}/t": {"Units": np.bytes_("ms" if k > 2 else "s")} for k in range(5)}
    units |= {"dx": {"unit": "mm"}, "dy": {"unit": "micron"}}
    check(ch.load(hdf5(tmp_path / "a.h5", units, **arrays), **OPEN), units=("mm", "s"))


def test_units_under_names_of_their_own(tmp_path):
    said = {"length": [8, 6], "length_unit": "nm", "time_unit": "min"}
    np.savez(tmp_path / "a.npz", phi=PHI, t=T, **said)
    scipy.io.savemat(tmp_path / "a.mat", {"phi": PHI, "t": T, **said})
    for path in (hdf5(tmp_path / "a.h5", {"/": said}, phi=PHI, t=T), *tmp_path.glob("a.[nm]*")):
        check(ch.load(path, **OPEN), units=("nm", "min"))
    np.savez(tmp_path / "b.npz", phi=PHI, t=(1000 * T).astype("m8[ms]"), length=[8, 6])
    check(ch.load(tmp_path / "b.npz", **OPEN), units=(None, "s"))


def test_imagejs_element_size(tmp_path):
    sizes = {"c": {"element_size_um": [7, 0.5, 0.25]}}
    series = ch.load(hdf5(tmp_path / "a.h5", sizes, c=PHI.transpose(0, 2, 1)), dt=2, **OPEN)
    np.testing.assert_array_equal(series.phi, PHI)
    assert (series.length, series.units.length) == ((2, 3), "µm")


def test_coordinates_that_move_are_refused(tmp_path):
    steps = [{f"s{k}/phi": PHI[k], f"s{k}/x": X * (1 + k), f"s{k}/y": Y} for k in range(5)]
    path = hdf5(tmp_path / "a.h5", **{name: step[name] for step in steps for name in step})
    with pytest.raises(ch.InputError, match="x changes from frame to frame"):
        ch.load(path, dt=2)


def serialized(grid, kind, label):
    return {"class": json.dumps(kind), "grid": json.dumps(grid), "label": json.dumps(label)}


def py_pde(path, data, grid, *fields, count=5):
    parts = [serialized(grid, *field) for field in fields]
    collection = {"class": '"FieldCollection"', "fields": json.dumps(parts)}
    described = json.dumps(collection if len(parts) > 1 else parts[0])
    attributes = {"/": {"field_attributes": described, "data_length": str(count)}}
    return hdf5(path, attributes, data=data, times=T)


def test_py_pde_knows_its_grid_and_repeats_no_end(tmp_path):
    phi = PHI.copy()
    phi[:, -1] = phi[:, 0]
    grid = {"class": "CartesianGrid", "shape": [8, 6], "bounds": [[-2, 2], [1, 10]]}
    grid["periodic"] = [True, False]
    series = ch.load(py_pde(tmp_path / "a.h5", phi, grid, ("ScalarField", None), count=4))
    np.testing.assert_array_equal(series.phi, phi[:4])
    assert (series.length, series.boundary) == ((4, 9), ("periodic", "no-flux"))
    assert series.centering[1] == "cell"


def test_a_py_pde_collection_is_read_by_label(tmp_path):
    grid = {"class": "UnitGrid", "shape": [8, 6], "periodic": [True, True]}
    fields = ("VectorField", "v"), ("ScalarField", "c"), ("ScalarField", "mu")
    path = py_pde(tmp_path / "a.h5", np.stack([k * PHI for k in (3, 2, 1, -1)], 1), grid, *fields)
    check(ch.load(path, field="c"))
    check(ch.load(path, field="v[1]"), 2 * PHI)
    with pytest.raises(ch.InputError, match="several fields: c, mu"):
        ch.load(path)


@pytest.mark.parametrize(("field", "factor"), [(None, 1), ("field_1", 1), ("v[1]", 2)])
def test_py_pde_collections_in_a_file_each_are_one_series(tmp_path, field, factor):
    grid = {"class": "UnitGrid", "shape": [8, 6], "periodic": [False, True]}
    parts = [serialized(grid, "VectorField", "v"), serialized(grid, "ScalarField", "phi")]
    attributes = {"/": {"class": '"FieldCollection"', "fields": json.dumps(parts)}}
    for number, frame in enumerate(PHI):
        hdf5(tmp_path / f"s{number}.h5", attributes, field_0=[3 * frame, 2 * frame], field_1=frame)
    series = ch.load(tmp_path, dt=2, field=field)
    np.testing.assert_array_equal(series.phi, factor * PHI)
    assert (series.length, series.boundary) == ((8, 6), ("no-flux", "periodic"))


def test_a_curved_py_pde_grid_is_not_read(tmp_path):
    grid = {"class": "CylindricalSymGrid", "shape": [8, 6], "radius": 1, "bounds_z": [0, 1]}
    with pytest.raises(ch.InputError, match="CylindricalSymGrid, which ch-inverse does not read"):
        ch.load(py_pde(tmp_path / "a.h5", PHI, grid, ("ScalarField", None)))


WRITERS = {
    "a.npy": lambda path: np.save(path, PHI),
    "a.npz": lambda path: np.savez(path, phi=PHI, t=T),
    "packed.npz": lambda path: np.savez_compressed(path, phi=PHI, t=T),
    "a.h5": lambda path: hdf5(path, phi=PHI, t=T),
    "v5.mat": lambda path: scipy.io.savemat(path, {"t": T, "phi": PHI}),
    "v7.mat": lambda path: scipy.io.savemat(path, {"t": T, "phi": PHI}, do_compression=True),
    "v73.mat": lambda path: write_v73(path, phi=PHI, t=T),
    "1.nc": lambda path: netcdf(path, "NETCDF3_CLASSIC"),
    "2.nc": lambda path: netcdf(path, "NETCDF3_64BIT_OFFSET", records=True),
    "5.nc": lambda path: netcdf(path, "NETCDF3_64BIT_DATA", records=True),
    "4.nc": netcdf,
}


@pytest.mark.parametrize("name", WRITERS)
def test_any_cut_is_refused(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    keywords = {"dt": 2, "pixel_size": 1, **OPEN}
    check_cuts(path, keywords)
    data = path.read_bytes()
    for place in (100, len(data) // 2, len(data) - 1):
        path.write_bytes(data[:place])
        with pytest.raises(ch.InputError, match="The file is truncated"):
            ch.load(path, **keywords)


def test_a_lone_record_variable_has_no_padding(tmp_path):
    levels = np.arange(45).reshape(5, 9)
    with netCDF4.Dataset(tmp_path / "a.nc", "w", format="NETCDF3_CLASSIC") as file:
        file.createDimension("t", None)
        file.createDimension("x", 9)
        file.createVariable("c", "i2", ("t", "x"))[:] = levels
    np.testing.assert_array_equal(ch.load(tmp_path / "a.nc", dt=1, length=1, **OPEN).phi, levels)


def test_netcdf_frames_that_were_never_written(tmp_path):
    with netCDF4.Dataset(netcdf(tmp_path / "a.nc", records=True), "a") as file:
        file.createVariable("phi", "f8", ("time", "x", "y"), fill_value=False)[:3] = PHI[:3]
    series = ch.load(tmp_path / "a.nc", **OPEN)
    np.testing.assert_array_equal(series.phi, PHI[:3])
    np.testing.assert_array_equal(series.times, T[:3])


def test_huge_declarations_are_refused_under_a_cap(tmp_path):
    expected = {}
    for name, shape in (("x", [2**28]), ("t", [2**29]), ("mask", [2**14, 2**15])):
        with h5py.File(path := hdf5(tmp_path / f"{name}.h5", phi=PHI), "a") as file:
            file.create_dataset(name, shape, "f8", chunks=True)[0, ...] = 1
        expected[path] = f"The array '{name}' has shape"
    (tmp_path / "a.npy").write_bytes(b"\x93NUMPY\x02\x00\xff\xff\xff\xff{")
    (tmp_path / "a.nc").write_bytes(b"CDF\x01" + struct.pack(">3I", 0, 10, 2**31 - 1) + bytes(99))
    with zipfile.ZipFile(tmp_path / "a.npz", "w", zipfile.ZIP_DEFLATED) as archive:
        with archive.open("phi.npy", "w") as member:
            header = {"descr": "<f8", "fortran_order": False, "shape": (2, 2**14, 2**14)}
            np.lib.format.write_array_header_1_0(member, header)
        archive.infolist()[0].file_size = 2**33
    for suffix, words in (("npy", "truncated"), ("nc", "truncated"), ("npz", "declares")):
        expected[tmp_path / f"a.{suffix}"] = words
    messages = messages_under_a_cap(*(("load", [path], {}) for path in expected))
    for message, words in zip(messages, expected.values(), strict=True):
        assert words in message
