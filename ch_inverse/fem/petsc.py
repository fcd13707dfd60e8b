"""Passing options to PETSc, and turning its failures into messages."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from ..errors import ChInverseError, InputError, SolverError, listed
from ..parallel import Comm, from_all
from .option_names import check_names

type PetscOptions = Mapping[str, Any]


class GivenOptions(dict[str, Any]):
    """The user's options, without their dashes. A misspelt one is refused.

    Attributes:
        read: Those that a solver on this rank has read so far.
    """

    def __init__(self, options: PetscOptions | None) -> None:
        super().__init__({str(key).lstrip("-"): value for key, value in (options or {}).items()})
        check_names(self)
        self.read: set[str] = set()

    @classmethod
    def of(cls, options: PetscOptions | None) -> "GivenOptions":
        return options if isinstance(options, cls) else cls(options)

    def warnings(self, comm: Comm) -> list[str]:
        """Return a word on the options that no rank has read. Collective."""
        read = from_all(comm, list(self.read)) if self else []
        if not (unused := [name for name in self if name not in read]):
            return []
        return [
            f"Unused PETSc options: {listed(unused)}. No solver that this method ran reads them, "
            "so they had no effect."
        ]


@contextmanager
def petsc_options_set(
    prefix: str, defaults: PetscOptions, *, name: str, given: GivenOptions, own: str = ""
) -> Iterator[None]:
    """Hold a solver's options in PETSc's global database, where nested solvers look for them.

    Args:
        name: What the system that is solved is called in messages.
        given: They override the defaults, and the user is asked to change them on a failure.
        own: A given option that starts with it is for this solver alone, and overrides the others.
    """
    from petsc4py import PETSc

    origins = {key: key for key in given}
    origins |= {key.removeprefix(own): key for key in given if key.startswith(own)}
    options = {**defaults, **{key: given[origin] for key, origin in origins.items()}}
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
        used = getattr(PETSc.Options(), "used", bool)  # An older petsc4py cannot tell.
        given.read.update(origins[key] for key in origins if used(prefix + key))
        for key in options:
            del database[key]
