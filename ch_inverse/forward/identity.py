"""What a resumed run must share with the run that wrote its checkpoint."""

import numpy as np

from ..grid import Array
from ..model import Model
from ..physics import registry
from ..physics.parameters import CurveParameter

_LAW_POINTS = np.sinh(np.linspace(-6, 6, 193)) / 4  # Far beyond a narrow initial range.


def model_identity(model: Model, initial: Array, seed: int) -> dict[str, Array]:
    """Return numbers that tell a model from another, by the name of their source.

    Laws are sampled around the values of the `initial` field. An absent term has no numbers.
    """
    known = initial[np.isfinite(initial)]
    middle, reach = (known.mean(), abs(known).max() or 1.0) if len(known) else (0.0, 1.0)
    s = middle + reach * _LAW_POINTS
    identity = dict.fromkeys(registry.optional_parameters(), np.empty(0))
    for parameter, value in model.values.items():
        is_curve = isinstance(parameter, CurveParameter)
        identity[parameter.name] = value(s) if is_curve else np.array([value])
    identity.pop("thermal_energy", None)
    return identity | {
        "added potential": _characters(str(model.add_potential or "")),
        "added rate": _characters(str(model.add_rate or "")),
        "thermal energy": np.array([model.thermal_energy]),
        # By its digits, since numbers are compared only up to rounding.
        "seed": np.array(list(str(seed) if model.thermal_energy else ""), dtype=float),
    }


def _characters(text: str) -> Array:
    return np.array(list(text.encode()), dtype=float)
