"""Linear stability analysis: how fast small waves decay about the uniform states of a material.

The generated tangent is applied to a wave exp(ikx). Every derivative multiplies it by ik, so the
result is a polynomial in ik, whose real part is the rate of growth.
"""

from functools import lru_cache

import numpy as np

from ...grid import Array
from ...physics.bulk import POTENTIAL
from ...physics.interface import GAMMA
from ...physics.parameters import CurveParameter
from ...physics.term import Fields
from ...spaces import graph
from ...spaces.arrays import ArraySpace
from ...spaces.graph import Change, Node, Program
from ...spaces.waves import Waves
from ..rows import CURVATURE, TILT, Rows
from .material import TABLE_SIZE, MaterialTable

STATES = 33  # The values of φ, from one end of the range to the other, that are looked at.
POWERS = 17  # Of ik, from the zeroth: an added rate and an added potential may each have eight.
AXES = 3  # Waves along each are looked at, whatever the dimension of the data.
KEPT = 16  # Materials and equations. A fit asks about the same few again and again.


def fastest_decay(material: MaterialTable, squared_wavenumbers: Array | float) -> Array:
    """Return the fastest decay of a wave about any uniform state, for each wave number."""
    squares, polynomials = np.asarray(squared_wavenumbers), _decay_polynomials(material)
    powers = np.vander(squares.ravel(), polynomials.shape[1], increasing=True)
    return (polynomials @ powers.T).max(axis=0, initial=0).reshape(squares.shape)


@lru_cache(KEPT)
def _decay_polynomials(material: MaterialTable) -> Array:
    """Return [state and direction, power of k²]."""
    s = np.linspace(*material.interval, STATES)
    values = material.curves[:, :: TABLE_SIZE // (STATES - 1)].copy()
    slopes = np.gradient(values, s[1] - s[0], axis=1)
    slopes[CURVATURE] = values[CURVATURE]
    values[CURVATURE] = 0  # The bulk term sees f, whose own value no small wave feels.
    wave = np.zeros((AXES, POWERS, STATES))
    wave[:, 0] = 1
    with np.errstate(all="ignore"):
        (growth,) = _tangent(material.rows)(wave, s, *values, *slopes)
    decay = -np.nan_to_num(growth[:, ::2], posinf=0, neginf=0)
    decay[:, 1::2] *= -1
    decay = decay[:1] if (decay == decay[0]).all() else decay
    degree = np.flatnonzero(decay.any(axis=(0, 2))).max(initial=0)
    return decay[:, : degree + 1].swapaxes(1, 2).reshape(-1, degree + 1)


@lru_cache(KEPT)
def _tangent(rows: Rows) -> Program:
    """Return the response to a wave, given φ and then the value and the slope of each row."""
    wave, state = Node(), Node()
    values, slopes = ([Node() for _ in rows.parameters] for _ in range(2))
    space = ArraySpace(
        _PolynomialWaves(AXES, (STATES,)), {GAMMA: 1.0}, lambda: [np.zeros(1)] * AXES
    )
    for name, value, slope in zip(rows.parameters, values, slopes, strict=True):
        partials = ((state, slope),) if isinstance(name, CurveParameter) else ()
        space.values[name] = space.of_values(Node(np.asarray, (value,), partials))
    if TILT in rows.further:
        space.values[POTENTIAL] = space.value(POTENTIAL) + space.value(TILT)
    phi, equation = space.of_values(state), rows.equation
    fields = Fields(phi, equation.potential(phi, space))
    change, rate = -space.divergence(equation.flux(fields, space)), equation.rate(fields, space)
    total = change if rate is None else change + rate
    (response,) = graph.tangents([total.grid], {state: Change(range(AXES), wave)})
    assert response is not None
    return Program([wave, state, *values, *slopes], [response.node])


class _PolynomialWaves(Waves):
    """A uniform field is [state], and a wave on it is [its axis, power of ik, state]."""

    def derivative(self, values: Array, axis: int, odd: bool = False) -> Array:
        result = np.zeros_like(values)
        if values.ndim > 1:
            result[axis, 1:] = values[axis, :-1]
        return result
