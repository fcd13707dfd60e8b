"""Videos give their frames, in any order and at their own depth."""

import struct

import av
import numpy as np
import pytest
from hard_files import check_cuts, messages_under_a_cap
from video_samples import waves, write_video

import ch_inverse as ch
from ch_inverse.io.readers.video.pixel_format import PixelFormat

GIVEN = {"pixel_size": 1, "dt": 1, "boundary": "open"}
PHI = waves()
GREY = np.rint(255 * PHI).astype(np.uint8)
RGB = GREY[..., None].repeat(3, -1)
B_FRAMES = {"crf": "8", "x264-params": "bframes=3:b-adapt=0:open-gop=1:scenecut=0"}


def pictures(path, **keywords):
    return ch.load(path, **GIVEN | keywords).phi.transpose(0, 2, 1)


def has_note(path, word):
    return any(word in note for note in ch.load(path, **GIVEN).notes)


@pytest.mark.parametrize(
    ("name", "codec", "pixels", "options", "levels"),
    [
        ("a.mp4", "libx264", "yuv420p", B_FRAMES, 6),
        ("a.avi", "libx264", "yuv420p", B_FRAMES, 6),
        ("a.mkv", "libx264", "yuv444p", B_FRAMES, 6),
        ("a.mov", "libx264", "yuvj420p", {"qp": "0"}, 1),
        ("a.mp4", "libx264", "gray", {"qp": "0"}, 0),
        ("a.mp4", "libx264", "yuv420p10le", {"qp": "0"}, 1.5),
        ("a.webm", "libvpx-vp9", "yuv420p", {"lossless": "1"}, 1.5),
        ("a.avi", "mjpeg", "yuvj422p", {"qmax": "2"}, 6),
        ("a.avi", "rawvideo", "bgr24", {}, 0),
        ("a.avi", "rawvideo", "yuyv422", {}, 1.5),
        ("a.avi", "ffv1", "gray", {}, 0),
    ],
)
def test_codecs_in_any_order(tmp_path, name, codec, pixels, options, levels):
    path = write_video(tmp_path / name, RGB, codec, pixels, **options)
    frames = pictures(path, phi_range=(0, 255))
    np.testing.assert_allclose(frames, GREY, atol=levels)
    series = ch.load(path, phi_range=(0, 255), **GIVEN)
    for number in (11, 4, 9, 10, 0, 7, 6, 5, 3, 8, 1, 2):
        np.testing.assert_array_equal(series.frame(number).T, frames[number])
    assert has_note(path, "lossy") == (codec not in ("rawvideo", "ffv1"))
    assert not has_note(path, "dropped")


@pytest.mark.parametrize("bits", [10, 16])
def test_deep_greys(tmp_path, bits):
    stored, kind = np.rint((2**bits - 1) * PHI).astype("<u2"), f"gray{bits}le"
    frames = [av.VideoFrame(48, 32, kind) for _ in stored]
    for frame, values in zip(frames, stored, strict=True):
        np.frombuffer(frame.planes[0], "<u2").reshape(32, -1)[:, :48] = values
    path = write_video(tmp_path / "a.mkv", frames, "ffv1", kind)
    np.testing.assert_array_equal(pictures(path), stored)
    np.testing.assert_allclose(pictures(path, phi_range=(0, 1)), PHI, atol=2.0**-bits)


def test_limited_range_with_hues_that_are_nearly_neutral(tmp_path):
    hues = np.random.default_rng(0).integers(126, 131, (16, 48))
    planes = np.vstack([np.repeat([16, 235], 16 * 48).reshape(32, 48), hues]).astype(np.uint8)
    frame = av.VideoFrame.from_ndarray(planes, format="yuv420p")
    read = pictures(write_video(tmp_path / "a.avi", [frame], "rawvideo"))
    np.testing.assert_allclose(read.ravel(), np.repeat([0, 255], 16 * 48), atol=1e-3)


def test_rows_that_are_stored_from_the_bottom(tmp_path):
    path = write_video(tmp_path / "a.avi", RGB, "rawvideo", "bgr24")
    path.write_bytes(
        path.read_bytes().replace(struct.pack("<ii", 48, -32), struct.pack("<ii", 48, 32))
    )
    np.testing.assert_array_equal(pictures(path), GREY[:, ::-1])


@pytest.mark.parametrize(
    ("matrix", "shown"),
    [
        ((0, 1, -1, 0), np.rot90(GREY, -1, (1, 2))),
        ((0, -1, 1, 0), np.rot90(GREY, 1, (1, 2))),
        ((-1, 0, 0, -1), GREY[:, ::-1, ::-1]),
        ((-1, 0, 0, 1), GREY[:, :, ::-1]),
    ],
)
def test_the_display_matrix(tmp_path, matrix, shown):
    path = write_video(tmp_path / "a.mov", GREY, "png", "gray")
    data = bytearray(path.read_bytes())
    place = data.index(b"tkhd") + 44
    data[place : place + 20] = struct.pack(">2i4x2i", *(entry << 16 for entry in matrix))
    path.write_bytes(data)
    np.testing.assert_array_equal(pictures(path), shown)


@pytest.mark.parametrize("name", ["a.mp4", "a.avi", "a.mkv"])
def test_dropped_frames_are_noted(tmp_path, name):
    path = write_video(tmp_path / name, RGB, "mpeg4", stamps=[*range(5), *range(7, 14)])
    assert len(pictures(path)) == 12 and has_note(path, "after frame 4")


def test_frames_that_an_edit_list_hides_are_not_counted(tmp_path):
    path = write_video(tmp_path / "a.mp4", RGB, stamps=list(range(-3, 9)), qp="0")
    np.testing.assert_allclose(pictures(path), GREY[3:], atol=1.5)


def test_the_rate_of_playback_is_no_time(tmp_path):
    with pytest.raises(ch.InputError, match=r"playback.*--dt"):
        ch.load(write_video(tmp_path / "a.mp4", RGB), pixel_size=1)


def test_a_late_frame_is_decoded_from_its_key_frame(tmp_path, monkeypatch):
    series = ch.load(write_video(tmp_path / "a.mp4", np.tile(RGB, (10, 1, 1, 1)), qp="0"), **GIVEN)
    calls, samples = [], PixelFormat.samples
    monkeypatch.setattr(PixelFormat, "samples", lambda *x: calls.append(1) or samples(*x))
    for number in (119, 58):
        np.testing.assert_allclose(series.frame(number).T, GREY[number % 12], atol=1.5)
    assert len(calls) <= 10


def test_a_playlist_is_not_followed(tmp_path):
    write_video(tmp_path / "real.mp4", RGB)
    (tmp_path / "a.mp4").write_text("ffconcat version 1.0\nfile real.mp4\n")
    with pytest.raises(ch.InputError, match="does not start as a video"):
        pictures(tmp_path / "a.mp4")


@pytest.mark.parametrize(
    ("name", "muxing"),
    [
        ("a.mp4", {}),
        ("a.mp4", {"movflags": "faststart"}),
        ("a.mp4", {"movflags": "frag_keyframe+empty_moov"}),
        ("a.avi", {}),
        ("a.mkv", {}),
        ("a.mkv", {"live": "1"}),
    ],
)
def test_cuts(tmp_path, name, muxing):
    path = write_video(tmp_path / name, RGB, muxing=muxing)
    check_cuts(path, GIVEN)
    path.write_bytes(path.read_bytes()[:-300])
    with pytest.raises(ch.InputError, match="is truncated: it"):
        pictures(path)


def test_huge_declared_sizes(tmp_path):
    data = write_video(tmp_path / "a.avi", RGB, "rawvideo", "bgr24").read_bytes()
    for size in (8000, 16000, 10**6):
        changed = data.replace(struct.pack("<ii", 48, -32), struct.pack("<ii", size, size))
        (tmp_path / f"{size}.avi").write_bytes(changed)
    calls = [("load", [path], GIVEN) for path in tmp_path.glob("*0.avi")]
    for message in messages_under_a_cap(*calls):
        assert "limit" in message or "cannot be read" in message, message
