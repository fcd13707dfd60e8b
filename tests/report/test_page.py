"""The figures, and the page as a browser shows it."""

import html
import json
import re
import shutil
import subprocess
from dataclasses import replace

import matplotlib as mpl
import numpy as np
import pytest
from browser import chromium
from made_fits import MARKUP, bare_fit, curve_figure, full_fit

from ch_inverse.report import words
from ch_inverse.report.figures import draw_figures
from ch_inverse.report.figures.forecasts import forecast_figure
from ch_inverse.report.page import page_text
from ch_inverse.results import Curve, Forecast, Observability, Quantity, Regularization, Verdict

# Shows the report in frames of two widths, and writes what it measures there into its own body.
PROBE = """<body><script>
onload = () => { document.body.textContent = JSON.stringify(
  [...document.querySelectorAll("iframe")].map(({contentDocument: page}) => ({
    title: page.title,
    text: page.body.innerText,
    images: [...page.images].map(image => [image.id, image.naturalWidth]),
    sections: [...page.querySelectorAll("section")].map(section => section.id),
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    links: page.querySelectorAll("script, link, [href], [src]:not([src^='data:'])").length,
    stacked: page.images[1].y > page.images[0].y,
  }))) };
</script><iframe src="report.html" width="1100"></iframe><iframe src="report.html" width="340">
</iframe>"""


def browse(page):
    command = [*chromium(page.parent), "--dump-dom", page.as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    return json.loads(html.unescape(re.search(r"<body>(.*)</body>", shown, re.DOTALL)[1]))


def test_the_page_in_a_browser(tmp_path):
    fit = full_fit(warnings=(MARKUP,), settings={"data": ["x" * 200, MARKUP]}, gauge=MARKUP)
    fit = replace(fit, constants={MARKUP: Quantity(1.0)}, given={"mobility": MARKUP})
    with mpl.rc_context({"text.usetex": True}):
        fit.save(tmp_path / "out")
    shutil.copy(tmp_path / "out" / "report.html", tmp_path)
    (tmp_path / "probe.html").write_text(PROBE)
    wide, narrow = browse(tmp_path / "probe.html")

    assert wide["title"] == "Identified Cahn–Hilliard model"
    assert wide["sections"][:3] == ["verdict", "warnings", "model"]
    assert {"properties", "forecasts", "alpha", "limits", "settings"} < set(wide["sections"])
    assert wide["text"].count(MARKUP) == 5
    for expected in (fit.verdict.summary, "α = 1e-05", "0.2074 to 0.2152", "kept out", "numpy"):
        assert expected in wide["text"]
    files = {path.stem for path in (tmp_path / "out").glob("*.png")}
    assert {name for name, width in wide["images"] if width > 500} == files
    assert len(files) == len(wide["images"]) == 9
    assert wide["links"] == wide["overflow"] == narrow["overflow"] == 0
    assert narrow["stacked"] and not wide["stacked"]


def test_a_bare_fit_says_what_it_lacks():
    text = page_text(bare_fit(gamma_known=False), {}, "")
    for expected in ("was not checked", "γ was not given", "no error bands", "no spinodal"):
        assert expected in text
    assert "γ was not given" not in page_text(bare_fit(), {}, "")


@pytest.mark.filterwarnings("error")
def test_empty_and_degenerate_parts_are_drawn_or_left_out():
    s, none = bare_fit().s, np.empty(0)
    blank, flat = np.full((4, 4), np.nan), np.ones((40, 2))
    forecasts = (Forecast(0, 1, (1, 1), blank, blank), Forecast(0, 1, (50, 1), flat, flat))
    fit = bare_fit(
        mobility=Curve(s, s * np.nan),
        potential=Curve(s, 0 * s),
        interdiffusion=Curve(s, 1 + 0 * s, s - np.inf, s * np.nan),
        identified=s < 0,
        regularization=Regularization(0.0, "given", none, none, none),
        observability=Observability(s, np.zeros(1), s[None] > 0, s[None] < 0, 0 * s, 0 * s),
        verdict=Verdict("poor", "", np.nan, forecasts=forecasts),
    )
    figures = draw_figures(fit)
    assert not {"mobility", "regularization", "forecast_1"} & set(figures)
    assert len(figures) == 7
    text = page_text(fit, figures, "")
    assert "Do not rely" in text and "mobility was not determined" in text


def test_unidentified_values_are_shaded_and_do_not_set_the_scale():
    s = bare_fit().s
    known = (s > 0.2) & (s < 0.7)
    error = np.where(known, 0.1, 1e6)
    fit = bare_fit(mobility=Curve(s, 2 + s, 2 + s - error, 2 + s + error), identified=known)
    (axes,) = curve_figure(fit, "mobility").axes
    hatched = [(patch.get_x(), patch.get_x() + patch.get_width()) for patch in axes.patches]
    assert np.ravel(hatched) == pytest.approx([0.04, 0.2, 0.7, 0.96], abs=0.005)
    low, high = axes.get_ylim()
    assert 1 < low < 2.1 and 2.8 < high < 4


def test_a_plane_is_drawn_with_x_across():
    forecast = full_fit().verdict.forecasts[1]
    images = [image for axes in forecast_figure(forecast).axes for image in axes.images]
    assert images[0].get_clim() == images[1].get_clim()
    assert list(images[0].get_extent()) == [0, 480, 0, 320]
    difference = images[2].get_array().filled(np.nan)
    np.testing.assert_allclose(difference, (forecast.simulated - forecast.data).T)


def test_numbers_are_rounded_to_their_error():
    fit = bare_fit(constants={"a": Quantity(1234.56789, 0.0123, 1234.5438, 1234.592)})
    assert words.constant_rows(fit)[0][:4] == ("a", "1234.568", "0.012", "1234.544 to 1234.592")
    assert words.spans([(1000.011, 1000.027)]) == "1000.011 to 1000.027"
    notes = {row.name: row.note for row in words.property_rows(full_fit())}
    assert (notes["Lower binodal point"], notes["Upper binodal point"]) == ("extrapolated", "")
