"""A reaction, against exact solutions and an independent solver."""

import numpy as np
import pytest
from forward_models import (
    LENGTHS,
    LINEAR,
    MESHES,
    MODEL,
    WAVES,
    decay,
    orders,
    run,
    spectral,
    varied,
)

import ch_inverse as ch
from ch_inverse.functions.laws import TableLaw

LINE = ch.Domain(2, 4)
REACTION = "20*(0.5 - s - s^2)"
S = np.linspace(-1, 1, 9)


def test_a_model_shows_and_differentiates_its_reaction():
    assert repr(ch.Model(2, 1, "s")) == "Model(gamma=2.0, mobility=1, potential=s)"
    model = ch.Model(2, 1, "s", "sin(s)", thermal_energy=1)
    assert repr(model).endswith("potential=s, reaction=sin(s), thermal_energy=1.0)")
    np.testing.assert_allclose(model.reaction_slope(S), np.cos(S))
    with pytest.raises(ch.InputError, match="The reaction must be a formula"):
        ch.Model(2, 1, "s", False)


def test_steps_are_of_second_order():
    model, domain = varied(MODEL, reaction=REACTION), ch.Domain(2, 64)
    x = domain.axes[0].coordinates[::4]
    exact = spectral(model, 0.1 + 0.1 * np.cos(np.pi * x), 2, 0.08)
    runs = [
        ch.simulate(model, domain, "0.1 + 0.1*cos(pi*x)", end=0.08, step=0.08 / count, save_at=[])
        for count in (16, 32, 64)
    ]
    errors = [abs(series.frame(-1)[::4] - exact).max() for series in runs]
    np.testing.assert_allclose(orders(errors), 2, atol=0.1)


@pytest.mark.parametrize(
    ("mobility", "reaction", "start", "exact"),
    [
        (1e-9, "1 - s^2", 0, np.tanh),
        ("s*(1 - s)", "9*s*(1 - s)", 1e-3, lambda t: 1 / (1 + 999 * np.exp(-9 * t))),
    ],
)
def test_adaptive_steps_follow_a_uniform_field(mobility, reaction, start, exact):
    model = ch.Model(0.02, mobility, "s^2", reaction)
    series, steps = run(model, LINE, start, end=6, save_every=0.75)
    assert abs(series.phi - exact(series.times)[:, None]).max() < 3e-4
    assert len(steps) < 400
    assert steps[-1].mass == pytest.approx(2 * exact(6), rel=1e-4)
    assert steps[-1].energy > steps[0].energy


@pytest.mark.parallel
@pytest.mark.parametrize(
    "domain",
    [
        ch.Domain(LENGTHS, [8, 3, 3], "no-flux"),
        ch.Domain(LENGTHS[:2], [8, 4], mask="1 - y"),
        ch.Domain.from_gmsh(MESHES / "periodic_rectangle.msh"),
    ],
    ids=["box", "mask", "mesh"],
)
def test_a_linear_reaction_adds_to_the_decay_of_a_wave(domain):
    model = varied(LINEAR, reaction="10*(0.3 - s)")
    series, steps = run(model, domain, "0.3 + 0.1*cos(pi*x)", end=0.04, step=0.005, save_at=[])
    exact = (series.frame(0) - 0.3) * decay(np.pi, 0.04) * np.exp(-0.4)
    assert np.nanmax(abs(series.frame(-1) - 0.3 - exact)) < 2e-4
    assert steps[-1].mass == pytest.approx(steps[0].mass, rel=1e-4)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("reaction", "keywords"),
    [
        (lambda s: 20 * (0.5 - s - s**2), {"assembly": "tensor"}),
        (TableLaw.through(S, 20 * (0.5 - S - S**2)), {"solver": "lu"}),
    ],
)
def test_every_kind_of_law_and_solver_gives_the_same(reaction, keywords):
    problem, settings = (ch.Domain(2, 8), WAVES[1]), {"end": 0.004, "step": 1e-3}
    expected = ch.simulate(varied(MODEL, reaction=REACTION), *problem, **settings)
    series, steps = run(varied(MODEL, reaction=reaction), *problem, **settings, **keywords)
    np.testing.assert_allclose(series.phi, expected.phi, atol=1e-7)
    assert steps[-1].newton_iterations <= 2


def test_a_stiff_reaction_costs_no_iterations_and_balances_the_mass():
    model = varied(LINEAR, reaction="1e4*(0.1 - s)")
    _, steps = run(model, ch.Domain(200, 40), ch.Noise(0.3, 0.1), end=1, step=0.1)
    assert max(step.linear_iterations for step in steps) <= 2
    excess, sizes = np.array([(step.mass - 20, step.size) for step in steps]).T
    factors = (1 - 5e3 * sizes[1:]) / (1 + 5e3 * sizes[1:])
    np.testing.assert_allclose(excess[1:], excess[:-1] * factors, atol=1e-11)


@pytest.mark.parallel
def test_a_reaction_that_is_undefined_or_explodes_gets_a_message():
    with pytest.raises(ch.InputError, match="The reaction is undefined on a part"):
        ch.simulate(varied(LINEAR, reaction="log(s)"), LINE, WAVES[1], end=1)
    with pytest.raises(ch.SolverError, match=r"past t = 0\.9.*reaction keeps φ bounded"):
        ch.simulate(varied(LINEAR, reaction="s^2"), LINE, 1, end=2, tolerance=1e-2)
