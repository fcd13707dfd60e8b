"""The units of the data reach every result, and their names stay text."""

import csv
import json
import tomllib
from pathlib import Path

import numpy as np
import pytest
from made_fits import MARKUP, bare_fit, curve_figure, full_fit

import ch_inverse as ch
from ch_inverse.cli.summary import fit_lines
from ch_inverse.grid import Units
from ch_inverse.report.csv_table import table_text
from ch_inverse.report.dimensions import unit_of
from ch_inverse.report.figures import draw_figures
from ch_inverse.report.figures.diagnostics import observability_figure
from ch_inverse.report.figures.forecasts import forecast_figure
from ch_inverse.report.formula_export import formulas_text
from ch_inverse.report.page import page_text
from ch_inverse.report.result_json import result_text

UNITS = Units("µm", "s")
NAMES = ("mobility", "potential_curvature", "interdiffusion", "interface_energy", "interface_width")


@pytest.mark.parametrize(
    ("units", "gamma_known", "expected"),
    [
        (UNITS, True, ["µm⁴/([γ]·s)", "[γ]/µm²", "µm²/s", "[γ]/µm", "µm"]),
        (UNITS, False, ["µm⁴/s", "1/µm²", "µm²/s", "1/µm", "µm"]),
        (Units("nm"), False, ["nm⁴/[time]", "1/nm²", "nm²/[time]", "1/nm", "nm"]),
        (Units(None, "10 h"), False, ["[length]⁴/(10 h)", "", "[length]²/(10 h)", "", ""]),
        (Units(), True, [""] * 5),
    ],
)
def test_derived_units(units, gamma_known, expected):
    fit = bare_fit(units=units, gamma_known=gamma_known)
    assert [unit_of(fit, name) for name in NAMES] == expected
    assert unit_of(fit, "spinodal_low") == ""


@pytest.mark.parametrize("units", [UNITS, Units(None, "h"), Units()])
def test_units_are_stored(units, tmp_path):
    text = result_text(bare_fit(units=units))
    assert json.loads(text)["units"] == {"length": units.length, "time": units.time}
    (tmp_path / "result.json").write_text(text)
    assert ch.load_fit(tmp_path).units == units


def test_a_file_without_units_opens_and_one_with_bad_units_is_refused(tmp_path):
    fixture = Path(__file__).parents[1] / "fixtures" / "result_format_1.json"
    assert ch.load_fit(fixture).units == (None, None)
    document = json.loads(fixture.read_bytes()) | {"units": {"length": "a\nb"}}
    (tmp_path / "result.json").write_text(json.dumps(document))
    with pytest.raises(ch.InputError, match="units are not names"):
        ch.load_fit(tmp_path)


@pytest.mark.parametrize("length", ["µm", '=1,=2;=3"#'])
def test_the_table_keeps_its_columns_and_adds_those_with_units(length):
    plain, named = (table_text(full_fit(units=x)).splitlines() for x in (Units(), Units(length)))
    assert all(new.startswith(f"{old},") for old, new in zip(plain, named, strict=True))
    names = next(csv.reader(named))
    assert all(name[0].isalpha() and ";" not in name for name in names)
    table = dict(zip(names, np.loadtxt(named, delimiter=",", skiprows=1).T, strict=True))
    unit = "µm" if length == "µm" else "(=1 =2 =3  )"
    assert table[f"interdiffusion in {unit}²/[time]"].tolist() == table["interdiffusion"].tolist()


def test_the_summary_the_formulas_and_the_page_name_the_units():
    fit = full_fit(units=UNITS, settings={"length": [[480.0, 320.0]], "times": [[0, 40]]})
    summary = "\n".join(text for text, _ in fit_lines(fit, Path("out")))
    formulas, page = formulas_text(fit), page_text(fit, {}, "")
    for text in (summary, formulas, page):
        assert "Lengths are in µm, and times in s. [γ] is the unit in which γ was given." in text
    assert "0.1712 [γ]/µm" in summary
    assert "# The mobility is in µm⁴/([γ]·s).\n" in formulas
    assert all(x in page for x in ("Interface energy in [γ]/µm", "length in µm", "times in s<"))


def test_the_axes_name_the_units():
    fit = full_fit(units=UNITS)
    assert curve_figure(fit, "interdiffusion").axes[0].get_ylabel() == "µm²/s"
    assert observability_figure(fit).axes[0].get_ylabel() == "time t in s"
    line, plane = (forecast_figure(one, UNITS) for one in fit.verdict.forecasts)
    assert (line.axes[0].get_xlabel(), plane.axes[0].get_ylabel()) == ("x in µm", "y in µm")
    assert line.texts[0].get_text() == "t = 2.5 s, simulated from the frame at t = 1 s"


@pytest.mark.filterwarnings("error")
def test_names_stay_text_and_letters_that_the_font_lacks_get_their_codes():
    fit = full_fit(units=Units(MARKUP, "秒"))
    assert len(draw_figures(fit)) == 9  # As mathematics, the name could not be drawn.
    assert observability_figure(fit).axes[0].get_ylabel() == "time t in <U+79D2>"
    formulas = formulas_text(fit)
    assert tomllib.loads(formulas) == tomllib.loads(formulas_text(full_fit()))
    page = page_text(fit, {}, formulas)
    assert "<img" not in page and "Lengths are in &lt;img" in page
