"""XDMF 2 and 3: regular grids, collections, pointers, hyperslabs, and what is refused."""

import h5py
import meshio
import numpy as np
import pytest
from hard_files import check_cuts, messages_under_a_cap

import ch_inverse as ch
from ch_inverse.io.options import Options
from ch_inverse.io.readers import read_file

X, Y, Z = 1 + 0.5 * np.arange(9), -2 + 0.25 * np.arange(7), 2.0 * np.arange(5)
TIMES = [0.0, 0.5, 2.0]
OPEN = {"boundary": "open"}


def exact(t, *lines):
    """Return a field that differs along every axis, as (x, y, z)."""
    places = np.meshgrid(*lines, indexing="ij")
    return 1000 * t + sum(weight * x for weight, x in zip((1, 10, 100), places, strict=False))


def movie(*lines, times=TIMES):
    return np.array([exact(t, *lines) for t in times])


def middles(line):
    return (line[1:] + line[:-1]) / 2


def words(values):
    return " ".join(map(str, np.ravel(values).tolist()))


def item(values):
    return f'<DataItem Dimensions="{words(np.shape(values))}">{words(values)}</DataItem>'


def field(values, center="Node", name="c", more=""):
    inner = values if isinstance(values, str) else item(values)
    return f'<Attribute Name="{name}" Center="{center}" {more}>{inner}</Attribute>'


def grid(*inner, time=None, more=""):
    stamp = "" if time is None else f'<Time Value="{time}"/>'
    return f"<Grid {more}>{stamp}{''.join(inner)}</Grid>"


def temporal(*inner):
    return grid(*inner, more='GridType="Collection" CollectionType="Temporal"')


def spatial(*inner, time=None):
    return grid(*inner, time=time, more='GridType="Collection" CollectionType="Spatial"')


def save(path, *inner, head=""):
    path.write_text(
        f'<?xml version="1.0"?>\n{head}<Xdmf xmlns:xi="http://www.w3.org/2001/XInclude">'
        f"<Domain>{''.join(inner)}</Domain></Xdmf>\n"
    )
    return path


def points_of(*lines):
    return np.stack([x.T for x in np.meshgrid(*lines, indexing="ij")], axis=-1)


def quads(x, y):
    n = np.arange(len(x) * len(y)).reshape(len(y), len(x))
    return np.stack([n[:-1, :-1], n[:-1, 1:], n[1:, 1:], n[1:, :-1]], axis=-1).reshape(-1, 4)


def mesh(kind, *lines):
    """Return the Topology and Geometry of one lattice, in any of the ways to write it."""
    axes, points = "XYZ"[: len(lines)], points_of(*lines)
    steps = [line[1] - line[0] if len(line) > 1 else 1 for line in lines]
    geometry, arrays = {
        "CoRect": ("ORIGIN_D" + "D".join(axes), [[x[0] for x in lines[::-1]], steps[::-1]]),
        "Rect": ("V" + "V".join(axes), lines),
        "S": ("_".join(axes), np.moveaxis(points, -1, 0)),
    }.get(kind, (axes, [points.reshape(-1, len(lines))]))
    if kind in ("Quad", "Triangle"):
        cells = quads(*lines) if kind == "Quad" else quads(*lines)[:, [0, 1, 2, 0, 2, 3]]
        topology = f'<Topology Type="{kind}">{item(cells.ravel())}</Topology>'
    else:
        sizes = words(points.shape[:-1])
        topology = f'<Topology TopologyType="{len(lines)}D{kind}Mesh" Dimensions="{sizes}"/>'
    return f'{topology}<Geometry GeometryType="{geometry}">{"".join(map(item, arrays))}</Geometry>'


def block(kind, t, *lines, center="Node", time=None):
    sites = lines if center == "Node" else [middles(x) if len(x) > 1 else x for x in lines]
    return grid(mesh(kind, *lines), field(exact(t, *sites).T, center), time=time)


def check(path, expected, times=TIMES, **keywords):
    series = ch.load(path, **OPEN | keywords)
    np.testing.assert_allclose(series.phi, expected, rtol=0, atol=1e-9, strict=True)
    assert series.times.tolist() == list(times)
    return series


def refusal(path, **keywords):
    with pytest.raises(ch.InputError) as caught:
        _ = ch.load(path, **OPEN | keywords).phi
    return str(caught.value)


@pytest.mark.parametrize("center", ["Node", "Cell"])
@pytest.mark.parametrize("lines", [(X, Y), (X, Y, Z), (X, Y, Z[:1]), (X, Y[:1], Z)], ids=len)
@pytest.mark.parametrize("kind", ["CoRect", "Rect", "S"])
def test_regular_grids(tmp_path, kind, lines, center):
    steps = (block(kind, t, *lines, center=center, time=t) for t in TIMES)
    path = save(tmp_path / "a.xmf", temporal(*steps))
    sites = [middles(x) if center == "Cell" and len(x) > 1 else x for x in lines]
    series = check(path, np.squeeze(movie(*sites)))
    assert list(series.length) == [np.ptp(line) for line in lines if len(line) > 1]
    assert set(series.centering) == {center.lower()}


def test_one_layer_of_cells_and_a_falling_axis(tmp_path):
    path = save(tmp_path / "a.xmf", block("Rect", 0, X, Y[::-1], Z[:2], center="Cell"))
    check(path, exact(0, middles(X), middles(Y), [1]).transpose(2, 0, 1), [0])


def test_a_structured_mesh_with_y_fastest(tmp_path):
    geometry = f'<Geometry Type="XY">{item(points_of(X, Y).swapaxes(0, 1))}</Geometry>'
    topology = '<Topology Type="2DSMesh" NumberOfElements="9 7"/>'
    path = save(tmp_path / "a.xmf", grid(topology, geometry, field(exact(0, X, Y))))
    check(path, [exact(0, X, Y)], [0])


@pytest.mark.parametrize("kind", ["CoRect", "Rect", "S"])
def test_vtk_places_a_grid_in_the_same_way(tmp_path, kind):
    import pyvista
    from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

    path = save(tmp_path / "a.xdmf", block(kind, 0, X, Y, Z))
    reader = vtkXdmfReader()
    reader.SetFileName(str(path))
    reader.Update()
    theirs, ours = pyvista.wrap(reader.GetOutputDataObject(0)), read_file(path, Options())
    np.testing.assert_allclose(theirs.points, points_of(*ours.coordinates).reshape(-1, 3))
    np.testing.assert_allclose(theirs["c"], ours.frames.read(0).ravel("F"))


PIECES = [(X[:5], Y), (X[4:], Y[:4]), (X[4:], Y[3:])]


@pytest.mark.parametrize("center", ["Node", "Cell"])
@pytest.mark.parametrize("kind", ["CoRect", "Quad"])
@pytest.mark.parametrize("nesting", ["spatial", "tree", "temporal", "flat", "one collection"])
def test_pieces_are_joined(tmp_path, nesting, kind, center):
    def piece(t, lines, time=None):
        return block(kind, t, *lines, center=center, time=time)

    stamped = [[piece(t, lines, t) for t in TIMES] for lines in PIECES]
    tree = 'GridType="Tree"'
    inner = {
        "spatial": temporal(*(spatial(*(piece(t, x) for x in PIECES), time=t) for t in TIMES)),
        "tree": temporal(
            *(grid(a, grid(b, c, more=tree), more=tree) for a, b, c in zip(*stamped, strict=True))
        ),
        "temporal": spatial(*(temporal(*own) for own in stamped)),
        "flat": spatial(*map("".join, stamped)),
        "one collection": temporal(*map("".join, stamped)),
    }[nesting]
    expected = movie(X, Y) if center == "Node" else movie(middles(X), middles(Y))
    series = check(save(tmp_path / "a.xmf", inner), expected)
    assert "Joined the 3 pieces of each frame." in series.notes


def test_pieces_share_their_nodes(tmp_path):
    path = save(tmp_path / "a.xmf", spatial(*(block("Triangle", 0, *x) for x in PIECES)))
    assert len(ch.load(path, **OPEN).mesh.points) == X.size * Y.size


def test_blocks_that_share_no_nodes_or_leave_a_gap(tmp_path):
    apart = spatial(block("CoRect", 0, X[:4], Y), block("CoRect", 0, X[4:], Y))
    check(save(tmp_path / "a.xmf", apart), [exact(0, X, Y)], [0])
    gap = spatial(block("CoRect", 0, X[:4], Y), block("CoRect", 0, X[6:], Y))
    mask = ch.load(save(tmp_path / "a.xmf", gap), **OPEN).mask
    assert mask.all(axis=1).tolist() == [True] * 4 + [False] * 2 + [True] * 3
    corner = spatial(*(block("CoRect", 0, *x, center="Cell") for x in PIECES[:2]))
    assert (~ch.load(save(tmp_path / "a.xmf", corner), **OPEN).mask).sum() == 4 * 3


def test_a_block_that_one_frame_lacks_is_no_hole(tmp_path):
    steps = [[block("CoRect", t, *x, center="Cell") for x in PIECES] for t in TIMES]
    steps[0].pop()
    inner = (spatial(*own, time=t) for own, t in zip(steps, TIMES, strict=True))
    expected = movie(middles(X), middles(Y))
    expected[0, 4:, 3:] = np.nan
    assert check(save(tmp_path / "a.xmf", temporal(*inner)), expected).mask is None


@pytest.mark.parametrize("center", ["Node", "Cell"])
def test_an_empty_piece(tmp_path, center):
    topology = f'<Topology Type="Quadrilateral" NumberOfElements="0">{item([])}</Topology>'
    geometry = f"<Geometry>{item(np.empty((0, 3)))}</Geometry>"
    pieces = grid(topology, geometry, field([], center)), block("Quad", 0, X, Y, center=center)
    expected = exact(0, X, Y) if center == "Node" else exact(0, middles(X), middles(Y))
    check(save(tmp_path / "a.xmf", spatial(*pieces)), [expected], [0])


def test_blocks_of_two_sizes_and_a_grid_that_changes(tmp_path):
    levels = spatial(block("CoRect", 0, X[:5], Y), block("CoRect", 0, X[4::2], Y[::2]))
    check(save(tmp_path / "a.xmf", levels), [exact(0, X, Y)], [0])
    steps = block("Rect", 0, X[::2], Y[::2], time=0), block("Rect", 1, X, Y, time=1)
    check(save(tmp_path / "a.xmf", temporal(*steps)), movie(X, Y, times=[0, 1]), [0, 1])


def test_a_finer_block_replaces_the_cells_under_it(tmp_path):
    values = exact(0, middles(X[::2]), middles(Y[::2]))
    values[:2] = -99
    coarse = grid(mesh("CoRect", X[::2], Y[::2]), field(values.T, "Cell"))
    path = save(tmp_path / "a.xmf", spatial(coarse, block("CoRect", 0, X[:5], Y, center="Cell")))
    kept = read_file(path, Options()).read(0).values
    assert (len(kept), -99 in kept) == (2 * 3 + 4 * 6, False)


def test_a_time_that_a_piece_lacks_is_left_out(tmp_path):
    tracks = [[block("Rect", t, *lines, time=t) for t in TIMES] for lines in PIECES]
    tracks[1].pop()
    path = save(tmp_path / "a.xmf", spatial(*(temporal(*track) for track in tracks)))
    series = check(path, movie(X, Y)[:2], TIMES[:2])
    assert "Left out 1 time(s) that some pieces lack." in series.notes


@pytest.mark.parametrize("kind", ["CoRect", "Quad"])
def test_grids_in_one_place_are_no_pieces(tmp_path, kind):
    same = [block(kind, t, X, Y, time=0) for t in TIMES]
    path = save(tmp_path / "a.xmf", temporal(*same))
    assert "time 0 is repeated" in refusal(path)
    check(path, movie(X, Y), [0, 1, 2], dt=1)
    assert "overlap" in refusal(save(path, spatial(*same)))
    check(save(path, *(block(kind, t, X, Y) for t in TIMES)), movie(X, Y), [0, 1, 2], dt=1)


@pytest.mark.parametrize("center", ["Node", "Cell"])
@pytest.mark.parametrize("kind", ["CoRect", "Quad"])
def test_ghosts_give_way_to_their_owners(tmp_path, kind, center):
    pieces = []
    for low, high in ((X[0], X[4]), (X[4], X[-1])):
        x = np.arange(low - 0.5, high + 0.75, 0.5)
        nodes = np.tile((x <= low - (low == X[0]) / 4) | (x > high), (len(Y), 1))
        cells = np.tile((middles(x) < low) | (middles(x) > high), (len(Y) - 1, 1))
        sites, ghosts = ((x, Y), nodes) if center == "Node" else ((middles(x), middles(Y)), cells)
        flags = [field(1 * x, c, "vtkGhostType") for x, c in ((nodes, "Node"), (cells, "Cell"))]
        stale = np.where(ghosts, -99, exact(0, *sites).T)
        pieces.append(grid(mesh(kind, x, Y), field(stale, center), *flags))
    expected = exact(0, X, Y) if center == "Node" else exact(0, middles(X), middles(Y))
    assert check(save(tmp_path / "a.xmf", spatial(*pieces)), [expected], [0]).length == (4, 1.5)


def test_hidden_cells_and_other_ways_to_mark_ghosts(tmp_path):
    values = exact(0, middles(X), middles(Y))
    start = mesh("CoRect", X, Y), field(values.T, "Cell")
    flags = np.zeros(values.shape, int)
    flags[2, 3], flags[0, 0] = 32, 16
    path = save(tmp_path / "a.xmf", grid(*start, field(flags.T, "Cell", "vtkGhostType")))
    check(path, [np.where(flags == 32, np.nan, values)], [0])
    layers = '<Information Name="GhostOffsets" Value="1 0 0 2"/>'
    check(save(path, grid(*start, layers)), [values[:-2, 1:]], [0])
    row = f'<Set SetType="Cell" Ghost="1">{item(np.arange(8))}</Set>'
    check(save(path, grid(*start, row)), [values[:, 1:]], [0])


def include(pointer, href=""):
    return f'<xi:include href="{href}" xpointer="{pointer}"/>'


BOTH = "*[self::Topology or self::Geometry]"


@pytest.mark.parametrize(
    "pointer",
    [
        include("element(/1/1/3/1)") + include("element(/1/1/3/2)"),
        include(f"xpointer(/Xdmf/Domain/Grid[3]/{BOTH})"),
        include(f"xpointer(/Xdmf/Domain/Grid[@GridType='Uniform'][2]/{BOTH})"),
        include(f"xpointer(//Grid[@Name=&quot;b/c&quot;]/{BOTH})"),
        include("xpointer(//Domain/Grid[3]/Topology | //Domain/Grid[3]/Geometry)"),
        include("xpointer(//Grid[@Name!='a' and @GridType='Uniform'][last()]/*)"),
        include("element(/1/1/1/1)", "sub%20folder/b.xmf")
        + include("//Geometry", "sub folder/b.xmf"),
        '<Topology Reference="/Xdmf/Domain/Grid[3]/Topology[1]"/>'
        '<Geometry Reference="XML"> /Xdmf/Domain/Grid[@Name="b/c"]/Geometry </Geometry>',
    ],
    ids=range(8),
)
def test_pointers_find_the_second_mesh(tmp_path, pointer):
    (tmp_path / "sub folder").mkdir()
    save(tmp_path / "sub folder/b.xmf", grid(mesh("Quad", X, Y)))
    meshes = [
        grid(more='GridType="Collection"'),
        grid(mesh("Quad", 3 * X, Y), more='Name="a" GridType="Uniform"'),
        grid(mesh("Quad", X, Y), more='Name="b/c" GridType="Uniform"'),
    ]
    steps = (grid(pointer, field(exact(t, X, Y).T), time=t) for t in TIMES)
    path = save(tmp_path / "a.xmf", *meshes, temporal(*steps))
    assert check(path, movie(X, Y)).length == (4, 1.5)


@pytest.mark.parametrize(
    ("pointer", "message"),
    [
        (include("xpointer(//Grid[@Name='b']/*)"), "finds no element in a.xmf"),
        (include("element(/1/1/7)"), "finds no element"),
        ('<Topology Reference="/Xdmf/Domain/Topology[1]"/>', "finds no Topology"),
        (include("xpointer(//Grid[count(*) > 1])"), "does not read"),
        (include("element(/1)", "b.xmf"), "b.xmf, which is no file"),
    ],
    ids=range(5),
)
def test_a_pointer_to_nothing_is_not_the_first_mesh(tmp_path, pointer, message):
    path = save(
        tmp_path / "a.xmf", grid(mesh("Quad", X, Y)), grid(pointer, field(exact(0, X, Y).T))
    )
    assert message in refusal(path)


def test_a_file_a_step_with_an_index(tmp_path):
    for number, t in enumerate(TIMES):
        with h5py.File(tmp_path / f"s{number}.h5", "w") as file:
            file["c"] = exact(t, X, Y).T
        data = f'<DataItem Format="HDF" Dimensions="7 9">\n s{number}.h5:/c\n</DataItem>'
        save(tmp_path / f"s{number}.xmf", grid(mesh("CoRect", X, Y), field(data), time=t))
    check(tmp_path, movie(X, Y))
    steps = [include("xpointer(//Xdmf/Domain/Grid)", f"s{number}.xmf") for number in (2, 0, 1)]
    path = save(
        tmp_path / "a.xmf",
        temporal(*steps, '<xi:include href="s3.xmf"><xi:fallback/></xi:include>'),
    )
    assert "s3.xmf" in " ".join(check(path, movie(X, Y)).notes)
    assert set(read_file(path, Options()).parts) == set(tmp_path.glob("s*"))
    check(tmp_path, movie(X, Y))


def test_entities_included_text_and_fortran_numbers(tmp_path):
    (tmp_path / "c.txt").write_text(
        " ".join(f"{x:.8e}" for x in exact(0, X, Y).T.flat).replace("e", "D")
    )
    data = '<DataItem Dimensions="&ny; &nx;"><xi:include href="c.txt" parse="text"/></DataItem>'
    head = '<!DOCTYPE Xdmf SYSTEM "Xdmf.dtd" [<!ENTITY nx "9"><!ENTITY ny "7">]>'
    path = save(tmp_path / "a.xmf", grid(mesh("CoRect", X, Y), field(data)), head=head)
    check(path, [exact(0, X, Y)], [0])


@pytest.mark.parametrize(
    ("kind", "values", "times"),
    [
        ("List", TIMES, TIMES),
        ("HyperSlab", [1, 0.25, 3], [1, 1.25, 1.5]),
        ("HyperSlab", [1, 0.25], [1, 1.25, 1.5]),
        ("List", [0, 1], "lists 2 value(s) for 3 grid(s)"),
        ("Range", [0, 2], "a range of times, 0 to 2"),
    ],
)
def test_times_of_a_collection(tmp_path, kind, values, times):
    stamp = f'<Time TimeType="{kind}">{item(values)}</Time>'
    path = save(tmp_path / "a.xmf", temporal(stamp, *(block("Rect", t, X, Y) for t in TIMES)))
    if isinstance(times, str):
        assert times in refusal(path)
    else:
        check(path, movie(X, Y), times)


def test_steps_own_times_count_within_a_range(tmp_path):
    stamp = f'<Time TimeType="Range">{item([0, 2])}</Time>'
    steps = [block("Rect", t, X, Y, time=t) for t in TIMES]
    check(save(tmp_path / "a.xmf", temporal(stamp, *steps)), movie(X, Y))
    assert "have no Time" in refusal(
        save(tmp_path / "a.xmf", temporal(*steps, block("Rect", 3, X, Y)))
    )


def slabs(source, count=3):
    """Return steps that take every other column of the second component, from a time each."""
    selections = (item([[n, 0, 0, 1], [1, 1, 2, 1], [1, 7, 9, 1]]) for n in range(count))
    data = [
        f'<DataItem ItemType="HyperSlab" Dimensions="7 9">{x}{source}</DataItem>'
        for x in selections
    ]
    steps = zip([*TIMES, 3], data, strict=False)
    return temporal(*(grid(mesh("CoRect", X, Y), field(x), time=t) for t, x in steps))


def padded():
    values = np.zeros((3, 7, 18, 2))
    values[:, :, ::2, 1] = movie(X, Y).transpose(0, 2, 1)
    return values


def test_a_hyperslab_alone_is_read(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("c", (10**8, 7, 18, 2), float, chunks=(1, 7, 18, 2))[:3] = padded()
    source = '<DataItem Name="all" Format="HDF" Dimensions="100000000 7 18 2">a.h5:/c</DataItem>'
    pointer = '<DataItem Reference="XML">/Xdmf/Domain/DataItem[@Name="all"]</DataItem>'
    check(save(tmp_path / "a.xmf", source, slabs(pointer)), movie(X, Y))
    assert "never written" in refusal(save(tmp_path / "a.xmf", slabs(source, 4)))
    assert "does not lie in" in refusal(save(tmp_path / "a.xmf", slabs(item(padded()), 4)))


def binary(folder, dtype=">f8", described='Endian="Big" Precision="8"'):
    (folder / "a.bin").write_bytes(b"header" + padded().astype(dtype).tobytes())
    source = (
        f'<DataItem Format="Binary" Seek="6" Dimensions="3 7 18 2" {described}>a.bin</DataItem>'
    )
    return save(folder / "a.xmf", slabs(source))


def test_binary_files(tmp_path):
    check(binary(tmp_path), movie(X, Y))
    check(binary(tmp_path, "<f4", 'Endian="Little"'), movie(X, Y))
    check(binary(tmp_path, "=i2", 'DataType="Int" Precision="2"'), np.trunc(movie(X, Y)))


def test_a_missing_source_of_a_virtual_dataset(tmp_path):
    layout = h5py.VirtualLayout((7, 9), float)
    layout[:] = h5py.VirtualSource("gone.h5", "c", (7, 9))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_virtual_dataset("c", layout)
    data = '<DataItem Format="HDF" Dimensions="7 9">a.h5:/c</DataItem>'
    assert "gone.h5" in refusal(save(tmp_path / "a.xmf", grid(mesh("Rect", X, Y), field(data))))


def test_mixed_cells_from_one_on_separate_coordinates(tmp_path):
    cells, values = quads(X, Y) + 1, exact(0, middles(X), middles(Y))
    listed = [[5, *cell] if n % 2 else [3, 4, *cell] for n, cell in enumerate(cells)]
    numbers = np.concatenate([[1, 1, 7], [2, 3, 1, 2, 3], *listed])
    geometry = mesh("S", X, Y).partition("/>")[2]
    topology = f'<Topology Type="Mixed" BaseOffset="1">{item(numbers)}</Topology>'
    on_cells = field(np.append([-99, -99], values.T), "Cell")
    check(save(tmp_path / "a.xmf", grid(topology, geometry, on_cells)), [values], [0])
    topology = f'<Topology Type="Quadrilateral" BaseOffset="1">{item(cells)}</Topology>'
    inner = grid(topology, geometry, field(exact(0, X, Y).T))
    check(save(tmp_path / "a.xmf", inner), [exact(0, X, Y)], [0])
    assert "BaseOffset" in refusal(save(tmp_path / "a.xmf", inner.replace('BaseOffset="1"', "")))


def test_components_of_a_vector(tmp_path):
    vector = np.stack([-exact(0, X, Y).T, exact(0, X, Y).T], axis=-1)
    inner = grid(mesh("CoRect", X, Y), field(vector, name="u", more='AttributeType="Vector"'))
    check(save(tmp_path / "a.xmf", inner), [exact(0, X, Y)], [0], field="u[1]")
    assert "u[0], u[1]" in refusal(tmp_path / "a.xmf")


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (item(exact(0, X, Y)), "stored as 9 × 7, and its grid needs 7 × 9"),
        (item(np.ones((6, 8))), "6 × 8 values, and its grid has 7 × 9 nodes"),
        ('<DataItem Dimensions="7 9">1 2</DataItem>', "has 2 numbers"),
        ('<DataItem Dimensions="1">1,5</DataItem>', "'1,5' is not a number"),
        ('<DataItem ItemType="Function" Function="2*$0"/>', "does not read"),
    ],
    ids=range(5),
)
def test_values_that_do_not_fit_are_refused(tmp_path, data, message):
    assert message in refusal(save(tmp_path / "a.xmf", grid(mesh("Rect", X, Y), field(data))))


@pytest.mark.parametrize("storage", ["XML", "Binary", "HDF"])
def test_a_time_series_of_meshio(tmp_path, monkeypatch, storage):
    monkeypatch.chdir(tmp_path)
    cells = quads(X, Y)
    halves = cells[20:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
    with meshio.xdmf.TimeSeriesWriter("a.xdmf", storage) as file:
        points = points_of(X, Y).reshape(-1, 2)
        file.write_points_cells(points, [("quad", cells[:20]), ("triangle", halves)])
        for t in TIMES:
            file.write_data(t, {"c": exact(t, X, Y).ravel("F")})
    check("a.xdmf", movie(X, Y))


def test_the_layout_of_legacy_fenics(tmp_path):
    pointer = include(f"xpointer(//Grid[@Name=&quot;TimeSeries_c&quot;]/Grid[1]/{BOTH})")
    meshes = [mesh("Triangle", X, Y), pointer, pointer]
    steps = [
        grid(own, field(exact(t, X, Y).T.reshape(-1, 1)), time=t)
        for own, t in zip(meshes, TIMES, strict=True)
    ]
    more = 'Name="TimeSeries_c" GridType="Collection" CollectionType="Temporal"'
    check(save(tmp_path / "a.xdmf", grid(*steps, more=more)), movie(X, Y))


def test_dolfinx_with_tags_and_a_new_mesh_at_each_step(tmp_path):
    from mpi4py import MPI

    import dolfinx  # isort: skip

    with dolfinx.io.XDMFFile(MPI.COMM_SELF, tmp_path / "a.xdmf", "w") as file:
        for number, (t, sizes) in enumerate(zip(TIMES, [(4, 3), (8, 3), (8, 6)], strict=True)):
            own = dolfinx.mesh.create_rectangle(MPI.COMM_SELF, [(1, -2), (5, -0.5)], sizes)
            own.name = f"mesh{number}"
            file.write_mesh(own)
            if not number:
                tags = dolfinx.mesh.meshtags(own, 2, np.arange(3, dtype=np.int32), 1)
                file.write_meshtags(tags, own.geometry)
            function = dolfinx.fem.Function(dolfinx.fem.functionspace(own, ("Lagrange", 1)))
            function.x.array[:] = 1000 * t + function.function_space.tabulate_dof_coordinates() @ [
                1,
                10,
                0,
            ]
            file.write_function(function, t, f"/Xdmf/Domain/Grid[@Name='{own.name}']")
    phi = ch.load(tmp_path / "a.xdmf", **OPEN).phi
    np.testing.assert_allclose(phi[:, ::2, ::2], movie(X[::2], Y[::2]), atol=1e-9)
    np.testing.assert_allclose(phi[-1], exact(TIMES[-1], X, Y), atol=1e-9)


def test_any_cut_is_refused(tmp_path):
    path = binary(tmp_path)
    check_cuts(path, OPEN)
    check_cuts(path, OPEN, tmp_path / "a.bin")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["c"] = padded()
    check_cuts(
        save(path, slabs('<DataItem Format="HDF">a.h5:/c</DataItem>')), OPEN, tmp_path / "a.h5"
    )
    path.write_text(path.read_text()[:-30])
    assert "truncated" in refusal(path)


def test_huge_claims_and_loops_are_refused_under_a_cap(tmp_path):
    def claim(sizes, data):
        inner = mesh("CoRect", X, Y).replace('"7 9"', f'"{sizes}"')
        return grid(inner, field(data))

    def doubling(pointer):
        return [grid(2 * pointer.format(n + 2)) for n in range(30)] + [grid()]

    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("c", (16000, 16000), float, chunks=(100, 100))
    (tmp_path / "a.bin").write_bytes(bytes(8))
    large = '<DataItem Format="{}" Dimensions="16000 16000">{}</DataItem>'.format
    laughs = "".join(f'<!ENTITY e{n} "{f"&e{n + 1};" * 10}">' for n in range(12))
    files = [
        ([claim("99999 99999", item([1]))], "", "the limit is"),
        ([claim("1 268000000", item([1]))], "", "its grid has"),
        ([claim("16000 16000", large("XML", "1"))], "", "has 1 numbers"),
        ([claim("16000 16000", large("Binary", "a.bin"))], "", "has 8 bytes"),
        ([claim("16000 16000", large("HDF", "a.h5:/c"))], "", "never written"),
        (["&e0;"], f'<!DOCTYPE Xdmf [{laughs}<!ENTITY e12 "ha">]>', "expand to over"),
        (["&e;" * 10**5], f'<!DOCTYPE Xdmf [<!ENTITY e "{"a" * 10**5}">]>', "expand to over"),
        (doubling(include("element(/1/1/{})")), "", "expand to over"),
        (doubling('<Grid Reference="/Xdmf/Domain/Grid[{}]"/>'), "", "expand to over"),
        ([grid(include("element(/1/1/1)"))], "", "form a loop"),
        ([include("element(/1/1/1)")], "", "form a loop"),
        (['<Grid Reference="/Xdmf/Domain/Grid"/>'], "", "form a loop"),
        ([include("element(/1)", "other.xmf")], "", "form a loop"),
        (["<Grid>" * 10**4 + "</Grid>" * 10**4], "", "nest over"),
    ]
    save(tmp_path / "other.xmf", include("element(/1)", "12.xmf"))
    paths = [save(tmp_path / f"{n}.xmf", *x, head=head) for n, (x, head, _) in enumerate(files)]
    messages = messages_under_a_cap(*(("load", [path], OPEN) for path in paths))
    for message, (_, _, expected) in zip(messages, files, strict=True):
        assert expected in message
