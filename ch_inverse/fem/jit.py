"""Compiling UFL forms. Every form of the package is compiled here.

FFCx's own cache cannot tell a build in progress from one that was killed, and loads a library
without checking it. So each form gets a folder of `build_cache`, and DOLFINx is pointed at that
folder once the form is known to load from it.
"""

import hashlib
import logging
import sysconfig
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

import cffi
import dolfinx
import ffcx
import ufl
from ffcx.codegeneration import get_signature
from mpi4py import MPI

from ..build_cache import CompilerError, load_cached
from ..errors import ChInverseError
from ..parallel import Comm, together
from .home import usable_home

_FLAGS = ["-O3", "-g0", "-fno-math-errno"]
_WITHOUT_FORMS = (
    'A simulation on a whole box needs no compiled form with assembly = "tensor" in [solver].'
)


def compiled(form: Any) -> Any:
    """Return `dolfinx.fem.form` of a UFL form, or of nested lists of them. Collective."""
    if isinstance(form, ufl.Form):
        options = _prepared(form.ufl_domain().ufl_cargo().comm, form)
        return dolfinx.fem.form(form, jit_options=options, jit_comm=MPI.COMM_SELF)
    if isinstance(form, Iterable):
        return [compiled(part) for part in form]
    return dolfinx.fem.form(form)  # None and zero forms have no kernels.


def compiled_without_data(comm: Comm, form: Any) -> Any:
    """Return the kernels of a UFL form, for `dolfinx.fem.create_form`. Collective."""
    return dolfinx.fem.compile_form(MPI.COMM_SELF, form, jit_options=_prepared(comm, form))


def _prepared(comm: Comm, form: Any) -> dict[str, Any]:
    """Return the JIT options with which this rank loads a form without compiling it.

    Rank 0 goes first, so that only ranks which do not share its cache compile the form again.
    """
    for my_turn in (comm.rank == 0, comm.rank != 0):
        with together(comm):
            if my_turn:
                folder = _folder_of(form)
    return _jit_options(folder)


def _folder_of(form: Any) -> Path:
    def build_or_load(folder: Path) -> Path:
        _run_ffcx(form, folder)
        return folder

    root, settings = _configuration()
    name = "form-" + hashlib.sha256(f"{form.signature()} {settings}".encode()).hexdigest()[:24]
    try:
        return load_cached(root, name, build=build_or_load, load=build_or_load)
    except CompilerError as error:
        raise ChInverseError(
            f"DOLFINx needs a C compiler and Python's headers, and compiling failed ({error}). "
            "Install them (on Debian or Ubuntu: apt install gcc python3-dev), or name a compiler "
            f"with the environment variable CC. {_WITHOUT_FORMS}"
        ) from error
    except (OSError, ImportError) as error:
        raise ChInverseError(
            f"Compiled forms can be kept neither in {root} nor in a temporary folder ({error}). "
            "Set the environment variable XDG_CACHE_HOME to a folder that has free space and "
            f"allows writing and running programs. {_WITHOUT_FORMS}"
        ) from error


def _run_ffcx(form: Any, folder: Path) -> None:
    """Load a form's kernels from `folder`, after compiling them if it is empty."""
    handlers = logging.root.handlers.copy()
    scalar = {"scalar_type": dolfinx.default_scalar_type}
    try:
        dolfinx.jit.ffcx_jit(MPI.COMM_SELF, form, scalar, _jit_options(folder))
    except cffi.VerificationError as error:
        raise CompilerError(" ".join(str(error).split())[:200]) from error
    finally:
        logging.root.handlers = handlers  # FFCx replaces them, and restores them only on success.


def _jit_options(folder: Path) -> dict[str, Any]:
    return {"cffi_extra_compile_args": _FLAGS, "cache_dir": folder}


@cache
def _configuration() -> tuple[Path, str]:
    """Return the cache's folder, and all besides the form that FFCx's name of a module depends on.

    DOLFINx and FFCx read their option files here, and remember them for the rest of the process.
    """
    try:
        with usable_home():
            jit, generator = dolfinx.jit.get_options(), ffcx.get_options()
    except (OSError, ValueError) as error:
        raise ChInverseError(
            f"The options of DOLFINx's form compiler cannot be read ({error}). Correct or delete "
            "dolfinx_jit_options.json and ffcx_options.json, in this folder and under ~/.config, "
            "or set the environment variable HOME to a folder that can be read."
        ) from error
    versions = ffcx.__version__, get_signature()
    python = sysconfig.get_config_vars("CFLAGS", "SOABI")
    settings = versions, python, _FLAGS, jit["cffi_debug"], sorted(generator.items())
    return jit["cache_dir"] / "ch-inverse", repr(settings)
