"""A reaction, thermal noise, a scheme and the causes of a misfit reach all that a fit gives."""

import csv
import re
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from made_fits import (
    MARKUP,
    bare_fit,
    curve_figure,
    failed_fit,
    full_fit,
    reaction,
    rich_fit,
    with_causes,
    with_fluctuations,
    with_reaction,
    with_scheme,
)

import ch_inverse as ch
from ch_inverse.cli.summary import fit_lines
from ch_inverse.grid import Units
from ch_inverse.report.csv_table import table_text
from ch_inverse.report.dimensions import unit_of
from ch_inverse.report.figures.forecasts import forecast_figure
from ch_inverse.report.figures.overview import fit_figure, parts_of
from ch_inverse.report.formula_export import formulas_text
from ch_inverse.report.page import page_text
from ch_inverse.results import Curve, Quantity

UNITS = Units("µm", "s")


def summary(fit):
    return "\n".join(" ".join(text.split()) for text, _ in fit_lines(fit, Path("out")))


def exported(fit):
    return ch.Model(**tomllib.loads(formulas_text(fit))["model"])


@pytest.mark.parametrize("step", [1, 2])
def test_the_model_and_the_formulas_have_the_reaction_and_the_noise(step):
    fit, s = with_fluctuations(with_reaction(rich_fit(step))), np.linspace(0.1, 0.9, 7)
    for model in (fit.model, exported(fit)):
        assert model.reaction(s) == pytest.approx(reaction(s), abs=5e-6)
        assert model.thermal_energy == 0.002
    assert fit.model.reaction(5) == pytest.approx(reaction(0.96))
    assert "div(b grad mu + sqrt(2 kT b) xi) + r(phi)" in formulas_text(fit)
    assert "F belongs to cells of 10 × 10." in formulas_text(fit)
    assert "reaction" in parts_of(fit)["model"]


def test_a_given_reaction_keeps_its_form():
    fit = with_reaction(bare_fit(given={"reaction": "k*(0.5 - s)"}, constants={"k": Quantity(2)}))
    assert exported(fit).reaction(10) == -19
    assert "The reaction was given as <code>k*(0.5 - s)" in page_text(fit, {}, "")


def test_a_term_that_was_not_determined_is_neither_simulated_nor_exported():
    s = bare_fit().s
    for term in ({"reaction": Curve(s, s * np.nan)}, {"thermal_energy": Quantity(np.nan)}):
        fit = bare_fit(**term)
        with pytest.raises(ch.InputError, match="was not determined"):
            _ = fit.model
        assert "was not determined" in formulas_text(fit)
        assert (exported(fit).reaction, exported(fit).thermal_energy) == (None, 0)


def test_the_table_has_columns_for_a_reaction_only():
    plain = full_fit(units=UNITS)
    fit = with_reaction(plain)
    old, new = (list(csv.DictReader(table_text(x).splitlines())) for x in (plain, fit))
    added = [name for name in new[0] if name not in old[0]]
    assert added == ["reaction", "reaction_lower", "reaction_upper", "reaction in 1/s"]
    assert [float(row["reaction_upper"]) for row in new] == fit.reaction.upper.tolist()
    assert table_text(with_fluctuations(plain)) == table_text(plain)


def test_the_reaction_is_drawn_with_its_band():
    fit = with_reaction(full_fit(units=UNITS))
    (axes,) = curve_figure(fit, "reaction").axes
    np.testing.assert_array_equal(axes.lines[0].get_ydata(), fit.reaction.value)
    assert "95% band" in axes.get_legend_handles_labels()[1] and axes.get_ylabel() == "1/s"
    assert fit_figure(fit).subfigs[-1].texts[0].get_text() == "Reaction r"


def test_the_folder_holds_the_reaction_until_a_fit_without_one_replaces_it(tmp_path):
    s = bare_fit().s
    blank = dict.fromkeys(("mobility", "potential", "interdiffusion"), Curve(s, s * np.nan))
    with_reaction(bare_fit(**blank)).save(tmp_path)
    assert (tmp_path / "reaction.png").exists()
    assert '<img id="reaction"' in (tmp_path / "report.html").read_text("utf-8")
    bare_fit(**blank).save(tmp_path)
    assert not (tmp_path / "reaction.png").exists()


@pytest.mark.parametrize(
    ("source", "dimension", "expected"),
    [
        ("given", 1, ["[γ]/µm", "[γ]/µm²", "µm⁴/([γ]·s)"]),
        ("given", 2, ["[γ]", "[γ]/µm²", "µm⁴/([γ]·s)"]),
        ("given", 3, ["[γ]·µm", "[γ]/µm²", "µm⁴/([γ]·s)"]),
        ("unknown", 2, ["", "1/µm²", "µm⁴/s"]),
        ("unknown", 3, ["µm", "1/µm²", "µm⁴/s"]),
        ("identified", 1, ["[energy]", "[energy]/µm", "µm³/([energy]·s)"]),
        ("identified", 3, ["[energy]", "[energy]/µm³", "µm⁵/([energy]·s)"]),
    ],
)
def test_units_follow_the_source_of_gamma_and_the_dimension(source, dimension, expected):
    fit = bare_fit(units=UNITS, gamma_known=source == "given")
    fit = with_fluctuations(fit, source == "identified", dimension)
    assert [unit_of(fit, name) for name in ("thermal_energy", "potential", "mobility")] == expected
    assert unit_of(fit, "reaction") == "1/s"
    assert unit_of(replace(fit, units=Units()), "thermal_energy") == ""


def test_the_equation_has_the_terms_that_were_fitted():
    for fit, rate in (
        (full_fit(), "div(b(φ) ∇μ),"),
        (with_reaction(full_fit()), "div(b(φ) ∇μ) + r(φ),"),
        (with_fluctuations(full_fit()), "div(b(φ) ∇μ + √(2 kT b(φ)) ξ),"),
    ):
        assert f"φ = {rate}" in summary(fit) and f"φ = {rate}" in page_text(fit, {}, "")
    assert "equation" not in summary(rich_fit(3))


def test_an_identified_gamma_is_told_with_its_error_and_its_origin():
    fit = with_scheme(with_fluctuations(full_fit(units=UNITS), identified=True, dimension=3))
    for text in (summary(fit), page_text(fit, {}, "")):
        for expected in (
            "0.370 ± 0.012 [energy]/µm",
            "identified from the fluctuations, since kT was given. Its error is in all the bands.",
            "[energy] is the unit in which kT was given.",
            "F belongs to cells of 10 × 10 × 20 µm.",
            fit.scheme.summary,
        ):
            assert expected in text
        assert "[γ]" not in text and "not given" not in text


def test_without_gamma_the_thermal_energy_is_a_quotient():
    assert "Thermal energy kT 0.002000 ± 5e-05" in summary(with_fluctuations(full_fit()))
    fit = with_fluctuations(full_fit(gamma_known=False))
    assert "kT / γ 0.002000 ± 5e-05" in summary(fit) and "or --thermal-energy" in summary(fit)
    assert "thermal_energy is kT/gamma" in formulas_text(fit)


def test_a_failed_fit_claims_neither_the_thermal_energy_nor_gamma():
    fit = replace(with_fluctuations(failed_fit()), identified_gamma=Quantity.normal(0.37, 0.01))
    fit = fit.vouched()
    assert (fit.thermal_energy, fit.identified_gamma) == (Quantity(0.002), Quantity(0.37))
    for text in (summary(fit), page_text(fit, {}, "")):
        assert not any(x in text for x in ("Thermal energy", "0.37", "from the fluctuations"))
    assert "No error is claimed" in summary(with_fluctuations(rich_fit(2), True).unclaimed())


def test_a_forecast_with_noise_is_called_a_mean():
    fit = with_fluctuations(full_fit())
    for forecast in fit.verdict.forecasts:
        titles = [axes.get_title() for axes in forecast_figure(forecast, ensemble=True).axes]
        assert [*filter(None, titles)] == ["Data", "Mean of noisy simulations", "Mean − data"]
    noisy, plain = (page_text(x, {"forecast_1": b""}, "") for x in (fit, full_fit()))
    assert "mean of an ensemble" in noisy and "what the model misses" not in noisy
    assert "mean of" not in plain and "what the model misses" in plain


def test_a_fair_fit_at_step_3_names_its_causes_and_claims_nothing():
    fit = with_causes(with_fluctuations(with_reaction(rich_fit())))
    page = page_text(fit, {}, "")
    assert "Likely causes flow, slice" in summary(fit) and "<b>flow, slice</b>" in page
    assert not {"model", "properties", "thermal"} & set(re.findall(r'<section id="(\w+)"', page))
    assert "failed" not in page + summary(fit) and not parts_of(fit)["model"]
    assert "causes" not in summary(full_fit()) + page_text(full_fit(), {}, "")
    with pytest.warns(ch.FailedFitWarning, match="identified nothing"):
        assert fit.model.thermal_energy == 0.002


def test_stored_text_stays_text():
    fit = with_fluctuations(with_scheme(full_fit(units=Units(MARKUP, MARKUP)), MARKUP), True)
    fit = replace(fit, verdict=replace(fit.verdict, causes=(MARKUP,)))
    assert "<img" not in page_text(fit, {}, formulas_text(fit))
    assert exported(fit).thermal_energy == 0.002
