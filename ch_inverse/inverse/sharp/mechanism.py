"""Which mechanisms move the interfaces: all combinations are fitted, and tested on other frames."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np

from ...parallel import divide
from ...results import Quantity
from ..fit_options import FitOptions
from ..interfaces.segmentation import Segmentation
from ..policy import Policy
from .equations import Equations, assemble
from .regression import LawFit, fit_law
from .windows import compared, middles

MIN_SETS = 3  # Five frames give three sets of equations, of which one can be held out.
# A phase counts in the mean K if its column has this share of the squares. The inside of round
# droplets does not.
MIN_CARRIED_SHARE = 0.05
_DIFFUSIONS = ((), ("diffusion",), ("diffusion_dark", "diffusion_bright"))
LAWS = [sum(x, ()) for x in product(_DIFFUSIONS, ((), ("flow",)), ((), ("relaxation",)))][1:]


@dataclass(frozen=True)
class Comparison:
    """The `best` law, and its best `rival`, which lacks the best one's main mechanism.

    Attributes:
        determined: Whether all coefficients of the best law are clearly positive.
        last: The latest set of equations.
    """

    best: LawFit
    rival: LawFit
    determined: bool
    last: Equations


def compare_laws(segmentations: Sequence[Segmentation], options: FitOptions) -> Comparison | None:
    """Return the comparison, or None if the runs give too few equations. Collective."""

    def equations(item: tuple[int, int, int]) -> Equations | None:
        run, turn, middle = item
        found = compared(segmentations[run], middle, turn)
        return assemble(*found, run, options.blur) if found else None

    items = [(run, *x) for run, one in enumerate(segmentations) for x in enumerate(middles(one))]
    task = partial(options.progress, "Moving interfaces")
    sets = [one for one in divide(options.comm, equations, items, task) if one]
    if len(sets) < MIN_SETS:
        return None
    # Allowing for unseen forces costs much information, so it is kept only where it helps.
    found = _compared(sets, True, options.policy)
    if found.determined and "flow" in found.best.names:
        return found
    still = _compared(sets, False, options.policy)
    return min(still, found, key=lambda x: misfit(x.best, options.policy))


def _compared(sets: Sequence[Equations], flowing: bool, policy: Policy) -> Comparison:
    fits = [fit_law(sets, names, flowing) for names in LAWS]
    determined = [x for x in fits if (x.values > policy.mechanism_z_score * x.errors).all()]
    best = min(
        determined or [x for x in fits if len(x.names) == 1],
        key=lambda x: misfit(x, policy) * policy.further_mechanism_gain ** len(x.names),
    )
    main = main_mechanism(best)
    others = [x for x in fits if not any(name.startswith(main) for name in x.names)]
    rival = min(others, key=lambda x: (bool((x.values < 0).any()), x.unexplained))
    return Comparison(_widened(best, sets, flowing), rival, bool(determined), sets[-1])


def _widened(law: LawFit, sets: Sequence[Equations], flowing: bool) -> LawFit:
    """Add to the errors how far each term that was left out would move the coefficients.

    A shift counts in full once that term is a standard error above zero. One such term is diffusion
    along the interfaces, which a mobility that peaks within them gives.
    """
    diffuses, covariance = law.names[0].startswith("diffusion"), law.covariance
    for name in ("surface" if diffuses else "diffusion", "flow", "relaxation"):
        if name not in law.names:
            wider = fit_law(sets, (*law.names, name), flowing)
            shift = (wider.values[:-1] - law.values) * np.clip(
                wider.values[-1] / wider.errors[-1], 0, 1
            )
            covariance = covariance + np.outer(shift, shift)
    return replace(law, covariance=covariance)


def misfit(law: LawFit, policy: Policy) -> float:
    """Return the unexplained share, with a floor below which shares cannot be told apart."""
    return law.unexplained + policy.unexplained_motion_floor + policy.noise_doubt * law.noise_share


def main_mechanism(law: LawFit) -> str:
    """Return the mechanism whose term is the largest."""
    sizes: dict[str, float] = {}
    for name, size in zip(law.names, np.abs(law.values) * np.sqrt(law.strengths), strict=True):
        kind = name.partition("_")[0]
        sizes[kind] = sizes.get(kind, 0) + size
    return max(sizes, key=sizes.__getitem__)


def coefficients(law: LawFit) -> dict[str, Quantity]:
    """Return the coefficients by name. Two of diffusion also give their mean."""
    combinations = dict(zip(law.names, np.eye(len(law.names)), strict=True))
    if "diffusion_dark" in law.names:
        shares = law.strengths * [name.startswith("diffusion") for name in law.names]
        carries = shares > MIN_CARRIED_SHARE * shares.sum()
        combinations["diffusion"] = carries / carries.sum()
    return {
        name: Quantity.normal(float(x @ law.values), float(np.sqrt(x @ law.covariance @ x)))
        for name, x in combinations.items()
    }
