"""Exodus runs in pieces, as a run on several ranks writes them."""

import netCDF4
import numpy as np
import pytest
from format_samples import write_exodus
from hard_files import check_cuts, messages_under_a_cap

import ch_inverse as ch
from ch_inverse.io.options import Options
from ch_inverse.io.readers import read_file

X, Y, TIMES = 0.5 * np.arange(13), 0.25 * np.arange(7), np.array([0, 0.5, 2, 3])
KEYWORDS = {"boundary": "open", "field": "c"}


def exact(times, x, y):
    return 100 * np.reshape(times, (-1, *[1] * np.ndim(x))) + x + 10 * y


NODAL = exact(TIMES, *np.meshgrid(X, Y, indexing="ij"))


def write_piece(path, x, times):
    points = np.stack(np.meshgrid(x, Y), axis=-1).reshape(-1, 2)
    n = np.arange(len(points)).reshape(len(Y), len(x))
    cells = np.stack([n[:-1, :-1], n[:-1, 1:], n[1:, 1:], n[1:, :-1]], axis=-1).reshape(-1, 4)
    nodal, centres = exact(times, *points.T), points[cells].mean(axis=1)
    write_exodus(path, points, cells, "QUAD4", times, {"c": nodal}, {"e": exact(times, *centres.T)})


def write_run(folder, name="out.e", ranks=3, times=TIMES):
    paths = [folder / f"{name}.{ranks}.{rank:0{len(str(ranks))}}" for rank in range(ranks)]
    for path, own in zip(paths, np.array_split(np.arange(12), ranks), strict=True):
        write_piece(path, X[own[0] : own[-1] + 2], times)
    return paths


def check(given, steps=4):
    series = ch.load(given, **KEYWORDS)
    np.testing.assert_array_equal(series.phi, NODAL[:steps], strict=True)
    np.testing.assert_array_equal(series.times, TIMES[:steps])
    return " ".join(series.notes)


@pytest.mark.parametrize(("name", "ranks"), [("out.e", 3), ("run-s1.2.nem", 12)])
def test_any_piece_a_pattern_or_the_folder_is_the_whole_mesh(tmp_path, name, ranks):
    paths = write_run(tmp_path, name, ranks)
    for given in (paths[1], paths, tmp_path / f"{name}.*", tmp_path):
        assert f"Joined the {ranks} pieces" in check(given)
    assert len(read_file(paths[0], Options(field="c")).read(0).points) == X.size * Y.size


def test_an_adaptive_run_in_pieces(tmp_path):
    write_run(tmp_path, times=TIMES[:1])
    write_run(tmp_path, "out.e-s002", times=TIMES[1:2])
    last = write_run(tmp_path, "out.e-s003", times=TIMES[2:])[-1]
    for given in (tmp_path / "out.e.3.0", last, tmp_path / "out.e*", tmp_path):
        assert "are missing" not in check(given)
    assert {last, *read_file(last, Options(field="c")).parts} == set(tmp_path.iterdir())
    for path in tmp_path.glob("*s002*"):
        path.unlink()
    assert "between out.e.3.0 and out.e-s003.3.0" in " ".join(ch.load(last, **KEYWORDS).notes)


def test_pieces_are_no_continuation_of_a_whole_file(tmp_path):
    write_piece(tmp_path / "out.e", X, TIMES[:2])
    write_piece(tmp_path / "out.e-s002", X, TIMES[2:])
    write_run(tmp_path, "out.e-s002", times=TIMES[2:])
    check(tmp_path / "out.e")
    assert read_file(tmp_path / "out.e", Options(field="c")).parts == (tmp_path / "out.e-s002",)


def test_a_missing_or_foreign_piece_is_named(tmp_path):
    paths = write_run(tmp_path, ranks=12)
    paths[3].unlink()
    with pytest.raises(ch.InputError, match=r"missing: out\.e\.12\.03\. "):
        ch.load(paths[0], **KEYWORDS)
    write_piece(paths[3], X[3:5], 2 * TIMES)
    with pytest.raises(ch.InputError, match=r"out\.e\.12\.03 have different times"):
        ch.load(paths[0], **KEYWORDS)


def test_a_killed_run_gives_the_steps_that_all_pieces_have(tmp_path):
    paths = write_run(tmp_path)
    write_piece(paths[1], X[4:9], TIMES[:2])
    assert "out.e.3.1 has values for 2 of 4 steps" in check(paths[0], 2)
    with netCDF4.Dataset(paths[1], "a") as file:
        file["time_whole"][2] = TIMES[2]
    assert "2 of 4 steps" in check(paths[0], 2)


def test_empty_pieces_and_empty_blocks(tmp_path):
    paths = [tmp_path / f"out.e.3.{rank}" for rank in range(3)]
    with netCDF4.Dataset(paths[0], "w", format="NETCDF3_64BIT_OFFSET") as file:
        file.createDimension("time_step", None)
        file.createVariable("time_whole", "f8", ["time_step"])
    write_piece(paths[1], X[:6], TIMES)
    write_piece(paths[2], X[5:], TIMES)
    with netCDF4.Dataset(paths[2], "a") as file:
        file.renameVariable("connect1", "connect2")
        file.renameVariable("vals_elem_var1eb1", "vals_elem_var1eb2")
    check(paths[0])
    centres = np.meshgrid(X[1:] - 0.25, Y[1:] - 0.125, indexing="ij")
    np.testing.assert_array_equal(ch.load(tmp_path, field="e").phi, exact(TIMES, *centres))


def test_any_cut_of_a_piece_or_a_continuation_is_refused(tmp_path):
    paths = write_run(tmp_path)
    check_cuts(paths[0], KEYWORDS, paths[2])
    write_piece(tmp_path / "a.e", X, TIMES[:2])
    write_piece(tmp_path / "a.e-s002", X, TIMES[2:])
    check_cuts(tmp_path / "a.e", KEYWORDS, tmp_path / "a.e-s002")


def test_huge_claims_are_refused_under_a_cap(tmp_path):
    write_piece(tmp_path / "a.e.999999999999.0", X, TIMES)
    with netCDF4.Dataset(tmp_path / "b.e", "w") as file:
        file.createDimension("num_nodes", 2**28)
        file.createVariable("coordx", "f8", ["num_nodes"], zlib=True)
    messages = messages_under_a_cap(*(("load", [x], {}) for x in sorted(tmp_path.iterdir())))
    assert "and 999999999994 more" in messages[0]
    assert "too small to hold" in messages[1]
