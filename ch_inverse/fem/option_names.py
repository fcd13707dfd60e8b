"""Which names PETSc's options have. It ignores any other in silence.

PETSc keeps no list of them, and which it reads depends on the solver, the ranks and the moment. But
each stands as text in its library, so that is where they are looked up.
"""

import ctypes
import os
import re
from collections.abc import Collection
from difflib import get_close_matches
from functools import cache
from pathlib import Path

from ..errors import InputError

# The usual words before an option's name: ours for each solver, and PETSc's for those nested in it.
_PREFIX_WORDS = ("inner", "gram", "normal", "levels", "coarse", "esteig", "redundant", "telescope")
_SOLVER_PREFIXES = ("snes_", "ksp_", "pc_", "mat_")
_NEAR = 0.8  # The likeness from which a word is taken for a slip of one of these.


def check_names(names: Collection[str]) -> None:
    """Refuse an option that no solver of this PETSc would read, in any configuration."""
    if not names or any(name.endswith("python_type") for name in names):
        return  # A solver in Python may read options of its own.
    for name in names:
        if _known() and not _is_right(name):
            nearest = _nearest(name.lower())
            hint = f"Did you mean {nearest!r}?" if nearest else "Correct or drop it."
            raise InputError(f"Unknown PETSc option {name!r}. {hint}")


def _splits(name: str) -> list[tuple[list[str], str]]:
    """Return each way to read a name as words of a prefix and a rest, the longest rest first."""
    words = name.lower().split("_")
    return [(words[:count], "_".join(words[count:])) for count in range(max(len(words) - 1, 1))]


def _is_right(name: str) -> bool:
    """Any prefix passes that is no slip of a usual one. Users name a split's fields themselves."""
    return any(
        _forms(rest) & _known() and (_mended(prefix) == prefix or "fieldsplit" in prefix)
        for prefix, rest in _splits(name)
    )


def _nearest(name: str) -> str | None:
    solvers = [known for known in _known() if known.startswith(_SOLVER_PREFIXES)]
    spellings = {
        "_".join([*_mended(prefix), near])
        for prefix, rest in _splits(name)
        if rest in solvers
        or all(word in (*_PREFIX_WORDS, "mg", "sub") or word.isdigit() for word in _mended(prefix))
        for near in get_close_matches(rest, solvers, n=1)
    }
    return next(iter(get_close_matches(name, spellings, n=1)), None)


def _mended(words: list[str]) -> list[str]:
    return [(get_close_matches(word, _PREFIX_WORDS, 1, _NEAR) or [word])[0] for word in words]


def _forms(name: str) -> set[str]:
    """Some names are completed with a number, as pc_fieldsplit_%d_fields is."""
    return {name, *(re.sub(r"\d+", mark, name) for mark in ("%d", "%ld", "%lld"))}


@cache
def _known() -> frozenset[str]:
    """Return the options' names, or none if the library is not found."""
    try:
        libraries = set(map(_library_of, ("KSPCreate", "MatCreate", "VecCreate")))
        texts = [path.read_bytes() for path in libraries]
    except (OSError, AttributeError):
        return frozenset()
    found = {name for text in texts for name in re.findall(rb"-([a-zA-Z][\w%]+)\0", text)}
    names = frozenset(name.decode().lower() for name in found)
    return names if "ksp_rtol" in names else frozenset()


def _library_of(function: str) -> Path:
    """Return the file from which the system's loader took one of PETSc's functions."""
    from petsc4py import PETSc

    address = ctypes.cast(getattr(ctypes.CDLL(PETSc.__file__), function), ctypes.c_void_p)
    info = (ctypes.c_char_p * 4)()  # Dl_info: four pointers, of which the first is the file's name.
    ctypes.CDLL(None).dladdr(address, info)
    return Path(os.fsdecode(info[0] or b""))
