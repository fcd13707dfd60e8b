"""Figures of thin interfaces: their outlines, the test of their law of motion, and the droplets."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ...grid import Units
from ...results import Droplets, FitData, Kinetics, OutlinedFrame, SharpInterface
from ...results.droplets import FATES
from ..dimensions import at_time, labelled, unit_from
from ..words import quantity_row
from . import drawing
from .drawing import Panels, Sheet

RADIUS_BINS = np.linspace(0, 2.5, 16)  # In units of the mean radius.
POOLED_SHARE = 1 / 3  # Each distribution of radii pools this share of the frames.


def law_panels(fit: FitData) -> Panels:
    """Return the test of the law, and the outlines unless the droplets show them."""
    law = fit.sharp_interface
    panels: Panels = {}
    if law and len(law.observed):
        panels["motion"] = partial(_motion, law)
    if law and not any(run.droplets for run in fit.kinetics):
        panels["outlines_1"] = partial(_outlines, law.outlined, fit.units, "")
    return panels


def droplet_panels(runs: Sequence[Kinetics]) -> Panels:
    panels: Panels = {}
    for run, kinetics in enumerate(runs[: drawing.MOST_RUNS], start=1):
        label, droplets = f", run {run}" * (len(runs) > 1), kinetics.droplets
        if not droplets:
            continue
        panels[f"outlines_{run}"] = partial(_outlines, droplets.outlined, kinetics.units, label)
        drawn = {"radii": _radii} if len(droplets.measured) else {}
        if len(droplets.measured) > 1:
            drawn |= {"ripening": _ripening, "count": _count, "tracks": _tracks}
        panels |= {
            f"{x}_{run}": partial(draw, kinetics, droplets, label) for x, draw in drawn.items()
        }
    return panels


def _label(name: str, units: Units, kind: str = "length") -> str:
    return drawing.legible(labelled(name, unit_from(units, kind)))


def _motion(law: SharpInterface, on: Sheet) -> None:
    axes = drawing.panel(on, "Test of the law of motion", "motion predicted from other frames")
    reach = 1.05 * np.quantile(np.abs([law.observed, law.predicted]), 0.998) or 1
    axes.plot([-reach, reach], [-reach, reach], color=drawing.ORANGE, lw=1.2, label="a perfect law")
    axes.plot(
        law.predicted,
        law.observed,
        "o",
        color=drawing.BLUE,
        ms=2.5,
        mew=0,
        label="patches of interface",
    )
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), ylabel="observed motion")
    drawing.add_legend(on)


def _outlines(frame: OutlinedFrame, units: Units, label: str, on: Sheet) -> None:
    axes = drawing.panel(on, f"Outlines at {at_time(frame.time, units)}{label}", _label("x", units))
    axes.set_position((0.14, 0.13, 0.82, 0.76))
    extent = (0, frame.length[0], 0, frame.length[1])
    axes.imshow(frame.picture.T, "gray", vmin=-30, vmax=320, extent=extent, origin="lower")
    axes.plot(*frame.lines.T, color="#ff7a1a", lw=0.6)
    axes.set(xlim=extent[:2], ylim=extent[2:], ylabel=_label("y", units))


def _radii(kinetics: Kinetics, droplets: Droplets, label: str, on: Sheet) -> None:
    axes = drawing.panel(on, f"Distribution of radii{label}", "R / ⟨R⟩")
    pooled = max(round(POOLED_SHARE * len(droplets.measured)), 1)
    parts = dict.fromkeys(map(tuple, (droplets.measured[:pooled], droplets.measured[-pooled:])))
    for frames, colour in zip(parts, (drawing.BLUE, drawing.ORANGE), strict=False):
        shares = np.concatenate([droplets.radii(n) / droplets.mean_radius[n] for n in frames])
        density = np.histogram(shares, RADIUS_BINS)[0] / len(shares) / RADIUS_BINS[1]
        times = " to ".join(dict.fromkeys(f"{kinetics.times[frames[n]]:.4g}" for n in (0, -1)))
        axes.stairs(density, RADIUS_BINS, color=colour, lw=1.4, label=f"t = {times}")
    axes.set(xlim=(0, RADIUS_BINS[-1]), ylabel="probability density")
    drawing.add_legend(on)


def _ripening(kinetics: Kinetics, droplets: Droplets, label: str, on: Sheet) -> None:
    axes = drawing.panel(on, f"Cube of the mean radius{label}", drawing.time_label(kinetics.units))
    times, cubes = kinetics.times[droplets.measured], droplets.mean_radius[droplets.measured] ** 3
    axes.plot(times, cubes, "o", color=drawing.BLUE, ms=3.5, mew=0, label="frames")
    if rate := droplets.ripening_rate:
        line, slope = (
            cubes.mean() + rate.value * (times - times.mean()),
            quantity_row("", rate).text,
        )
        axes.plot(times, line, color=drawing.ORANGE, lw=1.2, label=f"slope {slope}")
    axes.set_ylabel(_label("⟨R⟩³", kinetics.units, "volume"))
    drawing.add_legend(on)


def _count(kinetics: Kinetics, droplets: Droplets, label: str, on: Sheet) -> None:
    axes = drawing.panel(on, f"Number of droplets{label}", drawing.time_label(kinetics.units))
    table, times = droplets.table, kinetics.times
    axes.plot(times, droplets.count, "o", color=drawing.BLUE, ms=3.5, mew=0, label="in view")
    for fate, name, colour in (
        ("dissolves", "shrinking", drawing.ORANGE),
        ("merges", "merging", drawing.INK),
    ):
        lost = np.bincount(table.frame[table.fate == FATES.index(fate)] + 1, minlength=len(times))
        axes.plot(
            times, np.cumsum(lost)[: len(times)], color=colour, lw=1.2, label=f"lost by {name}"
        )
    axes.set_ylim(bottom=0)
    drawing.add_legend(on)


def _tracks(kinetics: Kinetics, droplets: Droplets, label: str, on: Sheet) -> None:
    axes = drawing.panel(on, f"Radius of each droplet{label}", drawing.time_label(kinetics.units))
    table = droplets.table
    order = np.lexsort((table.frame, table.droplet))
    points = np.c_[kinetics.times[table.frame], np.where(table.inside, table.radius, np.nan)][order]
    lines = np.insert(points, np.flatnonzero(np.diff(table.droplet[order])) + 1, np.nan, axis=0)
    faint = min(1, max(0.3, 40 / np.nanmax(droplets.count)))
    axes.plot(*lines.T, color=drawing.BLUE, lw=0.6, alpha=faint, label="droplets")
    axes.plot(kinetics.times, droplets.mean_radius, color=drawing.ORANGE, label="mean")
    axes.set(ylim=(0, None), ylabel=_label("R", kinetics.units))
    drawing.add_legend(on)
