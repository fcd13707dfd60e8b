"""The terms that make up the unknowns, and the step that compares their simulations with frames."""

from dataclasses import dataclass

import numpy as np
import pytest
from movies import line, plane, prepared

from benchmarks.materials import MATERIALS, altered
from ch_inverse.functions.laws import as_law
from ch_inverse.inverse.inference.given_laws import GivenLaws
from ch_inverse.inverse.inference.normal_equations import Quadratic
from ch_inverse.inverse.inference.posterior import Posterior
from ch_inverse.inverse.inference.unknowns import Unknowns
from ch_inverse.inverse.rows import CURVATURE, MOBILITY
from ch_inverse.inverse.simulation.observation_operator import ObservationOperator
from ch_inverse.inverse.simulation.simulator import Simulator
from ch_inverse.inverse.spectral.material import MaterialTable
from ch_inverse.parameter_block import FLAT_PRIOR, ParameterBlock

INTERVAL = (0.1, 0.9)
S = np.linspace(*INTERVAL, 17)
B, CURVE = (as_law(text, "law", constants=True) for text in ("a*exp(k*s)", "k^2/s - 3"))
SCALES = {"a": (2.0, 0.5), "k": (1.5, 0.2)}
SERIES = Unknowns.of_material(INTERVAL, (3.0, 40.0), {}).with_degree(5)
CASES = {
    "series": SERIES,
    "given b": Unknowns.of_material(INTERVAL, (3, 40), {MOBILITY: as_law("s", "b")}).with_degree(5),
    "formula": Unknowns(
        INTERVAL, [SERIES.blocks[1], GivenLaws(np.zeros(2), {MOBILITY: B}, SCALES)]
    ),
    "shared": Unknowns(INTERVAL, [GivenLaws(np.zeros(2), {MOBILITY: B, CURVATURE: CURVE}, SCALES)]),
}


@pytest.mark.parametrize("case", CASES)
def test_derivatives_pass_the_taylor_test(case):
    start, turn = np.random.default_rng(0).normal(size=(2, len(CASES[case].values)))
    unknowns = CASES[case].at(start)
    slope = np.tensordot(turn, unknowns.jacobian(S), 1)
    sizes = np.array([4e-4, 2e-4, 1e-4])
    remainders = [
        unknowns.moved(h * turn).curves(S) - unknowns.curves(S) - h * slope for h in sizes
    ]
    assert np.all(np.linalg.norm(remainders, axis=(1, 2)) < 100 * sizes**2 * np.linalg.norm(slope))


def test_values_reach_their_own_terms_one_draw_or_many_at_a_time():
    unknowns = CASES["formula"].at(np.array([0.5, 0, 1, 0, 0, 0, 2, -5]))
    x = (S - 0.5) / 0.4
    expected = [3 * np.exp(0.5 * S), 40 * (0.5 + 2 * x**2 - 1)]
    np.testing.assert_allclose(unknowns.curves(S), expected, atol=1e-12)
    draws = np.array([0 * unknowns.values, unknowns.values])
    np.testing.assert_allclose(unknowns.curves(S, draws)[1], expected, atol=1e-12)
    assert unknowns.constants(draws)["k"].ravel() == pytest.approx([1.5, 0.5])


def test_series_resemble_curves_keep_them_at_a_higher_degree_and_keep_b_positive():
    curves = np.array([2 + S, 30 * S**3 - 9])
    matched = SERIES.resembling(curves, S)
    np.testing.assert_allclose(matched.curves(S), curves, atol=1e-6)
    np.testing.assert_allclose(matched.with_degree(9).curves(S), matched.curves(S))
    assert SERIES.at(-3 * matched.values).curves(S)[MOBILITY].min() > 0


@dataclass(frozen=True)
class Offsets(ParameterBlock):
    """A kind of term that the package does not know, with a choice of two priors."""

    name = "offsets"
    prior_count = 2

    def curves(self, values, s):
        return {}

    def derivatives(self, s):
        return {}

    def deviations(self, alpha, prior):
        return np.full(len(self.values), (0.01, 3.0)[prior])


@pytest.mark.parametrize(("size", "prior"), [(0.0, 0), (3.0, 1)])
def test_a_new_kind_of_term_gets_its_own_prior_chosen_by_the_data(size, prior):
    unknowns = Unknowns(INTERVAL, [*CASES["shared"].blocks, Offsets(np.zeros(30))])
    generator = np.random.default_rng(0)
    seen = np.r_[1, 2, size * generator.normal(size=30)] + 0.1 * generator.normal(size=32)
    posterior = Posterior(unknowns, Quadratic(100 * np.eye(32), -100 * seen), None)
    assert posterior.choice[1] == (0, prior)
    variances = np.r_[FLAT_PRIOR, FLAT_PRIOR, [(0.01, 3.0)[prior]] * 30] ** 2
    np.testing.assert_allclose(posterior.best.mean, seen * variances / (variances + 0.01))


@pytest.mark.parametrize(
    ("curvature", "most"),
    [(lambda s: 1 / (1.3 * s) + 1 / (1 - s) - 4.5, 0.8), (lambda s: 30 * (s - 0.5) ** 2 - 1, 1.1)],
)
def test_poles_help_an_entropy_of_mixing_whose_ends_are_hardly_seen(curvature, most):
    unknowns = Unknowns.of_material(INTERVAL, (1.0, 1.0), {MOBILITY: as_law(1, "b")})
    unknowns, s = unknowns.with_degree(12), np.linspace(*INTERVAL, 41)
    design = unknowns.jacobian(s)[:, CURVATURE]
    deviation, generator = 0.03 * np.exp(25 * (s - 0.5) ** 2), np.random.default_rng(0)
    errors = []
    for _ in range(10):
        seen = curvature(s) + deviation * generator.normal(size=len(s))
        rows = np.vstack([design, -seen]) / deviation
        posterior = Posterior(unknowns, Quadratic.of_products(rows @ rows.T), None)
        means = [posterior.average(10, patterns)[0] for patterns in ([], unknowns.patterns())]
        errors.append([np.linalg.norm(x.curves(s)[CURVATURE] - curvature(s)) for x in means])
    plain, with_poles = np.mean(errors, axis=0)
    assert with_poles < most * plain


SERIES_OF = {
    "line": line,
    "walls": lambda: plane("no-flux"),
    "window": lambda: altered(plane(), plane().phi, boundary=["open", "periodic"]),
}


def observation_of(case):
    model, data = MATERIALS["alloy"].model, prepared(SERIES_OF[case]())
    material = MaterialTable.tabulate(
        (15, 75), model.gamma, lambda s: np.array([model.mobility(s), model.potential_curvature(s)])
    )
    simulator = Simulator(data, [10, 11, 13])
    basis = data.basis.up_to(1.3 * np.pi / data.basis.spacing, 1.5, beyond=True)
    frames = np.array([material.scaled(basis.adopt(data.recorded(n))) for n in simulator.frames])
    return data, ObservationOperator(simulator, basis, material, first_weight=3), frames


def test_the_range_of_phi_is_found_where_no_sample_has_much_weight():
    _, whole, frames = observation_of(next(iter(SERIES_OF)))
    faint = np.full(whole.basis.grid_shape, 0.25)
    operator = ObservationOperator(whole.simulator, whole.basis, whole.material, robust=faint)
    assert operator.reached(frames) == whole.reached(frames)


@pytest.mark.parametrize("case", SERIES_OF)
def test_the_observation_is_the_residual_s_derivative_and_has_its_transpose(case):
    _, observation, frames = observation_of(case)
    states, change, load = np.random.default_rng(0).normal(size=(3, *frames.shape))
    linear = observation.linearized({}, states)
    rise = observation.residual({}, states + change) - observation.residual({}, states)
    np.testing.assert_allclose(rise, linear.apply(change[None])[0], atol=1e-10)
    assert np.sum(rise * load) == pytest.approx(np.sum(change * linear.transpose(load[None])))
    assert not linear.apply(change[None] * (1 - observation.seen)).any()


@pytest.mark.parametrize("case", SERIES_OF)
def test_the_residual_is_the_weighted_difference_of_pictures(case):
    data, observation, frames = observation_of(case)
    picture, frame = observation.picture(frames[-1], 13), data.series.frame(13)
    inside = np.isfinite(picture)
    assert inside.all() == (case != "window") and inside.mean() > 0.3
    np.testing.assert_allclose(picture[inside], frame[inside], atol=0.02)
    still = observation.residual({}, np.array([frames[1]] * 3))
    changes = [(data.series.frame(11) - data.series.frame(n)) / 30 for n in (10, 11, 13)]
    expected = np.sqrt([np.mean(change**2) for change in changes]) * [3, 1, 1]
    sizes = np.linalg.norm(still.reshape(3, -1), axis=1)
    if case == "window":  # Only the interior of the later frames counts.
        assert 0.3 * expected[2] < sizes[2] < 0.8 * expected[2]
    else:
        np.testing.assert_allclose(sizes, expected, rtol=1e-3, atol=1e-15)
