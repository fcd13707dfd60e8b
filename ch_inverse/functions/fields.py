"""Functions of position that users give as formulas or as Python functions."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..grid import Array
from . import formula, trees


def evaluate_field(
    field: str | Callable[..., ArrayLike], coordinates: Sequence[Array], what: str
) -> Array:
    """Return `field` at the points whose x, y and z broadcast from `coordinates`."""
    names = "xyz"[: len(coordinates)]
    points = np.broadcast_arrays(*coordinates)
    if isinstance(field, str):
        expression = formula.parse(field, list(names))
        values = trees.evaluate(expression, dict(zip(names, coordinates, strict=True)))
        return np.broadcast_to(values, points[0].shape).astype(float)
    cure = f"It must take the arrays {', '.join(names)} and return real numbers of their shape."
    try:
        with np.errstate(all="ignore"):
            values = np.asarray(field(*(axis.copy() for axis in points)))
    except (TypeError, ValueError, IndexError) as error:
        raise InputError(f"The function for the {what} failed ({error}). {cure}") from error
    if values.shape != points[0].shape or values.dtype.kind not in "buif":
        raise InputError(
            f"The function for the {what} returned {values.dtype} values of shape {values.shape}. "
            f"{cure}"
        )
    return values.astype(float)
