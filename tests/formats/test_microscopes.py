"""ND2, CZI and LIF, read by their real libraries."""

import sys

import numpy as np
import pytest
from hard_files import check_cuts, messages_under_a_cap
from microscope_files import (
    add_czi_dates,
    add_czi_metadata,
    add_czi_stamps,
    lif_image,
    write_czi,
    write_lif,
    write_nd2,
)

import ch_inverse as ch
from ch_inverse.io.load import load_runs

OPEN = {"boundary": "open"}
UNEVEN = np.array([0, 0.2503, 0.75, 2])
pytestmark = pytest.mark.filterwarnings("error")


def counts(*shape, dtype="u2"):
    return np.random.default_rng(0).integers(0, 4096, shape).astype(dtype)


def same(series, stored):
    """`stored` is (time, z, y, x) or (time, y, x)."""
    np.testing.assert_array_equal(series.phi, np.moveaxis(stored.T, -1, 0))


@pytest.mark.parametrize("zipped", [False, True])
def test_nd2_channels_times_and_bit_depth(tmp_path, zipped):
    values = counts(4, 6, 9, 2)
    path = write_nd2(tmp_path / "a.nd2", values, "T", ["DIA", "GFP"], 1e3 * UNEVEN, zipped=zipped)
    with pytest.raises(ch.InputError, match=r"DIA, GFP.*--field"):
        ch.load(path, **OPEN)
    series = ch.load(path, field="gfp", **OPEN)
    same(series, values[..., 1])
    np.testing.assert_allclose(series.times, UNEVEN)
    assert (series.length, series.units) == ((4.5, 3), ("µm", "s"))
    scaled = ch.load(path, field="1", phi_range=(0, 1), **OPEN)
    np.testing.assert_allclose(scaled.frame(2), values[2, ..., 0].T / 4095)


def test_nd2_positions_of_volumes_have_their_own_times(tmp_path):
    values = counts(4, 2, 5, 6, 9, 1)
    ms = 1e3 * UNEVEN[:, None, None] + [[0], [100]] + np.arange(5)
    path = write_nd2(tmp_path / "a.nd2", values, "TPZ", ms=ms)
    with pytest.raises(ch.InputError, match="position"):
        ch.load(path, **OPEN)
    for number, run in enumerate(runs := load_runs(path, **OPEN)):
        same(run, values[:, number, ..., 0])
        np.testing.assert_allclose(run.times, UNEVEN + 0.1 * number)
        assert run.length == (4.5, 3, 10)
    assert [run.name for run in runs] == ["a.nd2 (well 0)", "a.nd2 (well 1)"]


def test_nd2_that_was_stopped_gives_no_black_frames(tmp_path):
    values = counts(4, 5, 6, 9, 1)
    path = write_nd2(tmp_path / "a.nd2", values.reshape(20, 6, 9, 1)[:18], "TZ", planned=(50, 5))
    series = ch.load(path, **OPEN)
    same(series, values[:3, ..., 0])
    np.testing.assert_array_equal(series.times, [0, 0.25, 0.5])
    assert any("3 whole frames, of 50" in note for note in series.notes)


def test_nd2_colours_are_stored_blue_first_and_a_scale_may_be_absent(tmp_path):
    values = counts(4, 6, 9, 3, dtype="u1")
    path = write_nd2(tmp_path / "a.nd2", values, "T", pixel=0)
    same(ch.load(path, field="red", pixel_size=1, **OPEN), values[..., 2])
    with pytest.raises(ch.InputError, match="--length"):
        ch.load(path, field="red", **OPEN)


@pytest.mark.parametrize("axes", ["TCZYX", "TZCYX", "CTZYX"])
def test_lif_channels_in_any_order_of_storage(tmp_path, axes):
    values = counts(4, 2, 5, 6, 9)
    seconds = UNEVEN[:, None, None] + [[0], [0.1]] + 0.01 * np.arange(5)
    order = ["TCZYX".index(letter) for letter in axes]
    image = lif_image(
        "a", values.transpose(order), axes, seconds.transpose(order[:3]), ["A", "GFP"]
    )
    path = write_lif(tmp_path / "a.lif", image)
    series = ch.load(path, field="GFP", **OPEN)
    same(series, values[:, 1])
    np.testing.assert_allclose(series.times, UNEVEN + 0.1, atol=1e-7)
    assert (series.length, series.units) == (pytest.approx((4.5, 1.5, 10)), ("µm", "s"))
    scaled = ch.load(path, field=1, phi_range=(0, 1), **OPEN)
    np.testing.assert_allclose(scaled.frame(0), values[0, 0].T / 4095)


def test_lif_series_and_tiles_are_runs_and_snapshots_are_not(tmp_path):
    tiles, padded = counts(4, 2, 6, 9), counts(3, 6, 12, dtype="u1")
    images = [("still", tiles[0], "CYX"), ("tiles", tiles, "TPYX")]
    images = [*(lif_image(*x) for x in images), lif_image("padded", padded, "TYX", width=9)]
    runs = load_runs(write_lif(tmp_path / "a.lif", *images), **OPEN)
    for run, values in zip(runs, [tiles[:, 0], tiles[:, 1], padded[..., :9]], strict=True):
        same(run, values)
        np.testing.assert_array_equal(run.times, 0.25 * np.arange(len(values)))
        assert any("Left out" in note and "'still'" in note for note in run.notes)


def test_lif_colours_wavelengths_and_a_lone_volume(tmp_path):
    values = counts(4, 6, 9, 3, dtype="u1")
    path = write_lif(tmp_path / "a.lif", lif_image("a", values, "TYXS"))
    same(ch.load(path, field="red", **OPEN), values[..., 2])
    values = counts(4, 5, 6, 9, dtype="f4")
    path = write_lif(tmp_path / "b.lif", lif_image("a", values, "TWYX"))
    same(ch.load(path, field=4, **OPEN), values[:, 3])
    path = write_lif(tmp_path / "c.lif", lif_image("a", values[0], "ZYX"))
    same(ch.load(path, **OPEN), values[:1])
    with pytest.raises(ch.InputError, match="Unknown --field '2'"):
        ch.load(path, field=2, **OPEN)


@pytest.mark.parametrize("compression", [None, "zstd1:"])
def test_czi_channels_volumes_and_time_stamps(tmp_path, compression):
    values = counts(4, 2, 5, 6, 9, 1)
    path = write_czi(tmp_path / "a.czi", values, "TCZ", ["DIC", "EGFP"], compression=compression)
    with pytest.raises(ch.InputError, match="--dt"):
        ch.load(path, field="egfp", **OPEN)
    add_czi_stamps(path, 5000 + UNEVEN)
    series = ch.load(path, field="egfp", **OPEN)
    same(series, values[:, 1, ..., 0])
    np.testing.assert_allclose(series.times, UNEVEN)
    assert (series.length, series.units) == (pytest.approx((4.5, 1.5, 10)), ("µm", "s"))


def test_czi_scenes_are_runs_with_the_dates_of_their_planes(tmp_path):
    values = counts(2, 4, 6, 9, 1)
    path = write_czi(tmp_path / "a.czi", values, "ST")
    add_czi_dates(path, [f"2024-02-29T10:00:{x:07.4f}Z" for x in (*UNEVEN, *(9 + 2 * UNEVEN))])
    for number, run in zip(range(2), load_runs(path, **OPEN), strict=True):
        same(run, values[number, ..., 0])
        np.testing.assert_allclose(run.times, (1 + number) * UNEVEN)


def test_czi_interval_and_bit_depth(tmp_path):
    values = counts(4, 6, 9, 1)
    path = write_czi(tmp_path / "a.czi", values, "T")
    timing = "<T><Positions><Interval><Increment>2.5</Increment></Interval></Positions></T>"
    bits = "<ComponentBitCount>12</ComponentBitCount>"
    add_czi_metadata(path, "<Dimensions>", f"{bits}<Dimensions>{timing}")
    series = ch.load(path, phi_range=(0, 1), **OPEN)
    np.testing.assert_allclose(series.frame(3), values[3, ..., 0].T / 4095)
    assert series.times[3] == 7.5


def test_czi_planes_and_tiles_that_were_not_stored_are_not_black(tmp_path):
    values = counts(4, 5, 6, 9, 1)
    series = ch.load(write_czi(tmp_path / "a.czi", values, "TZ", skipped=[(3, 4)]), dt=1, **OPEN)
    same(series, values[:3, ..., 0])
    assert any("Left out the last frame" in note for note in series.notes)
    with pytest.raises(ch.InputError, match="lack some of their planes"):
        ch.load(write_czi(tmp_path / "b.czi", values, "TZ", skipped=[(1, 4)]), dt=1, **OPEN)
    mosaic = np.concatenate(list(values[..., 0].swapaxes(0, 1)), axis=-1).astype(float)
    mosaic[1, :, 18:27] = np.nan
    path = write_czi(tmp_path / "c.czi", values, "TM", skipped=[(1, 2)])
    same(ch.load(path, dt=1, **OPEN), mosaic)


def test_czi_colours_are_stored_blue_first(tmp_path):
    values = counts(4, 6, 9, 3, dtype="u1")
    path = write_czi(tmp_path / "a.czi", values, "T")
    same(ch.load(path, field="red", dt=1, **OPEN), values[..., 2])


def small_file(folder, suffix):
    values, path = counts(4, 6, 9, 1), folder / f"a.{suffix}"
    if suffix == "nd2":
        return write_nd2(path, values, "T", ms=UNEVEN)
    if suffix == "lif":
        return write_lif(path, lif_image("a", values[..., 0], "TYX", UNEVEN))
    add_czi_stamps(write_czi(path, values, "T"), UNEVEN)
    return path


@pytest.mark.parametrize("suffix", ["nd2", "czi", "lif"])
def test_a_file_that_is_cut_or_changed(tmp_path, suffix, capfd):
    path = small_file(tmp_path, suffix)
    check_cuts(path, OPEN)
    series = ch.load(path, **OPEN)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(ch.InputError, match="The file is truncated"):
        ch.load(path, **OPEN)
    with pytest.raises(ch.InputError, match="has changed"):
        series.frame(2)
    assert not capfd.readouterr().err


@pytest.mark.parametrize(
    ("suffix", "module"), [("nd2", "nd2"), ("czi", "pylibCZIrw.czi"), ("lif", "liffile")]
)
def test_without_the_extra_the_message_says_how_to_install_it(
    tmp_path, monkeypatch, suffix, module
):
    path = small_file(tmp_path, suffix)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ch.InputError, match=r"pip install '\.\[microscopes\]'"):
        ch.load(path)


def test_sizes_that_a_header_only_claims(tmp_path):
    values = counts(4, 6, 9, 1)
    paths = [
        write_nd2(tmp_path / "a.nd2", values, "T", planned=(10**9,)),
        write_nd2(tmp_path / "b.nd2", values, "T", uiHeight=10**9),
        write_nd2(tmp_path / "c.nd2", values, "T", uiHeight=10**6),
        write_lif(tmp_path / "a.lif", lif_image("a", values[..., 0], "TYX", T=10**9)),
        write_lif(tmp_path / "b.lif", lif_image("a", values[..., 0], "TYX", Y=10**6)),
        write_czi(tmp_path / "a.czi", values, "T"),
    ]
    height = b"Y\0\0\0\x03\0\0\0%s\0\0\0\0%s"
    old, new = (height % (2 * (n.to_bytes(4, "little"),)) for n in (6, 10**9))
    paths[-1].write_bytes(paths[-1].read_bytes().replace(old, new))
    messages = messages_under_a_cap(*(("load", [path], OPEN) for path in paths))
    words = ["limit", "limit", "more than it has", "limit", "larger than", "limit"]
    assert [word in message for word, message in zip(words, messages, strict=True)] == [True] * 6
