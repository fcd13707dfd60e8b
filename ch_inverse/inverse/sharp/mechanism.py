"""Which mechanisms move the interfaces: all combinations are fitted, and tested on other frames."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np

from ...grid import Array
from ...parallel import divide
from ...results import Quantity
from ...results.quantities import Z_95
from ...results.sharp_interfaces import MECHANISMS
from ..fit_options import FitOptions
from ..interfaces.segmentation import Segmentation
from ..policy import Policy
from .equations import Equations, assemble
from .regression import LawFit, fit_law
from .windows import compared, middles

MIN_SETS = 3  # Five frames give three sets of equations, of which one can be held out.
# The motion hardly shows how well the interfaces themselves conduct. Unless that is known, the
# interval of K allows for this multiple of the phases' mobility.
UNKNOWN_PEAK = 3
PEAK_BIAS = 0.8  # K is too high by up to this × (peak − 1) × the interfaces' width over radius.
_DIFFUSIONS = ((), ("diffusion",), ("diffusion", "contrast"))
LAWS = [sum(x, ()) for x in product(_DIFFUSIONS, ((), ("flow",)), ((), ("relaxation",)))][1:]


@dataclass(frozen=True)
class Comparison:
    """The `best` law, and its best `rival`, which lacks the best one's main mechanism.

    Attributes:
        determined: Whether the motion clearly shows each term of the best law.
        last: The latest set of equations.
        ripening_droplets: For a law with relaxation, the mean number of droplets in a plane, if
            some grow as others shrink.
    """

    best: LawFit
    rival: LawFit
    determined: bool
    last: Equations
    ripening_droplets: float | None

    def quantities(self, peak: float | None) -> dict[str, Quantity]:
        """Return the best law's coefficients by name.

        `peak` is the mobility in the middle of an interface over that of the phases, if it is
        known.
        """
        bias = ((UNKNOWN_PEAK if peak is None else peak) - 1) * PEAK_BIAS * self.last.thickness
        return {
            name: _allowing_for(x, bias) if name.startswith("diffusion") else x
            for name, x in _coefficients(self.best).items()
        }


def compare_laws(segmentations: Sequence[Segmentation], options: FitOptions) -> Comparison | None:
    """Return the comparison, or None if the runs give too few equations. Collective."""

    def equations(item: tuple[int, int, int]) -> Equations | None:
        run, turn, middle = item
        found = compared(segmentations[run], middle, turn)
        return assemble(*found, run, options.blur) if found else None

    items = [(run, *x) for run, one in enumerate(segmentations) for x in enumerate(middles(one))]
    task = partial(options.progress, "Moving interfaces")
    sets = [one for one in divide(options.comm, equations, items, task) if one]
    return _chosen(sets, options.policy) if len(sets) >= MIN_SETS else None


def _chosen(sets: Sequence[Equations], policy: Policy) -> Comparison:
    """Compare the laws with and without an allowance for a flow from beyond the field of view."""
    flowing = _compared(sets, True, policy)
    if flowing.determined and "flow" in flowing.best.names:
        return flowing
    # That allowance costs much information, so it is kept only where it helps.
    still = _compared(sets, False, policy)
    helps = advantage(flowing.best, still.best, policy) > policy.further_mechanism_gain
    return flowing if helps else still


def _compared(sets: Sequence[Equations], flowing: bool, policy: Policy) -> Comparison:
    fits = [fit_law(sets, names, flowing) for names in LAWS]
    determined = [x for x in fits if _is_determined(x, policy.mechanism_z_score)]
    best = min(
        determined or [x for x in fits if len(x.names) == 1],
        key=lambda x: (
            (x.unexplained + _uncertainty(x, policy))
            * policy.further_mechanism_gain ** len(x.names)
        ),
    )
    main, best = main_mechanism(best), _widened(best, sets, flowing)
    rival = min(
        (x for x in fits if main not in x.names),
        key=lambda x: (any(y < 0 for y in _mechanisms(x, x.values).values()), x.unexplained),
    )
    significant = _mechanisms(best, best.values / best.errors)[main] > policy.mechanism_z_score
    return Comparison(
        best, rival, bool(determined and significant), sets[-1], _ripening_droplets(best, sets)
    )


def _ripening_droplets(law: LawFit, sets: Sequence[Equations]) -> float | None:
    """Return the mean number of droplets in a plane, if they relax and keep most of their area.

    They keep it if they shrink, on average, at under half of the speed Mκ. Each disc adds 2π to the
    total curvature, which thus counts them.
    """
    rate = _mechanisms(law, law.values).get("relaxation", 0)
    if not law.has_matrix or not rate > 0:
        return None
    kept = np.mean([1 + one.mean_speed / (rate * one.mean_curvature) for one in sets]) > 0.5
    return abs(float(np.mean([x.total_curvature for x in sets]))) / (2 * np.pi) if kept else None


def _mechanisms(law: LawFit, numbers: Array) -> dict[str, float]:
    """Return those of the `numbers`, one for each coefficient, that belong to a mechanism."""
    return {name: x for name, x in zip(law.names, numbers, strict=True) if name in MECHANISMS}


def _is_determined(law: LawFit, z_score: float) -> bool:
    """Whether each term is clearly there, and no mobility or rate is negative."""
    return (
        bool((np.abs(law.values) > z_score * law.errors).all())
        and min(_mechanisms(law, law.values).values()) > 0
        and all(x.upper and x.upper > 0 for x in _coefficients(law).values())
    )


def _widened(law: LawFit, sets: Sequence[Equations], flowing: bool) -> LawFit:
    """Add to the errors how far each term that was left out would move the coefficients.

    A shift counts in full once that term is a standard error above zero. One such term is diffusion
    along the interfaces, which a mobility that peaks within them gives. A weak flow is also sought
    without the allowance for a flow from outside, which can hide it.
    """
    covariance, refinements = law.covariance, ("contrast", "surface") * ("diffusion" in law.names)
    trials = [(name, flowing) for name in (*MECHANISMS, *refinements)]
    for name, weighting in dict.fromkeys([*trials, ("flow", False)]):
        if name not in law.names:
            wider = fit_law(sets, (*law.names, name), weighting)
            score = wider.values[-1] / wider.errors[-1]
            score = abs(score) if name == "contrast" else score
            shift = (wider.values[:-1] - law.values) * np.clip(score, 0, 1)
            covariance = covariance + np.outer(shift, shift)
    return replace(law, covariance=covariance)


def _uncertainty(law: LawFit, policy: Policy) -> float:
    """Return the uncertainty of the share of the motion that a law leaves unexplained."""
    return policy.unexplained_motion_floor + policy.noise_doubt * law.noise_share


def advantage(law: LawFit, other: LawFit, policy: Policy) -> float:
    """Return how many times as much of the motion another law misses, at the least.

    The other law's own noise is not held against it, since that only makes it harder to rule out.
    """
    margin = _uncertainty(law, policy)
    return (other.unexplained + margin) / (law.unexplained + margin)


def main_mechanism(law: LawFit) -> str:
    """Return the mechanism whose term is the largest."""
    sizes = _mechanisms(law, np.abs(law.values) * np.sqrt(law.strengths))
    return max(sizes, key=sizes.__getitem__)


def _coefficients(law: LawFit) -> dict[str, Quantity]:
    """Return the coefficients by name. A contrast of K is given as a K for each phase."""
    combinations = dict(zip(law.names, np.eye(len(law.names)), strict=True))
    if (contrast := combinations.pop("contrast", None)) is not None:
        dark = combinations["diffusion"] - law.bright_share * contrast
        combinations |= {"diffusion_dark": dark, "diffusion_bright": dark + contrast}
    return {
        name: Quantity.normal(float(x @ law.values), float(np.sqrt(x @ law.covariance @ x)))
        for name, x in combinations.items()
    }


def _allowing_for(quantity: Quantity, bias: float) -> Quantity:
    """Return a normal quantity that may also be too high by the share `bias`, or too low if < 0."""
    value, half = quantity.value, Z_95 * (quantity.standard_error or 0)
    below, above = np.hypot(half, value * np.clip([bias, -bias], 0, 1)).tolist()
    return Quantity(value, (below + above) / 2 / Z_95, value - below, value + above)
