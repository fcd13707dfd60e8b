"""From the paths that the user typed to a list of files."""

import glob
import os
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from ..errors import InputError, listed
from ..files.guard import reading
from ..files.numbering import naturally, without_numbers
from .options import Options, PathLike
from .readers import INDEXES_OF_PIECES, READERS, read_file, reader_of, suffix_of, whole_name
from .readers.foreign import refuse_foreign

_INDEXES = (".pvd", ".xdmf", ".xmf", *INDEXES_OF_PIECES)
# Previews and originals, which lie beside the frames that were exported with them or from them.
_COMPANIONS = {".gif", ".webp", ".ppm", ".pnm", ".btf", ".tf8", ".nem", ".nd2", ".czi", ".lif"}
_COMPANIONS |= set(READERS["video"])


def find_files(
    paths: PathLike | Iterable[PathLike], options: Options, besides: Iterable[object] = ()
) -> list[Path]:
    """Expand folders and patterns, without the files `besides`, and sort the names naturally."""
    skipped = {Path(path).resolve() for path in besides if isinstance(path, str | os.PathLike)}
    try:
        given = [
            Path(path) for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)
        ]
    except TypeError:
        raise InputError(
            "load takes paths. For an array, use Series(phi, times, length)."
        ) from None
    files: list[Path] = []
    for path in given:
        with reading(path):
            files += _expand(path.expanduser(), skipped, options)
    if len(files) > 1:
        files = [file for file in files if file.resolve() not in skipped]
    if not files:
        raise InputError("No data file was given. Name a file, several files or a folder.")
    seen: set[Path] = set()
    for file in files:
        if file.resolve() in seen:
            raise InputError(f"{file} is given twice. Name each file once.")
        seen.add(file.resolve())
    return [Path(name) for name in naturally(list(map(str, _without_linked(files, options))))]


def _expand(path: Path, skipped: set[Path], options: Options) -> list[Path]:
    if not path.is_dir():
        pattern = not path.exists() and any(sign in str(path) for sign in "*?[")
        matches = [Path(name) for name in glob.glob(str(path))] if pattern else []  # noqa: PTH207
        return matches or [path]
    kinds: dict[str, list[Path]] = {}
    for file in sorted(path.iterdir()):
        visible = not file.name.startswith(".") and file.is_file()
        if visible and reader_of(file) and file.resolve() not in skipped:
            kinds.setdefault(suffix_of(file), []).append(file)
    if not kinds:
        for candidate in (path, *sorted(path.iterdir())):
            with reading(candidate):
                refuse_foreign(candidate)
        raise InputError("The folder holds no file in a known format. Check the path.")
    kinds = {suffix: kinds[suffix] for suffix in kinds.keys() - _COMPANIONS} or kinds
    if index := next((suffix for suffix in _INDEXES if suffix in kinds), None):
        return kinds[index]
    kinds = {suffix: _without_linked(files, options) for suffix, files in kinds.items()}
    families = sorted({_family(file) for files in kinds.values() for file in files})
    if len(kinds) > 1 or 1 < len(families) < sum(map(len, kinds.values())):
        raise InputError(
            f"The folder holds several kinds of file: {listed(families)}. "
            f"Name one kind, as in '{path / families[0]}'."
        )
    return next(iter(kinds.values()))


def _without_linked(files: list[Path], options: Options) -> list[Path]:
    """Leave out what an HDF5 file links to, if that file's name sets it apart from the others."""
    counts = Counter(map(_family, files))
    parts: set[Path] = set()
    for file in files if len(counts) > 1 else ():
        if counts[_family(file)] == 1 and reader_of(file) == "hdf5" and file.resolve() not in parts:
            with suppress(InputError):  # It may be a part itself. If not, it is read again.
                parts |= {part.resolve() for part in read_file(file, options).parts}
    return [file for file in files if file.resolve() not in parts]


def _family(file: Path) -> str:
    if suffix_of(file) != whole_name(file).suffix.lower():  # As in dump.1000 and run.xyz.gz.
        return without_numbers(file.name)
    return without_numbers(whole_name(file).stem) + suffix_of(file)
