"""What users' formulas evaluate to, against closed forms; and which are refused."""

import numpy as np
import pytest

import ch_inverse as ch
from ch_inverse.functions.amplitudes import Amplitudes
from ch_inverse.functions.trees import evaluate
from ch_inverse.grid import Axis
from ch_inverse.inverse.rows import Rows
from ch_inverse.inverse.spectral.dispersion import fastest_decay
from ch_inverse.inverse.spectral.material import MaterialTable
from ch_inverse.physics.added import AddedPotential, AddedRate
from ch_inverse.physics.equation import Equation
from ch_inverse.physics.parameters import CHEMICAL_POTENTIAL, RATE, UnitSystem
from ch_inverse.physics.term import Fields
from ch_inverse.spaces.arrays import ArraySpace
from ch_inverse.spaces.graph import Program, constant
from ch_inverse.spaces.stencils import Collocation, Differences

cos, sin = np.cos, np.sin

# For φ = cos x cos 2y and μ = cos y, on a box that has walls at x = 0 and x = π.
CLOSED_FORMS = {
    "dx(s)": lambda x, y: -sin(x) * cos(2 * y),
    "dx(dx(s))": lambda x, y: -cos(x) * cos(2 * y),
    "lap(dx(s))": lambda x, y: 5 * sin(x) * cos(2 * y),
    "dx(dy(s))": lambda x, y: 2 * sin(x) * sin(2 * y),
    "lap(lap(s))/5": lambda x, y: 5 * cos(x) * cos(2 * y),
    "dx(s*dx(s))": lambda x, y: -cos(2 * x) * cos(2 * y) ** 2,
    "dx(dx(s)^2)": lambda x, y: sin(2 * x) * cos(2 * y) ** 2,
    "x*dy(mu + 3) + y": lambda x, y: -x * sin(y) + y,
    "dy(2*(s + mu)) + dx(7)": lambda x, y: -4 * cos(x) * sin(2 * y) - 2 * sin(y),
}


def rate_of(term, kind=Collocation, size=24, units=UnitSystem()):  # noqa: B008
    """Return x, y and the term's rate for those fields. It is evaluated in other `units`."""
    x, y = np.ix_((np.arange(size) + 0.5) * np.pi / size, np.arange(2 * size + 1) / (2 * size + 1))
    y = 2 * np.pi * y
    across = Axis(size, np.pi / units.length, "no-flux", "cell")
    stencil = kind.on([across, Axis(y.size, 2 * np.pi / units.length, "periodic")])
    space = ArraySpace(stencil, {}, lambda: [x / units.length, y / units.length])
    phi, mu = cos(x) * cos(2 * y) / units.phi, (cos(y) + 0 * x) / units.unit(CHEMICAL_POTENTIAL)
    fields = Fields(space.of_values(constant(phi)), space.of_values(constant(mu)))
    rate = term.in_units(units).rate(fields, space)
    return x, y, Program([], [rate.grid])()[0] * units.unit(RATE)


@pytest.mark.parametrize("text", CLOSED_FORMS)
def test_modes_give_the_closed_form_in_any_units(text):
    for units in (UnitSystem(), UnitSystem(gamma=3e-4, length=0.02, time=700, phi=5)):
        x, y, found = rate_of(AddedRate.parse(text), units=units)
        assert found == pytest.approx(CLOSED_FORMS[text](x, y), abs=1e-7)


@pytest.mark.parametrize("text", CLOSED_FORMS)
def test_differences_approach_it_at_second_order_up_to_the_walls(text):
    grids = (rate_of(AddedRate.parse(text), Differences, size) for size in (24, 48))
    coarse, fine = (np.abs(found - CLOSED_FORMS[text](x, y)).max() for x, y, found in grids)
    assert coarse / fine == pytest.approx(4, rel=0.06)


@pytest.mark.parametrize(
    ("text", "amplitudes"),
    [
        ("(m - s)/tau", {"m/tau", "1/tau"}),
        ("k*dx(a*s^2 - s) + c*sin(q*x)", {"a*k", "k", "c", "q"}),
        ("k*(s - a)*(s - b)", None),
        ("k^2*s", None),
        ("a*s + sin(a*s)/b + c*b*mu", {"a", "1/b", "b*c"}),
    ],
)
def test_constants_are_recovered_from_the_amplitudes_that_are_fitted(text, amplitudes):
    term = AddedRate.parse(text, constants=True)
    found = Amplitudes.of(term.expression, multiplied_out=True)
    assert (found.inverse() and found.formulas.keys()) == amplitudes
    if amplitudes:
        constants = {one.name: 0.7 + n for n, one in enumerate(term.parameters)}
        values = {name: float(evaluate(x, constants)) for name, x in found.formulas.items()}
        back = {name: float(evaluate(x, values)) for name, x in found.inverse().items()}
        assert back == pytest.approx(constants)
        rewritten = AddedRate(found.expression).bound(values)
        assert rate_of(rewritten)[2] == pytest.approx(rate_of(term.bound(constants))[2], abs=1e-9)


def test_small_waves_decay_as_linear_theory_says():
    added = AddedPotential.parse("0.1*lap(lap(s))"), AddedRate.parse("-3*s - 0.5*mu + 9*dx(s)")
    rows = Rows(Equation().adding(*added))
    table = MaterialTable.tabulate((-1, 1), 2, lambda s: np.array([0 * s + 4, 3 * s**2 - 1]), rows)
    squares = np.array([0, 0.5, 6])
    stiffness = 2 + 2 * squares + 0.1 * squares**2  # f′ + γk² + 0.1 k⁴, where f′ is largest.
    assert fastest_decay(table, squares) == pytest.approx((4 * squares + 0.5) * stiffness + 3)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"add_potential": "2*mu"}, "cannot depend on μ itself"),
        ({"add_rate": "k*s"}, "has no value for k"),
        ({"add_rate": "dx(s, 2)"}, "dx takes 1 argument"),
        ({"add_rate": "grad(s)"}, "Unknown function 'grad'.*dx, dy"),
        ({"add_rate": "__import__('os').getcwd()"}, "only numbers, names"),
        ({"add_rate": "s.real"}, "only numbers, names"),
        ({"add_rate": "dx(lap(lap(s*lap(lap(s)))))"}, "derivatives of order 9"),
        ({"add_rate": np.sin}, "formula in quotes"),
        ({"mobility": "1 + dx(s)"}, "Unknown function 'dx'"),
        ({"add_rates": "s"}, "Did you mean 'add_rate'"),
    ],
)
def test_a_model_refuses_what_is_no_term(keywords, words):
    with pytest.raises(ch.InputError, match=words):
        ch.Model(**{"gamma": 1, "mobility": 1, "potential": "s^4"} | keywords)
