"""Text with a column a time, with stacked matrices, with units, and cut short."""

import numpy as np
import pytest

import ch_inverse as ch
from ch_inverse.io.load import load_runs

T = np.array([0.0, 0.5, 1.25])
PHI = np.random.default_rng(3).uniform(-1, 1, (3, 6, 7)).round(5)
VOLUMES = np.stack([PHI * scale for scale in (1, -1, 2, -2)], axis=1)
MOVIE = {"pixel_size": 1, "dt": 1}


@pytest.fixture
def load(tmp_path):
    def load(text, reader=ch.load, **keywords):
        (tmp_path / "a.txt").write_text(text, "utf-8")
        return reader(tmp_path / "a.txt", boundary="open", **keywords)

    return load


def lines(rows, sign=" "):
    return "".join(sign.join(f"{value:.5f}" for value in row) + "\n" for row in rows)


def nodes(frames):
    """Return a row a node, with x running fastest, and a column a frame."""
    places = np.indices(frames.shape[1:]).reshape(frames.ndim - 1, -1, order="F")
    return np.vstack([0.25 * places, frames.reshape(len(frames), -1, order="F")]).T


def comsol(titles, rows, sign=" ", padded=0):
    facts = {"Model": "a.mph", "Date": '"Aug 12 2024, 05:58"', "Nodes": len(rows)}
    facts |= {"Length unit": "µm"}
    head = "".join(f"% {key}{',' if sign == ',' else ': '}{x}\n" for key, x in facts.items())
    return f"{head}% {sign.join(title.ljust(padded) for title in titles)}\n{lines(rows, sign)}"


def at_times(name, after=""):
    return [f"{name} @ t={t:g}{after}" for t in T]


def stacked(frames, between="\n"):
    return between.join(map(lines, frames))


def stamped(frames, caption="# t = {}\n"):
    return "".join(caption.format(t) + lines(frame) for t, frame in zip(T, frames, strict=True))


COMSOL = comsol(["x", "y", *at_times("c (mol/m^3)")], nodes(PHI))
FESTIM = ",".join(["x", *(f"t={t:.2e}s" for t in T)]) + "\n" + lines(nodes(PHI[:, 0]), ",")
LONG = "t x y phi\n" + "".join(
    lines(np.insert(nodes(frame[None]), 0, t, axis=1)) for t, frame in zip(T, PHI, strict=True)
)
BLOCKS_OF_ROWS = "# x y phi\n" + stamped([nodes(frame[None]) for frame in PHI], "\n# t = {} s\n")


@pytest.mark.parametrize(("sign", "padded"), [(" ", 24), (" ", 0), (",", 0), ("\t", 0), (";", 0)])
@pytest.mark.parametrize("phi", [PHI[:, 0], PHI, VOLUMES], ids=["1D", "2D", "3D"])
def test_comsol_on_a_lattice(load, phi, sign, padded):
    titles = [*"XYZ"[: phi.ndim - 1], *at_times("c (mol/(m^3))")]
    series = load(comsol(titles, nodes(phi), sign, padded))
    np.testing.assert_array_equal(series.phi, phi)
    np.testing.assert_array_equal(series.times, T)
    assert series.length == tuple(0.25 * (size - 1) for size in phi.shape[1:])
    assert series.units == ("µm", None)


def test_comsol_on_scattered_nodes(load):
    points = np.vstack(
        [np.indices((2, 2)).reshape(2, -1).T, np.random.default_rng(0).random((90, 2))]
    )
    rows = np.column_stack([points, np.outer(points @ [1, 2], 1 + T)])
    series = load(comsol(["x", "y", *at_times("c", " ms")], rows))
    x, y = np.meshgrid(*(axis.coordinates for axis in series.axes), indexing="ij")
    np.testing.assert_allclose(series.frame(2), 2.25 * (x + 2 * y), atol=2e-3)
    assert series.units == ("µm", "ms")


@pytest.mark.parametrize("sign", " ,")
def test_one_of_several_expressions(load, sign):
    titles = np.column_stack([at_times("c (1)"), at_times("d(c,x) (1/m)")]).ravel()
    both = np.stack([PHI, -PHI], axis=1).reshape(6, 6, 7)
    text = comsol(["x", "y", *titles], nodes(both), sign)
    with pytest.raises(ch.InputError, match=r"c, d\(c,x\). Choose with --field"):
        load(text)
    np.testing.assert_array_equal(load(text, field="c").phi, PHI)
    np.testing.assert_array_equal(load(text, field="d(c,x)").phi, -PHI)


@pytest.mark.parametrize("sign", " ,")
@pytest.mark.parametrize("parameter", [", k={}", "; T={} K", ", k={} m^2/s"])
def test_a_sweep_is_several_runs(load, sign, parameter):
    titles = [title for k in (1, 2) for title in at_times("c (1)", parameter.format(k))]
    text = comsol(["x", "y", *titles], nodes(np.vstack([PHI, -PHI])), sign)
    first, second = load(text, load_runs)
    np.testing.assert_array_equal([first.phi, second.phi], [PHI, -PHI])
    np.testing.assert_array_equal(second.times, T)
    np.testing.assert_array_equal(load(text, position=parameter[2:].format(2)).phi, -PHI)


def test_festim_writes_each_node_once_for_each_of_its_cells(load):
    rows = nodes(PHI[:, 0])
    rows[3, 1] = 0
    twice = np.vstack([rows[:-1], rows[1:] + 1e-12 * np.eye(4)[1]])[::-1]
    text = "x,t=0s,t=0.5s,t=1250ms\n" + "\n".join(",".join(map(str, row)) for row in twice) + "\n"
    series = load(text)
    np.testing.assert_allclose(series.phi, rows[:, 1:].T, atol=1e-11)
    assert (series.times.tolist(), series.units.time) == (T.tolist(), "s")


@pytest.mark.parametrize(
    ("header", "keywords"),
    [
        ("x t = 0 s t = 0.5 s t = 1.25 s", {}),
        ("# x c(t=0) c(t=0.5) c(t=1.25)", {}),
        ("x 0 0.5 1.25", {"axes": "x,t"}),
    ],
)
def test_other_titles_of_times(load, header, keywords):
    series = load(f"{header}\n{lines(nodes(PHI[:, 0]))}", **keywords)
    np.testing.assert_array_equal(series.phi, PHI[:, 0])
    np.testing.assert_array_equal(series.times, T)


@pytest.mark.parametrize("between", ["\n", "\n\n", "# next\n", "\nFrame 2\n", ",,,\n"])
def test_stacked_matrices(load, between):
    np.testing.assert_array_equal(load(stacked(PHI, between), **MOVIE).phi, PHI)


@pytest.mark.parametrize(
    ("caption", "unit"),
    [
        ("# t = {}\n", None),
        ("\n% step 3, dt=0.1, Time: {} ms\n", "ms"),
        ("t={}s\n", "s"),
        ("# T = 300 K, t = {} min = 0\n", None),
    ],
)
def test_times_in_comments(load, caption, unit):
    series = load(stamped(PHI, caption), pixel_size=1)
    np.testing.assert_array_equal(series.phi, PHI)
    assert (series.times.tolist(), series.units.time) == (T.tolist(), unit)


@pytest.mark.parametrize("caption", ["# T = {}\n", "# wall time = {}\n", "# dt = {}\n"])
def test_other_numbers_in_comments_are_no_times(load, caption):
    with pytest.raises(ch.InputError, match="--dt"):
        load(stamped(PHI, caption), pixel_size=1)


def test_stacked_volumes(load):
    slices = [stacked(volume) for volume in VOLUMES]
    np.testing.assert_array_equal(load("\n\n".join(slices), **MOVIE).phi, VOLUMES)
    text = "".join(f"# t = {t}\n{volume}" for t, volume in zip(T, slices, strict=True))
    np.testing.assert_array_equal(load(text, pixel_size=1).phi, VOLUMES)
    np.testing.assert_array_equal(load(slices[0], length=(4, 6, 7)).phi, VOLUMES[:1])


def test_a_stack_with_a_stray_line_or_double_spacing(load):
    text = stacked(PHI)
    for changed in (text.replace("\n", "\n\n", 1), text.replace("\n", "\n\n")):
        np.testing.assert_array_equal(load(changed, **MOVIE).phi, PHI)


def test_stray_gaps_leave_one_matrix(load):
    rows = np.vstack(PHI)
    for places in ([1], [11], [2, 7], range(1, 18)):
        np.testing.assert_array_equal(load(stacked(np.split(rows, places)), **MOVIE).phi, rows)


def test_the_options_tell_two_frames_from_one_matrix(load):
    text, rows = stacked(PHI[:2]), np.vstack(PHI[:2])
    with pytest.raises(ch.InputError, match=r"blocks of 6, 6.*--axes t,x,y.*--axes t,x"):
        load(text, **MOVIE)
    np.testing.assert_array_equal(load(text, axes="t,x,y", **MOVIE).phi, PHI[:2])
    np.testing.assert_array_equal(load(text, length=(6, 7), dt=1).phi, PHI[:2])
    np.testing.assert_array_equal(load(text, length=7, dt=1).phi, rows)
    np.testing.assert_array_equal(load(text, length=(12, 7)).phi, [rows])


def test_gnuplot_blocks_in_a_long_table(load):
    spaced = "".join(line + "\n" * (n % 6 == 0) for n, line in enumerate(LONG.splitlines(True)))
    bare = BLOCKS_OF_ROWS.partition("\n")[2]
    for series in (load(spaced), load(BLOCKS_OF_ROWS), load(bare, axes="x,y")):
        np.testing.assert_array_equal(series.phi, PHI)
        np.testing.assert_array_equal(series.times, T)
    untimed = "x y phi\n" + stacked(nodes(frame[None]) for frame in PHI)
    np.testing.assert_array_equal(load(untimed, dt=1).phi, PHI)


@pytest.mark.parametrize(
    "header",
    [
        "t [ms] x (nm) y (µm) phi",
        "t/ms x/nm y/um phi",
        "t x y phi\n(ms) (nm) (um) (1)",
        "T(MS) X(NM) Y(UM) PHI",
    ],
)
def test_units_are_converted_to_one(load, header):
    series = load(LONG.replace("t x y phi", header))
    assert (series.length, series.units) == ((1.25, 1500), ("nm", "ms"))


def test_units_that_cannot_be_converted(load):
    text = LONG.replace("x y", "x(nm) y(lines)")
    with pytest.raises(ch.InputError, match="'lines' and 'nm' are mixed"):
        load(text)
    assert load(text, length=(1, 2)).length == (1, 2)
    assert load(LONG.replace("x y", "x/Lx y/Ly")).units == (None, None)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FESTIM.replace("1.25e+00", "5.00e-01"), "Columns 3 and 4 are both headed with the time"),
        (FESTIM.replace("t=1.25", "t=I.25"), "gives no time"),
        (FESTIM.replace("\n0.00000", "\nabout 0"), "Line 2, column 1"),
        (COMSOL.replace("\n0.00000", "\n#DIV/0!", 1), "Line 6, column 1"),
        (COMSOL.replace("% x y", "% r z"), "axisymmetric"),
        ("% Model: a\n% Grid\n0 1\n0 1\n% Data\n% c @ t=0\n1 2\n3 4\n", "Spreadsheet"),
        (stacked([PHI[0], PHI[1, 1:], PHI[2]]), "blocks of 6, 5, 6"),
        (stamped([PHI[0], PHI[1, 1:], PHI[2]]), "from line 9 has 5 rows"),
        ("x y c\n" + lines(np.outer(np.arange(20), [1, 2, 3])), "slanted"),
    ],
    ids=range(9),
)
def test_faults(load, text, message):
    with pytest.raises(ch.InputError, match=message):
        load(text, pixel_size=1)


@pytest.mark.parametrize(
    ("text", "keywords"),
    [
        (COMSOL, {}),
        (COMSOL.replace("% Nodes", "% Cells"), {}),
        (FESTIM, {}),
        (LONG, {}),
        (BLOCKS_OF_ROWS, {}),
        (stacked(PHI), {"length": (6, 7), "dt": 1}),
        (stamped(PHI), {"length": (6, 7)}),
        (lines(np.vstack(PHI)), {"length": 7, "dt": 1}),
        ("t 0 .1 .2 .3 .4 .5 .6\n" + lines(np.column_stack([range(18), np.vstack(PHI)])), {}),
    ],
    ids=["comsol", "uncounted", "festim", "long", "blocks", "stack", "stamped", "matrix", "wide"],
)
def test_a_cut_within_a_line_is_refused_or_noted_and_changes_no_value(load, text, keywords):
    whole = load(text, **keywords)
    places = np.random.default_rng(0).integers(1, len(text), 60)
    for place in (*places, *range(len(text) - 9, len(text))):
        if text[place - 1] == "\n":
            continue
        try:
            series = load(text[:place], **keywords)
        except ch.InputError:
            continue
        assert any("last line has no end" in note for note in series.notes)
        kept = whole.phi[tuple(map(slice, series.phi.shape))]
        np.testing.assert_array_equal(series.phi.ravel(), kept.ravel()[: series.phi.size], place)


@pytest.mark.parametrize(
    "text",
    [COMSOL, COMSOL.replace("% Nodes", "% Cells"), LONG, BLOCKS_OF_ROWS, stamped(PHI)],
    ids=["comsol", "uncounted", "long", "blocks", "stamped"],
)
def test_lost_rows_are_noticed(load, text):
    for lost in range(1, 6):
        with pytest.raises(ch.InputError, match="truncated"):
            load("".join(text.splitlines(True)[:-lost]), pixel_size=1)
