"""Whatever goes wrong in reading or writing a file becomes one message that names the file."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import ChInverseError, InputError
from .inputs import note_inputs


class FileError(InputError):
    """An input error that already names its file."""


@contextmanager
def reading(path: Path | str) -> Iterator[None]:
    """Note `path` as an input, and name it in any error, since libraries raise every kind."""
    note_inputs(path)
    try:
        yield
    except FileError:
        raise
    except InputError as error:
        raise FileError(f"{path}: {error}") from None
    except ChInverseError:
        raise
    except ImportError as error:
        raise FileError(f"{path} needs a library that is missing ({error}). Install it.") from error
    except FileNotFoundError as error:
        raise FileError(f"{error.filename or path} does not exist. Check the path.") from error
    except (PermissionError, IsADirectoryError, NotADirectoryError) as error:
        raise FileError(f"{path} cannot be opened: {error.strerror}. Check the path.") from error
    except MemoryError as error:
        raise FileError(f"{path} does not fit in memory. Save smaller frames.") from error
    except Exception as error:
        detail = " ".join(str(error).split())[:200] or type(error).__name__
        raise FileError(
            f"{path} cannot be read ({detail}). If the program that wrote it can open it, it uses "
            "a part of the format that is not read: save it as TIFF, VTK, HDF5 or NumPy. If not, "
            "it is truncated or corrupt: copy it again."
        ) from error


def truncated(evidence: str) -> InputError:
    """Return the error for a file that is known to end early."""
    return InputError(f"The file is truncated: {evidence}. Copy or export it again.")


def not_read(what: str, cure: str) -> InputError:
    """Return the error for a sound file that holds something which no reader takes."""
    return InputError(f"The file holds {what}, which ch-inverse does not read. {cure}")


@contextmanager
def writing(
    what: Path | str, cure: str = "Choose another path, or free some space."
) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{what} cannot be written: {error.strerror or error}. {cure}") from error


class Unchanged:
    """A check that a file, whose frames are read later, is still the one that was loaded."""

    def __init__(self, file: Path | int) -> None:
        self._file = file
        self._stamp = self._look()

    def _look(self) -> tuple[int, int]:
        status = os.stat(self._file)  # noqa: PTH116 (it may be a descriptor)
        return status.st_size, status.st_mtime_ns

    def check(self) -> None:
        if self._look() != self._stamp:
            raise InputError("The file has changed since it was loaded. Load it again.")
