"""Pictures and animations give the numbers that they store."""

import struct
import zlib

import imagecodecs
import numpy as np
import pytest
from hard_files import check_cuts, messages_under_a_cap
from PIL import GifImagePlugin, Image, ImageOps

import ch_inverse as ch
from ch_inverse.io.readers.image import gif

GIVEN = {"pixel_size": 1, "dt": 1, "boundary": "open"}
DEEP = np.random.default_rng(0).integers(0, 2**16, (6, 12, 16), dtype=np.uint16)
LEVELS = (DEEP >> 8).astype(np.uint8)


def pictures(path, **keywords):
    return ch.load(path, **GIVEN | keywords).phi.transpose(0, 2, 1)


def animate(path, frames, **keywords):
    first, *others = map(Image.fromarray, frames)
    first.save(path, save_all=True, append_images=others, lossless=True, **keywords)
    return path


def netpbm(mark, values, white):
    head = f"{mark} # by hand\n16\n# 99 99\n12 {white}\n".encode()
    if mark in ("P3", "P6"):
        values = values.repeat(3)
    if mark in ("P2", "P3"):
        return head + " ".join(map(str, values.ravel())).encode() + b"\n"
    return head + values.astype(">u2" if white > 255 else "u1").tobytes()


@pytest.mark.parametrize("mark", ["P2", "P3", "P5", "P6"])
@pytest.mark.parametrize("white", [100, 4095])
def test_white_is_the_maximum_value_of_the_header(tmp_path, mark, white):
    path, values = tmp_path / "a.pnm", DEEP[0] % white
    values[-2:, -2:] = white - 1
    path.write_bytes(netpbm(mark, values, white))
    np.testing.assert_array_equal(pictures(path), [values])
    np.testing.assert_allclose(pictures(path, phi_range=(0, 1)), [values / white])
    check_cuts(path, GIVEN, count=10)


def test_frames_with_a_white_each_are_read_on_a_given_scale(tmp_path):
    values, scale = DEEP >> 4, {"phi_range": (0, 1), "grey_range": (0, 4095)}
    for number, frame in enumerate(values):
        (tmp_path / f"f{number}.pgm").write_bytes(netpbm("P5", frame, frame.max()))
    with pytest.raises(ch.InputError, match=r"White is \d+ here, and \d+ in f0.pgm.*--grey-range"):
        pictures(tmp_path, phi_range=(0, 1))
    np.testing.assert_allclose(pictures(tmp_path, **scale), values / 4095)
    (tmp_path / "f5.pgm").write_bytes(netpbm("P5", LEVELS[5], 255))
    with pytest.raises(ch.InputError, match="bit depth"):
        pictures(tmp_path, **scale)


def test_several_pictures_in_one_pgm(tmp_path):
    (tmp_path / "a.pgm").write_bytes(b"".join(netpbm("P5", frame, 255) for frame in LEVELS))
    np.testing.assert_array_equal(pictures(tmp_path / "a.pgm"), LEVELS)


@pytest.mark.parametrize("channels", [1, 2, 3, 4])
@pytest.mark.parametrize("count", [1, 3])
def test_png_keeps_16_bits(tmp_path, channels, count):
    values = DEEP[:count, ..., None].repeat(channels, -1)
    if channels in (2, 4):
        values[..., -1] = 65535
    encoded = imagecodecs.apng_encode(values) if count > 1 else imagecodecs.png_encode(values[0])
    (tmp_path / "a.png").write_bytes(encoded)
    np.testing.assert_allclose(pictures(tmp_path / "a.png", phi_range=(0, 1)), DEEP[:count] / 65535)


@pytest.mark.parametrize("suffix", ["png", "bmp", "gif"])
def test_palettes_and_single_bits(tmp_path, suffix):
    path, greys = tmp_path / f"a.{suffix}", np.random.default_rng(1).permutation(256)
    image = Image.fromarray(LEVELS[0])
    image.putpalette(greys.repeat(3).tolist())
    image.save(path)
    np.testing.assert_array_equal(pictures(path), greys[LEVELS[:1]])
    Image.fromarray(LEVELS[0] > 99).save(path)
    np.testing.assert_array_equal(pictures(path, phi_range=(0, 1)), LEVELS[:1] > 99)


def test_transparent_pixels_are_missing(tmp_path):
    shown = LEVELS[1] > 20
    Image.fromarray(np.dstack([LEVELS[0], shown * np.uint8(255)])).save(tmp_path / "a.png")
    np.testing.assert_array_equal(
        pictures(tmp_path / "a.png")[0], np.where(shown, LEVELS[0], np.nan)
    )


@pytest.mark.parametrize("suffix", ["png", "jpg", "webp"])
def test_pictures_are_turned_as_they_are_shown(tmp_path, suffix):
    path, tags = tmp_path / f"a.{suffix}", Image.Exif()
    for tags[274] in range(1, 9):
        Image.fromarray(LEVELS[0]).save(path, exif=tags, lossless=True)
        with Image.open(path) as image:
            np.testing.assert_array_equal(
                pictures(path)[0], ImageOps.exif_transpose(image).convert("L")
            )


@pytest.mark.parametrize("suffix", ["gif", "png", "webp"])
def test_animations(tmp_path, suffix):
    frames = LEVELS[[0, 1, 1, 1, 2, 3, 3]]
    frames[5:, :8] = frames[4, :8]
    path = animate(tmp_path / f"a.{suffix}", frames, duration=100 / 3 if suffix == "gif" else 40)
    np.testing.assert_array_equal(pictures(path), frames)
    np.testing.assert_array_equal(pictures(path, dt=None, times=range(4)), frames[[0, 1, 4, 5]])
    series = ch.load(path, **GIVEN)
    np.testing.assert_array_equal([series.frame(n).T for n in range(6, -1, -1)], frames[::-1])
    with pytest.raises(ch.InputError, match=r"playback.*--dt"):
        ch.load(path, pixel_size=1)
    check_cuts(path, GIVEN, count=20)


@pytest.mark.parametrize(
    ("durations", "word"),
    [([50] * 5 + [2000], "pause"), ([100, 100, 150, 100, 170, 100], "unequal")],
)
def test_other_durations_are_noted(tmp_path, durations, word):
    series = ch.load(animate(tmp_path / "a.gif", LEVELS, duration=durations), **GIVEN)
    assert len(series) == 6 and any(word in note for note in series.notes)


def test_the_poster_of_an_animated_png_is_no_frame(tmp_path):
    path = animate(tmp_path / "a.png", LEVELS, default_image=True)
    np.testing.assert_array_equal(pictures(path), LEVELS[1:])


def test_gif_patches_with_palettes_and_disposal(tmp_path):
    def patch(indices, corner, palette, **shown):
        image = Image.fromarray(indices)
        image.putpalette(palette.repeat(3).tolist())
        return b"".join(GifImagePlugin.getdata(image, corner, include_color_table=True, **shown))

    rising, small = np.arange(256), LEVELS[1, :4, :5]
    (tmp_path / "a.gif").write_bytes(
        struct.pack("<6sHH3x", b"GIF89a", 16, 12)
        + patch(LEVELS[0], (0, 0), rising)
        + patch(small, (3, 2), rising[::-1], disposal=3)
        + patch(small, (9, 6), rising, disposal=2, transparency=int(small[0, 0]))
        + patch(small, (0, 0), rising)
        + b";"
    )
    expected = LEVELS[[0] * 4].astype(float)
    expected[1, 2:6, 3:8] = 255 - small
    expected[2, 6:10, 9:14] = np.where(small == small[0, 0], LEVELS[0, 6:10, 9:14], small)
    expected[3, 6:10, 9:14], expected[3, :4, :5] = np.nan, small
    np.testing.assert_array_equal(pictures(tmp_path / "a.gif"), expected)


def test_a_long_gif_is_decoded_twice_at_most_when_read_backwards(tmp_path, monkeypatch):
    frames = np.tril(np.full((150, 150), 200, np.uint8)).reshape(150, 10, 15)
    series = ch.load(animate(tmp_path / "a.gif", frames), **GIVEN)
    calls, decode = [], gif._indices
    monkeypatch.setattr(gif, "_indices", lambda *given: calls.append(1) or decode(*given))
    np.testing.assert_array_equal([series.frame(n).T for n in range(149, -1, -1)], frames[::-1])
    assert len(calls) <= 300


@pytest.mark.parametrize("suffix", ["png", "bmp", "jpg", "webp"])
def test_a_cut_picture_is_called_truncated(tmp_path, suffix):
    path = tmp_path / f"a.{suffix}"
    Image.fromarray(np.tile(LEVELS[0], (3, 3))).save(path)
    check_cuts(path, GIVEN, count=10)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(ch.InputError, match="is truncated: it"):
        pictures(path)


def test_huge_declared_sizes(tmp_path):
    def declare(name, place, packed):
        Image.fromarray(LEVELS[0]).save(tmp_path / name)
        data = bytearray((tmp_path / name).read_bytes())
        place = place if isinstance(place, int) else data.index(place) + 5
        data[place : place + len(packed)] = packed
        if name.endswith("png"):
            data[29:33] = zlib.crc32(data[12:29]).to_bytes(4)
        (tmp_path / name).write_bytes(data)

    declare("a.png", 16, struct.pack(">IIBB", 13000, 13000, 16, 6))
    declare("a.gif", 6, struct.pack("<HH", 16000, 16000))
    declare("a.bmp", 18, struct.pack("<II", 10**5, 10**5))
    declare("a.jpg", b"\xff\xc0", struct.pack(">HH", 60000, 60000))
    declare("b.jpg", b"\xff\xc0", struct.pack(">HH", 13000, 13000))
    (tmp_path / "a.pgm").write_bytes(b"P5 16000 16000 65535\n1234")
    calls = [("load", [path], GIVEN) for path in sorted(tmp_path.iterdir())]
    for message in messages_under_a_cap(*calls):
        assert any(word in message for word in ("limit", "can hold", "is truncated:")), message
