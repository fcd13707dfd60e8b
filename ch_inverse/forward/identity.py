"""What a resumed run must share with the run that wrote its checkpoint."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..grid import Array
from ..model import Model
from ..physics import registry
from ..physics.parameters import CurveParameter

ROUNDING = 1e-11  # The relative difference between two machines' values of one run.

_LAW_POINTS = np.sinh(np.linspace(-6, 6, 193)) / 4  # Far beyond a narrow initial range.
_DOMAIN, _INITIAL, _SEED = "domain", "initial field", "seed"


@dataclass(frozen=True)
class Identity:
    """All that decides the frames of a run, besides their times. Only rank 0 has `initial`."""

    model: Model
    geometry: Array
    initial: Array
    step: float | None
    tolerance: float | None
    seed: int

    def __str__(self) -> str:
        settings = {"step": self.step, "tolerance": self.tolerance, "seed": self.seed}
        lines = [f"{name} = {value}" for name, value in settings.items() if value is not None]
        return "\n".join([repr(self.model), *lines])

    def entries(self, around: Array | None = None) -> dict[str, Array]:
        """Return numbers or a text for each setting, by its name. What is absent has no entry.

        Laws are sampled around the values of the field `around`, by default the initial one.
        """
        s = _law_points(self.initial if around is None else around)
        entries = {
            parameter.name.replace("_", " "): (
                value(s) if isinstance(parameter, CurveParameter) else np.array([value])
            )
            for parameter, value in self.model.values.items()
        }
        for term in self.model.equation.further.without(*registry.OPTIONAL).terms:
            entries[term.name] = np.array(str(term))  # A user's formula, with its constants.
        if self.model.thermal_energy:
            entries[_SEED] = np.array(str(self.seed))  # Numbers are compared only up to rounding.
        entries |= {_DOMAIN: self.geometry, _INITIAL: self.initial}
        limits = {"step": self.step, "tolerance": self.tolerance}
        return entries | {name: np.array([value]) for name, value in limits.items() if value}

    def differences(self, stored: Mapping[str, Array]) -> dict[str, str]:
        """Return the settings that differ from `stored` entries, and how, if a sentence can say."""
        own = self.entries(around=stored.get(_INITIAL))  # Where the stored laws were sampled.
        changed = [name for name in {**own, **stored} if not same(own.get(name), stored.get(name))]
        # Fields on two domains cannot be compared, and a run without noise has no seed to compare.
        moot = {_INITIAL: _DOMAIN in changed, _SEED: _SEED not in own or _SEED not in stored}
        return {
            name: _contrast(name, stored.get(name), own.get(name))
            for name in changed
            if not moot.get(name)
        }


def same(left: Array | None, right: Array | None) -> bool:
    """Compare texts exactly, and numbers up to the rounding by which two machines may differ."""
    if left is None or right is None or left.shape != right.shape:
        return False
    if "U" in (left.dtype.kind, right.dtype.kind):
        return str(left) == str(right)
    sizes = np.abs(left[np.isfinite(left)])
    slack = ROUNDING / 10 * np.median(sizes) if sizes.size else 0
    return np.allclose(left, right, rtol=ROUNDING, atol=slack, equal_nan=True)


def _law_points(field: Array) -> Array:
    known = field[np.isfinite(field)]
    middle, reach = (known.mean(), abs(known).max() or 1.0) if len(known) else (0.0, 1.0)
    return middle + reach * _LAW_POINTS


def _contrast(name: str, before: Array | None, now: Array | None) -> str:
    if before is None or now is None:
        return f"Only {'this run' if before is None else 'the checkpoint'} has the {name}."
    if before.size == now.size == 1:
        return f"The {name} was {before.item()}, and is now {now.item()}."
    return ""
