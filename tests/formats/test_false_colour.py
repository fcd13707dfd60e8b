"""Colours become values where they lie on the map, and nowhere else."""

import numpy as np
import pytest
from matplotlib import colormaps
from matplotlib.figure import Figure
from PIL import Image
from video_samples import waves, write_video

import ch_inverse as ch

GIVEN = {"pixel_size": 1, "dt": 1, "boundary": "open", "phi_range": (0, 1)}
PHI = waves(4, 48, 64)


def drawn(name, values=PHI[0]):
    return colormaps[name](values, bytes=True)[..., :3].copy()


def pictures(path, **keywords):
    return ch.load(path, **GIVEN | keywords).phi.transpose(0, 2, 1)


@pytest.fixture
def read(tmp_path):
    def read(picture, name="a.png", **keywords):
        Image.fromarray(picture).save(tmp_path / name)
        return pictures(tmp_path / name, **keywords)[0]

    return read


@pytest.mark.parametrize("name", ["viridis", "viridis_r", "jet", "RdBu_r", "hot", "gray_r", "hsv"])
def test_the_whole_map_is_inverted(read, name):
    ramp = np.tile(np.linspace(0, 1, 256), (8, 1))
    errors = np.abs(read(drawn(name, ramp), colormap=name.lower()) - ramp)
    assert errors.max() < 2 / 255 and np.median(errors) < 1e-12


@pytest.mark.parametrize("name", ["viridis", "jet", "coolwarm"])
def test_the_errors_of_codecs_are_tolerated(tmp_path, read, name):
    video = write_video(tmp_path / "a.mp4", drawn(name, PHI), crf="18")
    for errors in (
        read(drawn(name), "a.jpg", colormap=name) - PHI[0],
        read(drawn(name), "a.gif", colormap=name) - PHI[0],
        pictures(video, colormap=name) - PHI,
    ):
        assert np.abs(errors).max() < 0.08 and np.abs(errors).mean() < 0.01


@pytest.mark.parametrize(("name", "ink"), [("viridis", 255), ("magma", 0), ("Blues", 255)])
def test_a_label_is_missing(read, name, ink):
    picture, expected = drawn(name), PHI[0].copy()
    picture[3:7, 5:25], expected[3:7, 5:25] = ink, np.nan
    np.testing.assert_allclose(read(picture, colormap=name), expected, atol=0.008)


@pytest.mark.parametrize("file", ["a.png", "a.jpg"])
@pytest.mark.parametrize(("right", "wrong"), [("viridis", "jet"), ("magma", "inferno")])
def test_the_map_that_fits_is_named(read, file, right, wrong):
    with pytest.raises(ch.InputError, match=f"--colormap {right}, or {right}_r if it was reversed"):
        read(drawn(right), file)
    with pytest.raises(ch.InputError, match=f"off the map {wrong}.*--colormap {right}"):
        read(drawn(right), file, colormap=wrong)


def test_false_colour_of_an_unknown_map_is_to_be_saved_in_grey(read):
    ramp = np.stack([PHI[0], np.sin(3 * np.pi * PHI[0]) ** 2, 1 - PHI[0] ** 3], axis=-1)
    with pytest.raises(ch.InputError, match="name the map with --colormap, or save them in grey"):
        read((255 * ramp).astype(np.uint8))


def test_a_uniform_first_frame_does_not_decide(tmp_path):
    phi = np.concatenate([np.full_like(PHI[:1], 0.5), PHI])
    first, *others = map(Image.fromarray, drawn("bwr", phi))
    first.save(tmp_path / "a.gif", save_all=True, append_images=others)
    with pytest.raises(ch.InputError, match="--colormap bwr"):
        pictures(tmp_path / "a.gif")
    np.testing.assert_allclose(pictures(tmp_path / "a.gif", colormap="bwr"), phi, atol=0.008)


@pytest.mark.parametrize("name", ["viridis", "bwr"])
def test_a_figure_must_be_cropped(tmp_path, name):
    figure = Figure((3.2, 2.56), 100)
    axes = figure.add_axes((0.1, 0.125, 0.6, 0.75))
    image = axes.imshow(PHI[0], name, vmin=0, vmax=1, aspect="auto", interpolation="nearest")
    figure.colorbar(image, figure.add_axes((0.8, 0.125, 0.04, 0.75)))
    figure.savefig(tmp_path / "a.png")
    with pytest.raises(ch.InputError, match="--crop"):
        pictures(tmp_path / "a.png", colormap=name)
    read = pictures(tmp_path / "a.png", colormap=name, crop=(35, 221, 35, 221), bin=3)[0]
    np.testing.assert_allclose(read.mean(axis=0), PHI[0].mean(axis=0)[1:-1], atol=0.02)


def test_a_white_margin_is_no_value_though_white_is_on_the_map(read):
    with pytest.raises(ch.InputError, match="margin"):
        read(np.pad(drawn("hot"), ((4, 4), (4, 4), (0, 0)), constant_values=255), colormap="hot")
    drop = np.clip(np.hypot(*np.ogrid[-20:21, -20:21]) / 15, 0, 1)
    np.testing.assert_allclose(read(drawn("hot", drop), colormap="hot"), drop, atol=0.008)


def test_a_coloured_time_stamp_is_cropped_from_grey(tmp_path, read):
    frames = np.rint(255 * PHI).astype(np.uint8)[..., None].repeat(3, -1)
    frames[:, :6, :20] = (255, 40, 0)
    video = write_video(tmp_path / "a.mp4", frames, crf="10")
    with pytest.raises(ch.InputError, match=r"Most pixels are grey.*--crop"):
        pictures(video)
    np.testing.assert_allclose(pictures(video, crop=(0, 64, 10, 48)), PHI[:, 10:], atol=0.03)
    np.testing.assert_allclose(read(frames[0], crop=(20, 64, 0, 48)), PHI[0, :, 20:], atol=0.002)


def test_the_ends_of_a_cyclic_map_have_no_value(read):
    np.testing.assert_allclose(read(drawn("twilight"), colormap="twilight"), PHI[0], atol=0.004)
    with pytest.raises(ch.InputError, match="both ends"):
        read(drawn("twilight", np.clip(2 * PHI[0] - 0.5, 0, 1)), colormap="twilight")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"colormap": "virids"}, "Did you mean 'viridis'"),
        ({"colormap": "tab10"}, "only 10 colours"),
        ({"colormap": "prism"}, "repeats its colours"),
        ({"colormap": "jet", "field": "1"}, "Give one flag"),
        ({"colormap": "viridis"}, "is grey"),
    ],
)
def test_refusals(read, keywords, message):
    with pytest.raises(ch.InputError, match=message):
        read(np.rint(255 * PHI[0]).astype(np.uint8), **keywords)
