"""Particles: dumps that LAMMPS wrote, against its own counts; GSD and XYZ from their libraries."""

import gzip
import sys
import tracemalloc
from pathlib import Path

import extxyz
import gsd.hoomd
import numpy as np
import pytest

import ch_inverse as ch
from ch_inverse.cli.reading import Reading

LAMMPS = Path(__file__).parents[1] / "fixtures/lammps"
DUMP = LAMMPS / "mixture.lammpstrj"
FIRST = {"species": 1, "cell_size": 4}
EDGES = np.array([12.0, 8.0, 6.0])


def lammps_counts(name):
    rows = [line.split() for line in (LAMMPS / name).read_text().splitlines() if line[0] == " "]
    return np.array(rows, dtype=float)[:, 3].reshape(3, 6, 5)


def share(named, total):
    mean = named[0].sum() / total[0].sum()
    return mean + (named - mean * total) / total[0].mean()


TRUTH = share(lammps_counts("first.counts"), lammps_counts("all.counts"))


def notes(series):
    return " ".join(series.notes)


def gas(frames=3, number=900, seed=0):
    """Positions in EDGES, off the faces of cells, and the types 0, 1 and 2."""
    random = np.random.default_rng(seed)
    return (random.random((frames, number, 3)) * EDGES // 2**-10 + 0.5) * 2**-10, np.arange(
        number
    ) % 3


def histogram(positions, chosen=slice(None), bins=(6, 4, 3)):
    limits = [(0, edge) for edge in EDGES]
    return np.array([np.histogramdd(frame[chosen], bins, limits)[0] for frame in positions])


def dump_text(positions, types, edges=EDGES, faces="pp pp pp", steps=None, titles="x y z"):
    """The ids are those of a group: unsorted, and with gaps."""
    text = []
    for index, frame in enumerate(positions):
        box = np.broadcast_to(edges, (len(positions), 3))[index]
        text += ["ITEM: TIMESTEP", str(steps[index] if steps else 100 * index)]
        text += ["ITEM: NUMBER OF ATOMS", str(len(frame)), f"ITEM: BOX BOUNDS {faces}"]
        text += [*(f"0 {edge}" for edge in box), f"ITEM: ATOMS id type {titles}"]
        text += [
            f"{10**8 - 7 * n} {kind + 1} {' '.join(map(str, at))}"
            for n, (kind, at) in enumerate(zip(types, frame.tolist(), strict=False))
        ]
    return "\n".join([*text, ""])


def dump(folder, *arguments, name="a.dump", **keywords):
    (folder / name).write_text(dump_text(*arguments, **keywords))
    return folder / name


def write_gsd(path, positions, types, box=(*EDGES, 0, 0, 0)):
    with gsd.hoomd.open(path, "w") as file:
        for index, places in enumerate(positions):
            frame = gsd.hoomd.Frame()
            frame.configuration.step, frame.configuration.box = 500 * index, box
            frame.particles.N, frame.particles.types = len(types), ["A", "B", "solvent", "unused"]
            frame.particles.typeid, frame.particles.position = types, places - np.divide(box[:3], 2)
            file.append(frame)
    return path


def write_xyz(path, positions, types, cell=None, **info):
    cell = np.diag(EDGES) if cell is None else cell
    names = np.array(["A", "B", "solvent"])[types]
    frames = [
        extxyz.Frame(
            len(names),
            cell,
            np.array([True, True, False]),
            {"Time": 0.5 * index, **info},
            {"species": names, "pos": places},
        )
        for index, places in enumerate(positions)
    ]
    extxyz.write_dicts(path, frames)
    return path


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("name", "keywords", "start"),
    [
        ("mixture.lammpstrj", {"species": 1}, 20),
        ("mixture.lammpstrj", {"species": ["Ar"]}, 20),
        ("mixture.atom.gz", {"species": "1", "dt": 20}, 0),
    ],
)
def test_a_dump_of_lammps_gives_its_own_counts(name, keywords, start):
    series = ch.load(LAMMPS / name, cell_size=4, **keywords)
    np.testing.assert_allclose(series.phi, TRUTH, atol=1e-14)
    np.testing.assert_allclose(series.phi.mean(axis=(1, 2)), 150 / 360, rtol=1e-14)
    np.testing.assert_allclose(series.times, start + np.array([0, 20, 40]))
    assert (series.length, series.boundary) == ((24, 20), ("periodic", "no-flux"))
    assert "6 × 5 cells of size 4 × 4, with 12 particles each" in notes(series)
    assert "belong to that scale" in notes(series)


def test_the_xyz_of_lammps_has_no_origin_and_gets_its_walls_from_the_particles():
    series = ch.load(LAMMPS / "mixture.xyz.gz", species="Ar", cell_size=4)
    # Along x, which is periodic, the cells start elsewhere. A particle moves a row's mean by 0.008.
    np.testing.assert_allclose(series.phi.mean(axis=1), TRUTH.mean(axis=1), atol=0.02)
    assert series.times.tolist() == [20, 40, 60]
    assert "along y the box is centred" in notes(series)


def test_the_flags_reach_the_reader():
    (series,) = Reading(species=["Kr"], cell_size=4).load([DUMP])
    np.testing.assert_allclose(series.phi, 1 - TRUTH, atol=1e-14)
    assert series.units == ("σ", "τ")


def test_units_of_lammps_are_converted(tmp_path):
    (tmp_path / "a.dump").write_text(DUMP.read_text().replace("\nlj\n", "\nreal\n"))
    series = ch.load(tmp_path / "a.dump", species=1, cell_size=0.4, units=("nm", "ps"))
    np.testing.assert_allclose([*series.length, *series.times], [2.4, 2, 0.02, 0.04, 0.06])
    np.testing.assert_allclose(series.phi, TRUTH, atol=1e-14)


@pytest.mark.parametrize("name", ["dump.melt", "dump.txt", "a.lammpstrj"])
def test_a_dump_by_any_name_and_from_windows(tmp_path, name):
    text = DUMP.read_text().replace(" Ar ", "\tAr\t") + "\n"
    (tmp_path / name).write_text(text, encoding="utf-8-sig", newline="\r\n")
    np.testing.assert_allclose(ch.load(tmp_path / name, **FIRST).phi, TRUTH, atol=1e-14)


def test_one_file_a_frame(tmp_path):
    text = gzip.decompress((LAMMPS / "mixture.atom.gz").read_bytes()).decode()
    for frame in text.split("ITEM: TIMESTEP\n")[1:]:
        (tmp_path / f"dump.{frame.split()[0]}").write_text(f"ITEM: TIMESTEP\n{frame}")
    (tmp_path / "log.lammps").write_text("LAMMPS")
    np.testing.assert_allclose(ch.load(tmp_path, dt=20, **FIRST).phi, TRUTH, atol=1e-14)
    with pytest.raises(ch.InputError, match=r"only their steps, which are 4000 apart.*--dt"):
        ch.load(tmp_path / "dump.*", **FIRST)


@pytest.mark.parametrize("kind", ["x", "xsu", "gsd", "xyz"])
def test_three_species_in_3d(tmp_path, kind):
    positions, types = gas()
    images = np.random.default_rng(1).integers(-2, 3, positions.shape)
    path = {
        "x": lambda: dump(tmp_path, positions, types),
        "xsu": lambda: dump(tmp_path, positions / EDGES + images, types, titles="xsu ysu zsu"),
        "gsd": lambda: write_gsd(tmp_path / "a.gsd", positions, types),
        "xyz": lambda: write_xyz(tmp_path / "a.xyz", positions - 5, types, Origin=np.full(3, -5.0)),
    }[kind]()
    species = [1, 3] if kind in ("x", "xsu") else ["A", "solvent"]
    series = ch.load(path, species=species, cell_size=2, dt=None if kind == "xyz" else 0.5)
    expected = share(histogram(positions, types != 1), histogram(positions))
    np.testing.assert_allclose(series.phi, expected, atol=1e-14)
    assert (series.length, series.times.tolist()) == ((12, 8, 6), [0, 0.5, 1])
    assert series.boundary[2] == ("no-flux" if kind == "xyz" else "periodic")


def test_xyz_with_other_columns_first(tmp_path):
    positions, types = gas(frames=1)
    rows = [f"{n} {x} {y} {z} {types[n] + 1} X" for n, (x, y, z) in enumerate(positions[0])]
    head = 'Lattice="12 0 0 0 8 0 0 0 6" Properties=id:I:1:pos:R:3:type:I:1:species:S:1'
    (tmp_path / "a.extxyz").write_text("\n".join(["900", head, *rows, ""]))
    series = ch.load(tmp_path / "a.extxyz", species=2, cell_size=2)
    expected = share(histogram(positions, types == 1), histogram(positions))
    np.testing.assert_allclose(series.phi, expected, atol=1e-14)


def test_one_species_in_a_2d_gsd_gives_the_density(tmp_path):
    positions, types = gas()
    path = write_gsd(tmp_path / "a.gsd", positions * [1, 1, 0], 0 * types, (12, 8, 0, 0, 0, 0))
    series = ch.load(path, dt=1, cell_size=2)
    np.testing.assert_allclose(series.phi, histogram(positions).sum(axis=3) / 4)
    assert "particles per unit of area" in notes(series)


def test_empty_cells_conserve_the_amount_and_voids_are_noted(tmp_path):
    positions, types = gas()
    positions[1:, :, 0] /= 3
    path = dump(tmp_path, positions, types)
    for size in (0.5, 2):
        series = ch.load(path, species=1, dt=1, cell_size=size)
        np.testing.assert_allclose(series.phi.mean(axis=(1, 2, 3)), 1 / 3, rtol=1e-13)
        assert ("so few particles" in notes(series)) == (size < 1)
    assert "voids" in notes(series)


def test_particles_on_a_lattice_leave_no_pattern(tmp_path):
    sites = np.indices((20, 20, 1)).reshape(3, -1).T + 0.0
    series = ch.load(dump(tmp_path, [sites], [0] * 400, edges=(20, 20, 1)), cell_size=2.9)
    np.testing.assert_allclose(series.frame(0), np.ones((7, 7)))


def test_a_mild_change_of_the_box_is_scaled_away(tmp_path):
    positions, types = gas()
    scales = np.array([0.99, 1, 1.01])[:, None]
    path = dump(tmp_path, positions * scales[..., None], types, edges=EDGES * scales)
    series = ch.load(path, species=1, dt=1, cell_size=2)
    expected = share(histogram(positions, types == 0), histogram(positions))
    np.testing.assert_allclose(series.phi, expected, atol=1e-14)
    assert "changes by up to 1%" in notes(series)


def stripes(path, number, width):
    """A mixture whose share is a known profile, with interfaces of this width."""
    random = np.random.default_rng(2)
    positions = random.random((1, number, 3)) * [64, 64, 0]

    def profile(x, y):
        return (1 + 0.9 * np.tanh(np.sin((x + y) * np.pi / 16) * 7.2 / width)) / 2

    types = random.random(number) > profile(*positions[0, :, :2].T)
    return write_gsd(path, positions, types.astype(int), (64, 64, 0, 0, 0, 0)), profile


def test_the_chosen_size_is_near_the_best_for_a_known_profile(tmp_path):
    path, profile = stripes(tmp_path / "a.gsd", 60_000, 4)
    fine = (np.arange(500) + 0.5) / 500

    def error(series):
        cells = (fine * series.shape[0]).astype(int)
        steps = series.frame(0)[np.ix_(cells, cells)]
        return np.mean((steps - profile(64 * fine[:, None], 64 * fine)) ** 2)

    series = ch.load(path, species="A")
    others = [error(ch.load(path, species="A", cell_size=size)) for size in (0.5, 1, 1.5, 2, 3, 6)]
    assert error(series) < 1.3 * min(others) < min(others[0], others[-1])
    assert "little in common" not in notes(series)


def test_cells_hold_enough_particles_and_runs_share_their_size(tmp_path):
    sparse, _ = stripes(tmp_path / "a.gsd", 4000, 0.1)
    series = ch.load(sparse, species="A")
    assert 8 <= 4000 / np.prod(series.shape) < 12
    paths = [dump(tmp_path, *gas(2, number), name=f"{number}.dump") for number in (300, 4000)]
    first, second = ch.load_runs(paths, species=1, dt=1)
    assert first.shape == second.shape != ch.load(paths[1], species=1, dt=1).shape
    assert "little in common" in notes(second)


def test_a_pass_holds_a_small_part_of_a_long_run(tmp_path):
    path = dump(tmp_path, *gas(frames=60))
    ch.load(path, species=1, dt=1)
    tracemalloc.start()
    try:
        series = ch.load(path, species=1, dt=1)
        means = [series.frame(index).mean() for index in range(0, 60, 3)]
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    np.testing.assert_allclose(means, 1 / 3)
    assert peak < path.stat().st_size / 3


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({}, "several species: 1, 2.*--species 1"),
        ({"species": "Xe"}, "Unknown --species 'Xe'.*Ar, Kr"),
        ({"species": [1, 2]}, "names all the species"),
        ({"species": 1, "bin": 2}, "leave out --bin"),
        ({"species": 1, "length": (1, 1)}, "leave out --length"),
        ({"species": 1, "cell_size": 40}, "fill the box"),
        ({"species": 1, "cell_size": 1e-4}, "the limit is"),
        ({"species": 1, "cell_size": -1}, "one positive number"),
        ({"species": 1, "field": "id"}, "too many"),
        ({"species": 1, "boundary": "no-flux"}, "Along x.*outside the box"),
    ],
)
def test_options_that_cannot_be_right(keywords, message):
    with pytest.raises(ch.InputError, match=message):
        ch.load(DUMP, **keywords)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0 12.0\n0 8.0\n0 6.0", "0 13 1\n0 8 0\n0 6 0", "tilted box"),
        ("0 12.0", "0 14.0", "box changes: along x"),
        ("TIMESTEP\n200", "TIMESTEP\n400", "400 follows 100.*--times"),
        ("x y z", "vx vy vz", "no whole set of coordinates"),
        ("x y z", "x y zs", "no whole set of coordinates"),
        ("100000000 1 ", "100000000 1 oops", "A row cannot be read"),
        ("ATOMS\n900", "ATOMS\n899", "where a LAMMPS dump has 'ITEM:'"),
        ("ATOMS\n900", "ATOMS\n9000000000000", "truncated"),
    ],
)
def test_dumps_that_cannot_be_right(tmp_path, capfd, old, new, message):
    (tmp_path / "a.dump").write_text(dump_text(*gas()).replace(old, new, 1))
    with pytest.raises(ch.InputError, match=message):
        ch.load(tmp_path / "a.dump", species=1, dt=1)
    assert not capfd.readouterr().err


def test_boxes_that_gsd_and_xyz_cannot_use(tmp_path):
    positions, types = gas(frames=1)
    (tmp_path / "plain.xyz").write_text("2\n Atoms. Timestep: 0\nA 0 0 0\nB 1 1 1\n")
    for path, message in [
        (write_gsd(tmp_path / "a.gsd", positions, types, (*EDGES, 0.2, 0, 0)), "tilted"),
        (write_xyz(tmp_path / "a.xyz", positions, types, np.diag(EDGES) + 1), "tilted"),
        (write_xyz(tmp_path / "b.xyz", positions / 2 - 2, types), "outside the box.*Origin"),
        (tmp_path / "plain.xyz", "no box"),
    ]:
        with pytest.raises(ch.InputError, match=message):
            ch.load(path, species="A")


@pytest.mark.parametrize("name", ["mixture.lammpstrj", "mixture.atom.gz", "a.xyz", "a.gsd"])
@pytest.mark.parametrize("kept", [0.002, 0.5, 0.9999])
def test_a_file_that_is_cut_short(tmp_path, name, kept):
    writer = {"a.xyz": write_xyz, "a.gsd": write_gsd}.get(name)
    data = (writer(tmp_path / name, *gas()) if writer else LAMMPS / name).read_bytes()
    path = tmp_path / f"cut.{name.replace('atom', 'dump')}"
    path.write_bytes(data[: int(kept * len(data))])
    with pytest.raises(ch.InputError, match=r"cut\..*truncated"):
        ch.load(path, species="A" if writer else 1, dt=1)


@pytest.mark.parametrize(
    ("name", "module"), [("a.dump", "chemfiles"), ("a.gsd", "gsd.fl"), ("a.xyz", "extxyz")]
)
def test_without_the_extra_the_message_says_how_to_install_it(tmp_path, monkeypatch, name, module):
    (tmp_path / name).write_text("1")
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ch.InputError, match=r"pip install '\.\[particles\]'"):
        ch.load(tmp_path / name)
