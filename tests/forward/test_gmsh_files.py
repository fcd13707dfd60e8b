"""The layouts of Gmsh's .msh files: whole, cut short, or declaring too much."""

import meshio
import numpy as np
import pytest
from hard_files import messages_under_a_cap

import ch_inverse as ch
from ch_inverse.fem.meshes.gmsh import read_gmsh

POINTS = np.array([(x, y, 0.0) for x in (0, 0.5, 1.5, 2) for y in (0, 0.25, 0.75, 1)])
CORNERS = [4 * i + j for i in range(3) for j in range(3)]
CELLS = np.array([np.add(n, part) for n in CORNERS for part in ([0, 4, 5], [0, 1, 5])])
TAGS = 10**9 - 7 * np.arange(len(POINTS))
SHIFT = [1, 0, 0, 2, 0, 1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1]


def encoded(version, order, sections):
    """Each section is rows of (kind, numbers), in binary if `order` is < or >."""

    def row(kind, values):
        if order and kind != "text":
            return np.array(
                values, order + {"int": "i4", "size": "u8", "real": "f8"}[kind]
            ).tobytes()
        return " ".join(map(str, np.ravel(values))).encode() + b"\n"

    head = [("text", f"{version} {int(bool(order))} 8"), *[("int", 1)] * bool(order)]
    return b"".join(
        f"${name}\n".encode() + b"".join(row(*x) for x in rows) + f"\n$End{name}\n".encode()
        for name, rows in {"MeshFormat": head, **sections}.items()
    )


def format_41(order="", parametric=0, held=(1, 2), nodes=16, elements=None):
    """Two partitions, each with the other's cells as ghosts, and a point in no physical group."""
    entities = [("size", [2, 2]), ("int", [8, 1, 9, 2]), ("size", [0, 0, 2, 0])]
    for n in (1, 2):
        entities += [("int", [1 + n, 2, 1]), ("size", 1), ("int", n), ("real", [0, 0, 0, 2, 1, 0])]
        entities += [("size", 1), ("int", 5), ("size", 0)]
    halves = np.split(np.column_stack([1 + np.arange(18), TAGS[CELLS]]), 2)
    blocks = [([0, 1, 15], [[19, TAGS[0]]])]
    for n in held:
        blocks += [([2, 1 + n, 2], halves[n - 1]), ([2, 7 + n, 2], halves[2 - n][:2])]
    listed = [("size", [len(blocks), elements or sum(len(x) for _, x in blocks), 1, 19])]
    for head, rows in blocks:
        listed += [("int", head), ("size", len(rows)), ("size", rows)]
    places = [("size", [4, nodes, TAGS.min(), TAGS.max()])]
    for dimension, part in zip((0, 1, 2, 2), np.split(np.arange(16), 4), strict=True):
        coordinates = np.pad(POINTS[part], [(0, 0), (0, parametric * dimension)], constant_values=9)
        places += [("int", [dimension, 1, parametric]), ("size", 4), ("size", TAGS[part])]
        places += [("real", coordinates)]
    tie = [("size", 1), ("int", [1, 2, 4]), ("size", 16), ("real", SHIFT), ("size", 0)]
    sections = {"Periodic": tie, "PartitionedEntities": entities}
    return encoded(4.1, order, sections | {"Nodes": places, "Elements": listed})


def format_22(order="", parametric=0, nodes=16, elements=18):
    """Partitioned, with a tie that has a pair of nodes and no map."""
    places, listed = [("text", nodes)], [("text", elements)]
    for tag, point in zip(TAGS, POINTS, strict=True):
        places += [("int", tag), ("real", point)]
        places += [("int", [tag % 3, 1]), ("real", [9] * (tag % 3))] * parametric
    for n, cell in enumerate(TAGS[CELLS], 1):
        tags = [0, 1, 2, 1, -2] if n % 2 else [0, 1, 1, 2]
        listed += [("int", [*([2, 1, len(tags), n] if order else [n, 2, len(tags)]), *tags, *cell])]
    tie = [("text", [1, 1, 2, 4, 1, TAGS[12], TAGS[0]])]
    name = "ParametricNodes" if parametric else "Nodes"
    return encoded(2.2, order, {"Periodic": tie, name: places, "Elements": listed})


def check_mesh(path, tied=(True, False)):
    points, cells, found = read_gmsh(path)
    np.testing.assert_array_equal(points[cells], POINTS[np.unique(CELLS, axis=0), :2])
    assert found == list(tied)


@pytest.mark.parametrize("parametric", [0, 1])
@pytest.mark.parametrize("order", ["", "<", ">"])
@pytest.mark.parametrize("layout", [format_22, format_41])
def test_a_mesh_is_read_whole_and_refused_when_cut(tmp_path, layout, order, parametric):
    path, data = tmp_path / "a.msh", layout(order, parametric)
    path.write_bytes(data)
    check_mesh(path)
    for place in [*np.random.default_rng(0).integers(0, len(data) - 1, 60), -2]:
        path.write_bytes(data[:place])
        with pytest.raises(ch.InputError, match=r"not a whole Gmsh|not a Gmsh mesh|no elements"):
            read_gmsh(path)


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("version", ["2.2", "4.0", "4.1"])
def test_curved_cells_as_meshio_writes_them(tmp_path, version, binary):
    mesh = meshio.Mesh(POINTS, [("triangle6", np.hstack([CELLS, 15 - CELLS]).astype("i4"))])
    path = tmp_path / "a.msh"
    meshio.gmsh.write(path, mesh, version, binary)
    check_mesh(path, (False, False))
    path.write_bytes(path.read_bytes().replace(version.encode(), version[:1].encode(), 1))
    check_mesh(path, (False, False))


def test_partitions_in_files_of_their_own(tmp_path):
    for n in (1, 2):
        (tmp_path / f"a_{n}.msh").write_bytes(format_41(held=[n]).replace(b"\n", b"\r\n"))
    check_mesh(tmp_path / "a_2.msh")
    assert ch.Domain.from_gmsh(tmp_path / "a_1.msh").cells == (18,)
    (tmp_path / "a_1.msh").unlink()
    with pytest.raises(ch.InputError, match="partition 2 of 2 alone"):
        read_gmsh(tmp_path / "a_2.msh")


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"Point(1) = {0, 0, 0};\n", "not a Gmsh mesh.*gmsh -2"),
        (b"$NOD\n0\n$ENDNOD\n", "format 1, which ch-inverse does not read"),
        (encoded(3, "", {}), "format 3, which ch-inverse does not read"),
        (format_22(elements=17), "more than it declares"),
        (format_22().replace(b"\n1000000000\n", b"\n5\n"), "nodes are missing"),
        (format_41().replace(b"2 3 2\n9", b"3 3 92\n9"), "type 92, and only triangles"),
    ],
)
def test_a_file_that_is_not_read_is_told_why(tmp_path, data, message):
    (tmp_path / "a.msh").write_bytes(data)
    with pytest.raises(ch.InputError, match=message):
        ch.Domain.from_gmsh(tmp_path / "a.msh")


def test_counts_that_the_file_cannot_hold_are_refused(tmp_path):
    files = [
        layout(order, **{count: 2 * 10**9})
        for layout in (format_22, format_41)
        for order in ("", "<")
        for count in ("nodes", "elements")
    ]
    files.append(format_41().replace(b"0 1 0\n4\n", b"0 1 0\n2000000000\n"))
    for index, data in enumerate(files):
        (tmp_path / f"{index}.msh").write_bytes(data)
    calls = (("from_gmsh", [tmp_path / f"{index}.msh"], {}) for index in range(len(files)))
    for message in messages_under_a_cap(*calls):
        assert "declares 2,000,000,000 entries, and holds fewer" in message
