"""Formulas are data: what they mean, and what is refused."""

import math

import numpy as np
import pytest

import ch_inverse as ch
from ch_inverse.functions.laws import TableLaw, as_law

S = np.linspace(0.1, 0.9, 9)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2*s^2 + 1", 2 * S**2 + 1),
        ("-s**2", -(S**2)),
        ("2^-s", 2.0**-S),
        ("s^2^3", S**8),
        ("1/2*s", S / 2),
        ("1 – s", 1 - S),
        ("s² − 3·S", S**2 - 3 * S),
        ("LOG(s) + ln(s) + log10(s)", 2 * np.log(S) + np.log10(S)),
        ("sqrt(abs(s - 0.5)) * tanh(pi*s)", np.sqrt(abs(S - 0.5)) * np.tanh(np.pi * S)),
        ("max(s, 0.4) + min(s, 0.6)", np.maximum(S, 0.4) + np.minimum(S, 0.6)),
        (" 1e-3 \n * e", np.full(9, 1e-3 * math.e)),
        (" + ".join(["s"] * 500), 500 * S),
    ],
)
def test_formula_means_what_it_says(text, expected):
    np.testing.assert_allclose(as_law(text, "mobility")(S), expected, rtol=1e-13)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("__import__('os').getcwd()", "only numbers"),
        ("s.real", "only numbers"),
        ("lambda: 1", "only numbers"),
        ("'s'", "only numbers"),
        ("2s", "every product"),
        ("", "cannot be read"),
        ("s(1 - s)", r"\* is missing"),
        ("0,5*s", "decimals with a point"),
        ("sqr(s)", "Did you mean 'sqrt'"),
        ("phi^2", "Unknown name 'phi'"),
        ("1/(s - s)", "divides by zero"),
        ("log(-1)", "not a finite real"),
        ("9^9^9^9", "too large"),
        ("2^2^2^2^2^2^2", "too large"),
        ("1e999*s", "not a finite real"),
        ("s^1000", "power exceeds"),
        ("((s + 1)^50)^50", "power exceeds"),
        ("sin(" * 60 + "s" + ")" * 60, "nested"),
        ("-" * 3000 + "s", "nested"),
        ("s+" * 3000 + "s", "characters"),
    ],
)
def test_bad_formula_is_refused_with_its_cause(text, cause):
    with pytest.raises(ch.InputError, match=cause):
        ch.Model(1, text, 0)


@pytest.mark.parametrize(
    "potential",
    [
        "s*log(s) + 3*s*(1 - s)",
        lambda s: s * np.log(s) + 3 * s * (1 - s),
        lambda s: s * math.log(s) + 3 * s * (1 - s),
    ],
)
def test_potential_is_differentiated_however_it_is_given(potential):
    model = ch.Model(0.3, 2, potential)
    np.testing.assert_allclose(model.potential_slope(S), np.log(S) + 4 - 6 * S, atol=1e-9)
    np.testing.assert_allclose(model.potential_curvature(S), 1 / S - 6, atol=1e-6)


def test_table_is_constant_beyond_its_ends_and_integrates():
    law = TableLaw.through(S, 3 * S**2)
    np.testing.assert_allclose(law([-5, 0.45, 7]), [0.03, 3 * 0.45**2, 2.43])
    np.testing.assert_allclose(law.integral(0.5)([0.5, 0.8]), [0, 0.8**3 - 0.125], atol=1e-14)


@pytest.mark.parametrize("gamma", [0, -1, math.nan, math.inf, "1", True])
def test_gamma_must_be_a_positive_number(gamma):
    with pytest.raises(ch.InputError, match="gamma must be"):
        ch.Model(gamma, 1, "s^2")
