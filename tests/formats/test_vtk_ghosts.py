"""Ghost, hidden and invalid points and cells in VTK files, whole and in pieces."""

from itertools import product
from xml.sax.saxutils import escape

import numpy as np
import pytest
import pyvista
from format_samples import write_collection

import ch_inverse as ch
from ch_inverse.io.options import Options
from ch_inverse.io.readers import read_file

CELLS, STEP, STALE = (8, 6), 0.25, -999.0
KINDS = ["vti", "vtr", "vts", "vtu", "vtp", "vtk"]
OPEN = {"boundary": "open"}


def field(x, y):
    return np.sin(x + 0.3) * np.cos(2 * y) + 0.1 * x


def exact(on_cells, cells=CELLS):
    lines = [STEP * (np.arange(n + (not on_cells)) + on_cells / 2) for n in cells]
    return field(*np.ix_(*lines))


def patch(kind, low=(0, 0), high=CELLS):
    """Return the cells from `low` to `high` as a data set, and where its points and cells lie."""
    image = pyvista.ImageData(spacing=(STEP, STEP, 1))
    image.extent = (low[0], high[0], low[1], high[1], 0, 0)
    places = [np.array(x.points[:, :2]) / STEP for x in (image, image.cell_centers())]
    if kind in ("vtr", "vts"):
        data = (
            image.cast_to_rectilinear_grid() if kind == "vtr" else image.cast_to_structured_grid()
        )
        data.SetExtent(*image.extent)
    elif kind == "vtp":
        quads = image.cast_to_unstructured_grid().cell_connectivity.reshape(-1, 4)
        data = pyvista.PolyData.from_regular_faces(image.points, quads[:, [0, 1, 3, 2]])
    else:
        data = image.cast_to_unstructured_grid() if kind == "vtu" else image
    return data, places


def put(data, on_cells, name, values):
    (data.cell_data if on_cells else data.point_data).set_array(values, name)


def with_ghosts(kind, on_cells, flags, low=(0, 0), high=CELLS, later=(False, False)):
    """Return a patch with stale ghosts round it. If `later`, its lower side is another's too."""
    data, places = patch(kind, np.subtract(low, 1), np.add(high, 1))
    ghosts = [((x < low) | (x > high) | ((x == low) & later)).any(axis=1) for x in places]
    put(data, on_cells, "phi", np.where(ghosts[on_cells], STALE, field(*STEP * places[on_cells].T)))
    for flag_cells, name, bit in flags:
        put(data, flag_cells, name, (bit * ghosts[flag_cells]).astype(np.uint8))
    return data


ON_POINTS, ON_CELLS = (False, "vtkGhostType", 1), (True, "vtkGhostType", 1)


@pytest.mark.parametrize("flag", [ON_POINTS, ON_CELLS])
@pytest.mark.parametrize("on_cells", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_a_ghost_layer_is_dropped(tmp_path, kind, on_cells, flag):
    with_ghosts(kind, on_cells, [flag]).save(tmp_path / f"a.{kind}")
    series = ch.load(tmp_path / f"a.{kind}", **OPEN)
    np.testing.assert_allclose(series.frame(0), exact(on_cells))
    assert series.length == pytest.approx((2, 1.5)) and series.mask is None
    assert "ghosts" in " ".join(series.notes)


@pytest.mark.parametrize("kind", ["vtk", "vtu"])
@pytest.mark.parametrize(
    "flag",
    [
        (True, "vtkGhostLevels", 2),
        (False, "vtkGhostLevels", 2),
        (True, "avtGhostZones", 1),
        (True, "avtGhostZones", 16),
    ],
)
def test_older_names_for_ghosts(tmp_path, kind, flag):
    with_ghosts(kind, True, [flag]).save(tmp_path / f"a.{kind}")
    np.testing.assert_allclose(ch.load(tmp_path / f"a.{kind}", **OPEN).frame(0), exact(True))


def write_index(path, kind, names, attributes="", inside=""):
    tag = {"vti": "ImageData", "vtr": "RectilinearGrid", "vts": "StructuredGrid"}
    tag = "P" + tag.get(kind, "UnstructuredGrid")
    rows = "".join(f"<Piece Source='{escape(name)}'/>" for name in names)
    text = f"<VTKFile type='{tag}'><{tag} {attributes}>{inside}{rows}</{tag}></VTKFile>"
    path.write_text(text, "utf-8")
    return path


@pytest.mark.parametrize("flags", [[ON_POINTS], [ON_CELLS], [ON_POINTS, ON_CELLS]])
@pytest.mark.parametrize("on_cells", [False, True])
@pytest.mark.parametrize("kind", ["vti", "vtr", "vts", "vtu"])
def test_each_value_comes_from_the_piece_that_owns_it(tmp_path, kind, on_cells, flags):
    names = []
    for i, j in product(range(2), repeat=2):
        later = (i, j) if ON_POINTS in flags else (0, 0)
        piece = with_ghosts(kind, on_cells, flags, (4 * i, 3 * j), (4 * i + 4, 3 * j + 3), later)
        names.append(f"{i}{j}.{kind}")
        piece.save(tmp_path / names[-1])
    index = write_index(tmp_path / f"a.p{kind}", kind, names)
    parts = write_collection(tmp_path / "a.pvd", [(0, *entry) for entry in enumerate(names)])
    for path in (index, parts):
        np.testing.assert_allclose(ch.load(path, **OPEN).frame(0), exact(on_cells))


@pytest.mark.parametrize("kind", ["vti", "vtu"])
def test_pieces_with_ghosts_in_one_file(tmp_path, kind):
    path, texts = tmp_path / f"a.{kind}", []
    for low, high in (((0, 0), (4, 6)), ((4, 0), CELLS)):
        with_ghosts(kind, True, [ON_CELLS], low, high).save(path)
        texts.append(path.read_text().replace('WholeExtent="-1 5', 'WholeExtent="-1 9'))
    second = texts[1][texts[1].index("<Piece") : texts[1].index("</Piece>")]
    path.write_text(texts[0].replace("</Piece>", f"</Piece>{second}</Piece>"))
    np.testing.assert_allclose(ch.load(path, **OPEN).frame(0), exact(True))


@pytest.mark.parametrize("kind", ["vti", "vtu"])
def test_a_corner_of_a_real_cell_that_no_piece_owns_is_used_with_a_note(tmp_path, kind):
    data = with_ghosts(kind, False, [ON_POINTS, ON_CELLS])
    data.point_data["vtkGhostType"][data.points[:, 0] == 0] = 1
    data.save(tmp_path / f"a.{kind}")
    series = ch.load(tmp_path / f"a.{kind}", **OPEN)
    np.testing.assert_allclose(series.frame(0), exact(False))
    assert "no piece owns them" in " ".join(series.notes)


def test_ghost_layers_round_a_flat_grid_leave_it_flat(tmp_path):
    image = pyvista.ImageData(dimensions=np.add([*CELLS, 1], 3), spacing=[STEP] * 3)
    image.cell_data["phi"] = np.pad(exact(True)[..., None], 1).ravel("F")
    ghosts = np.pad(np.zeros([*CELLS, 1], np.uint8), 1, constant_values=1)
    image.cell_data["vtkGhostType"] = ghosts.ravel("F")
    image.save(tmp_path / "a.vti")
    np.testing.assert_array_equal(ch.load(tmp_path / "a.vti").frame(0), exact(True), strict=True)


def with_hole(kind, on_cells, flag, low=(3, 2)):
    """Return a patch that hides 2 × 2 cells or the point amid them, and the frame that is left."""
    data, places = patch(kind)
    holes = [((x > low) & (x < np.add(low, 2))).all(axis=1) for x in places]
    values = field(*STEP * places[on_cells].T)
    put(data, on_cells, "phi", np.where(holes[on_cells], STALE, values))
    flag_cells, name, bit = flag
    marks = bit * holes[flag_cells] if bit else ~holes[flag_cells]
    put(data, flag_cells, name, marks.astype(np.uint8))
    return data, np.where(holes[on_cells], np.nan, values).reshape(exact(on_cells).shape, order="F")


HIDDEN = [(False, "vtkGhostType", 2), (True, "vtkGhostType", 32), (False, "vtkValidPointMask", 0)]


@pytest.mark.parametrize("flag", HIDDEN)
@pytest.mark.parametrize("on_cells", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_what_is_hidden_is_missing_and_does_not_spread(tmp_path, kind, on_cells, flag):
    data, expected = with_hole(kind, on_cells, flag)
    data.save(tmp_path / f"a.{kind}")
    np.testing.assert_allclose(ch.load(tmp_path / f"a.{kind}", **OPEN).frame(0), expected)


@pytest.mark.parametrize("flag", HIDDEN)
@pytest.mark.parametrize("kind", ["vti", "vts", "vtu"])
def test_what_is_hidden_may_change(tmp_path, kind, flag):
    frames = [with_hole(kind, False, flag, (index + 1, 2)) for index in range(3)]
    for index, (data, _) in enumerate(frames):
        data.save(tmp_path / f"{index}.{kind}")
    path = write_collection(tmp_path / "a.pvd", [(n, 0, f"{n}.{kind}") for n in range(3)])
    for given in (path, tmp_path / f"*.{kind}"):
        np.testing.assert_allclose(ch.load(given, dt=1, **OPEN).phi, [frame for _, frame in frames])


def test_pieces_of_polygons(tmp_path):
    whole = pyvista.Plane(i_resolution=4, j_resolution=3)
    whole.clear_data()
    whole["c"] = whole.points[:, 0].astype(float)
    whole.save(tmp_path / "0.vtp")
    (tmp_path / "a.pvtp").write_text(
        '<VTKFile type="PPolyData"><PPolyData><Piece Source="0.vtp"/></PPolyData></VTKFile>'
    )
    np.testing.assert_allclose(ch.load(tmp_path, **OPEN).frame(0)[:, 0], np.linspace(-0.5, 0.5, 5))


def test_points_that_are_always_invalid_are_a_mask(tmp_path):
    data, frame = with_hole("vti", False, HIDDEN[2])
    for index in range(3):
        data.save(tmp_path / f"{index}.vti")
    path = write_collection(tmp_path / "a.pvd", [(n, 0, f"{n}.vti") for n in range(3)])
    np.testing.assert_array_equal(ch.load(path, **OPEN).mask, np.isfinite(frame))


@pytest.mark.parametrize("kind", ["vti", "vtu"])
def test_pieces_with_any_name_are_found_and_listed_as_parts(tmp_path, kind):
    (tmp_path / "a b").mkdir()
    names = [f"a b/größe & φ.{kind}", f"a b/<1>\xa0.{kind}"]
    for name, low, high in zip(names, [(0, 0), (4, 0)], [(4, 6), CELLS], strict=True):
        data = with_ghosts(kind, False, [ON_CELLS], low, high)
        data["rank"] = np.zeros(data.n_points)
        data.rename_array("phi", "c")
        data.save(tmp_path / name)
    inside = (
        "<FieldData><DataArray type='Float64' Name='TIME' format='ascii'>2.5</DataArray>"
        "</FieldData><PPointData><PDataArray type='Float64' Name='c'/></PPointData>"
    )
    index = write_index(tmp_path / f"é&.p{kind}", kind, names, inside=inside)
    collection = write_collection(tmp_path / "a.pvd", [(2.5, 0, f"&#233;&amp;.p{kind}")])
    for path in (index, collection):
        series = ch.load(path, **OPEN)
        np.testing.assert_allclose(series.frame(0), exact(False))
        assert series.times.tolist() == [2.5]
        assert {*read_file(path, Options()).parts} | {index} == {
            index,
            *map(tmp_path.joinpath, names),
        }
    (tmp_path / names[1]).unlink()
    with pytest.raises(ch.InputError, match=r"<1>.* does not exist\. Copy the pieces"):
        ch.load(index)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_an_index_in_another_encoding_with_an_unescaped_name(tmp_path, encoding):
    with_ghosts("vtu", False, [ON_CELLS]).save(tmp_path / "ö & ü.vtu")
    index = write_index(tmp_path / "a.pvtu", "vtu", ["NAME"])
    for path in (index, write_collection(tmp_path / "a.pvd", [(0, 0, "NAME")])):
        path.write_text(path.read_text("utf-8").replace("NAME", "ö & ü.vtu"), encoding)
        np.testing.assert_allclose(ch.load(path, **OPEN).frame(0), exact(False))


def test_the_index_of_an_image_places_and_bounds_its_pieces(tmp_path):
    for name, low, high in (("0.vti", (0, 0), (4, 6)), ("1.vti", (4, 0), CELLS)):
        with_ghosts("vti", True, [], low, high).save(tmp_path / name)
    placing = "WholeExtent='0 8 0 6 0 0' Origin='0 0 0' Spacing='2 1 1'"
    series = ch.load(write_index(tmp_path / "a.pvti", "vti", ["0.vti", "1.vti"], placing))
    np.testing.assert_allclose(series.frame(0), exact(True))
    assert series.length == pytest.approx((16, 6))
    with pytest.raises(ch.InputError, match="do not fill"):
        ch.load(write_index(tmp_path / "a.pvti", "vti", ["0.vti"], placing))
