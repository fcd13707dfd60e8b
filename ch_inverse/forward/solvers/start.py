"""The checks that a model is sound on the initial field, and the field's shortest time scale."""

import numpy as np

from ...errors import InputError, listed
from ...grid import Array
from ...parallel import together
from .averages import Curve
from .equations.petrov_galerkin import StepEquations
from .equations.time_step import Kick, TimeStep
from .scheme import Field, Scheme

_OVERSHOOT = 0.05  # How far b may fall below zero, relative to its top, where elements overshoot.
_CURE = (
    "Keep the field inside the range of the model; near a jump, smooth it, since quadratic "
    "elements overshoot."
)


def initial_field(equations: StepEquations) -> tuple[Field, float]:
    """Return the initial field, and the decay time of its stiffest mode. Collective.

    Raises:
        InputError: If a law or a term is undefined on the field, or the mobility is not positive.
    """
    scheme = equations.scheme
    values = scheme.space.values(scheme.initial)
    curves = _named_curves(scheme)
    with np.errstate(all="ignore"):
        with together(scheme.space.comm):
            tables = [values, *(curve(values) for curve in curves.values())]
        (low, high), *extremes = _ranges(scheme, tables)
        where = f"the initial field, which spans {low:.6g} to {high:.6g} on the mesh"
        for name, ends in zip(curves, extremes, strict=True):
            if not np.isfinite(ends).all():
                raise InputError(f"The {name} is undefined on a part of {where}. {_CURE}")
        field = scheme.field(scheme.initial)
        (least, mobility), _, curvatures, *_ = extremes
        if max(mobility, field.further.mobility[-1]) <= 0 or least < -_OVERSHOOT * mobility:
            raise InputError(
                f"The mobility falls to {least:.3g} on {where}. "
                "It must be positive: change the mobility or the field."
            )
        top = scheme.space.top_eigenvalue
        response = scheme.dispersion.local_response(values, field.mu, top)
        stiffness, decay, drive = _ranges(scheme, list(map(np.abs, response)))[:, 1]
        stiffness += scheme.model.gamma * top + abs(curvatures).max()
        shortest = float(1 / ((mobility * top + drive) * stiffness + decay))
        if scheme.further.terms and not _can_start(equations, field, shortest):
            names = listed([f"{term.name} {term.written}" for term in scheme.further.terms])
            raise InputError(f"A term ({names}) is undefined on a part of {where}. {_CURE}")
    return field, shortest


def _named_curves(scheme: Scheme) -> dict[str, Curve]:
    curves = {
        "mobility": scheme.mobility,
        "potential": scheme.density,
        "potential's second derivative": scheme.curvature,
    }
    for parameter in scheme.further.curves:
        name, curve = parameter.title.lower(), scheme.curves[parameter]
        if name not in curves:
            curves |= {name: curve, f"{name}'s derivative": curve.slope}
    return curves


def _ranges(scheme: Scheme, tables: list[Array]) -> Array:
    """Return the least and the greatest value of each table, over all ranks."""
    ends = np.array(scheme.space.comm.allgather([(table.min(), table.max()) for table in tables]))
    return np.stack([ends.min((0, 2)), ends.max((0, 2))], axis=1)


def _can_start(equations: StepEquations, field: Field, size: float) -> bool:
    """Return whether the equations of a first step are finite where φ has not moved yet."""
    scheme = equations.scheme
    calm = Kick(np.zeros((scheme.space.dimension, len(field.values))), 0)
    equations.begin(TimeStep(scheme, field, size, calm))
    residual = equations.residual(np.zeros((2, len(field.phi))))
    return bool(np.isfinite(scheme.dot(residual, residual)))
