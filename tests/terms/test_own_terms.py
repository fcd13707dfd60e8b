"""Users' own terms are fitted, reported, exported and simulated.

The movies come from a Fourier solver that takes each term as Python code, and not as a formula.
"""

import json
import tomllib
from dataclasses import dataclass
from functools import cache

import numpy as np
import pytest
from movies import assert_accurate, fit, line

import ch_inverse as ch
from benchmarks.codes import Run, fourier
from benchmarks.materials import MATERIALS, altered, noisy
from ch_inverse.cli.app import run


@dataclass(frozen=True)
class Case:
    """The `keywords` that fit a term, the `truths` of its constants, and its `code`."""

    material: str
    shape: tuple[int, ...]
    keywords: dict
    truths: dict
    code: dict


CASES = {
    "active": Case(
        "alloy",
        (36, 32),
        {"add_potential": "lam*(dx(s)^2 + dy(s)^2)"},
        {"lam": 4e-16},
        {"add_potential": lambda o: 4e-16 * (o.dx(o.s) ** 2 + o.dy(o.s) ** 2)},
    ),
    "relaxation": Case(
        "alloy", (96,), {"add_rate": "-L*mu"}, {"L": 5e-11}, {"add_rate": lambda o: -5e-11 * o.mu}
    ),
    "decay": Case(
        "glass", (128,), {"add_rate": "-s/tau"}, {"tau": 12}, {"add_rate": lambda o: -o.s / 12}
    ),
    "nonlinear": Case(
        "glass",
        (96,),
        {"add_rate": "k*(exp(-a*s) - 1)"},
        {"k": 0.075, "a": 0.7},
        {"add_rate": lambda o: 0.075 * (np.exp(-0.7 * o.s) - 1)},
    ),
    "both": Case(
        "glass",
        (96,),
        {"add_potential": "c*dx(s)^2", "add_rate": "-v*dx(s)"},
        {"c": 0.1, "v": 0.3},
        {"add_potential": lambda o: 0.1 * o.dx(o.s) ** 2, "add_rate": lambda o: -0.3 * o.dx(o.s)},
    ),
}


@cache
def movie(name):
    case = CASES[name]
    return fourier(Run(MATERIALS[case.material], case.shape, 16, 31, 10), 100, **case.code)


@cache
def fitted(name, noise=0.0, **keywords):
    case = CASES[name]
    series = noisy(movie(name), noise * MATERIALS[case.material].gap, seed=0)
    return fit(series, case.material, **case.keywords, **keywords)


def assert_found(name, result, limit):
    case = CASES[name]
    assert result.verdict.grade == "good" and result.reaction is None
    assert result.constants.keys() == case.truths.keys()
    for key, truth in case.truths.items():
        constant = result.constants[key]
        assert constant.value == pytest.approx(truth, rel=limit)
        assert constant.lower < truth < constant.upper
        assert constant.standard_error < 2 * limit * truth
    assert_accurate(result, movie(name), limit, case.material)


@pytest.mark.parametrize("name", CASES)
def test_the_weak_method_finds_the_constants_with_b_and_f(name):
    limit = {"active": 0.01, "relaxation": 0.004}.get(name, 0.002)
    assert_found(name, fitted(name, method="weak"), limit)


@pytest.mark.parallel
def test_dolfinx_assembles_the_same_fit():
    result = fitted("both", method="weak", assembly="ufl")
    assert result.settings["assembly"] == ["ufl"]
    assert_found("both", result, 0.002)


def test_the_refined_method_finds_them_under_noise():
    result = fitted("active", 0.01)
    assert result.method == "refined"
    assert_found("active", result, 0.02)


def test_a_rate_that_looks_like_a_fading_lamp_at_first_leaves_no_correction_behind():
    result = fitted("decay", 0.01)
    assert not result.camera.runs[0].faults
    assert_found("decay", result, 0.05)


def test_a_term_that_carries_the_pattern_is_not_taken_for_a_drift_of_the_stage():
    clean = fourier(
        Run(MATERIALS["glass"], (64,), 16, 16, 10), 100, add_rate=lambda o: -2 * o.dx(o.s)
    )
    result = fit(noisy(clean.take(range(8, 16)), 0.01, seed=0), "glass", add_rate="-v*dx(s)")
    assert result.constants["v"].value == pytest.approx(2, rel=0.005)
    assert not result.camera.runs[0].faults
    jumps = np.random.default_rng(0).integers(-6, 7, len(clean))
    shaken = altered(clean, np.array(list(map(np.roll, clean.phi, jumps))))
    with pytest.raises(ch.InputError, match="cannot be told from that of the stage"):
        fit(shaken, "glass", add_rate="-v*dx(s)")


def assert_follows(model, name):
    clean = movie(name)
    start, end = clean.take([15]), clean.frame(25)
    simulated = ch.simulate(model, ch.Domain.like(clean), start, end=clean.times[25]).frame(-1)
    assert np.std(simulated - end) < 0.02 * np.std(end - clean.frame(15))
    assert simulated.mean() == pytest.approx(end.mean(), abs=0.002 * np.std(end))


@pytest.mark.parametrize("name", ["both", "relaxation"])
def test_the_fitted_model_can_be_simulated(name):
    assert_follows(fitted(name, method="weak").model, name)


def test_the_command_reports_and_exports_the_terms(tmp_path):
    case, folder = CASES["both"], tmp_path / "fit"
    movie("both").save(tmp_path / "movie.npz")
    flags = [x for key, text in case.keywords.items() for x in (f"--{key.replace('_', '-')}", text)]
    arguments = [str(tmp_path / "movie.npz"), "-o", str(folder), "--gamma", "0.4", *flags]
    assert run(["identify", *arguments, "--method", "weak"]) == 0
    document = json.loads((folder / "result.json").read_text("utf-8"))
    speed = document["constants"]["v"]["value"]
    assert speed == pytest.approx(0.3, rel=0.002)
    assert "-v*dx(s)" in (folder / "report.html").read_text("utf-8")
    assert str(ch.load_fit(folder).model.add_rate) == f"{-speed:.15g}*dx(s)"
    exported = tomllib.loads((folder / "formulas.txt").read_text("utf-8"))
    assert_follows(ch.Model(**exported["model"]), "both")


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"add_potential": "a*s^3"}, "a has the same effect as one of F,"),
        ({"add_rate": "D*lap(s)"}, "D has the same effect as one of F,"),
        ({"add_potential": "a*lap(s)"}, "a has the same effect as one of b and F"),
        ({"add_rate": "a*s + c*2*s"}, "a has the same effect as one of c"),
        ({"add_potential": "a + c*dx(s)^2"}, "a has no effect"),
        ({"add_potential": "a*mu"}, "cannot depend on μ itself"),
        ({"add_rate": "-k*phi"}, "Write s"),
        ({"add_rate": "k*t"}, "cannot depend on the time"),
        ({"add_rate": "v*dy(s)"}, "uses the axis y, and there is only x"),
        ({"add_rate": "k*log(s - 45)"}, "undefined on a part of the data's range"),
        ({"add_rate": "-k*s", "method": "paper"}, "has no added rate"),
        ({"add_potential": "a*dx(s)^2", "equilibrium": True}, "has no added potential"),
        ({"add_rate": "-k*s", "phases": (20, 70)}, "--grey-range"),
    ],
)
def test_a_term_that_cannot_be_fitted_is_refused(keywords, words):
    with pytest.raises(ch.InputError, match=words):
        fit(line(), **keywords)
