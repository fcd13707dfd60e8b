"""MATLAB's struct and cell arrays, in v5 and v7.3, and sizes that they only declare."""

import struct
import zlib

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from hard_files import check_cuts, messages_under_a_cap

import ch_inverse as ch

PHI = np.random.default_rng(2).uniform(0.1, 0.9, (5, 8, 6))
T, X, Y = 2.0 * np.arange(5), np.arange(8) + 0.5, np.arange(6) + 0.5
EMPTY = np.zeros((0, 0))


def structs(elements, shape=(1, -1)):
    array = np.empty(len(elements), [(key, object) for key in elements[0]])
    for key in elements[0]:
        for number, element in enumerate(elements):
            array[key][number] = element[key]
    return array.reshape(shape)


def cell(values):
    return structs([{"value": value} for value in values])["value"]


def v5(path, variables):
    scipy.io.savemat(path, variables, do_compression=True)
    return path


def v73(path, variables):
    def references(group, name, values):
        made = [put(store, str(next(numbers)), value).ref for value in values.T.flat]
        return group.create_dataset(
            name, data=np.reshape(made, values.T.shape), dtype=h5py.ref_dtype
        )

    def put(group, name, value):
        if isinstance(value, dict):
            item, kind = group.create_group(name), "struct"
            for key in value:
                put(item, key, value[key])
        elif (value := np.atleast_2d(value)).dtype.names:
            item, kind = group.create_group(name), "struct"
            for key in value.dtype.names:
                references(item, key, value[key])
        elif value.dtype.hasobject:
            item, kind = references(group, name, value), "cell"
        else:
            data = value.T if value.size else np.zeros(2, "u8")
            item, kind = group.create_dataset(name, data=data), "double"
            item.attrs.update({} if value.size else {"MATLAB_empty": 1})
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    with h5py.File(path, "w", userblock_size=512) as file:
        store, numbers = file.create_group("#refs#"), iter(range(10**6))
        for name, value in variables.items():
            put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return path


SNAPS = [{"phi": phi, "t": t} for phi, t in zip(PHI, T, strict=True)]
BLANK, GRID = {"phi": EMPTY, "t": EMPTY}, {"x": X, "y": Y}
MESHGRID = dict(zip("XY", np.meshgrid(X, Y), strict=True))
LAYOUTS = {
    "row": {"snap": structs(SNAPS), **GRID},
    "column": {"snap": structs([snap | GRID for snap in SNAPS], (-1, 1))},
    "meshgrid": {"snap": structs([{"c": s["phi"].T, "t": s["t"], "E": 1} for s in SNAPS])}
    | MESHGRID,
    "in_a_struct": {"out": {"snap": structs(SNAPS), "grid": GRID}},
    "nested": {
        "s": structs([{"f": {"phi": s["phi"], "mu": -s["phi"]}, "t": s["t"]} for s in SNAPS])
    }
    | GRID,
    "cell_of_structs": {"snap": cell(SNAPS), **GRID},
    "preallocated": {"snap": structs([*SNAPS, BLANK, BLANK | {"t": 0}]), **GRID},
    "every_other": {"snap": structs([one for snap in SNAPS for one in (BLANK, snap)]), **GRID},
    "preallocated_cell": {"c": cell([*PHI, EMPTY]), "t": [*T, 0], **GRID},
}
VERSIONS = pytest.mark.parametrize("save", [v5, v73])


@VERSIONS
@pytest.mark.parametrize("layout", LAYOUTS)
def test_an_element_a_frame(tmp_path, save, layout):
    series = ch.load(save(tmp_path / "a.mat", LAYOUTS[layout]), boundary="open")
    np.testing.assert_array_equal(series.phi, PHI)
    np.testing.assert_allclose([*series.length, *series.times], [8, 6, *T])
    left_out = any("never written" in note for note in series.notes)
    assert left_out == layout.startswith(("preallocated", "every"))


@VERSIONS
def test_an_element_a_run(tmp_path, save):
    runs = structs([{"phi": k * np.moveaxis(PHI, 0, -1), "t": k * T} for k in (1, 2)])
    path = save(tmp_path / "a.mat", {"runs": runs, **GRID})
    with pytest.raises(ch.InputError, match=r"runs\(1\)/phi, runs\(2\)/phi"):
        ch.load(path)
    series = ch.load(path, field="runs(2)/phi", boundary="open")
    np.testing.assert_array_equal(series.phi, 2 * PHI)
    np.testing.assert_array_equal(series.times, 2 * T)


@VERSIONS
def test_a_matrix_of_frames_has_no_order(tmp_path, save):
    path = save(tmp_path / "a.mat", {"c": cell(PHI[:4]).reshape(2, 2), **GRID})
    with pytest.raises(ch.InputError, match="2 × 2 cell or struct array"):
        ch.load(path, dt=1)


def test_a_large_sparse_matrix_beside_the_frames_takes_no_room(tmp_path):
    path = v5(tmp_path / "a.mat", LAYOUTS["row"] | {"A": scipy.sparse.eye(30_000, format="csc")})
    np.testing.assert_array_equal(ch.load(path, boundary="open").phi, PHI)


def test_any_cut_of_a_struct_array_is_refused(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", LAYOUTS["column"])
    check_cuts(tmp_path / "a.mat", {"boundary": "open"})


def element(kind, data, count=None):
    return struct.pack("<2I", kind, count or len(data)) + data + bytes(-len(data) % 8)


def matrix(kind, shape, *parts, count=None):
    head = element(6, struct.pack("<2I", kind, 0)) + element(5, struct.pack("<2i", *shape))
    return element(14, head + element(1, b"c") + b"".join(parts), count)


def test_huge_declarations_are_refused_under_a_cap(tmp_path):
    deep = matrix(6, (0, 0))
    for _ in range(2000):
        deep = matrix(1, (1, 1), deep)
    expected = {}
    for number, (variable, words) in enumerate(
        [
            (matrix(1, (1, 1), matrix(1, (20_000, 20_000))), "the limit is"),
            (matrix(1, (1, 1), matrix(6, (10**5, 10**5))), "the limit for"),
            (matrix(4, (20_000, 20_000), element(16, b"")), "declares"),
            (matrix(6, (1, 1), element(9, bytes(8), 2**32 - 8)), "declares"),
            (matrix(6, (2, 2), element(9, bytes(8), 2**31), count=2**32 - 8), "declares"),
            (matrix(2, (1, 10**6), element(5, b"\2\0\0\0"), element(1, b"a\0" * 999)), "limit"),
            (deep, "nested over"),
        ]
    ):
        packed, path = zlib.compress(variable), tmp_path / f"{number}.mat"
        header = b"MATLAB 5.0 MAT-file".ljust(124) + b"\x00\x01IM"
        path.write_bytes(header + struct.pack("<2I", 15, len(packed)) + packed)
        expected[path] = words
    with h5py.File(v73(tmp_path / "huge.mat", {}), "a") as file:
        file.create_dataset("c", (1, 10**9), h5py.ref_dtype, chunks=True)
    with h5py.File(v73(tmp_path / "circle.mat", {}), "a") as file:
        circle = file.create_dataset("c", (1, 2), h5py.ref_dtype)
        circle[0, 0] = circle[0, 1] = circle.ref
    expected |= {tmp_path / "huge.mat": "the limit is", tmp_path / "circle.mat": "themselves"}
    messages = messages_under_a_cap(*(("load", [path], {}) for path in expected))
    for message, words in zip(messages, expected.values(), strict=True):
        assert words in message
