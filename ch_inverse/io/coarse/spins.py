"""From spins or labels on a lattice to a continuous φ."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...errors import InputError, listed
from ...frames import Frames
from ...grid import Array, make_axes
from ...series import Series
from ..options import Options, sizes
from ..recording import Recording
from .cell_size import (
    FEWEST_CELLS,
    FEWEST_MEMBERS,
    late_frames,
    least_error,
    scale_notes,
    share_error,
)
from .labels import labels_of, thermal
from .site_sums import block_sums
from .species import check_species

_ENOUGH = 0.5  # A cell has a value if this share of its sites have one.
_NEAR = 1.5  # A block that divides the lattice is preferred within this factor of the best one.
_WHITES = (255, 65535)  # An array that holds one of these is a picture.


def coarse_grain(series: Series, cell_size: float | None = None) -> Series:
    """Return the means of a lattice of spins over blocks, which keep its total and its units.

    The frames are averaged when they are read. The result's `notes` state the scale.

    Args:
        series: Frames whose samples take two values, such as ±1, 0 and 1, or False and True.
        cell_size: The edge of a block, as a length. By default it is chosen from the late frames.

    Raises:
        InputError: The samples take more than two values, or `cell_size` does not fit the lattice.
    """
    if not isinstance(series, Series):
        raise InputError(
            "coarse_grain takes a Series. For an array, use Series(phi, times, length)."
        )
    size = sizes(cell_size, "cell_size", 1)
    lattice = Recording(
        series.frames,
        length=series.length,
        boundary=series.boundary,
        centering=series.centering,
        mask=series.mask,
    )
    if not 0 < len(labels := labels_of(lattice)) <= 2:
        raise InputError(
            "The samples take more than two values, or none, so they are no spins. For labels, "
            "choose some first, as in series.mapped(lambda frame: frame == 1)."
        )
    coarse = _averaged(lattice, labels, Options(cell_size=None if size is None else float(size[0])))
    return Series(
        coarse.frames,
        series.times,
        coarse.length or (),
        boundary=series.boundary,
        mask=coarse.mask,
        mask_edge=series.mask_edge,
        units=series.units,
        name=series.name,
        notes=(*series.notes, *coarse.notes),
    )


def from_lattice(recording: Recording, options: Options) -> Recording | None:
    """Return frames of settled geometry as φ, or None if they are pixels and need no note."""
    asked = bool(options.species) or options.cell_size is not None
    kept = options.as_stored or (recording.saved and not options.to_fit)
    if not asked and (kept or recording.pictured or recording.meshed):
        return None
    if recording.mask is not None and recording.mask.shape != recording.frames.shape[1:]:
        return None  # The series will refuse it.
    labels = labels_of(recording)
    if options.species:
        recording, labels = _shares(recording, labels, options.species), [0.0, 1.0]
    elif asked and not 0 < len(labels) <= 2:
        cure = "Name some with --species" if labels else "Average pixels with --bin"
        found = f"the labels {listed(_names(labels))}" if labels else "many values"
        raise InputError(f"--cell-size is for particles and spins, and here are {found}. {cure}.")
    elif not asked:
        small = max(recording.frames.shape[1:]) < 2 * FEWEST_CELLS
        if small or len(labels) < 2 or labels[-1] in _WHITES:
            return None
        if len(labels) > 2 or not thermal(recording, labels):
            flag = "--species" if len(labels) > 2 else "--cell-size"
            note = (
                f"The samples take only the values {listed(_names(labels))}, and are used as "
                f"stored. If they are a lattice model, give {flag}."
            )
            return replace(recording, notes=(*recording.notes, note)) if options.bin == 1 else None
    if options.phi_range is None:
        recording = replace(recording, white=None)
    if options.as_stored:
        return recording
    note = (
        "The samples take two values, as the spins of a lattice do. --bin 1 keeps them as stored."
    )
    notes = recording.notes if asked else (*recording.notes, note)
    return _averaged(replace(recording, notes=notes), labels, options)


def _names(labels: Sequence[float]) -> list[str]:
    return [f"{label + 0:.15g}" for label in labels]


def _shares(recording: Recording, labels: Sequence[float], species: Sequence[str]) -> Recording:
    """Return 1 at the sites of the named labels, and 0 at the others."""
    if len(labels) < 2:
        raise InputError(
            "--species is for particles, and for lattices of a few whole labels. These frames hold "
            "a field: leave it out, and choose among fields with --field."
        )
    values = dict(zip(_names(labels), labels, strict=True))
    species = [name.removeprefix("+").removesuffix(".0") for name in species]
    others, frames = check_species(species, values), recording.frames

    def read(index: int) -> Array:
        sites = np.asarray(frames.read(index))
        named = np.isin(sites, [values[name] for name in species])
        return np.where(np.isfinite(sites), named, np.nan)

    note = f"φ is the share of sites with the label {listed(species)}, against {listed(others)}."
    notes = (*recording.notes, note)
    return replace(recording, frames=Frames(frames.shape, read), white=None, notes=notes)


def _averaged(lattice: Recording, labels: Sequence[float], options: Options) -> Recording:
    sites = lattice.frames.shape[1:]
    axes = make_axes(sites, lattice.length or (), lattice.boundary or (), lattice.centering or ())
    spacing = np.array([axis.spacing for axis in axes])
    size = options.cell_size or (options.usual_cell if options.bin == 1 else None)
    if size:
        blocks = size / spacing
    else:
        blocks = np.full(len(sites), options.bin if options.bin > 1 else _best(lattice, labels[-1]))
    shape = [round(count / block) for count, block in zip(sites, blocks, strict=True)]
    if options.bin == 1 and not options.cell_size:  # A thin axis is no fault of the user's.
        shape = np.clip(shape, 2, sites).tolist()
    if min(shape) < 2 or np.greater(shape, sites).any():
        raise InputError(
            f"The cells must be no smaller than a site ({spacing.max():g}), and fit twice along "
            f"each axis ({min(spacing * sites):g}). Change --cell-size or --bin."
        )
    members = math.prod(sites) / math.prod(shape)

    def read(index: int) -> Array:
        values = lattice.frame(index)
        if (present := np.isfinite(values)).all():
            return block_sums(values, shape) / members
        count, total = block_sums(present, shape), block_sums(np.where(present, values, 0), shape)
        return np.divide(total, count, out=np.full(shape, np.nan), where=count >= _ENOUGH * members)

    length, last = spacing * sites, lattice.count - 1  # A site on a wall has a whole cell too.
    chosen = options.cell_size is None and options.bin == 1
    notes = scale_notes(read(last), (length / shape).tolist(), members, "sites", chosen)
    if not np.isfinite(lattice.frame(last)).all():
        notes.append("Cells that lack sites are the means of the rest, so the total is not exact.")
    mask = None if lattice.mask is None else block_sums(lattice.mask, shape) >= _ENOUGH * members
    return replace(
        lattice,
        frames=Frames((lattice.count, *shape), read),
        length=length.tolist(),
        centering=["cell"] * len(shape),
        mask=mask,
        mesh=None,
        cell_size=size or float(np.max(blocks * spacing)),
        notes=(*lattice.notes, *notes),
    )


def _best(lattice: Recording, label: float) -> int:
    """Return the number of sites along the edge of a block."""
    sites = lattice.frames.shape[1:]
    late = map(lattice.frame, late_frames(lattice.count))
    samples = [(frame == label, np.isfinite(frame)) for frame in late]

    def sums(values: Array, block: int) -> Array:
        for axis, size in enumerate(sites):
            values = np.add.reduceat(values, range(0, size, block), axis, dtype=np.int32)
        return values

    def error(block: int) -> float:
        return sum(share_error(sums(own, block), sums(known, block)) for own, known in samples)

    least = next(
        block for block in range(1, FEWEST_MEMBERS + 1) if block ** len(sites) >= FEWEST_MEMBERS
    )
    blocks = range(least, max(sites) // FEWEST_CELLS + 1)
    best = least_error(blocks, error) or least
    # Cells that share no site have independent noise.
    whole = [block for block in blocks if not any(size % block for size in sites)]
    near = [block for block in whole if best / _NEAR <= block <= best * _NEAR]
    return min(near, key=lambda block: abs(math.log(block / best)), default=best)
