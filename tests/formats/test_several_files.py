"""Folders, patterns and lists: the frames of one series, or several runs."""

import gc
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from format_samples import GIVEN, LENGTH, PHI, T

import ch_inverse as ch
from ch_inverse.files.numbering import naturally
from ch_inverse.io.load import load_runs


def write_frames(folder, names):
    for name, frame in zip(names, PHI, strict=False):
        (folder / name).parent.mkdir(exist_ok=True)
        np.save(folder / name, frame)
    return [folder / name for name in names]


@pytest.mark.parametrize(
    "names",
    [
        ["frame2.png", "Frame3.png", "frame10.png"],
        ["t0.25.txt", "t0.5.txt", "t1.txt", "t10.0.txt"],
        ["run1.1.txt", "run1.2.txt", "run1.10.txt"],
        ["t5e-05.npy", "t0.0001.npy", "t1.5e-04.npy"],
    ],
)
def test_names_sort_as_people_count(names):
    assert naturally(names[::-1]) == names


def test_whole_series_are_separate_runs(tmp_path):
    for number in (1, 2):
        np.savez(tmp_path / f"run{number}.npz", phi=number * PHI, t=T, length=LENGTH)
    first, second = load_runs(tmp_path)
    assert (first.name, second.name) == ("run1.npz", "run2.npz")
    np.testing.assert_array_equal(second.phi, 2 * PHI)
    with pytest.raises(ch.InputError, match="each hold a whole series"):
        ch.load(tmp_path)


def test_folders_of_frames_are_separate_runs(tmp_path):
    write_frames(tmp_path, [f"{run}/f{index}.npy" for run in "ab" for index in range(3)])
    first, second = load_runs([tmp_path / "a", tmp_path / "b"], **GIVEN)
    np.testing.assert_array_equal([first.phi, second.phi], [PHI[:3], PHI[3:6]])


def test_a_folder_for_each_frame_is_one_series(tmp_path):
    write_frames(tmp_path, [f"step{index}/phi.npy" for index in range(11)])
    np.testing.assert_array_equal(ch.load(tmp_path / "*" / "phi.npy", **GIVEN).phi, PHI[:11])


def test_frames_or_runs_is_never_guessed(tmp_path):
    files = write_frames(tmp_path, ["a1.npy", "a2.npy"])
    with pytest.raises(ch.InputError, match=r"--axes t,x \(32 frames\).*--axes x,y \(one frame\)"):
        load_runs(files, pixel_size=1, dt=1)
    assert [run.frames.shape for run in load_runs(files, length=1, dt=1)] == 2 * [(32, 24)]
    assert [run.frames.shape for run in load_runs(files, length=(1, 1), dt=1)] == [(2, 32, 24)]


def test_stored_times_order_the_files(tmp_path):
    for name, index in zip("cab", range(3), strict=True):
        np.savez(tmp_path / f"{name}.npz", phi=PHI[index], t=T[index], length=LENGTH)
    np.testing.assert_array_equal(ch.load(tmp_path).phi, PHI[:3])
    np.savez(tmp_path / "d.npz", phi=PHI[3], t=T[2], length=LENGTH)
    with pytest.raises(ch.InputError, match=r"b\.npz and d\.npz repeat the time"):
        ch.load(tmp_path)


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["f1.npy", "f2.npy", "f3.npy", "f5.npy"], r"from f3\.npy to f5\.npy.*--times"),
        (["a1.npy", "a2.npy", "b1.npy", "b2.npy"], "do not count up"),
        (["r1_1.npy", "r1_2.npy", "r2_1.npy", "r2_2.npy"], "do not count up"),
    ],
)
def test_equal_steps_need_evenly_numbered_names(tmp_path, names, message):
    files = write_frames(tmp_path, names)
    with pytest.raises(ch.InputError, match=message):
        ch.load(files, **GIVEN)
    np.testing.assert_array_equal(ch.load(files, length=LENGTH, times=[0, 1, 2, 4]).phi, PHI[:4])


def test_no_file_of_a_long_sequence_stays_open(tmp_path):
    for index in range(20):
        np.savez(tmp_path / f"{index}.npz", PHI[0])
        tifffile.imwrite(tmp_path / f"{index}.tif", PHI[0])
    gc.disable()
    try:
        before = len(list(Path("/dev/fd").iterdir()))
        runs = [ch.load(tmp_path / pattern, **GIVEN) for pattern in ("*.npz", "*.tif")]
        assert [len(run.phi) for run in runs] == [20, 20]
        assert len(list(Path("/dev/fd").iterdir())) <= before + 4
    finally:
        gc.enable()


def test_unequal_frames(tmp_path):
    files = write_frames(tmp_path, ["f1.npy", "f2.npy", "f3.npy"])
    np.save(files[2], PHI[2, 1:])
    with pytest.raises(ch.InputError, match=r"f3\.npy: The frames are unequal"):
        ch.load(files, **GIVEN)
    np.save(files[2], PHI)
    with pytest.raises(ch.InputError, match=r"f1\.npy holds one frame, and .*f3\.npy a whole"):
        ch.load(files, **GIVEN)
    for frame in (PHI[0], PHI[1], PHI[2, 1:]):
        tifffile.imwrite(tmp_path / "a.tif", frame, append=True)
    with pytest.raises(ch.InputError, match="frames are unequal"):
        ch.load(tmp_path / "a.tif", **GIVEN)


def test_paths_that_name_no_series(tmp_path):
    def refused(path, message):
        with pytest.raises(ch.InputError, match=message):
            ch.load(path, **GIVEN)

    refused(tmp_path, "holds no file in a known format")
    refused(tmp_path / "absent.npz", "does not exist")
    refused([], "No data file")
    refused(PHI, "load takes paths")
    (tmp_path / "movie.abc").write_bytes(b"RIFF")
    refused(tmp_path / "movie.abc", r"no known format.*\.tif")
    (tmp_path / "empty.csv").touch()
    refused(tmp_path / "empty.csv", "is empty")
    files = write_frames(tmp_path, ["c1.npy", "c2.npy", "mu1.npy", "mu2.npy"])
    refused(tmp_path, r"several kinds of file: c\*\.npy, empty\.csv, mu\*\.npy")
    refused([files[0], files[0]], "given twice")


def write_positions(path, frames):
    with tifffile.TiffWriter(path, ome=True) as file:
        for name, sign in (("left", 1), ("right", -1)):
            place = {"PositionX": len(frames) * [500.0 * sign]}
            metadata = {"axes": "TYX", "Name": name, "Plane": place}
            file.write(
                sign * frames.transpose(0, 2, 1), metadata=metadata, photometric="minisblack"
            )


@pytest.mark.parametrize("a_file_a_time", [False, True])
def test_positions_are_runs_and_one_can_be_chosen(tmp_path, a_file_a_time):
    for index, frames in enumerate(PHI[:3, None] if a_file_a_time else [PHI[:3]]):
        write_positions(tmp_path / f"{index}.ome.tif", frames)
    runs = ch.load_runs(tmp_path, **GIVEN)
    assert [run.name.rpartition(" ")[2] for run in runs] == ["(left)", "(right)"]
    np.testing.assert_array_equal([run.phi for run in runs], [PHI[:3], -PHI[:3]])
    for position in ("right", 2):
        np.testing.assert_array_equal(ch.load(tmp_path, position=position, **GIVEN).phi, -PHI[:3])
    with pytest.raises(ch.InputError, match="Choose one with --position"):
        ch.load(tmp_path, **GIVEN)
    with pytest.raises(ch.InputError, match="Did you mean 'right'"):
        ch.load(tmp_path, position="rigth", **GIVEN)


def test_masks_that_differ_mark_missing_samples(tmp_path):
    for index in range(3):
        np.savez(tmp_path / f"{index}.npz", u=PHI[index], mask=np.indices(PHI[0].shape)[0] != index)
    series = ch.load(tmp_path, **GIVEN)
    assert series.mask is None
    assert np.argwhere(np.isnan(series.phi[:, :, 0])).tolist() == [[0, 0], [1, 1], [2, 2]]


def test_the_sources_of_a_virtual_dataset_are_no_runs(tmp_path):
    layout = h5py.VirtualLayout(PHI[:4].shape, float)
    for index in range(4):
        with h5py.File(tmp_path / f"{index}.h5", "w") as file:
            file["u"], file["v"] = PHI[index], -PHI[index]
            layout[index] = h5py.VirtualSource(file["u"])
    with h5py.File(tmp_path / "whole.h5", "w") as file:
        file.create_virtual_dataset("u", layout)
    for given in (tmp_path, tmp_path / "*.h5"):
        np.testing.assert_array_equal(ch.load(given, **GIVEN).phi, PHI[:4])


def test_runs_that_share_their_times_by_a_link_stay_runs(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as one, h5py.File(tmp_path / "b.h5", "w") as two:
        one["phi"], one["t"] = PHI, h5py.ExternalLink("b.h5", "t")
        two["phi"], two["t"] = -PHI, T
    runs = ch.load_runs(tmp_path, length=LENGTH)
    np.testing.assert_array_equal([run.phi for run in runs], [PHI, -PHI])
