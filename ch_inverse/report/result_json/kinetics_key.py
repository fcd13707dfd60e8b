"""An entry of the key `kinetics`, which holds the fields of `Kinetics` under their own names."""

from dataclasses import asdict
from typing import Any

import numpy as np

from ...grid import Interval
from ...results import CahnPlot, Kinetics, StructureFactor
from .entries import beside, one_to_three, optional, or_nan, read_quantity, read_units, rising
from .interface_keys import droplets_entry, read_droplets


def kinetics_entry(kinetics: Kinetics) -> dict[str, Any]:
    droplets = kinetics.droplets and droplets_entry(kinetics.droplets)
    return asdict(kinetics) | {"units": kinetics.units._asdict(), "droplets": droplets}


def read_kinetics(entry: dict[str, Any]) -> Kinetics:
    times = rising(entry["times"], "the time of the kinetics", 0)
    return Kinetics(
        times=times,
        domain_size=beside(times, entry["domain_size"], "domain_size"),
        growth_exponent=optional(read_quantity, entry["growth_exponent"]),
        growth_range=optional(_span, entry["growth_range"]),
        growth_line=optional(lambda x: beside(times, x, "growth_line"), entry["growth_line"]),
        structure_factor=optional(_structure_factor, entry["structure_factor"]),
        linear_stage=optional(_cahn_plot, entry["linear_stage"]),
        notes=tuple(map(str, entry["notes"])),
        name=str(entry["name"]),
        units=read_units(entry["units"]),
        droplets=optional(lambda x: read_droplets(times, x), entry.get("droplets")),
    )


def _span(entry: Any) -> Interval:
    first, last = map(float, entry)
    return first, last


def _structure_factor(entry: dict[str, Any]) -> StructureFactor:
    times, wavenumbers = (np.array(entry[key], float, ndmin=1) for key in ("times", "wavenumbers"))
    collapse = ("collapse", "collapse_by_chance", "collapse_from")
    return StructureFactor(
        times,
        wavenumbers,
        np.array(entry["power"], float).reshape(len(times), len(wavenumbers)),
        beside(times, entry["variance"], "variance"),
        beside(times, entry["domain_size"], "domain_size"),
        one_to_three(entry["dimension"], "the dimension"),
        *(optional(float, entry[key]) for key in collapse),
    )


def _cahn_plot(entry: dict[str, Any]) -> CahnPlot:
    squares = np.array(entry["squared_wavenumbers"], float, ndmin=1)
    return CahnPlot(
        _span(entry["time_range"]),
        or_nan(entry["mean"]),
        squares,
        beside(squares, entry["rates"], "rates"),
        beside(squares, entry["rate_errors"], "rate_errors"),
        read_quantity(entry["gamma_mobility"]),
        read_quantity(entry["interdiffusion"]),
    )
