"""The table and the formulas say what the fit says."""

import csv
import math
import re
import tomllib

import numpy as np
import pytest
from made_fits import bare_fit, curvature, full_fit, mobility, potential

import ch_inverse as ch
from ch_inverse.report.csv_table import table_text
from ch_inverse.report.formula_export import formulas_text
from ch_inverse.results import Curve


def exported(fit):
    return tomllib.loads(formulas_text(fit))["model"]


def test_table():
    fit = bare_fit(mobility=full_fit().mobility)
    rows = list(csv.DictReader(table_text(fit).splitlines()))
    assert [float(row["s"]) for row in rows] == fit.s.tolist()
    assert [float(row["mobility_upper"]) for row in rows] == fit.mobility.upper.tolist()
    assert [float(row["potential"]) for row in rows] == fit.potential.value.tolist()
    assert [row["identified"] == "1" for row in rows] == fit.identified.tolist()
    assert {row["potential_lower"] for row in rows} == {""}


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (255, 0), (1e-3, -40), (2e22, 1e22)])
def test_formulas_hold_their_stated_accuracy_in_any_units(scale, shift):
    plain = bare_fit()
    s = scale * plain.s + shift
    fit = bare_fit(
        mobility=Curve(s, 1e-18 * plain.mobility.value),
        potential_curvature=Curve(s, plain.potential_curvature.value / scale**2),
        potential=Curve(s, plain.potential.value),
    )
    stated = [float(text) / 100 for text in re.findall(r"to (\S+)%", formulas_text(fit))]
    model, at, unit = ch.Model(**exported(fit)), s[fit.identified], plain.s[fit.identified]
    found = (1e18 * model.mobility(at), scale**2 * model.potential_curvature(at))
    for values, truth, bound in zip(found, (mobility(unit), curvature(unit)), stated, strict=True):
        assert abs(values - truth).max() / abs(truth).max() <= bound < 2e-3
    assert model.potential(at) == pytest.approx(potential(unit), abs=1e-5)
    assert model.gamma == 0.37


def test_python_reads_the_formulas():
    for fit in (bare_fit(), full_fit()):
        formulas, names = exported(fit), {"s": 0.3, "log": math.log}
        assert eval(formulas["mobility"], names) == pytest.approx(mobility(0.3), rel=1e-3)
        assert eval(formulas["potential"], names) == pytest.approx(potential(0.3), rel=1e-3)


def test_a_given_formula_keeps_its_form():
    model = ch.Model(**exported(full_fit()))
    assert model.potential(0.001) == pytest.approx(potential(0.001), rel=1e-12)
    assert "chi = 3" in formulas_text(full_fit())
    assert "s^2" in formulas_text(full_fit())
    assert exported(bare_fit(given={"mobility": "ABS(s)"}))["mobility"] == "abs(s)"


def test_a_python_function_is_exported_from_the_table():
    model = ch.Model(**exported(bare_fit(given={"mobility": "<function b at 0x1>"})))
    assert model.mobility(0.4) == pytest.approx(mobility(0.4), rel=1e-3)


def test_a_mobility_that_spans_decades_stays_positive():
    s = bare_fit().s
    fit = bare_fit(mobility=Curve(s, np.exp(-20 * s)))
    inside = s[fit.identified]
    assert ch.Model(**exported(fit)).mobility(inside) / np.exp(-20 * inside) == pytest.approx(1)


def test_the_stand_in_mobility_of_an_equilibrium_is_not_exported():
    s = bare_fit().s
    fit = bare_fit(mobility=Curve(s, s**0), equilibrium=True)
    assert set(exported(fit)) == {"gamma", "potential"}
    row = next(csv.DictReader(table_text(fit).splitlines()))
    assert row["mobility"] == row["interdiffusion"] == "" != row["potential"]


def test_what_is_unknown_is_said():
    s = bare_fit().s
    fit = bare_fit(mobility=Curve(s, s * np.nan), identified=s < 0, gamma_known=False)
    assert "mobility" not in exported(fit)
    assert "for no value of s" in formulas_text(fit)
    assert "gamma was not given" in formulas_text(fit)
