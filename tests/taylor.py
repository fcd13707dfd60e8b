"""The test that every variant of the propagator must pass."""

import numpy as np
import pytest


def assert_derivatives_hold(simulator, scheme, unknowns, gamma):
    """The tangent leaves a remainder of second order, and the adjoint is its transpose."""
    tables = unknowns.material(gamma)
    start, generator = simulator.start(scheme.basis, tables), np.random.default_rng(1)
    turn = generator.normal(size=len(unknowns.values)) / 5
    push = generator.normal(size=start.shape) / np.sqrt(start.size) / 5
    propagator = simulator.propagator(scheme, tables)
    frames = propagator.run(start, record=True)
    response = propagator.tangent(push[None])
    by_unknowns = propagator.tangent(
        np.zeros((len(turn), *start.shape)), unknowns.material_derivatives(gamma)
    )
    slope = response[0] + np.tensordot(turn, by_unknowns, 1)
    remainders = []
    for size in (0.08, 0.04, 0.02):
        moved = simulator.propagator(scheme, unknowns.moved(size * turn).material(gamma))
        remainders.append(np.linalg.norm(moved.run(start + size * push) - frames - size * slope))
    assert np.log2(np.divide(remainders[:-1], remainders[1:])).min() > 1.9
    loads = generator.normal(size=response.shape)
    assert np.sum(propagator.adjoint(loads) * push) == pytest.approx(np.sum(loads * response))
    return frames
