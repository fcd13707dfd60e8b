"""One routine holds the generated tangent and adjoint of every term, on every kind of grid.

A term that is added to the registry is tested here without further ado.
"""

import numpy as np
import pytest

from ch_inverse.grid import Axis
from ch_inverse.physics import registry
from ch_inverse.physics.added import AddedPotential, AddedRate
from ch_inverse.physics.equation import Equation
from ch_inverse.physics.parameters import CurveParameter
from ch_inverse.physics.term import Fields
from ch_inverse.spaces import graph
from ch_inverse.spaces.arrays import ArraySpace
from ch_inverse.spaces.graph import Change, Components, Node, Program, constant
from ch_inverse.spaces.stencils import Collocation, Differences

TERMS = [
    *registry.PLAIN,
    registry.THERMAL_NOISE,
    *registry.OPTIONAL,
    AddedPotential.parse("a*dx(s)^2 + b*lap(s*lap(s)) + s*sin(c*x)", constants=True),
    AddedRate.parse("a*dx(s^2*dx(mu)) - exp(b*s)*mu + lap(dx(s)) + c", constants=True),
]
GRIDS = {
    "line": [Axis(15, 9.0, "periodic")],
    "walls": [Axis(9, 7.0, "no-flux", "cell"), Axis(11, 8.0, "periodic")],
    "volume": [Axis(5, 4.0, "periodic"), *[Axis(6, 5.0, "no-flux", "cell")] * 2],
}


def outputs_of(term, stencil, generator):
    """Return the inputs with a value for each, and the modes of all that the term adds.

    The inputs are the modes of φ and of μ, and the parameters. A curve is p · exp(φ/2).
    """
    axes = stencil.basis.axes
    noise = constant(Components(stencil.random_flux(generator)))
    places = np.ix_(*(np.arange(axis.size) * axis.spacing for axis in axes))
    space, shape = ArraySpace(stencil, {}, lambda: places, noise), stencil.basis.shape
    point = {Node(): generator.normal(size=shape) / np.sqrt(np.prod(shape)) for _ in range(2)}
    fields = Fields(*map(space.of_modes, point))
    for parameter in Equation().adding(term).parameters:
        point[node := Node()] = generator.uniform(0.5, 1, [1] * len(axes))
        space.values[parameter] = space.uniform(node)
        if isinstance(parameter, CurveParameter):
            law = AddedPotential.parse("exp(s/2)").potential(fields.phi, space)
            space.values[parameter] *= law
    flux = term.flux(fields, space)
    parts = (
        term.potential(fields.phi, space),
        term.rate(fields, space),
        flux and space.divergence(flux),
    )
    return point, [space.field(part).whole_modes for part in parts if part is not None]


@pytest.mark.parametrize("kind", [Collocation, Differences], ids=lambda kind: kind.name)
@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("term", TERMS, ids=lambda term: term.name)
def test_the_tangent_passes_the_taylor_test_and_the_adjoint_is_its_transpose(term, grid, kind):
    generator = np.random.default_rng(0)
    point, outputs = outputs_of(term, kind.on(GRIDS[grid]), generator)
    pushes = {node: generator.normal(size=x.shape) / np.sqrt(x.size) for node, x in point.items()}
    inputs, values = list(point), list(point.values())

    def evaluate(size):
        return np.array(Program(inputs, outputs)(*(point[x] + size * pushes[x] for x in inputs)))

    def tangent(*varied):
        seeds = {node: Change(range(1), constant(pushes[node][None])) for node in varied}
        changes = graph.tangents(outputs, seeds)
        found = [Program(inputs, [x.node])(*values)[0][0] if x else 0 for x in changes]
        return np.array([x + 0 * y for x, y in zip(found, evaluate(0), strict=True)])

    slope = tangent(*inputs)
    assert slope.any()
    remainders = [np.linalg.norm(evaluate(x) - evaluate(0) - x * slope) for x in (2e-3, 1e-3)]
    assert remainders[0] / remainders[1] == pytest.approx(4, rel=0.02)

    loads = generator.normal(size=slope.shape)
    loaded = [(output, constant(load)) for output, load in zip(outputs, loads, strict=True)]
    for field in inputs[:2]:
        adjoint = graph.adjoint(field, loaded)
        pull = Program(inputs, [adjoint])(*values)[0] if adjoint else 0
        assert np.sum(pull * pushes[field]) == pytest.approx(
            np.sum(loads * tangent(field)), rel=1e-10
        )
