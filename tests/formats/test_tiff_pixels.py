"""How a TIFF stores its pixels: compression, sample types, colours and palettes."""

import numpy as np
import pytest
import tifffile
from hard_files import check_cuts
from matplotlib import colormaps
from PIL import Image

import ch_inverse as ch

GIVEN = {"pixel_size": 1, "dt": 1, "boundary": "open"}
_T, _Y, _X = np.ogrid[:5, :24, :40]
WAVES = 0.5 + 0.45 * np.sin(0.3 * _X + _T) * np.cos(0.2 * _Y + 0.4)
BYTES = np.round(255 * WAVES).astype("u1")
RAMP = 257 * np.arange(256, dtype="u2")
pytestmark = pytest.mark.filterwarnings("error")


def pictures(path, **keywords):
    return ch.load(path, **GIVEN | keywords).phi.swapaxes(1, 2)


def notes(path, **keywords):
    return " ".join(ch.load(path, **GIVEN | keywords).notes)


def save_pages(path, images, **keywords):
    images[0].save(path, save_all=True, append_images=images[1:], **keywords)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.tif"


@pytest.mark.parametrize("compression", [None, "lzw", "zlib", "packbits", "zstd"])
def test_every_type_in_either_byte_order(path, compression):
    for dtype in ("u1", "i1", "u2", "i2", "u4", "i4", "f2", "f4", "f8"):
        scaled = 100 * WAVES - 50 * (dtype[0] != "u")
        values = (scaled if dtype[1] == "1" else 300 * scaled).astype(dtype)
        predictor = compression in ("lzw", "zlib", "zstd")
        for keywords in (
            {"byteorder": ">", "rowsperstrip": 7},
            {"byteorder": ">", "predictor": predictor, "metadata": None},
            {"bigtiff": True, "tile": (16, 16), "predictor": predictor},
        ):
            tifffile.imwrite(path, values, compression=compression, **keywords)
            np.testing.assert_array_equal(pictures(path), values, f"{dtype} {keywords}")


def test_packed_bits_set_the_white_and_one_bit_is_a_mask(path, tmp_path):
    values = np.round(4095 * WAVES).astype("u2")
    bits = (values[..., None] >> np.arange(11, -1, -1) & 1).reshape(5, 24, -1)
    tifffile.imwrite(path, np.packbits(bits, axis=-1), metadata=None)
    with tifffile.TiffFile(path, mode="r+") as file:
        for page in file.pages:
            page.tags["ImageWidth"].overwrite(40)
            page.tags["BitsPerSample"].overwrite(12)
    np.testing.assert_allclose(pictures(path, phi_range=(0, 1)), values / 4095)
    inside, mask = WAVES[0] > 0.4, tmp_path / "mask.tif"
    for write in (
        lambda: tifffile.imwrite(mask, inside),
        lambda: Image.fromarray(inside).save(mask, compression="group4"),
        lambda: Image.fromarray(inside).convert("P").save(mask, compression="tiff_lzw"),
        lambda: tifffile.imwrite(mask, inside.astype("u1"), colormap=np.eye(3, 256, 1, "u2") << 15),
    ):
        write()
        np.testing.assert_array_equal(ch.load(path, mask=mask, **GIVEN).mask, inside.T)


@pytest.mark.parametrize("planar", [False, True])
@pytest.mark.parametrize("alpha", [False, True])
def test_colours_of_16_bits(path, planar, alpha):
    values = np.round(65535 * WAVES).astype("u2")

    def write(*colours):
        samples = np.stack([*colours, *[np.full_like(values, 65535)] * alpha], 1 if planar else -1)
        config = "separate" if planar else "contig"
        tifffile.imwrite(path, samples, photometric="rgb", planarconfig=config, compression="lzw")

    write(values, values, values)
    np.testing.assert_allclose(pictures(path, phi_range=(0, 1)), values / 65535)
    write(values // 2, values // 3, values)
    np.testing.assert_array_equal(pictures(path, field="green"), values // 3)
    with pytest.raises(ch.InputError, match="--field"):
        pictures(path)


def test_jpeg_and_grey_with_alpha(path):
    for values in (BYTES, np.stack(3 * [BYTES], -1)):
        tifffile.imwrite(path, values, compression="jpeg", compressionargs={"level": 98})
        np.testing.assert_allclose(pictures(path), BYTES, atol=3)
        assert "Lossy" in notes(path)
    save_pages(path, [Image.fromarray(x).convert("LA") for x in BYTES], compression="tiff_lzw")
    np.testing.assert_array_equal(pictures(path), BYTES)


@pytest.mark.parametrize("compression", [None, "lzw"])
def test_tags_on_display_change_no_value_and_are_noted(path, compression):
    for turn in (3, 6):
        tags = [(274, "H", 1, turn, False)]
        tifffile.imwrite(
            path, BYTES, compression=compression, photometric="miniswhite", extratags=tags
        )
        np.testing.assert_array_equal(pictures(path), BYTES)
        assert f"Orientation tag ({turn})" in notes(path) and "0 as white" in notes(path)


def test_each_page_has_its_own_palette_of_greys(path):
    images = []
    for seed, picture in enumerate(BYTES):
        greys = np.random.default_rng(seed).permutation(256) if seed else np.arange(256)
        images.append(Image.fromarray(np.argsort(greys).astype("u1")[picture]))
        images[-1].putpalette(np.repeat(greys, 3).tolist())
    for compression in (None, "tiff_lzw"):
        save_pages(path, images, compression=compression)
        np.testing.assert_array_equal(pictures(path), BYTES)
    np.testing.assert_array_equal(pictures(path, field="index"), np.array(images))
    tifffile.imwrite(path, 255 - BYTES, colormap=np.stack(3 * [RAMP[::-1]]))
    np.testing.assert_allclose(pictures(path, phi_range=(0, 1)), BYTES / 255)


@pytest.mark.parametrize("name", ["green", "hot", "jet", "coolwarm", "marked ends", "tab20"])
def test_a_look_up_table_leaves_the_stored_values(path, name):
    table = np.stack([0 * RAMP, RAMP, 0 * RAMP])
    if name == "marked ends":
        table[::2] = RAMP
        table[:, 0], table[:, -1] = (0, 0, 65535), (65535, 0, 0)
    elif name != "green":
        table = 257 * colormaps[name](np.linspace(0, 1, 256), bytes=True).T[:3].astype("u2")
    tifffile.imwrite(path, BYTES, colormap=table, imagej=name == "tab20")
    np.testing.assert_array_equal(pictures(path), BYTES)
    assert "look-up table" in notes(path)


@pytest.mark.parametrize(("name", "count"), [("viridis", 5), ("viridis", 1), ("magma", 1)])
def test_false_colour_in_a_palette_is_not_read_by_its_indices(path, name, count):
    coloured = colormaps[name](BYTES[:count], bytes=True)[..., :3]
    save_pages(path, [Image.fromarray(picture).quantize() for picture in coloured])
    with pytest.raises(ch.InputError, match=f"--colormap {name}"):
        pictures(path)
    np.testing.assert_allclose(pictures(path, colormap=name), BYTES[:count], atol=1.5)


def test_colormap_on_colours_on_a_look_up_table_and_on_greys(path):
    table = colormaps["magma"](np.arange(256), bytes=True)[:, :3]
    for values, keywords, name in [
        (table[BYTES], {}, "magma"),
        (BYTES, {"colormap": 257 * table.T.astype("u2")}, "magma"),
        (255 - BYTES, {}, "gray_r"),
    ]:
        tifffile.imwrite(path, values, **keywords)
        read = pictures(path, colormap=name, phi_range=(0, 1))
        np.testing.assert_allclose(read, BYTES / 255, atol=0.006)


def test_pages_stay_in_order_however_each_is_stored(path):
    with tifffile.TiffWriter(path) as file:
        for number, picture in enumerate(BYTES):
            file.write(picture, compression=[None, "lzw"][number % 2], metadata=None)
            file.write(picture[::3, ::3], subfiletype=1, metadata=None)
    np.testing.assert_array_equal(pictures(path), BYTES)


def test_sound_files_of_other_kinds_are_not_called_damaged(path):
    Image.fromarray(BYTES[0]).convert("CMYK").save(path)
    with pytest.raises(ch.InputError, match="CMYK colours, which ch-inverse does not read"):
        pictures(path)
    tifffile.imwrite(path, BYTES[0], compression="lzw")
    with tifffile.TiffFile(path, mode="r+") as file:
        file.pages.first.tags["Compression"].overwrite(32766)
    with pytest.raises(ch.InputError, match="compression NEXT, which ch-inverse does not read"):
        pictures(path)


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"compression": "lzw", "metadata": None, "rowsperstrip": 3},
        {"compression": "packbits", "bigtiff": True, "byteorder": ">"},
        {"imagej": True},
        {"imagej": True, "truncate": True},
        {"ome": True, "metadata": {"axes": "TYX", "TimeIncrement": 2}},
        None,
    ],
)
def test_any_cut_is_refused_or_loses_nothing(path, keywords, caplog):
    values = BYTES[:, :6, :9]
    if keywords is None:
        save_pages(path, [Image.fromarray(x).quantize() for x in values], compression="tiff_lzw")
    else:
        tifffile.imwrite(path, values, **keywords)
    check_cuts(path, GIVEN)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(ch.InputError, match="The file is truncated"):
        pictures(path)
    assert not caplog.records
