"""The unit of each result, from the names of the data's units.

φ counts as a pure number. The data hold no energy, so that comes from the unit in which γ was
given, written [γ]. Without γ the results are γb, f′/γ and so on, whose units are the same with [γ]
left out. If γ was identified, the unit in which kT was given takes its place. That is written
[energy], since "3 [kT]" would read as three times kT.
"""

from ..grid import Units
from ..physics import registry
from ..physics.equation import Equation
from ..physics.parameters import Dimension
from ..results import FitData

# The powers of the unit of γ, of length and of time, for what is no parameter of a term.
_POWERS = {
    "length": (0, 1, 0),
    "time": (0, 0, 1),
    "potential_curvature": (1, -2, 0),
    "interdiffusion": (0, 2, -1),
    "interface_energy": (1, -1, 0),
    "interface_width": (0, 1, 0),
    "interface_diffusion": (0, 3, -1),
    "speed": (0, 1, -1),
    "barrier": (1, -2, 0),
    "area": (0, 2, 0),
    "volume": (0, 3, 0),
    "wavenumber": (0, -1, 0),
    "squared_wavenumber": (0, -2, 0),
    "rate": (0, 0, -1),
}
_RAISED = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


def unit_of(fit: FitData, name: str) -> str:
    """Return a unit such as "µm²/s" or "µm²/[time]", or nothing if no part of it has a name."""
    energy, length, time, _, volume = _dimension(name)
    if not (energy or volume):
        return unit_from(fit.units, name)
    # On d axes, an energy has the unit of γ times a length to the power d − 2.
    converted = energy * bool(fit.identified_gamma)
    if not (fit.units.length or (time and fit.units.time)) or (
        volume != converted and not fit.cell_size
    ):
        return ""
    length += (volume - converted) * len(fit.cell_size or ()) + 2 * converted
    symbol = "[energy]" if fit.identified_gamma else "[γ]"
    return _product(fit.units, [length, time], (symbol, energy * fit.gamma_known))


def unit_from(units: Units, name: str) -> str:
    """Return the unit as it is without γ."""
    powers = list(_dimension(name)[1:3])
    named = [unit for unit, power in zip(units, powers, strict=True) if unit and power]
    if not named:
        return ""
    return named[0] if name in ("length", "time", "interface_width") else _product(units, powers)


def _dimension(name: str) -> Dimension:
    every = Equation().adding(registry.THERMAL_NOISE, *registry.OPTIONAL).parameters
    declared = {one.name: one.dimension for one in every}
    return declared.get(name) or Dimension(*_POWERS.get(name, ()))


def _raised(unit: str, power: int) -> str:
    return unit if power == 1 else unit + str(power).translate(_RAISED)


def _product(units: Units, powers: list[int], *others: tuple[str, int]) -> str:
    factors = [*others]
    for kind, unit, power in zip(units._fields, units, powers, strict=True):
        factors.append(
            (f"[{kind}]" if not unit else unit if unit.isalpha() else f"({unit})", power)
        )
    above = [_raised(text, power) for text, power in factors if power > 0]
    below = [_raised(text, -power) for text, power in factors if power < 0]
    if not below:
        return "·".join(above)
    divisor = f"({'·'.join(below)})" if len(below) > 1 else below[0]
    return f"{'·'.join(above) or 1}/{divisor}"


def with_unit(text: str, unit: str) -> str:
    """Return a number with its unit: "3 s"."""
    return f"{text} {unit}" if unit else text


def at_time(time: float, units: Units, digits: int = 5) -> str:
    return with_unit(f"t = {time:.{digits}g}", units.time or "")


def labelled(name: str, unit: str) -> str:
    """Return a name with its unit: "time in s"."""
    return f"{name} in {unit}" if unit else name


def units_in_words(fit: FitData) -> str:
    """Return the data's units and what the signs in brackets mean, or nothing if none is named."""
    if not any(fit.units):
        return ""
    length, time = (
        unit or f"the data's unnamed unit, [{kind}]" for kind, unit in fit.units._asdict().items()
    )
    gamma = " [γ] is the unit in which γ was given." * fit.gamma_known
    energy = " [energy] is the unit in which kT was given." if fit.identified_gamma else gamma
    return f"Lengths are in {length}, and times in {time}.{energy}"
