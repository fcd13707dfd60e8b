"""Passing options to PETSc, and turning its failures into messages."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from ..errors import ChInverseError, InputError, SolverError

type PetscOptions = Mapping[str, Any]


@contextmanager
def petsc_options_set(
    prefix: str, options: PetscOptions, *, name: str, given: PetscOptions
) -> Iterator[None]:
    """Hold `options` in PETSc's global database, where nested solvers look for them.

    Args:
        name: What the system that is solved is called in messages.
        given: Those options that came from the user, who is asked to change them on a failure.
    """
    from petsc4py import PETSc

    database = PETSc.Options(prefix)
    for key, value in options.items():
        database[key] = value
    try:
        yield
    except PETSc.Error as error:
        if isinstance(error.__cause__, ChInverseError | KeyboardInterrupt | MemoryError):
            raise error.__cause__ from None
        cause = str(error).strip().splitlines()[-1].removeprefix("[0]").strip()
        if given:
            raise InputError(
                f"PETSc cannot solve {name} with the options {dict(given)}: {cause}. "
                "Change or drop them."
            ) from error
        raise SolverError(f"PETSc failed on {name}: {cause}.") from error
    finally:
        for key in options:
            del database[key]
