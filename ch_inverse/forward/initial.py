"""Initial fields. Each is evaluated at all nodes at once, so no partition can change it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from ..domain import Domain
from ..errors import InputError
from ..functions.fields import evaluate_field
from ..grid import STORED_ROUNDING, Array, Axis, make_axes
from ..series import Series

_MARGIN = 16  # Samples beyond each edge, over which a spline forgets how its ends were closed.
_SMOOTHING_SWEEPS = 4  # Enough that the filling of a gap leaves no step for the spline to ring at.


@dataclass(frozen=True)
class Noise:
    """Independent values at the nodes, uniform within `mean` ± `amplitude`."""

    mean: float
    amplitude: float
    seed: int = 0

    def __post_init__(self) -> None:
        for name in ("mean", "amplitude"):
            value = getattr(self, name)
            if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
                raise InputError(f"The {name} of the noise must be a number, not {value!r}.")
        if self.amplitude < 0:
            raise InputError(f"The amplitude of the noise must be positive, not {self.amplitude}.")
        if not isinstance(self.seed, Integral) or self.seed < 0:
            raise InputError(f"The seed must be a whole number from 0 up, not {self.seed!r}.")


type Initial = str | Callable[..., ArrayLike] | Noise | Series | ArrayLike


def initial_values(initial: Initial, domain: Domain, nodes: Sequence[Array]) -> Array:
    """Return φ at the points whose x, y and z broadcast from `nodes`."""
    shape = np.broadcast_shapes(*(axis.shape for axis in nodes))
    if isinstance(initial, Noise):
        unit = np.random.default_rng(initial.seed).uniform(-1, 1, shape)
        return initial.mean + initial.amplitude * unit
    if isinstance(initial, str) or callable(initial):
        return evaluate_field(initial, nodes, "initial field")
    if isinstance(initial, Series):
        if len(initial.length) != len(domain.length) or not np.allclose(
            initial.length, domain.length, rtol=STORED_ROUNDING, atol=0
        ):
            raise InputError(
                f"The initial series has the length {initial.length} and the domain "
                f"{domain.length}. Make them equal, as Domain.like(series) does."
            )
        return _interpolate(initial.frame(-1), initial.axes, domain, nodes)

    values = _real_array(initial)
    if values.ndim == 0:
        return np.full(shape, values)
    if values.ndim != len(domain.length):
        raise InputError(
            f"The initial array has the shape {values.shape}, and the domain has "
            f"{len(domain.length)} axes. Give one frame, as phi[x, y, z]."
        )
    if values.shape == tuple(axis.size for axis in domain.axes):
        return _interpolate(values, domain.axes, domain, nodes)
    centering = "node" if values.shape == shape else "cell"
    axes = make_axes(values.shape, domain.length, domain.boundary, centering)
    return _interpolate(values, axes, domain, nodes)


def _real_array(given: object) -> Array:
    try:
        values = np.ma.asarray(given)
    except ValueError:
        values = np.ma.asarray(None)
    if values.dtype.kind not in "buif":
        raise InputError(
            "The initial field must be a formula, a function, an array of real numbers, a Series "
            f"or Noise, and this {type(given).__name__} is none of them."
        )
    return np.ma.filled(values.astype(float), np.nan)


def _interpolate(
    values: Array, axes: Sequence[Axis], domain: Domain, nodes: Sequence[Array]
) -> Array:
    """Evaluate the cubic spline through samples. Missing ones are filled from their neighbours."""
    from scipy import ndimage

    missing = ~np.isfinite(values)
    if missing.all():
        raise InputError("The initial frame has no finite value. Choose another.")
    if missing.any():
        spacing = [axis.spacing for axis in axes]
        nearest = ndimage.distance_transform_edt(missing, spacing, False, return_indices=True)
        values = values[tuple(nearest)]
        for _ in range(_SMOOTHING_SWEEPS):
            values[missing] = ndimage.uniform_filter(values, 3)[missing]
    origin = domain.mesh.origin if domain.mesh else np.zeros(len(axes))
    places = []
    for index, axis in enumerate(axes):
        if axis.boundary == "open" and domain.periodic[index]:
            axis = replace(axis, boundary="periodic")
        margins = [(_MARGIN * (other == index),) * 2 for other in range(len(axes))]
        if axis.periodic:
            values = np.pad(values, margins, "wrap")
        else:
            values = np.pad(values, margins, "reflect" if axis.on_walls else "symmetric")
        places.append((nodes[index] - origin[index] - axis.coordinates[0]) / axis.spacing + _MARGIN)
    return ndimage.map_coordinates(values, np.broadcast_arrays(*places), order=3, mode="mirror")
