"""Libraries that only an extra of the package installs."""

from importlib import import_module
from typing import Any

from ...errors import InputError


def extra_library(module: str, extra: str) -> Any:
    """Return a module that `extra` installs."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"This format needs the extra '{extra}' ({error}). Install it with "
            f"pip install '.[{extra}]' in the checkout of ch-inverse, or with "
            f"pip install {module.partition('.')[0]}."
        ) from None
