"""Frames stay on disk, sizes are checked first, and late faults name their file."""

import tracemalloc

import h5py
import numpy as np
import pytest
import tifffile
from format_samples import GIVEN, PHI, WRITERS, write_v73

import ch_inverse as ch
from ch_inverse.frames import Frames
from ch_inverse.io import cache
from ch_inverse.io.arrays import stored


def _hdf5(path, phi):
    with h5py.File(path, "w") as file:
        file["phi"] = phi


def _save(path, phi):
    ch.Series(phi, np.arange(len(phi)), (1, 1)).save(path)


@pytest.mark.parametrize(
    ("name", "write", "axes"),
    [
        ("a.npy", np.save, "txy"),
        ("a.npy", lambda path, phi: np.save(path, np.moveaxis(phi, 0, -1).copy()), "xyt"),
        ("a.npz", np.savez, "txy"),
        ("a.npz", np.savez_compressed, "txy"),
        ("a.h5", _hdf5, "txy"),
        ("a.mat", lambda path, phi: write_v73(path, phi=np.moveaxis(phi, 0, -1)), "xyt"),
        ("a.tif", tifffile.imwrite, "txy"),
        ("a.tif", lambda path, phi: tifffile.imwrite(path, phi, compression="zlib"), "txy"),
        ("a.pvd", _save, None),
    ],
)
def test_a_pass_holds_a_small_part_of_the_series(tmp_path, monkeypatch, name, write, axes):
    monkeypatch.setattr(stored, "_BLOCK_BYTES", 2**20)
    phi = np.arange(40.0)[:, None, None] + np.arange(256.0)[:, None] + np.arange(192.0)
    write(tmp_path / name, phi)
    ch.load(tmp_path / name, axes=axes, **GIVEN)
    tracemalloc.start()
    try:
        series = ch.load(tmp_path / name, axes=axes, **GIVEN)
        corners = [series.frame(index)[3, 4] for index in range(len(series))]
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert corners == list(range(7, 47))
    assert peak < phi.nbytes / 4


@pytest.mark.parametrize(
    ("room", "decoded"), [(2**30, [3, 1, 5]), (2 * PHI[0].nbytes, [3, 1, 5, 5])]
)
def test_frames_are_decoded_once_while_there_is_room(monkeypatch, room, decoded):
    monkeypatch.setattr(cache, "MAX_CACHE_BYTES", room)
    calls = []
    frames = cache.cached(Frames(PHI.shape, lambda index: calls.append(index) or PHI[index]))
    for index in (3, 1, 3, 5, 1, 5):
        np.testing.assert_array_equal(frames.read(index), PHI[index])
    assert calls == decoded


def test_a_later_frame_that_is_damaged_is_named(tmp_path):
    path, keywords = WRITERS["pvd_of_parts"][0](tmp_path)
    (tmp_path / "c4_1.vtu").write_text("lost")
    series = ch.load(path, **keywords)
    np.testing.assert_array_equal(series.frame(3), PHI[3])
    with pytest.raises(ch.InputError, match=r"c4_1\.vtu cannot be read"):
        series.frame(4)


@pytest.mark.parametrize("name", ["npy", "npz", "hdf5", "netcdf4", "tiff_16_bit_imagej"])
def test_a_file_that_changes_after_loading_is_not_mixed_in(tmp_path, name):
    path, keywords = WRITERS[name][0](tmp_path)
    series = ch.load(path, **keywords, boundary="open", bin=1)  # So no frame is read and kept.
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(ch.InputError, match=f"{path.name}, frame 4: The file has changed"):
        series.frame(4)


def test_a_flipped_bit_fails_the_checksum(tmp_path):
    path, _ = WRITERS["npz"][0](tmp_path)
    data = bytearray(path.read_bytes())
    data[len(data) // 3] ^= 1
    path.write_bytes(data)
    with pytest.raises(ch.InputError, match="damaged"):
        ch.load(path).frame(0)


@pytest.mark.parametrize("shape", [(3, 10**5, 10**5), (10**7, 8, 9)])
def test_sizes_beyond_the_limits_are_refused_from_the_header(tmp_path, shape):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("phi", shape, "f8", chunks=(1, 8, 8))
    with pytest.raises(ch.InputError, match="the limit is"):
        ch.load(tmp_path / "a.h5", **GIVEN)


def test_a_huge_vtk_extent_is_refused_from_the_header(tmp_path):
    header = '<VTKFile type="ImageData"><ImageData WholeExtent="0 9999 0 9999 0 9999"/></VTKFile>'
    (tmp_path / "a.vti").write_text(header)
    with pytest.raises(ch.InputError, match="the limit is"):
        ch.load(tmp_path / "a.vti")
