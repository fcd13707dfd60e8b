"""What the readers of particles share: the box, the column of species, and frames of text."""

import codecs
import gzip
import io
import weakref
from collections.abc import Callable, Sequence
from itertools import islice
from pathlib import Path
from typing import IO

import numpy as np

from ...errors import InputError, unknown_choice
from ...files.guard import Unchanged, not_read, truncated
from ...files.limits import check_frames
from ...grid import STORED_ROUNDING, Array
from ..options import Options

_LONGEST_LINE = 2**20  # A longer line of a header is no text.
_NAMED = ("typelabel", "element", "species")


def check_upright(edges: Array, tilts: Array) -> None:
    """Refuse a box whose edges are not along x, y and z."""
    if not np.isfinite([*edges, *tilts]).all() or edges.min() < 0:
        raise InputError(f"The box has edges of {edges.tolist()}. Correct them.")
    if np.abs(tilts).max() > STORED_ROUNDING * edges.max():
        raise not_read(
            "a tilted box", "The grid has right angles: run or remap it in a rectangular box."
        )


def shares_of(positions: Array, corner: Array, edges: Array) -> Array:
    """Return positions as shares of the box's edges. Along an edge of no length they are 0."""
    return np.divide(positions - corner, edges, out=np.zeros(positions.shape), where=edges > 0)


def species_column(columns: Sequence[str], options: Options) -> str | None:
    """Return the column that tells the species apart, if any does.

    Numbered types come first, since writers fill in one element for all if they are told none.
    """
    if options.field is not None:
        if options.field not in columns:
            raise unknown_choice("--field", options.field, columns)
        return options.field
    by_name = not all(name.isdigit() for name in options.species)
    order = (*_NAMED, "type", "Z") if by_name else ("type", *_NAMED, "Z")
    return next((name for name in order if name in columns), None)


class TextFrames:
    """A text file, plain or packed with gzip, whose frames are a header and a row a particle."""

    def __init__(self, path: Path) -> None:
        self._path, self._unchanged = path, Unchanged(path)
        self._file: IO[bytes] | None = None
        self._spans: list[tuple[int, int]] = []

    def scan(self, header: Callable[[str, Callable[[], str]], int]) -> None:
        """Find the frames. `header(first line, next line)` reads one, and returns its rows."""
        with self._open() as file:

            def line() -> str:
                if not (text := file.readline(_LONGEST_LINE)).endswith(b"\n"):
                    raise self._cut()
                return text.decode(errors="replace").strip()

            try:
                start = file.read(len(codecs.BOM_UTF32))
                if b"\0" in start:
                    raise InputError("This is not plain text. Save it as text in UTF-8.")
                file.seek(len(codecs.BOM_UTF8) * start.startswith(codecs.BOM_UTF8))
                while first := file.readline(_LONGEST_LINE):
                    if first.strip():
                        self._pass_rows(file, header(first.decode(errors="replace").strip(), line))
            except EOFError:
                raise self._cut() from None
        if not self._spans:
            raise InputError("The file holds no frame. Copy or export it again.")

    def rows(self, index: int, first_only: bool = False) -> bytes:
        """Return the rows of a frame."""
        self._unchanged.check()
        if self._file is None or self._file.closed:
            self._file = self._open()
            weakref.finalize(self, self._file.close)
        start, stop = self._spans[index]
        self._file.seek(start)  # It stays open since gzip would otherwise unpack from the start.
        rows = self._file.readline() if first_only else self._file.read(stop - start)
        if index == len(self._spans) - 1:
            self._file.close()
        return rows.replace(b"\r", b"").replace(b"\t", b" ")

    def _pass_rows(self, file: IO[bytes], count: int) -> None:
        if count < 1:
            raise InputError(f"Frame {len(self._spans)} holds no particles. Leave it out.")
        start = file.tell()
        if not (last := next(islice(file, count - 1, count), b"")):
            raise self._cut()
        if not last.endswith(b"\n"):
            raise InputError(
                "The last line has no end, so the file may be truncated within a number. If that "
                "line is whole, add a line break. If not, copy or export the file again."
            )
        self._spans.append((start, file.tell()))
        check_frames((len(self._spans),))

    def _open(self) -> IO[bytes]:
        packed = self._path.suffix.lower() == ".gz"
        return io.BufferedReader(gzip.GzipFile(self._path)) if packed else self._path.open("rb")

    def _cut(self) -> InputError:
        whole = len(self._spans)
        cure = f" If the run was stopped, keep its {whole} whole frames alone." * (whole > 1)
        return InputError(f"{truncated(f'it ends within frame {whole}, counted from 0')}{cure}")
