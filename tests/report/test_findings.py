"""The step, the camera, the kinetics and the wells of F, as the page and the terminal show them."""

import re
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from made_fits import MARKUP, bare_fit, curve_figure, full_fit, kinetics, potential, rich_fit

import ch_inverse as ch
from ch_inverse.cli.summary import fit_lines
from ch_inverse.grid import Units
from ch_inverse.observation.camera import Camera
from ch_inverse.report.figures import drawing
from ch_inverse.report.figures.overview import parts_of
from ch_inverse.report.figures.tangent import levelled
from ch_inverse.report.folder import OUTPUT
from ch_inverse.report.formula_export import formulas_text
from ch_inverse.report.page import page_text
from ch_inverse.results import CameraRecord, Curve, Kinetics

BINODAL = 0.07072, 0.92928


def summary(fit):
    return "\n".join(" ".join(text.split()) for text, _ in fit_lines(fit, Path("out")))


def panel_names(fit):
    return {name for part in parts_of(fit).values() for name in part}


@pytest.mark.filterwarnings("error")
def test_at_step_3_the_folder_has_kinetics_and_camera_and_no_curve(tmp_path):
    units = Units(MARKUP, "秒")
    fit = rich_fit(3, 3, units=units, kinetics=(kinetics(3, units=units, name=MARKUP),))
    fit.save(tmp_path)
    figures = {path.stem for path in tmp_path.glob("*.png")}
    by_run = "shifts gain illumination domain_size structure_factor collapse cahn_plot"
    assert figures == {"transfer", *(f"{name}_1" for name in by_run.split())}
    assert all(OUTPUT.fullmatch(path.name) for path in tmp_path.iterdir())
    page = (tmp_path / "report.html").read_text("utf-8")
    assert set(re.findall(r'<img id="(\w+)"', page)) == figures and "<img src" not in page
    sections = re.findall(r'<section id="(\w+)"', page)
    assert sections == ["verdict", "warnings", "kinetics", "camera", "settings", "next"]
    assert re.search(r"The result</small>\s*the kinetics alone", page)
    assert "Step 3" not in page and "estimated from the frames alone" in page
    assert "Record twice as often." in page and "shutter closed" in page
    with pytest.raises(ch.InputError, match="gave no model"):
        _ = fit.model


def test_curves_that_failed_are_not_drawn_below_step_1():
    assert not {"mobility", "potential"} & panel_names(
        replace(rich_fit(2), step=3, double_well=None)
    )
    assert set(parts_of(rich_fit(2))["model"]) == {"double_well"}
    assert OUTPUT.fullmatch("double_well.png")


def test_at_step_2_the_double_well_is_the_model_everywhere():
    fit = rich_fit(2, units=Units("µm", "s"))
    model = ch.Model(**tomllib.loads(formulas_text(fit))["model"])
    assert model.potential(0.5) == fit.model.potential(0.5) == pytest.approx(0.11)
    assert model.mobility(0.2) == fit.model.mobility(0.2) == 0.9
    for expected in (
        "Result a constant mobility and a symmetric double well",
        "Constant mobility 0.900 ± 0.045 µm⁴/([γ]·s)",
        "Verdict: poor. This verdict is on b and f′ as fitted curves",
    ):
        assert expected in summary(fit)
    assert "Barrier of F in [γ]/µm²" in page_text(fit, {}, "")
    assert "Barrier of F / γ" in summary(replace(fit, gamma_known=False))


def test_the_summary_tells_the_camera_the_kinetics_and_the_next_recording():
    text = summary(rich_fit(dimension=3, units=Units("µm", "s")))
    for expected in (
        "Result b and f′ as curves",
        "fitted with the material",
        "Blur along z 12.00 ± 0.5 µm",
        "up to 50.4 µm from the first frame",
        "Gain 0.645 to 1 over time",
        "Dark level -0.200",
        "1e-05 + 0.0002 × grey value",
        "grey value 0.97 count as missing",
        "Domain size 51.3 µm at t = 0 s, and 103 µm at t = 40 s",
        "Growth exponent 0.333 ± 0.012 (t = 8 to 40 s)",
        "γb 700 ± 21 µm⁴/s",
        "Next recording: Record twice as often.\nNext recording: Record a frame with the shutter",
    ):
        assert expected in text


def test_a_camera_without_a_fault_takes_one_line_and_no_figure():
    fit = full_fit(camera=CameraRecord((Camera(np.arange(3.0)),)))
    assert "\nCamera No fault was found" in summary(fit)
    assert summary(fit) == summary(full_fit()) and not parts_of(fit)["camera"]


@pytest.mark.filterwarnings("error")
def test_a_light_that_only_adds_and_kinetics_that_lack_parts_are_shown():
    fit, times = rich_fit(), np.array([-1.0, 0, 1])
    (camera,) = fit.camera.runs
    offset = Camera(camera.times, light=replace(camera.light, contrast=0.0))
    runs = (Kinetics(times, times * np.nan), Kinetics(times, 0 * times + 5, name=MARKUP))
    fit = bare_fit(camera=CameraRecord((Camera(times), offset)), kinetics=runs)
    panels = parts_of(fit)["camera"] | parts_of(fit)["kinetics"]
    labels = [drawing.drawn(draw).axes[0].get_ylabel() for draw in panels.values()]
    assert dict(zip(panels, labels, strict=True)) == {
        "gain_2": "offset",
        "illumination_2": "y",
        "domain_size_2": "L",
    }
    assert "Background, run 2" in summary(fit) and "no pattern stands out" in summary(fit)
    assert "Run 2: &lt;img" in page_text(fit, {}, "")


@pytest.mark.parametrize("properties", [full_fit().properties, {}], ids=["binodal", "stand-in"])
def test_the_wells_of_f_are_level_whatever_its_gauge(properties):
    fit = full_fit(properties=properties, identified=np.ones(201, bool))
    s, stored = fit.s, fit.potential
    fit = replace(fit, potential=replace(stored, value=stored.value + 3 - 7 * s))
    level, walls = levelled(fit)
    np.testing.assert_allclose(level.value, potential(s) - potential(BINODAL[0]), atol=1e-4)
    assert np.interp(BINODAL, s, level.upper - level.lower).max() < 0.01
    drawn = curve_figure(fit, "potential").axes[0].lines[0].get_ydata()
    np.testing.assert_array_equal(drawn, level.value)
    assert (walls is not None and walls.value[[0, -1]].min() > 0.1) == bool(properties)


def test_the_band_of_f_is_what_that_of_its_curvature_allows():
    s, fit = bare_fit().s, full_fit()
    bend = fit.potential_curvature.value
    level, _ = levelled(replace(fit, potential_curvature=Curve(s, bend, bend - 0.2, bend + 0.2)))
    expected = 0.1 * abs((s - BINODAL[0]) * (s - BINODAL[1]))
    np.testing.assert_allclose(level.upper - level.value, expected, atol=1e-5)


def test_a_convex_f_is_drawn_less_its_chord():
    s = bare_fit().s
    level, _ = levelled(bare_fit(potential=Curve(s, s**2 + 9 * s), identified=s > 0))
    np.testing.assert_allclose(level.value, (s - s[0]) * (s - s[-1]), atol=1e-12)
