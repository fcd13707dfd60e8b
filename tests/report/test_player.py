"""The slider of the report, moved in a browser by keys and by the mouse."""

import base64
import io
import time

import matplotlib as mpl
import numpy as np
import pytest
from browser import new_tab
from made_fits import MARKUP, rich_fit
from PIL import Image

from ch_inverse.grid import Units
from ch_inverse.report.page import page_text

NOW = "document.querySelector('.now').textContent"
FRAME = "document.querySelector('.player input').valueAsNumber"
BUTTON = "document.querySelector('.player button').textContent"


@pytest.fixture(scope="module")
def tab(tmp_path_factory):
    with new_tab(tmp_path_factory.mktemp("browser")) as opened:
        yield opened


def show(tab, folder, fit, width=1100):
    (folder / "report.html").write_text(page_text(fit, {}, ""), "utf-8")
    tab.open(folder / "report.html", width)
    return fit.verdict.replays[0]


def pixels(tab, selector):
    """Return what the window shows of an element, as [x, y, colour] with y upwards."""
    box = tab.box(selector)
    window = Image.open(io.BytesIO(base64.b64decode(tab.call("Page.captureScreenshot")["data"])))
    part = window.convert("RGB").crop([box[side] for side in ("left", "top", "right", "bottom")])
    return np.array(part, float)[::-1].swapaxes(0, 1)


def assert_shows(tab, selector, field, limits, colours="viridis"):
    seen = pixels(tab, selector)
    centres = [
        ((np.arange(n) + 0.5) * size / n).astype(int)
        for n, size in zip(field.shape, seen.shape[:2], strict=True)
    ]
    expected = mpl.colormaps[colours](mpl.colors.Normalize(*limits)(field), bytes=True)[..., :3]
    expected[np.isnan(field)] = 195, 201, 208
    np.testing.assert_allclose(seen[np.ix_(*centres)], expected, atol=6)


def test_keys_and_the_mouse_move_through_the_frames(tab, tmp_path):
    replay = show(tab, tmp_path, rich_fit(units=Units("µm", "s")))
    limits = np.nanmin(replay.simulated), np.nanmax(replay.simulated)
    assert_shows(tab, ".screen", replay.data[0], limits)
    for key in ("Tab", "Tab", "ArrowRight"):
        tab.press(key)
    assert tab.value(NOW) == "t = 5 s, simulated from the frame at t = 0 s"
    assert_shows(tab, ".screen", replay.data[1], limits)
    tab.press("End")
    assert_shows(tab, ".screen:nth-child(2)", replay.simulated[4], limits)
    tab.drag(".player input", 0.99, 0.75)
    assert tab.value(NOW) == "t = 20 s, simulated from the frame at t = 10 s"
    assert_shows(tab, ".screen:nth-child(3)", replay.difference[3], (-0.04, 0.04), "RdBu_r")


def test_the_button_plays_and_pauses_a_line(tab, tmp_path):
    replay = show(tab, tmp_path, rich_fit(dimension=1))
    tab.press("Tab")
    tab.press(" ")
    assert tab.value(BUTTON) == "Pause"
    tab.wait_for(f"{FRAME} >= 2")
    tab.press(" ")
    frame = tab.value(FRAME)
    time.sleep(0.5)
    assert (tab.value(BUTTON), tab.value(FRAME)) == ("Play", frame)
    heights = pixels(tab, ".screen").sum(axis=2)[2:-2, 2:-2].argmin(axis=1)
    drawn = np.interp(
        np.linspace(0, 1, replay.data.shape[1]), np.linspace(0, 1, len(heights)), heights
    )
    assert np.corrcoef(drawn, replay.data[frame])[0, 1] > 0.99


def test_a_volume_has_three_planes_on_a_phone_and_a_user_s_text_stays_text(tab, tmp_path):
    units = Units(MARKUP, f"'></script>{MARKUP}")
    replay = show(tab, tmp_path, rich_fit(dimension=3, points=41, units=units), width=340)
    tab.drag(".player input", 0.02, 0.99)
    assert tab.value(NOW).startswith(f"t = 40 {units.time}, simulated")
    assert tab.value("[document.images.length, document.scripts.length]") == [9, 1]
    assert tab.value("document.documentElement.scrollWidth") <= 340
    limits = np.nanmin(replay.simulated), np.nanmax(replay.simulated)
    assert_shows(tab, ".extent + .columns .screen", replay.data[4, 1], limits)
