"""Reading a series from files."""

from collections.abc import Iterable, Sequence
from typing import Any

from numpy.typing import ArrayLike

from ..series import Series
from .assemble import assemble
from .options import Options, axis_letters, numbers, pair, sizes
from .paths import PathLike, find_files
from .readers import read_file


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
    axes: str | Sequence[str] | None = None,
    mask: ArrayLike | PathLike | None = None,
    mask_edge: str | None = None,
    phi_range: ArrayLike | None = None,
    grey_range: ArrayLike | None = None,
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
        axes: The order of the stored array's axes, such as "t,y,x" or "xyt".
        mask: An array or a file, laid out like a stored frame: nonzero inside the specimen.
        mask_edge: "no-flux" (the default) or "open": what happens at the edge of the mask.
        phi_range: The values of φ at black and at white, or at the two levels of `grey_range`.
        grey_range: The two stored values that `phi_range` refers to.

    Raises:
        InputError: A file is damaged, or something is missing or ambiguous.
    """
    step = sizes(dt, "--dt", 1)
    options = Options(
        length=sizes(length, "--length"),
        pixel_size=sizes(pixel_size, "--pixel-size"),
        dt=None if step is None else float(step[0]),
        times=numbers(times, "--times"),
        boundary=boundary,
        centering=centering,
        field=field,
        axes=axis_letters(axes),
        mask_edge=mask_edge,
        phi_range=pair(phi_range, "--phi-range"),
        grey_range=pair(grey_range, "--grey-range"),
    )
    (file,) = find_files(paths)
    return assemble(read_file(file, options), options, str(file), file.name)


def load_runs(paths: PathLike | Iterable[PathLike], **keywords: Any) -> list[Series]:
    """Read one or several runs of a material, with the keywords of `load`.

    Files that each hold a whole series are separate runs. Files of one frame form one series.
    """
    return [load(file, **keywords) for file in find_files(paths)]
