"""What holds for any formula: its value, its derivatives, its text, and a bound on its cost."""

import math
import pickle
import random
import time

import mpmath
import numpy as np
import pytest

import ch_inverse as ch
from ch_inverse.functions.laws import as_law

S = np.array([0.23, 0.51, 0.87])
# Each keeps positive arguments positive, so that a whole formula is defined.
FORMS = (
    *(
        "# + #",
        "#*#",
        "#/(#)",
        "(#)^2",
        "(#)^-3",
        "(#)^1.5",
        "(#)^sin(#)",
        "2^-(#)",
        "(# - #)^2 + 1",
    ),
    *(
        "exp(-(#))",
        "log(1 + #)",
        "sqrt(#)",
        "2 + cos(#)",
        "tan(tanh(#))",
        "atan(#)",
        "log10(2 + #)",
    ),
    *("cosh(sin(#))", "sinh(1/(1 + #))", "atanh(1/(2 + #))", "abs(-(#))", "min(#, #)", "max(#, #)"),
    *("#*sign(#)", "sqrt(#*#)^3", "(1 + s)*(2 + s)*(3 - s)*sin(s)*exp(s)*cos(s)*s*(#)"),
)


def random_formula(rng, depth=3):
    if not depth:
        return rng.choice(["s", "s", "3", "0.25", "1.5e-1", "pi"])
    first, *pieces = rng.choice(FORMS).split("#")
    return first + "".join(random_formula(rng, rng.randrange(depth)) + piece for piece in pieces)


def by_python(text):
    """Return the function that Python makes of text which this file has made itself."""
    names = vars(mpmath) | {"abs": abs, "min": min, "max": max}
    code = compile(text.replace("^", "**"), "formula", "eval")
    return lambda s: eval(code, names, {"s": mpmath.mpf(s)})


@pytest.mark.parametrize("seed", range(4))
def test_values_derivatives_and_text_of_random_formulas(seed):
    rng = random.Random(seed)
    for text in (random_formula(rng) for _ in range(20)):
        law, exact = as_law(text, "potential"), by_python(text)
        np.testing.assert_allclose(as_law(str(law), "potential")(S), law(S), 1e-11, err_msg=text)
        for order in range(3):
            expected = [float(mpmath.diff(exact, s, order)) for s in S]
            np.testing.assert_allclose(law(S), expected, 1e-8, 1e-8, err_msg=f"{text}, {order}")
            law = law.derivative()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(4))
def test_a_cut_is_refused_or_means_what_is_left(seed):
    rng, accepted = random.Random(seed), 0
    text = " - ".join(random_formula(rng, 2) for _ in range(5))
    for cut in (part for k in range(len(text)) for part in (text[:k], text[k:])):
        try:
            values = as_law(cut, "mobility")(S)
        except ch.InputError:
            continue
        accepted += 1
        expected = [float(by_python(cut.strip())(s)) for s in S]
        np.testing.assert_allclose(values, expected, 1e-10, 1e-12, err_msg=cut)
    assert 10 <= accepted < len(text)


def nested(form, count):
    text = "s"
    for number in range(count):
        text = form.replace("#", text).replace("K", str(number + 2))
    return text


def sines(count):
    return "*".join(f"sin({k}*s)" for k in range(1, count + 1))


HARD = {
    "sines": sines(38),
    "tower": nested("s^(#)", 38),
    "tanh": nested("tanh(#)", 38),
    "max": nested("max(#, s^K)", 38),
    "abs": nested("abs(sqrt(#) - K)", 12),
    "fraction": nested("s/(K + #)", 19),
    "horner": nested("1/K + (s - 0.5)*(#)", 19),
    "horner_from_the_left": nested("(#)*s + K", 44),
    "polynomial": " + ".join(f"{k + 0.5}*s^{k}" for k in range(101)),
    "power_in_abs": "abs((log(s) + s + 1)^100)",
    "power_in_exp": "exp(-99999999*log(30*s))",
}


@pytest.mark.parametrize("name", HARD)
def test_a_large_formula_is_soon_a_model(name):
    start = time.process_time()
    model = ch.Model(1, HARD[name], HARD[name])
    assert time.process_time() - start < 3
    with mpmath.workdps(30):
        expected = float(mpmath.diff(by_python(HARD[name]), S[1], 2))
    assert model.potential_curvature(S[1]) == pytest.approx(expected, rel=1e-8, abs=1e-30)
    assert repr(model).startswith("Model(gamma=1.0, mobility=")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("*".join(f"(s+{k})" for k in range(500)), "too intricate"),
        (nested("(#)*s + K", 150), "nested over"),
        ("(s/99999999/99999999)^100", "too large"),
        ("exp(1000)*s", "too large"),
        ("(-8)^(1/3)", "not a finite real"),
    ],
    ids=lambda value: value[:20],
)
def test_a_formula_beyond_the_limits_is_refused(text, cause):
    with pytest.raises(ch.InputError, match=cause):
        ch.Model(1, 1, text)


def test_constants_are_differentiated_and_bound():
    law = pickle.loads(pickle.dumps(as_law("exp(a)*(2*s)^n", "mobility", constants=True)))
    values = {"a": 0.5, "n": 2.0}
    exact = math.exp(0.5) * 4 * S**2
    np.testing.assert_allclose(law.derivative("n").evaluate(S, values), exact * np.log(2 * S))
    assert str(law.bound(values)) == "6.59488508280051*s**2"
