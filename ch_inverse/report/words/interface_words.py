"""The law of the interfaces' motion, and the droplets, in words."""

from collections.abc import Iterator

from ...results import Droplets, FitData, Kinetics
from ..dimensions import unit_from, with_unit
from . import Row, number, quantity_row

# The name of each quantity, and what gives its unit.
_QUANTITIES = {
    "diffusion": ("Diffusion K = bσ/Δφ²", "interface_diffusion"),
    "diffusion_dark": ("K in the dark phase", "interface_diffusion"),
    "diffusion_bright": ("K in the bright phase", "interface_diffusion"),
    "flow": ("Flow σ/η", "speed"),
    "relaxation": ("Relaxation M = γL", "interdiffusion"),
}


def law_rows(fit: FitData) -> Iterator[Row]:
    if not (law := fit.sharp_interface):
        return
    for key, (name, kind) in _QUANTITIES.items():
        if quantity := law.quantities.get(key):
            yield quantity_row(name, quantity, unit=unit_from(fit.units, kind))
    energy = f"for σ = {number(law.interface_energy)}"
    if law.mobility:
        gap = number(abs(law.phases[1] - law.phases[0]))
        yield quantity_row("Mobility b", law.mobility, f"{energy} and Δφ = {gap}")
    if law.viscosity:
        yield quantity_row("Viscosity η", law.viscosity, energy)


def droplet_rows(kinetics: Kinetics) -> Iterator[Row]:
    if kinetics.droplets and (rate := kinetics.droplets.ripening_rate):
        unit = unit_from(kinetics.units, "interface_diffusion")
        yield quantity_row("Rate of ⟨R⟩³", rate, unit=unit)


def droplet_facts(kinetics: Kinetics) -> Iterator[tuple[str, str]]:
    """Yield a name and a phrase for the count, the radius, the losses and the wandering."""
    droplets = kinetics.droplets
    if not droplets or not len(droplets.measured):
        return
    length, time = (unit or "" for unit in kinetics.units)
    ends = sorted({*map(int, droplets.measured[[0, -1]])})
    moments = " to ".join(number(kinetics.times[n], 6) for n in ends)
    counts = " to ".join(number(droplets.count[n], 9) for n in ends)
    yield "Droplets", f"{counts}, of the {droplets.phase} phase, for t = {with_unit(moments, time)}"
    radii = with_unit(" to ".join(number(droplets.mean_radius[n], 3) for n in ends), length)
    last = droplets.radii(ends[-1])
    spread = f"; the last radii scatter by {last.std() / last.mean():.0%}" * (len(last) > 1)
    yield "Mean radius", radii + spread
    yield "Share of the field", " to ".join(f"{droplets.fraction[n]:.1%}" for n in ends)
    if len(ends) > 1:
        yield "Losses", _losses(droplets)
    if len(droplets.lags):
        steps = (
            f"{with_unit(number(droplets.wander[n], 2), length)} in a time of "
            f"{with_unit(number(float(f'{droplets.lags[n]:.3g}'), 6), time)}"
            for n in sorted({0, len(droplets.lags) - 1})
        )
        yield "Wandering", ", and ".join(steps) + " (root mean square)"


def _losses(droplets: Droplets) -> str:
    if not (lost := droplets.dissolved + droplets.merged):
        return "none"
    shares = (f"{n} ({n / lost:.0%})" for n in (droplets.dissolved, droplets.merged))
    return "{} by shrinking, and {} by merging".format(*shares)


def findings(fit: FitData) -> Iterator[tuple[str, str]]:
    """Yield a name and a text for the law of motion, and for the droplets of each run."""
    if (law := fit.sharp_interface) and law.mechanism:
        yield "Mechanism", law.mechanism
    yield from ((row.name, row.text) for row in law_rows(fit))
    for run, kinetics in enumerate(fit.kinetics, start=1):
        suffix = f", run {run}" * (len(fit.kinetics) > 1)
        rows = ((row.name, row.text) for row in droplet_rows(kinetics))
        yield from ((name + suffix, text) for name, text in (*droplet_facts(kinetics), *rows))
