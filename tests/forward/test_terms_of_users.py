"""Added potentials and rates, against exact solutions and an independent solver."""

from functools import cache

import fourier_solver
import numpy as np
import pytest
from forward_models import LENGTHS, LINEAR, MESHES, MODEL, WAVES, decay, orders, run, varied
from numpy import cos, pi, sin

import ch_inverse as ch
from ch_inverse.physics import registry
from ch_inverse.physics.parameters import Dimension, ScalarParameter
from ch_inverse.physics.term import Term

ASSEMBLIES = ["ufl", "tensor"]
END = 0.005
TORUS = ch.Domain(LENGTHS[:2], [16, 12])
QUARTER = ch.Domain([1, 0.75], [8, 6], "no-flux")  # The fields on the torus are mirrored there.
MASKED = ch.Domain(LENGTHS[:2], [8, 4], "no-flux", mask="1 - y")
MESH = ch.Domain.from_gmsh(MESHES / "periodic_rectangle.msh")

# The keyword, the formula, and the same term for the Fourier solver.
EVEN = [
    ("potential", "0.03*(dx(s)**2 + dy(s)**2)", lambda f: 0.03 * (f.dx(f.s) ** 2 + f.dy(f.s) ** 2)),
    ("potential", "-0.02*dx(dx(s))", lambda f: -0.02 * f.dx(f.dx(f.s))),
    ("potential", "-0.05*s**2*lap(s)", lambda f: -0.05 * f.s**2 * f.lap(f.s)),
    ("rate", "9*(1 - s) - 20*s**2", lambda f: 9 * (1 - f.s) - 20 * f.s**2),
    ("rate", "dx((1 + s)*dx(mu)) - 9*mu", lambda f: f.dx((1 + f.s) * f.dx(f.mu)) - 9 * f.mu),
]
ODD = [
    (
        "potential",
        "0.02*dx(dy(s)) + 0.2*sin(pi*x)",
        lambda f: 0.02 * f.dx(f.dy(f.s)) + 0.2 * sin(pi * f.x),
    ),
    ("rate", "-5*dx(s) - dy(4*s**2)", lambda f: -5 * f.dx(f.s) - f.dy(4 * f.s**2)),
]
HIGH = [
    ("potential", "3e-4*lap(lap(s))", lambda f: 3e-4 * f.lap(f.lap(f.s))),
    ("rate", "0.1*dx(dx(dx(s)))", lambda f: 0.1 * f.dx(f.dx(f.dx(f.s)))),
    ("rate", "0.04*lap(s)**2", lambda f: 0.04 * f.lap(f.s) ** 2),
]


@cache
def reference(**term):
    grid = fourier_solver.Fields((32, 24), LENGTHS[:2])
    initial = 0.1 + 0.3 * cos(pi * grid.x) * cos(4 * pi * grid.y / 3) + 0.1 * cos(2 * pi * grid.x)
    return fourier_solver.solve(MODEL, initial, LENGTHS[:2], END, 60, **term)


def simulated(term, domain, **keywords):
    """Return a series whose error is under 2% of what the term changes."""
    kind, formula, function = term
    model = varied(MODEL, **{f"add_{kind}": formula})
    series, steps = run(model, domain, WAVES[2], end=END, step=END / 8, save_at=[], **keywords)
    exact, window = reference(**{kind: function}), tuple(map(slice, series.shape))
    assert abs(series.frame(-1) - exact[window]).max() < 0.02 * abs(exact - reference()).max()
    assert steps[-1].newton_iterations <= 2 and steps[-1].linear_iterations <= 12
    return series


@pytest.mark.parametrize("assembly", ASSEMBLIES)
@pytest.mark.parametrize(
    ("term", "domain"),
    [*((term, QUARTER) for term in EVEN), *((term, TORUS) for term in ODD)],
    ids=[formula for _, formula, _ in EVEN + ODD],
)
def test_a_term_acts_as_in_a_fourier_solver(term, domain, assembly):
    assert not simulated(term, domain, assembly=assembly).notes


@pytest.mark.parallel
@pytest.mark.parametrize("term", HIGH, ids=[formula for _, formula, _ in HIGH])
def test_a_high_order_is_left_to_the_tensor_assembly_or_refused(term):
    (note,) = simulated(term, TORUS).notes
    assert note.startswith('This run used assembly = "tensor"')
    model = varied(MODEL, **{f"add_{term[0]}": term[1]})
    for domain, assembly in [(TORUS, "ufl"), (MASKED, "auto")]:
        with pytest.raises(ch.InputError, match=f"added {term[0]} .*: .*(order|inside a power)"):
            ch.simulate(model, domain, WAVES[2], end=END, assembly=assembly)


@pytest.mark.parallel
@pytest.mark.parametrize(
    "domain", [ch.Domain(LENGTHS, [8, 3, 3]), MASKED, MESH], ids=["box", "mask", "mesh"]
)
def test_linear_terms_add_to_the_decay_of_a_wave(domain):
    terms = {"add_potential": "-a*dx(dx(s))", "add_rate": "-L*(mu - 0.21) - k*(s - m)"}
    model = varied(LINEAR, **terms, constants={"a": 0.03, "L": 6, "k": 4, "m": 0.3})
    series = ch.simulate(model, domain, "0.3 + 0.1*cos(pi*x)", end=0.04, step=0.004, save_at=[])
    rate = 1.7 * 0.03 * pi**4 + 6 * (0.05 * pi**2 + 0.7) + 4
    exact = (series.frame(0) - 0.3) * decay(pi, 0.04) * np.exp(-0.04 * rate)
    assert np.nanmax(abs(series.frame(-1) - 0.3 - exact)) < 2e-4


@pytest.mark.parametrize("assembly", ASSEMBLIES)
def test_gravity_settles_to_its_profile_between_walls(assembly):
    model, domain = varied(LINEAR, add_potential="0.4*y"), ch.Domain([1, 1], [3, 12], "no-flux")
    series, steps = run(model, domain, 0.3, end=2, tolerance=1e-4, save_at=[], assembly=assembly)
    y, width = domain.axes[1].coordinates - 0.5, np.sqrt(0.02 / 0.7)
    exact = 0.3 - 0.4 / 0.7 * (y - width * np.sinh(y / width) / np.cosh(0.5 / width))
    assert abs(series.frame(-1) - exact).max() < 3e-5
    assert steps[-1].mass == pytest.approx(0.3, rel=1e-12)


@pytest.mark.parametrize("assembly", ASSEMBLIES)
def test_a_mixed_derivative_converges_between_walls(assembly):
    """The second summand cancels the first on the exact solution, which therefore stays."""
    field = "cos(pi*x)*cos(pi*y)"
    potential = f"0.02*(dx(dy(s)) - pi^2*sin(pi*x)*sin(pi*y)) - (0.04*pi^2 + 0.7)*{field}"
    model, errors = varied(LINEAR, add_potential=potential), []
    for cells in (6, 12):
        domain = ch.Domain([1, 1], cells, "no-flux")
        series = ch.simulate(
            model, domain, field, end=0.05, tolerance=0.1, save_at=[], assembly=assembly
        )
        errors.append(abs(series.frame(-1) - series.frame(0)).max())
    assert orders(errors) > 2.5 and errors[1] < 3e-4


@pytest.mark.parametrize("assembly", ASSEMBLIES)
def test_relaxation_alone_follows_the_allen_cahn_equation(assembly):
    model = ch.Model(0.02, 0, "0.35*s^2", add_rate="-5*mu")
    series = ch.simulate(model, ch.Domain(2, 16), "1 + cos(pi*x)", end=0.2, assembly=assembly)
    exact = np.exp(-0.7) * (1 + (series.frame(0) - 1) * np.exp(-0.02 * pi**2))
    assert abs(series.frame(-1) - exact).max() < 1e-4


@pytest.mark.parallel
def test_both_assemblies_draw_the_same_noise_beside_added_terms():
    model = varied(MODEL, add_potential="0.03*dx(s)^2", add_rate="-9*mu", thermal_energy=1e-4)
    problem, settings = (model, ch.Domain(2, 8), WAVES[1]), {"end": 1e-3, "step": 2e-4}
    ufl, tensor = (ch.simulate(*problem, **settings, assembly=name).phi for name in ASSEMBLIES)
    other = ch.simulate(*problem, **settings, seed=1).phi
    assert abs(ufl - tensor).max() < 1e-3 * abs(ufl - other).max()


class Drift(Term):
    """A flux along x, which only this file knows."""

    name = "drift"
    parameters = (ScalarParameter("speed", "v", Dimension(length=1, time=-1)),)

    def flux(self, fields, space):
        return space.value(self.parameters[0]) * fields.phi * space.direction(0)


@pytest.mark.parametrize("assembly", ASSEMBLIES)
def test_a_newly_registered_term_is_simulated(assembly, monkeypatch):
    monkeypatch.setattr(registry, "OPTIONAL", [*registry.OPTIONAL, Drift()])
    model, domain = varied(LINEAR, speed=9), ch.Domain(2, 16)
    series = ch.simulate(model, domain, "cos(pi*x)", end=0.04, step=1e-3, assembly=assembly)
    exact = decay(pi, 0.04) * cos(pi * (domain.axes[0].coordinates - 0.36))
    assert abs(series.frame(-1) - exact).max() < 3e-4


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"add_rate": "dz(s)"}, "uses the axis z"),
        ({"add_potential": "log(s)*y"}, r"added potential \[.*\) is undefined on a part"),
        ({"add_rate": "-k*s"}, "no value for k"),
        ({"add_rate": "-k*s", "constants": {"k": 1, "K": 2}}, "K is in no added term"),
        ({"add_rate": "-k*s", "constants": {"k": "1"}}, "constant k must be a finite number"),
    ],
)
def test_a_term_that_cannot_be_simulated_gets_a_message(terms, message):
    with pytest.raises(ch.InputError, match=message):
        ch.simulate(varied(MODEL, **terms), QUARTER, WAVES[2], end=END)
