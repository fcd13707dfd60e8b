"""The statistics of a run's droplets: their number, their sizes, their losses and their paths."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
from scipy.special import stdtrit

from ...grid import Array, Axis, minimum_image
from ...parallel import divide, together
from ...results import QUANTILES_95, Droplets, DropletTable, Quantity
from ..data.scan import evenly_spaced_indices
from ..fit_options import FitOptions
from ..interfaces.frame import Frame
from ..interfaces.pictures import outlined
from ..interfaces.segmentation import Segmentation
from .splitting import FrameDroplets, split
from .tracking import DISSOLVES, MERGES, STAYS, link

CONVEX_SCALE = 0.5  # Curvatures are averaged over this share of a droplet's radius, against noise.
MIN_BEND = 0.25  # Where curvature times radius is smaller, as on a facet, an interface is flat.
MIN_INSIDE_SHARE = 0.1  # Droplets that lie wholly inside must hold this share of their phase.
RATE_KNOTS = 9  # The error of the ripening rate comes from ⟨R⟩³ at this many times.
MIN_RATE_FRAMES = 4
WANDER_LAGS = 6  # The distance that droplets wander is measured for this many lags.


def droplet_phase(frame: Frame, options: FitOptions) -> bool | None:
    """Return True if the droplets of a frame are bright, False if dark, and None if it has none."""
    if frame.labels is not None:
        return True
    smooth = frame.outline.merged(frame.outline.clusters(CONVEX_SCALE * frame.size))
    bent = np.abs(smooth.curvatures) * frame.size > MIN_BEND
    convex = smooth.areas @ (bent & (smooth.curvatures > 0)) / (smooth.areas @ bent)
    if not bent.any() or max(convex, 1 - convex) < options.policy.min_convex_share:
        return None
    found = split(frame, bright := bool(convex > 0.5)).droplets()
    if found.volumes @ found.inside <= MIN_INSIDE_SHARE * found.volumes.sum():
        return None
    roundness = np.average(found.depths / found.radii, weights=found.volumes * found.inside)
    return bright if roundness > options.policy.min_roundness else None


def measure_droplets(segmentation: Segmentation, options: FitOptions) -> Droplets | None:
    """Return the droplets of a run, or None if it does not end as droplets. Collective."""
    comm, times = options.comm, segmentation.series.times
    with together(comm):
        last = segmentation.two_phases(len(times) - 1)
        bright = droplet_phase(last, options)
    if bright is None:
        return None
    frames = segmentation.survey(options).separated
    found = divide(
        comm,
        lambda index: split(segmentation.two_phases(index), bright).droplets(),
        frames,
        partial(options.progress, "Droplets"),
    )
    pairs = zip(found, segmentation.shifts, strict=True)
    table = _tracked(
        [replace(x, centres=x.centres - shift) for x, shift in pairs], frames, last.axes
    )
    count, mean_radius, fraction = np.full((3, len(times)), np.nan)
    count[frames], fraction[frames] = [len(x.volumes) for x in found], [x.fraction for x in found]
    mean_radius[frames] = [x.radii[x.inside].mean() if x.inside.any() else np.nan for x in found]
    with together(comm):
        parts = split(last, bright)
        picture = outlined(segmentation, len(times) - 1, parts.labels[parts.own], bright)
    return Droplets(
        "bright" if bright else "dark",
        count,
        mean_radius,
        fraction,
        ripening_rate(times, mean_radius),
        int(np.sum(table.fate == DISSOLVES)),
        int(np.sum(table.fate == MERGES)),
        *_wander(table, times, last.axes),
        table,
        picture,
    )


def _tracked(
    found: Sequence[FrameDroplets], frames: list[int], axes: Sequence[Axis]
) -> DropletTable:
    counts = [len(one.volumes) for one in found]
    numbers, fates, used = [np.arange(counts[0])], [], counts[0]
    for before, after in pairwise(found):
        successors, fate = link(before, after, axes)
        inherited = np.full(len(after.volumes), -1)
        inherited[successors[successors >= 0]] = numbers[-1][successors >= 0]
        new = np.flatnonzero(inherited < 0)
        inherited[new], used = used + np.arange(len(new)), used + len(new)
        numbers.append(inherited)
        fates.append(fate)
    return DropletTable(
        np.repeat(frames, counts),
        np.concatenate(numbers),
        np.vstack([one.centres for one in found]),
        np.concatenate([one.radii for one in found]),
        np.concatenate([one.inside for one in found]),
        np.concatenate([*fates, np.full(counts[-1], STAYS)]),
    )


def ripening_rate(times: Array, radii: Array) -> Quantity | None:
    """Return the slope of ⟨R⟩³. Its residuals persist, so they are modelled as a random walk."""
    known = np.isfinite(radii)
    if known.sum() < MIN_RATE_FRAMES:
        return None
    times, cubes = times[known] - times[known].mean(), radii[known] ** 3
    slope, knots = times @ cubes / (times @ times), evenly_spaced_indices(len(times), RATE_KNOTS)
    steps, freedom = np.diff(times[knots]), len(knots) - 2
    wobble = np.sum((np.diff(cubes[knots]) - slope * steps) ** 2 / steps) / freedom
    error = np.sqrt(wobble * np.cumsum(times)[:-1] ** 2 @ np.diff(times)) / (times @ times)
    half = stdtrit(freedom, QUANTILES_95[1]) * error
    return Quantity(*map(float, (slope, error, slope - half, slope + half)))


def _wander(table: DropletTable, times: Array, axes: Sequence[Axis]) -> tuple[Array, Array]:
    """Return some lags, and the root mean square distance that whole droplets move in each."""
    order = np.lexsort((table.frame, table.droplet))
    droplets, centres, inside = table.droplet[order], table.centre[order], table.inside[order]
    steps = np.diff(centres, axis=0, prepend=centres[:1])
    paths = np.cumsum(minimum_image(steps, axes), axis=0)
    moments, longest = times[table.frame[order]], max(int(np.bincount(droplets).max()) // 2, 1)
    rows = []
    for lag in np.unique(np.geomspace(1, longest, WANDER_LAGS).round().astype(int)):
        same = (droplets[lag:] == droplets[:-lag]) & inside[lag:] & inside[:-lag]
        if same.any():
            squares = np.sum((paths[lag:] - paths[:-lag])[same] ** 2, axis=1)
            rows.append([np.mean((moments[lag:] - moments[:-lag])[same]), np.sqrt(squares.mean())])
    lags, distances = np.reshape(rows, (-1, 2)).T
    return lags, distances
