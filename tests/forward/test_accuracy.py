"""The solver against exact solutions, an independent solver, and the equation's invariances."""

import math

import numpy as np
import pytest
from forward_models import (
    LENGTHS,
    LINEAR,
    MODEL,
    WAVES,
    assert_keeps_mass_and_loses_energy,
    decay,
    orders,
    run,
    spectral,
)

import ch_inverse as ch
from ch_inverse.functions.laws import TableLaw

LINE = ch.Domain(2.0, 24)
SKEW = "0.1 + 0.3*sin(pi*x) + 0.1*cos(2*pi*x)"


@pytest.fixture(scope="module")
def truth():
    x = np.arange(96) / 48
    return spectral(MODEL, 0.1 + 0.3 * np.sin(np.pi * x) + 0.1 * np.cos(2 * np.pi * x), 2.0, 0.01)


def final(model=MODEL, domain=LINE, initial=SKEW, end=0.01, **keywords):
    return ch.simulate(model, domain, initial, end=end, save_at=[], **keywords).frame(-1)


def rms(values):
    return np.sqrt(np.mean(values**2))


def test_third_order_in_space(truth):
    frames = [final(domain=ch.Domain(2.0, n, samples=96), step=1e-4) for n in (10, 20, 40)]
    errors = [rms(frame - truth) for frame in frames]
    assert orders(errors) == pytest.approx(3, abs=0.35)
    assert errors[-1] < 5e-5


def test_second_order_in_time(truth):
    domain = ch.Domain(2.0, 192, samples=96)
    errors = [rms(final(domain=domain, step=0.01 / n) - truth) for n in (20, 40, 80)]
    assert orders(errors) == pytest.approx(2, abs=0.15)


@pytest.mark.parallel
@pytest.mark.parametrize(
    "boundary", [["periodic", "no-flux"], ["no-flux", "periodic", "no-flux"], ["periodic"] * 3]
)
def test_a_mode_decays_at_its_rate_with_third_order_errors(boundary):
    length = LENGTHS[: len(boundary)]
    waves = [
        np.pi / side * (1 + (kind == "periodic"))
        for side, kind in zip(length, boundary, strict=True)
    ]

    def mode(*point):
        shifts = [0.4 * (kind == "periodic") for kind in boundary]
        return math.prod(
            np.cos(k * x + shift) for k, x, shift in zip(waves, point, shifts, strict=True)
        )

    errors = []
    for cells in (5, 10):
        domain = ch.Domain(length, cells, boundary, samples=23, centering="cell")
        exact = mode(*np.ix_(*(axis.coordinates for axis in domain.axes)))
        frame = final(LINEAR, domain, mode, end=0.004, step=1e-4)
        errors.append(rms(frame - exact * decay(np.linalg.norm(waves), 0.004)))
    assert orders(errors) == pytest.approx(3, abs=0.3)


def test_the_error_follows_the_tolerance(truth):
    domain = ch.Domain(2.0, 192, samples=96)
    errors = [rms(final(domain=domain, tolerance=value) - truth) for value in (1e-4, 1e-7)]
    assert errors[0] < 2e-4
    assert 30 < errors[0] / errors[1] < 300  # A local error of τ³ leaves a global one of τ².


@pytest.mark.parallel
@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize(
    "keywords", [{"step": 0.02}, {"tolerance": 1e-2}], ids=["long", "adaptive"]
)
def test_mass_is_kept_and_energy_never_rises(dimension, keywords):
    domain = ch.Domain(LENGTHS[:dimension], [12, 8, 4][:dimension])
    series, steps = run(MODEL, domain, ch.Noise(0.1, 0.4, 3), end=0.2, save_every=0.1, **keywords)
    assert_keeps_mass_and_loses_energy(steps)
    weights = series.phi  # Simpson's rule integrates quadratic elements exactly.
    for axis in domain.axes:
        weights = np.tensordot(weights, np.resize([2 / 3, 4 / 3], axis.size) * axis.spacing, (1, 0))
    np.testing.assert_allclose(weights, steps[0].mass, rtol=1e-12)


def test_the_energy_is_that_of_the_field():
    _, steps = run(LINEAR, ch.Domain([2, 1.5], [80, 3]), "0.3*sin(pi*x)", end=1e-6, step=1e-6)
    assert steps[0].energy == pytest.approx(3 * 0.09 / 2 * (0.01 * np.pi**2 + 0.35), rel=1e-6)


@pytest.mark.parametrize("keywords", [{"step": 5e-4}, {}], ids=["fixed", "adaptive"])
def test_the_scaling_lemma(keywords):
    scaled = ch.Model(
        0.02 / 37, "37*(0.7 + 0.4*s + 0.5*s^2)", "(0.6*(s^2 - 0.8)^2 + 0.1*s^3)/37 + 2.5*s"
    )
    np.testing.assert_allclose(final(scaled, **keywords), final(**keywords), atol=1e-6)


@pytest.mark.parametrize("assembly", ["auto", "ufl"])
def test_units_do_not_matter(assembly):
    # x in units of 1e-9, t of 1e4, energy densities of 1e7, and φ = 300 + 50 s.
    s = "((s - 300)/50)"
    mobility = f"2500e-29 * (0.7 + 0.4*{s} + 0.5*{s}^2)"
    model = ch.Model(0.02e-11 / 2500, mobility, f"1e7*(0.6*({s}^2 - 0.8)^2 + 0.1*{s}^3)")
    initial = f"300 + 50*({SKEW.replace('x', '1e9*x')})"
    frame = final(model, ch.Domain(2e-9, 24), initial, end=100, assembly=assembly)
    np.testing.assert_allclose((frame - 300) / 50, final(), atol=1e-6)


def test_formulas_functions_and_tables_agree():
    s = np.linspace(-1.5, 1.5, 301)
    curvature = TableLaw.through(s, MODEL.potential_curvature(s))
    models = [
        ch.Model(0.02, lambda s: MODEL.mobility(s), lambda s: MODEL.potential(s)),
        ch.Model(0.02, TableLaw.through(s, MODEL.mobility(s)), curvature.integral(0).integral(0)),
        ch.Model(0.02, "exp(log(0.7 + 0.4*s + 0.5*s**2))", "sqrt(0.36*(s^2 - 0.8)^4) + 0.1*s^3"),
    ]
    expected = final(step=1e-3)
    for model in models:
        np.testing.assert_allclose(final(model, step=1e-3), expected, atol=1e-7)


def test_fixed_steps_damp_a_rough_field():
    """The scheme alone would flip the sign of the finest modes for ever."""
    noise = ch.Noise(0.1, 0.2, 5)
    fixed, resolved = final(initial=noise, step=5e-4), final(initial=noise, tolerance=1e-6)
    assert abs(fixed - resolved).max() < 3e-3


def test_a_smooth_field_gets_exactly_the_steps_asked_for():
    _, steps = run(MODEL, LINE, WAVES[1], end=0.002, step=1e-4, save_every=2e-4)
    np.testing.assert_allclose([step.size for step in steps[1:]], [1e-4] * 20)


@pytest.mark.parametrize("value", [0, 0.3])
def test_a_uniform_field_stays(value):
    np.testing.assert_allclose(final(initial=value, end=0.05), value, atol=1e-12)


def test_a_run_reaches_equilibrium_in_few_steps():
    model = ch.Model(0.005, 1.3, "0.5*(s^2 - 1)^2")
    domain = ch.Domain(2.0, 64, "no-flux")
    series, steps = run(model, domain, "-0.8*cos(pi*x/2)", end=1e4, save_at=[])
    profile = np.tanh((domain.axes[0].coordinates - 1) / math.sqrt(0.005))
    assert abs(series.frame(-1) - profile).max() < 1e-3
    assert steps[-1].energy == pytest.approx(4 / 3 * math.sqrt(0.005), rel=1e-4)
    assert len(steps) < 500
