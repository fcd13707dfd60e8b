"""Compiling UFL forms. Every form of the package is compiled here."""

from typing import Any

import dolfinx

from ..parallel import Comm

_OPTIONS = {"cffi_extra_compile_args": ["-O3", "-g0", "-fno-math-errno"], "timeout": 120}


def compiled(form: Any) -> Any:
    """Return `dolfinx.fem.form` of a UFL form, or of nested lists of them. Collective."""
    return dolfinx.fem.form(form, jit_options=_OPTIONS)


def compiled_without_data(comm: Comm, form: Any) -> Any:
    """Return the kernels of a UFL form, for `dolfinx.fem.create_form`. Collective."""
    return dolfinx.fem.compile_form(comm, form, jit_options=_OPTIONS)
