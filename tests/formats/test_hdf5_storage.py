"""HDF5 files whose values are elsewhere, or nowhere: links, virtual datasets, unwritten chunks."""

import h5py
import numpy as np
import pytest

import ch_inverse as ch
from ch_inverse.io.options import Options
from ch_inverse.io.readers import hdf5, read_file

PHI = np.random.default_rng(0).uniform(0.1, 0.9, (5, 8, 6))
T = 2.0 * np.arange(5)
SIZE = {"pixel_size": 1, "boundary": "open"}
UNLIMITED = h5py.h5s.UNLIMITED


def write(path, **items):
    with h5py.File(path, "a") as file:
        for name, item in items.items():
            file[name.replace("__", "/")] = item
    return path


def check(path, phi=PHI, times=T, **keywords):
    series = ch.load(path, **SIZE, **keywords)
    np.testing.assert_array_equal(series.phi, phi)
    np.testing.assert_array_equal(series.times, times)
    return " ".join(series.notes)


def refused(path, words, **keywords):
    with pytest.raises(ch.InputError, match=words):
        ch.load(path, **SIZE, **keywords)


@pytest.mark.parametrize("kind", ["soft", "hard", "external"])
def test_a_linked_field_is_read_and_not_its_neighbour(tmp_path, kind):
    other = write(tmp_path / "other.h5", data=PHI)
    with h5py.File(write(tmp_path / "a.h5", a__data=PHI, mu=-PHI, t=T), "a") as file:
        links = {
            "soft": h5py.SoftLink("/a/data"),
            "external": h5py.ExternalLink("other.h5", "data"),
        }
        file["phi"] = links.get(kind, file["a/data"])
    check(tmp_path / "a.h5")
    assert read_file(tmp_path / "a.h5", Options()).parts == (other,) * (kind == "external")


def test_second_names_and_circles_add_no_fields(tmp_path):
    links = {"latest": "/run", "run__up": "/", "run__again": "/run", "shown": "/run/c"}
    path = write(tmp_path / "a.h5", run__c=PHI, run__t=T)
    write(path, **{name: h5py.SoftLink(target) for name, target in links.items()})
    write(path, back=h5py.ExternalLink("a.h5", "/"))
    for field in (None, "c", "latest/c", "shown"):
        check(path, field=field)


def test_a_link_has_the_times_of_its_target(tmp_path):
    runs = {"one__c": -PHI, "one__t": 3 * T, "two__c": PHI, "two__t": T}
    check(write(tmp_path / "a.h5", **runs, phi=h5py.SoftLink("/two/c")))


def test_a_linked_group_for_each_frame_and_one_lost(tmp_path):
    for k in range(5):
        write(tmp_path / f"{k}.h5", fields__phi=PHI[k], t=T[k])
        write(tmp_path / "a.h5", **{f"step{k}": h5py.ExternalLink(f"{k}.h5", "/")})
    check(tmp_path / "a.h5")
    (tmp_path / "4.h5").unlink()
    refused(tmp_path / "a.h5", "'step4' is a link to / in 4.h5, which is missing")


@pytest.mark.parametrize(
    ("link", "words"),
    [
        (h5py.ExternalLink("gone.h5", "/c"), "gone.h5, which is missing"),
        (h5py.ExternalLink("a.h5", "/gone"), "holds nothing of that name"),
        (h5py.SoftLink("/gone"), "link to /gone"),
        (h5py.SoftLink("/c"), "leads to nothing"),
    ],
)
def test_a_dangling_link_is_named(tmp_path, link, words):
    path = write(tmp_path / "a.h5", c=link, mu=PHI, t=T)
    refused(path, words)
    refused(path, words, field="c")
    assert "Passed over c" in check(path, field="mu")


def test_dangling_times_matter_unless_times_are_given(tmp_path):
    path = write(tmp_path / "a.h5", phi=PHI, t=h5py.ExternalLink("clock.h5", "t"))
    refused(path, "clock.h5")
    check(path, dt=2)


def virtual(folder, frames=range(5), rows=8):
    layout = h5py.VirtualLayout(PHI.shape, "f8")
    for k in frames:
        write(folder / f"{k}.h5", c=PHI[k])
        layout[k, :rows] = h5py.VirtualSource(f"{k}.h5", "c", PHI.shape[1:])[:rows]
    with h5py.File(write(folder / "a.h5", t=T), "a") as file:
        file.create_virtual_dataset("phi", layout)
    return folder / "a.h5"


def test_a_virtual_dataset_needs_each_source(tmp_path):
    check(path := virtual(tmp_path))
    assert [part.name for part in read_file(path, Options()).parts] == [f"{k}.h5" for k in range(5)]
    loaded = ch.load(path, **SIZE)
    (tmp_path / "3.h5").unlink()
    refused(path, "the file 3.h5, which is missing")
    with pytest.raises(ch.InputError, match=r"3\.h5"):
        loaded.frame(3)
    write(tmp_path / "3.h5", other=PHI[3])
    refused(path, "the dataset c in 3.h5")
    with h5py.File(tmp_path / "3.h5", "a") as file:
        file.create_dataset("c", PHI.shape[1:], "f8", chunks=(4, 6))[:4] = 1
    refused(path, "a part of the dataset c in 3.h5")


def test_unmapped_regions_are_no_zeros(tmp_path):
    path, expected = virtual(tmp_path, [0, 1, 3], rows=7), PHI.copy()
    expected[:, 7:] = expected[2] = np.nan
    assert "Left out 2 of 5" in check(path, expected[[0, 1, 3]], T[[0, 1, 3]])
    assert "taken as missing" in check(path, expected[:4], T[:4], dt=2)
    with h5py.File(path) as file, pytest.raises(ch.InputError, match="never mapped"):
        hdf5.check_sources(file["phi"])


@pytest.mark.parametrize("numbered", [False, True])
def test_virtual_datasets_without_an_end(tmp_path, numbered):
    plan, endless = h5py.h5p.create(h5py.h5p.DATASET_CREATE), (UNLIMITED, 8, 6)
    whole, source = h5py.h5s.create_simple((0, 8, 6), endless), h5py.h5s.create_simple((8, 6))
    for start in range(1 if numbered else 2):
        whole.select_hyperslab((start, 0, 0), (UNLIMITED, 1, 1), (2 - numbered, 1, 1), (1, 8, 6))
        if not numbered:
            source = h5py.h5s.create_simple((0, 8, 6), endless)
            source.select_hyperslab((0, 0, 0), (1, 1, 1), block=endless)
        plan.set_virtual(whole, b"%b.h5" if numbered else b"%d.h5" % start, b"c", source)
    for k in range(5 if numbered else 2):
        write(tmp_path / f"{k}.h5", c=PHI[k] if numbered else PHI[k::2])
    with h5py.File(write(tmp_path / "a.h5", t=T), "a") as file:
        h5py.h5d.create(file.id, b"phi", h5py.h5t.NATIVE_DOUBLE, whole, dcpl=plan)
    assert "never written" not in check(tmp_path / "a.h5")


def test_raw_storage_beside_the_file(tmp_path):
    PHI.tofile(tmp_path / "c.raw")
    with h5py.File(path := write(tmp_path / "a.h5", t=T), "a") as file:
        file.create_dataset("phi", PHI.shape, "f8", external=[("c.raw", 0, PHI.nbytes)])
    check(path)
    PHI[:4].tofile(tmp_path / "c.raw")
    refused(path, "truncated: /phi needs 1,920 bytes of c.raw")
    (tmp_path / "c.raw").unlink()
    refused(path, "the file c.raw, which is missing")


@pytest.mark.parametrize("chunk", [1, 2])
def test_a_run_that_ended_before_its_room_was_full(tmp_path, chunk):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.create_dataset("phi", PHI.shape, "f8", chunks=(chunk, 4, 6))[:3] = PHI[:3]
        file.create_dataset("t", (5,), "f8")[:3] = T[:3]
        file.create_dataset("mu", PHI.shape, "f8")
    assert "Left out 2 of 5 frames" in check(path, PHI[:3], T[:3])
    refused(path, "no value of it was ever written", field="mu")


def test_a_missing_filter_is_no_damage(tmp_path):
    with h5py.File(path := write(tmp_path / "a.h5", t=T, mu=PHI), "a") as file:
        packed = file.create_dataset(
            "phi", PHI.shape, "f8", chunks=PHI.shape, compression=40000, allow_unknown_filter=True
        )
        packed.id.write_direct_chunk((0, 0, 0), b"packed")
    refused(path, "filter 40000, which is not installed")
    check(path, field="mu")
