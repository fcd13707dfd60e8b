"""A sound file that is not read is told what it is, and is not called damaged."""

import gzip

import imageio.v3 as imageio
import numpy as np
import pytest
import tifffile
from format_samples import GIVEN, PHI, PICTURES, grey

import ch_inverse as ch

PICTURE = grey(PICTURES[0], np.uint8)


def refusal(path, **keywords):
    with pytest.raises(ch.InputError) as caught:
        ch.load(path, **GIVEN, **keywords)
    message = str(caught.value)
    assert path.name in message
    assert not any(word in message for word in ("damaged", "truncated", "corrupt"))
    return message


@pytest.mark.parametrize(
    ("name", "cure"),
    [
        ("a.xlsx", "CSV"),
        ("a.OIB", "Fiji"),
        ("a.csv.gz", "Unpack"),
        ("a.pkl", "numpy.save"),
        ("a.q", ".tif"),
    ],
)
def test_a_format_that_is_not_read(tmp_path, name, cure):
    (tmp_path / name).write_bytes(b"data")
    assert cure in refusal(tmp_path / name)


def test_a_format_that_is_a_folder(tmp_path):
    (tmp_path / "run.bp").mkdir()
    (tmp_path / "run.bp" / "md.idx").write_bytes(b"data")
    assert "XDMFFile" in refusal(tmp_path / "run.bp")
    assert "ADIOS2" in refusal(tmp_path)


def test_a_suffix_that_misleads(tmp_path):
    imageio.imwrite(tmp_path / "a.tif", PICTURE, extension=".png", plugin="pillow")
    assert "rename it to end in .png" in refusal(tmp_path / "a.tif")
    tifffile.imwrite(tmp_path / "a.h5", PICTURE)
    assert "rename it to end in .tif" in refusal(tmp_path / "a.h5")
    (tmp_path / "a.csv").write_bytes(gzip.compress(b"1,2\n3,4\n"))
    assert "Unpack" in refusal(tmp_path / "a.csv")
    (tmp_path / "a.npz").write_text("version https://git-lfs.github.com/spec/v1\nsize 12\n")
    assert "git lfs pull" in refusal(tmp_path / "a.npz")


def test_numbers_have_no_colour_map(tmp_path):
    np.save(tmp_path / "a.npy", PHI)
    assert "Leave out --colormap" in refusal(tmp_path / "a.npy", colormap="viridis")


def test_a_preview_beside_the_frames_is_passed_over(tmp_path):
    for index in range(3):
        np.save(tmp_path / f"{index}.npy", PHI[index])
    imageio.imwrite(tmp_path / "preview.gif", PICTURE)
    np.testing.assert_array_equal(ch.load(tmp_path, **GIVEN).phi, PHI[:3])
