"""VTK files in each encoding: whole, cut short, declaring too much, or of a kind not read."""

import base64
import re

import numpy as np
import pytest
import pyvista
from format_samples import write_collection
from hard_files import check_cuts, messages_under_a_cap
from vtkmodules import vtkIOLegacy, vtkIOXML

import ch_inverse as ch

PHI = np.random.default_rng(0).integers(1, 2**20, (6, 5)) / 2**10
OPEN = {"boundary": "open"}
LEGACY = "# vtk DataFile Version {}\ntitle\n{}\nDATASET "


def image():
    data = pyvista.ImageData(dimensions=(*PHI.shape, 1))
    data["phi"] = PHI.ravel("F")
    return data


def mesh():
    return image().cast_to_unstructured_grid()


def write(path, data, *settings):
    legacy = path.suffix == ".vtk"
    name = "vtkXMLImageDataWriter" if path.suffix == ".vti" else "vtkXMLUnstructuredGridWriter"
    writer = vtkIOLegacy.vtkDataSetWriter() if legacy else getattr(vtkIOXML, name)()
    if legacy and data.IsA("vtkUnstructuredGrid"):
        writer = vtkIOLegacy.vtkUnstructuredGridWriter()
    writer.SetInputData(data)
    writer.SetFileName(str(path))
    for setting in settings:
        method, *arguments = setting.split()
        getattr(writer, method)(*map(int, arguments))
    assert writer.Write()
    return path


RAW = ("EncodeAppendedDataOff", "SetCompressorTypeToNone")
ENCODINGS = [
    ("a.vtk", image, ()),
    ("a.vtk", image, ("SetFileTypeToBinary",)),
    ("a.vtk", mesh, ()),
    ("a.vtk", mesh, ("SetFileVersion 42",)),
    ("a.vtk", mesh, ("SetFileVersion 42", "SetFileTypeToBinary")),
    ("a.vti", image, ("SetDataModeToAscii",)),
    ("a.vti", image, RAW),
    ("a.vtu", mesh, ("SetDataModeToBinary", "SetCompressorTypeToNone")),
    ("a.vtu", mesh, ("SetCompressorTypeToLZ4", "SetBlockSize 64", "SetHeaderTypeToUInt64")),
    ("a.vtu", mesh, ("SetCompressorTypeToLZMA", "SetByteOrderToBigEndian", RAW[0])),
]


@pytest.mark.parametrize(("name", "make", "settings"), ENCODINGS)
def test_a_file_is_read_whole_and_refused_when_cut(tmp_path, capfd, name, make, settings):
    path = write(tmp_path / name, make(), *settings)
    np.testing.assert_allclose(ch.load(path, **OPEN).frame(0), PHI, rtol=1e-9)
    check_cuts(path, OPEN, count=25)
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(ch.InputError, match="The file is truncated"):
        ch.load(path)
    assert not capfd.readouterr().err


@pytest.mark.parametrize(("name", "make", "settings"), ENCODINGS)
def test_other_arrays_are_passed_over(tmp_path, name, make, settings):
    data = make()
    data.field_data["remark"] = ["POINTS 99999999999", "", 70 * "x"]
    data.field_data["TIME"] = [1.5]
    data.point_data.active_normals = np.ones((PHI.size, 3))
    data.point_data.active_texture_coordinates = np.ones((PHI.size, 2))
    data.point_data["2 u"] = -np.ones((PHI.size, 4), np.int16)
    data.GetPointData().GetArray("2 u").SetComponentName(1, "second")
    data.GetPointData().GetArray("2 u").GetRange(-1)
    data.cell_data["colour"] = np.ones((data.n_cells, 3), np.uint8)
    data.cell_data["number"] = np.arange(data.n_cells)
    series = ch.load(write(tmp_path / name, data, *settings), **OPEN)
    np.testing.assert_allclose(series.frame(0), PHI, rtol=1e-9)
    assert series.times.tolist() == [1.5]


def test_a_collection_that_is_cut_is_refused(tmp_path):
    for index in range(3):
        image().save(tmp_path / f"{index}.vti")
    check_cuts(write_collection(tmp_path / "a.pvd", [(n, 0, f"{n}.vti") for n in range(3)]), OPEN)


def test_an_xml_array_that_ends_early_is_refused(tmp_path):
    path = write(tmp_path / "a.vti", image(), "SetDataModeToAscii")
    path.write_text(re.sub(r"\S+\s+</DataArray>", "</DataArray>", path.read_text()))
    with pytest.raises(ch.InputError, match="'phi' has room for 29 of its 30 values"):
        ch.load(path)


def test_a_legacy_file_without_a_last_line_break(tmp_path):
    head = "STRUCTURED_POINTS\nDIMENSIONS 6 5 1\nPOINT_DATA 30\nSCALARS c float\nLOOKUP_TABLE x\n"
    text = LEGACY.format(2.0, "ASCII") + head + "".join(f"{-x:.6e}" for x in PHI.ravel("F"))
    (tmp_path / "a.vtk").write_text(text)
    series = ch.load(tmp_path / "a.vtk", **OPEN)
    np.testing.assert_allclose(series.frame(0), -PHI, rtol=1e-6)
    assert "without a line break" in " ".join(series.notes)
    (tmp_path / "a.vtk").write_text(text[:-1])
    with pytest.raises(ch.InputError, match="truncated: its last number"):
        ch.load(tmp_path / "a.vtk")


def xml(kind, attributes, inside, compressor=""):
    packing = f'compressor="vtk{compressor}DataCompressor"' * bool(compressor)
    return (
        f'<VTKFile type="{kind}" {packing}><!--{20_000 * " "}--><{kind} {attributes}>{inside}'
        f"</{kind}></VTKFile>"
    )


def picture(side, attributes, content, compressor=""):
    extent = f"Extent='0 {side - 1} 0 {side - 1} 0 0'"
    array = f'<DataArray type="Float64" Name="c" {attributes}>{content}</DataArray>'
    piece = f"<Piece {extent}><PointData>{array}</PointData></Piece>"
    return xml("ImageData", f"Whole{extent}", piece, compressor)


def packed(*header):
    return base64.b64encode(np.array(header, "<u4")).decode() + 8 * "A"


def test_what_a_file_declares_and_does_not_hold_is_refused(tmp_path):
    many, binary = 250_000_000, 'format="binary"'
    points = f"POINTS 3 float\n0 0 0 1 0 0 0 1 0{20_000 * ' '}\n"
    old, new = (LEGACY.format(version, "ASCII") for version in (4.2, 5.1))
    grid = old + "STRUCTURED_POINTS\nDIMENSIONS 15000 15000 1\nPOINT_DATA 225000000\n"
    field = f'<FieldData><DataArray type="Float64" NumberOfTuples="{many}" NumberOfComponents="9"/>'
    triangle = write(tmp_path / "a.vtu", mesh(), "SetDataModeToAscii").read_text()
    short, limit = "truncated", "the limit is"
    cases = [
        (".vti", picture(100, 'NumberOfComponents="1000000"', "1"), limit),
        (".vti", picture(10_000, 'NumberOfComponents="5"', "1"), short),
        (".vti", re.sub("</?Piece[^>]*>", "", picture(16_000, "", "1")), short),
        (".vti", picture(100_000, "", "1"), limit),
        (".vti", picture(16_000, binary, packed(2**31)), short),
        (".vti", picture(2, binary, packed(2**32 - 1, 32, 32, 6), "ZLib"), short),
        (".vti", picture(2, binary, packed(1, 2**32 - 1, 0, 6), "ZLib"), short),
        (".vti", xml("ImageData", "", field + "</FieldData>"), short),
        (".vtu", triangle.replace('Cells="20"', f'Cells="{many}"'), short),
        (".vtu", triangle.replace('Points="30"', f'Points="{many}"'), short),
        (".vtu", triangle.replace("76 80", f"76 {99 * many}"), short),
        (".vtk", f"{old}UNSTRUCTURED_GRID\n{points}CELLS 1 {9 * many}\n3 0 1 2\n", short),
        (".vtk", f"{old}UNSTRUCTURED_GRID\n{points}cells {9 * many} 4\n3 0 1 2\n", limit),
        (".vtk", f"{old}POLYDATA\n{points}POLYGONS 1 4\n{8 * many} 0 1 2\n", "more points"),
        (".vtk", f"{new}POLYDATA\n{points}POLYGONS {many} 3\nOFFSETS long\n0 3\n", short),
        (
            ".vtk",
            f"{new}POLYDATA\n{points}LINES 2 {9 * many}\nOFFSETS int\n0 2\nCONNECTIVITY int\n0 1\n",
            short,
        ),
        (".vtk", f"{grid}TENSORS c double\n1\n", short),
        (".vtk", f"{grid}FIELD f 1\nc 9 {many} double\n1\n".replace("ASCII", "BINARY"), short),
        (".vtk", f"{grid}FIELD f {8 * many}\nc 1 1 double\n1\n", short),
        (".vtk", f"{grid}LOOKUP_TABLE c {9 * many}\n1\n", limit),
    ]
    paths = [tmp_path / f"{index}{suffix}" for index, (suffix, _, _) in enumerate(cases)]
    for path, (_, text, _) in zip(paths, cases, strict=True):
        path.write_text(text)
    paths.append(tmp_path / "a.pvti")
    paths[-1].write_text(xml("PImageData", "", "<Piece Source='1.vti'/>"))
    messages = messages_under_a_cap(*(("load", [path], {}) for path in paths))
    for message, word in zip(messages, [*(word for *_, word in cases), short], strict=True):
        assert word in message


def test_polygons_and_strips_are_ordinary_cells(tmp_path):
    quads = mesh().cell_connectivity.reshape(-1, 4)
    polygons = [[4, *quad[[0, 1, 3, 2]]] for quad in quads[:10]]
    polygons += [[3, *quad[part]] for quad in quads[10:15] for part in ([0, 1, 2], [1, 3, 2])]
    strip = [12, *np.arange(18, 30).reshape(2, 6).ravel("F")]
    cells, points = np.concatenate(polygons), image().points
    for name, data in {
        "a.vtp": pyvista.PolyData(points, cells, strips=strip),
        "a.vtu": pyvista.UnstructuredGrid([*cells, *strip], [7] * len(polygons) + [6], points),
    }.items():
        data["phi"] = PHI.ravel("F")
        data.save(tmp_path / name)
        np.testing.assert_array_equal(ch.load(tmp_path / name, **OPEN).frame(0), PHI)


def test_a_turned_image_is_read_along_its_own_axes(tmp_path):
    data = image()
    data.direction_matrix = [[0.6, -0.8, 0], [0.8, 0.6, 0], [0, 0, 1]]
    series = ch.load(write(tmp_path / "a.vti", data), **OPEN)
    np.testing.assert_array_equal(series.frame(0), PHI)
    assert series.length == pytest.approx((5, 4)) and "its own axes" in " ".join(series.notes)


def test_sound_files_that_are_not_read_are_told_so(tmp_path):
    faces = [3, 0, 1, 2, 3, 0, 1, 3, 3, 0, 2, 3, 3, 1, 2, 3]
    polyhedron = pyvista.UnstructuredGrid([17, 4, *faces], [42], np.eye(4, 3))
    hexagon, sheared = pyvista.Polygon(n_sides=6, fill=True), image()
    sheared.SetDirectionMatrix(1, 0.5, 0, 0, 1, 0, 0, 0, 1)
    for name, data in {"a.vtu": polyhedron, "a.vtp": hexagon, "a.vti": sheared}.items():
        data.point_data["phi"] = np.arange(data.n_points)
        data.save(tmp_path / name)
    head = LEGACY.format(3.0, "ASCII")
    (tmp_path / "a.vtk").write_text(head.removesuffix("DATASET ") + "FIELD f 1\nc 1 1 int\n1\n")
    (tmp_path / "b.vtk").write_text(head + "TABLE\nROW_DATA 0\n")
    pyvista.MultiBlock([image()]).save(tmp_path / "a.vtm")
    write_collection(tmp_path / "a.pvd", [(0, 0, "a.vtm")])
    for name, what in {
        "a.vtu": "polyhedra",
        "a.vtp": "polygons of 6 corners",
        "a.vti": "Direction shears",
        "a.vtk": "field data alone",
        "b.vtk": "TABLE",
        "a.pvd": "MultiBlock",
    }.items():
        with pytest.raises(ch.InputError, match=f"{what}.* which ch-inverse does not read"):
            ch.load(tmp_path / name)


def test_units_in_the_field_data(tmp_path):
    data = image()
    data.field_data["length_unit"], data.field_data["time_unit"] = ["%C2%B5m"], ["min"]
    assert ch.load(write(tmp_path / "a.vti", data)).units == ("µm", "min")


@pytest.mark.parametrize("start", [0, 1])
def test_a_collection_in_which_dolfinx_wrote_the_mesh_first(tmp_path, start):
    from mpi4py import MPI

    import dolfinx  # isort: skip

    square = dolfinx.mesh.create_rectangle(MPI.COMM_SELF, [(0, 0), (5, 4)], (5, 4))
    space = dolfinx.fem.functionspace(square, ("Lagrange", 1))
    function = dolfinx.fem.Function(space, name="c")
    i, j = np.rint(space.tabulate_dof_coordinates()[:, :2]).astype(int).T
    with dolfinx.io.VTKFile(MPI.COMM_SELF, tmp_path / "a.pvd", "w") as file:
        file.write_mesh(square)
        for time in range(start, 3):
            function.x.array[:] = time + PHI[i, j]
            file.write_function(function, time)
    series = ch.load(tmp_path / "a.pvd", **OPEN)
    assert series.times.tolist() == [*range(start, 3)]
    np.testing.assert_allclose(series.phi, [time + PHI for time in range(start, 3)])
