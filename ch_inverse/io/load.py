"""Reading a series from files."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from ..errors import InputError, listed
from ..files.inputs import collecting_inputs
from ..grid import Units, make_units
from ..series import Series
from .conversion.rescaled import stated_units
from .conversion.times import read_times
from .conversion.to_series import Assembly, assemble
from .options import (
    Options,
    PathLike,
    axis_letters,
    numbers,
    pair,
    pixel_ranges,
    sizes,
    species_names,
    whole_numbers,
)
from .paths import find_files
from .runs import StoredRun, find_runs
from .units import kind_of, ratio

_NAMES = ("field", "position", "colormap")


def load(
    paths: PathLike | Iterable[PathLike],
    *,
    length: ArrayLike | None = None,
    pixel_size: ArrayLike | None = None,
    dt: float | None = None,
    times: ArrayLike | PathLike | None = None,
    boundary: str | Sequence[str] | None = None,
    centering: str | Sequence[str] | None = None,
    field: str | None = None,
    position: str | int | None = None,
    axes: str | Sequence[str] | None = None,
    mask: ArrayLike | PathLike | None = None,
    mask_edge: str | None = None,
    flat_field: ArrayLike | PathLike | None = None,
    phi_range: ArrayLike | None = None,
    grey_range: ArrayLike | None = None,
    colormap: str | None = None,
    crop: ArrayLike | None = None,
    bin: int | None = None,
    ends: str | Sequence[str] | None = None,
    units: Sequence[str | None] | None = None,
    species: str | int | Iterable[str | int] | None = None,
    cell_size: float | None = None,
) -> Series:
    """Read one series. Its frames stay on disk until they are needed.

    Each keyword replaces what the file says, and has a flag of the same name (`pixel_size` is
    `--pixel-size`). What a reader decided is listed in the series' `notes`.

    Args:
        paths: A file, or a folder, pattern or list of files that hold one frame each.
        length: The extent along x, y and z. In an image, x is the width.
        pixel_size: In place of `length`, the distance between samples: one value, or one an axis.
        dt: The time between two frames.
        times: The time of each frame, or a text or .npy file of them.
        boundary: "periodic", "no-flux" or "open", for all axes or for each. Periodic, unless the
            file says otherwise.
        centering: "cell" or "node", for all axes or for each: whether samples lie at cell centres
            or from wall to wall.
        field: The array, column or channel that holds φ.
        position: Which of a file's stage positions or series to read: a name, or a number from 1.
        axes: The order of the stored array's axes, such as "t,y,x" or "xyt".
        mask: An array or a file, laid out like a stored frame: nonzero inside the specimen.
        mask_edge: "no-flux" (the default) or "open": what happens at the edge of the mask.
        flat_field: An array or a file, laid out like a stored frame: a picture of a uniform sample.
            The stored values are divided by it.
        phi_range: The values of φ at black and at white, or at the two levels of `grey_range`.
        grey_range: The two stored values that `phi_range` refers to.
        colormap: The Matplotlib map in which false-colour frames were drawn.
        crop: The pixels to keep, as (x0, x1, y0, y1) or with (z0, z1), where x0 ≤ x < x1.
        bin: The number of pixels along each axis that are averaged into one. 1 keeps the spins
            of a lattice as they are.
        ends: "repeated", "distinct" or "auto", for all axes or for each: whether the last sample
            of a periodic axis is the first one again.
        units: The names of the units of length and time, such as ("µm", "s"). Lengths and times
            that the file gives in other units are converted.
        species: For particles, or labels on a lattice: those whose share is φ.
        cell_size: For particles and spins: the edge of the cells that they are averaged over. By
            default it is chosen from the data.

    Raises:
        InputError: A file cannot be read, or something is missing or ambiguous.
    """
    keywords = {name: value for name, value in locals().items() if name != "paths"}
    with collecting_inputs() as files:
        series = _one_series(paths, keywords)
    series.files = frozenset(files)
    return series


def _one_series(paths: PathLike | Iterable[PathLike], keywords: dict[str, Any]) -> Series:
    options = _options(**keywords)
    besides = options.mask, options.flat_field, keywords["times"]
    run, *others = find_runs(find_files(paths, options, besides), options)
    if others and run.content.position:
        raise InputError(
            f"{listed([each.source for each in (run, *others)], 4)} are separate positions, and "
            "one series is wanted here. Choose one with --position, or get them all from "
            "load_runs: identify fits that list together."
        )
    if others:
        raise InputError(
            f"{listed([each.source for each in (run, *others)], 4)} each hold a whole series, and "
            "one is wanted here. Load one at a time; to fit them together, as runs of one "
            "material, pass the list of series to identify."
        )
    return assemble(run.content, options, run.source, run.name).series


def load_runs(paths: PathLike | Iterable[PathLike], **keywords: Any) -> list[Series]:
    """Read one or several runs of a material, with the keywords of `load`.

    Files that each hold a whole series are separate runs, as are folders of frames. Files that
    each hold one frame form one series. Stage positions in a file are separate runs too. All are
    converted to the units of the first, and particles and spins get the cell size of the first.
    The runs are ready for a fit: unlike `load`, this also averages spins that a series saved.
    """
    with collecting_inputs() as files:
        runs = _all_series(paths, keywords)
    for series in runs:
        series.files = frozenset(files)
    return runs


def _all_series(paths: PathLike | Iterable[PathLike], keywords: dict[str, Any]) -> list[Series]:
    options = replace(_options(**keywords), to_fit=True)
    runs = find_runs(
        find_files(
            paths, options, besides=(options.mask, options.flat_field, keywords.get("times"))
        ),
        options,
    )
    stated = [stated_units(run.content, options) for run in runs]
    common = Units(
        *(next(filter(None, names), None) for names in zip(options.units, *stated, strict=True))
    )

    def assembled(run: StoredRun, own: Units, cell: float | None) -> Assembly:
        """A run whose file has no unit does not get that of the others."""
        names = zip(options.units, own, common, strict=True)
        units = Units(
            *(
                told or (shared if mine not in (None, shared) else None)
                for told, mine, shared in names
            )
        )
        adapted = replace(options, units=units, usual_cell=cell)
        return assemble(run.content, adapted, run.source, run.name)

    found, cell = [], None
    for run, own in zip(runs, stated, strict=True):
        series, size = assembled(run, own, cell)
        found.append(series)
        cell = cell or size
    return found


def _options(**given: Any) -> Options:
    times, step = given.get("times"), sizes(given.get("dt"), "--dt", 1)
    units = _units(given.get("units"))
    if isinstance(times, str | os.PathLike):
        times, unit = read_times(times)
        times = times * (ratio(unit, units.time) if unit and kind_of(unit) else 1)
        units = Units(units.length, units.time or unit)
    factor = whole_numbers(given.get("bin"), "--bin", 1) or [1]
    if len(factor) > 1:
        raise InputError(f"--bin takes one number, not {given['bin']!r}.")
    cell = sizes(given.get("cell_size"), "--cell-size", 1)
    checked: dict[str, Any] = {
        "length": sizes(given.get("length"), "--length"),
        "pixel_size": sizes(given.get("pixel_size"), "--pixel-size"),
        "dt": None if step is None else float(step[0]),
        "times": numbers(times, "--times"),
        "axes": axis_letters(given.get("axes")),
        **{key: str(given[key]) for key in _NAMES if given.get(key) is not None},
        "phi_range": pair(given.get("phi_range"), "--phi-range"),
        "grey_range": pair(given.get("grey_range"), "--grey-range"),
        "crop": pixel_ranges(given.get("crop")),
        "bin": factor[0],
        "as_stored": given.get("bin") is not None and factor == [1],
        "species": species_names(given.get("species")),
        "cell_size": None if cell is None else float(cell[0]),
        "units": units,
    }
    return Options(**(given | checked))


def _units(given: Sequence[str | None] | None) -> Units:
    units = make_units(given)
    if all(units) and [kind_of(name or "") for name in units] == ["time", "length"]:
        raise InputError(
            f"--units takes the length first. Give --units {units.time} {units.length}."
        )
    return units
