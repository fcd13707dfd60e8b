"""Figures of the kinetics: domain size, structure factor and its collapse, and Cahn's plot."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from ...grid import Array
from ...results import CahnPlot, Kinetics, StructureFactor
from ..dimensions import at_time, labelled, unit_from
from ..words import quantity_row
from . import drawing
from .drawing import Panels, Sheet
from .planes import colours, value_range

SHOWN_POWER = 1e-4  # Of the highest peak. Below it lies little but what is left of the noise.
WIDEST_SCALED = 3 * 2 * np.pi  # k L, up to the third harmonic of the pattern.


def kinetics_panels(runs: Sequence[Kinetics]) -> Panels:
    panels: Panels = {}
    for run, kinetics in enumerate(runs[: drawing.MOST_RUNS], start=1):
        label, factor = f", run {run}" * (len(runs) > 1), kinetics.structure_factor
        if (kinetics.domain_size > 0).sum() > 1:
            panels[f"domain_size_{run}"] = partial(_domain_size, kinetics, label)
        if factor and (factor.power[:, factor.wavenumbers > 0] > 0).any():
            panels[f"structure_factor_{run}"] = partial(_structure_factor, kinetics, label, factor)
            if (factor.domain_size > 0).sum() > 1:
                panels[f"collapse_{run}"] = partial(_collapse, kinetics, label, factor)
        if kinetics.linear_stage:
            panels[f"cahn_plot_{run}"] = partial(_cahn_plot, kinetics, label, kinetics.linear_stage)
    return panels


def _label(name: str, kinetics: Kinetics, kind: str) -> str:
    return drawing.legible(labelled(name, unit_from(kinetics.units, kind)))


def _domain_size(kinetics: Kinetics, label: str, on: Sheet) -> None:
    """A power law is drawn on logarithmic axes, where it is straight."""
    axes = drawing.panel(on, f"Domain size{label}", drawing.time_label(kinetics.units))
    exponent, line = kinetics.growth_exponent, kinetics.growth_line
    shown = (kinetics.domain_size > 0) & ((kinetics.times > 0) | (exponent is None))
    times, sizes = kinetics.times[shown], kinetics.domain_size[shown]
    axes.plot(times, sizes, "o", color=drawing.BLUE, ms=3.5, mew=0, label="frames")
    if exponent and line is not None and shown.any():
        row = quantity_row("", exponent)
        law = f"L ∝ tⁿ, n = {row.value}" + f" ± {row.error}" * bool(row.error)
        axes.plot(times, line[shown], color=drawing.ORANGE, lw=1.2, label=law)
        drawing.logarithmic(axes, "x", times.min(), times.max())
        drawing.logarithmic(axes, "y", *value_range(sizes, line[shown]))
    axes.set_ylabel(_label("L", kinetics, "length"))
    drawing.add_legend(on)


def _structure_factor(kinetics: Kinetics, label: str, factor: StructureFactor, on: Sheet) -> None:
    x_label = labelled("wave number k", unit_from(kinetics.units, "wavenumber"))
    axes = drawing.panel(on, f"Structure factor{label}", x_label)
    k, power = factor.wavenumbers[factor.wavenumbers > 0], factor.power[:, factor.wavenumbers > 0]
    top = np.nanmax(power)
    least = max(SHOWN_POWER * top, power[power > 0].min())
    _frames(axes, kinetics, factor.times, [k] * len(power), np.where(power > 0, power, np.nan))
    drawing.logarithmic(axes, "x", k[0], k[(power >= least).any(axis=0)][-1])
    drawing.logarithmic(axes, "y", least, top)
    axes.set_ylabel(_label("S", kinetics, ("length", "area", "volume")[factor.dimension - 1]))
    drawing.add_legend(on)


def _collapse(kinetics: Kinetics, label: str, factor: StructureFactor, on: Sheet) -> None:
    axes = drawing.panel(on, f"Scaling collapse{label}", "k L")
    with np.errstate(all="ignore"):
        x, y = factor.scaled()
    _frames(axes, kinetics, factor.times, x, np.where(x <= WIDEST_SCALED, y, np.nan))
    if factor.collapse_from is not None and (early := factor.times < factor.collapse_from).any():
        for index in range(early.sum()):
            axes.lines[index].set(linestyle=":", label=None)
        axes.plot([], [], ":", color=drawing.INK, lw=1.1, label="earlier: not compared")
    axes.set(
        xlim=(0, WIDEST_SCALED), ylabel=f"S / (variance × L{('', '²', '³')[factor.dimension - 1]})"
    )
    drawing.add_legend(on)


def _frames(
    axes: Axes, kinetics: Kinetics, times: Array, x: Sequence[Array] | Array, y: Array
) -> None:
    """Draw a curve for each time, from dark to light. The first, middle and last get a label."""
    shades = colours()(np.linspace(0, 0.85, len(times)))
    for index, (time, shade) in enumerate(zip(times, shades, strict=True)):
        named = index in (0, len(times) // 2, len(times) - 1)
        label = drawing.legible(at_time(time, kinetics.units, 3)) if named else None
        axes.plot(x[index], y[index], color=shade, lw=1.1, label=label)


def _cahn_plot(kinetics: Kinetics, label: str, early: CahnPlot, on: Sheet) -> None:
    x_label = labelled("k²", unit_from(kinetics.units, "squared_wavenumber"))
    axes = drawing.panel(on, f"Cahn's plot of the early stage{label}", x_label)
    squares, (first, last) = early.squared_wavenumbers, early.time_range
    smooth, waves = np.linspace(0, squares.max()), f"waves, t = {first:.3g} to {last:.3g}"
    axes.axhline(0, color=drawing.GREY, linewidth=0.8, zorder=1)
    axes.vlines(squares, *(early.rates + [[-1], [1]] * early.rate_errors), color=drawing.BLUE, lw=1)
    axes.plot(squares, early.rates, "o", color=drawing.BLUE, ms=3.5, mew=0, label=waves)
    law = "−b f\N{THIN SPACE}′ k² − γb k⁴"
    axes.plot(smooth, early.fitted(smooth), color=drawing.ORANGE, lw=1.2, label=law)
    axes.set_ylabel(_label("growth rate", kinetics, "rate"))
    drawing.add_legend(on)
