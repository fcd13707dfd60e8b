"""The check that a usable DOLFINx is installed."""

import re
import sys
from contextlib import suppress
from importlib import import_module

import numpy as np

from ..errors import ChInverseError
from ..parallel import world
from .home import usable_home

OLDEST = (0, 11)  # The version whose internals `compat` uses.

_CURE = (
    "Install one with `pip install '.[dolfinx]'` in the project's folder, "
    "or use a real, double-precision DOLFINx 0.11 from conda, Spack or Docker."
)


def require_petsc() -> None:
    """Import the part of DOLFINx's stack that runs without a mesh need, in a fifth of the time."""
    world()
    with suppress(ImportError, OSError):
        import_module("basix")
        if np.dtype(import_module("petsc4py.PETSc").ScalarType) == np.float64:
            return
    require_dolfinx()


def require_dolfinx() -> None:
    """Import DOLFINx and petsc4py, or say what is wrong with them. Call it before using either."""
    world()  # MPI has to start before PETSc does.
    # `dolfinx.fem.petsc` makes PETSc's HDF5 global, and readers loaded after that bind to it
    # instead of their own, and fail.
    if "dolfinx.fem.petsc" not in sys.modules:
        for reader in ("h5py", "netCDF4"):
            with suppress(ImportError):
                import_module(reader)
    try:
        with usable_home():
            dolfinx = import_module("dolfinx")
    except (ImportError, OSError) as error:
        raise ChInverseError(f"DOLFINx cannot be imported ({error}). {_CURE}") from error
    version = str(getattr(dolfinx, "__version__", "0.0"))
    if tuple(map(int, re.findall(r"\d+", version)[:2])) < OLDEST:
        raise ChInverseError(f"DOLFINx {version} is too old: 0.11 is needed. {_CURE}")
    scalar = np.dtype(dolfinx.default_scalar_type)
    if scalar != np.float64:
        kind = "complex" if scalar.kind == "c" else "single-precision"
        raise ChInverseError(f"This DOLFINx was built for {kind} numbers. {_CURE}")
    try:
        import_module("petsc4py.PETSc")
    except (ImportError, OSError) as error:
        raise ChInverseError(f"This DOLFINx has no petsc4py ({error}). {_CURE}") from error
