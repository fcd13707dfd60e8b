"""The folder that holds a fit. It changes from one whole result to another, or not at all."""

import logging
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import InputError
from ..files.guard import writing
from ..files.inputs import refuse_replacing
from ..parallel import Comm, run_once
from ..physics.registry import optional_curves
from ..results import FitData
from . import result_json
from .csv_table import droplets_text, table_text
from .formula_export import formulas_text

OUTPUT = re.compile(
    r"result\.json|(table|droplets)\.csv|formulas\.txt|report\.html|"
    rf"({'|'.join([*result_json.CURVES, *optional_curves()])}|regularization|observability|"
    r"independence|transfer|double_well|grey_curves|residual|motion|(forecast|shifts|gain|"
    r"illumination|pattern|domain_size|structure_factor|collapse|cahn_plot|outlines|radii|ripening|"
    r"count|tracks)_\d+)\.png"
)
"""Every name that a fit may write."""

ASIDE = "provisional"
"""The subfolder for the provisional results of a fit that is to replace a finished one."""

_CURE = "Choose another with -o."


def save_fit(fit: FitData, folder: str | Path, comm: Comm | None = None) -> None:
    """Write a fit's files into `folder`, in place of an earlier fit's. Rank 0 of `comm` writes."""

    def write() -> None:
        check_folder(folder)
        files = _render(fit)
        with writing(f"The folder {folder}", _CURE):
            _replace(target := Path(folder).expanduser().resolve(), files)
        with suppress(OSError):
            if _is_provisional(aside := target / ASIDE):
                _replace(aside, {})
                aside.rmdir()

    run_once(write, comm)


def save_so_far(fit: FitData, folder: Path, comm: Comm | None = None) -> Path:
    """Write a provisional fit, and return where. A finished one in `folder` is left as it is."""
    aside = run_once(lambda: bool(_earlier_files(folder)) and not _is_provisional(folder), comm)
    save_fit(fit, place := folder / ASIDE if aside else folder, comm)
    return place


def _is_provisional(folder: Path) -> bool:
    with suppress(InputError):
        return result_json.read_result(folder / result_json.NAME).get("provisional") is True
    return False


def check_folder(folder: str | Path) -> None:
    """Refuse a folder that cannot take a fit, or in which a fit would overwrite another's file."""
    with writing(f"The folder {folder}", _CURE):
        target = Path(folder).expanduser().resolve()
        nearest = _nearest(target)
        if not nearest.is_dir():
            raise InputError(f"The output must be a folder, and {nearest} is a file. Change -o.")
        with tempfile.TemporaryDirectory(dir=nearest, prefix=".ch-inverse-") as trial:
            Path(trial, target.relative_to(nearest)).mkdir(parents=True, exist_ok=True)
        if nearest != target:
            return
        ours = _earlier_files(target)
        for path in sorted(target.iterdir()):
            if OUTPUT.fullmatch(path.name) and path.name not in ours:
                raise InputError(
                    f"{Path(folder) / path.name} is not part of an earlier fit, and could be "
                    "overwritten. Move it, or choose another folder with -o."
                )


def check_inputs(folder: Path, inputs: Iterable[Path]) -> None:
    """Refuse a folder in which a new fit would replace one of the files that it is made from."""
    places = folder.expanduser(), folder.expanduser() / ASIDE
    earlier = [place / name for place in places for name in _earlier_files(place)]
    refuse_replacing(earlier, inputs, "Choose another folder with -o.")


@contextmanager
def _quiet_matplotlib() -> Iterator[None]:
    """Keep its remarks on its caches off the terminal. A log that the user set up gets them."""
    logger, sink = logging.getLogger("matplotlib"), logging.NullHandler()
    logger.addHandler(sink)
    try:
        yield
    finally:
        logger.removeHandler(sink)


@_quiet_matplotlib()
def _render(fit: FitData) -> dict[str, bytes]:
    from .figures import draw_figures  # Matplotlib is slow to import on every rank.
    from .page import page_text, versions

    shown = fit.vouched()  # A fit that was loaded may hold more claims, which its JSON keeps.
    figures, formulas = draw_figures(shown), formulas_text(shown)
    images = {f"{name}.png": content for name, content in figures.items()}
    texts = {
        "report.html": page_text(shown, figures, formulas),
        "table.csv": table_text(shown),
        "formulas.txt": formulas,
    }
    if any(run.droplets for run in fit.kinetics):
        texts["droplets.csv"] = droplets_text(fit.kinetics)
    names = [result_json.NAME, *texts, *images]
    texts[result_json.NAME] = result_json.result_text(fit, versions=versions(), files=names)
    return images | {name: text.encode(errors="backslashreplace") for name, text in texts.items()}


def _earlier_files(folder: Path) -> list[str]:
    """Return the files that the fit in `folder` lists as its own."""
    try:
        listed = result_json.read_result(folder / result_json.NAME).get("files")
    except InputError:
        return []
    names = {result_json.NAME, *map(str, listed if isinstance(listed, list) else [])}
    return sorted(name for name in names if OUTPUT.fullmatch(name) and (folder / name).is_file())


def _replace(folder: Path, files: dict[str, bytes]) -> None:
    """Write everything aside, then rename it into place; undo the renames if one fails."""
    nearest = _nearest(folder)
    scratch = Path(tempfile.mkdtemp(dir=nearest, prefix=".ch-inverse-"))
    new, old = scratch / "new", scratch / "old"
    below = folder.relative_to(nearest)
    if below.parts:
        moves = [(new / below.parts[0], nearest / below.parts[0])]
    else:  # result.json vouches for the other files, so it leaves last and arrives first.
        leaving = sorted(_earlier_files(folder), key=result_json.NAME.__eq__)
        moves = [(folder / name, old / name) for name in leaving]
        arriving = sorted(files, key=result_json.NAME.__ne__)
        moves += [(new / name, folder / name) for name in arriving]
    started = []
    try:
        (new / below).mkdir(parents=True)
        old.mkdir()
        for name, content in files.items():
            (new / below / name).write_bytes(content)
        for source, destination in moves:
            started.append((source, destination))
            source.rename(destination)
    except BaseException:
        for source, destination in reversed(started):
            if not source.exists():
                destination.rename(source)
        shutil.rmtree(scratch, ignore_errors=True)
        raise
    shutil.rmtree(scratch, ignore_errors=True)


def _nearest(path: Path) -> Path:
    """Return `path`, or the nearest of its parents that exists."""
    return next(place for place in (path, *path.parents) if place.exists())
