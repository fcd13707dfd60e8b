"""The sections and keys of a case file, and the check of a file against them."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..errors import InputError, unknown_choice
from ..files.text import read_text
from ..physics import registry
from ..physics.parameters import CurveParameter

FORMAT = 1
MAX_BYTES = 2**20  # Far more than any case needs, so that a data file given in error is refused.

_KINDS: dict[str, tuple[type, ...]] = {
    "a number": (int, float),
    "a whole number": (int,),
    "a formula in quotes, or a number": (str, int, float),
    "text in quotes": (str,),
    "a number or a list of numbers": (int, float, list),
    "a name in quotes, or a list of names": (str, list),
    "a table": (dict,),
}
_NUMBER, _WHOLE, _FORMULA, _TEXT, _NUMBERS, _NAMES, _TABLE = _KINDS

READING = {
    **dict.fromkeys(("length", "pixel_size", "times", "phi_range", "grey_range"), _NUMBERS),
    **dict.fromkeys(("boundary", "centering", "axes", "ends", "units"), _NAMES),
    **dict.fromkeys(("field", "position", "mask", "mask_edge", "colormap"), _TEXT),
    "crop": _NUMBERS,
    "bin": _WHOLE,
    "dt": _NUMBER,
}
"""The keys of [initial] that are passed on to `load`."""

_SECTIONS: dict[str, dict[str, str]] = {
    "model": {
        **dict.fromkeys(("gamma", "thermal_energy"), _NUMBER),
        **dict.fromkeys(("mobility", "potential", *registry.ADDED_KEYWORDS), _FORMULA),
        **{"seed": _WHOLE, "fit": _TEXT, "constants": _TABLE},
    },
    "domain": {
        **dict.fromkeys(("length", "cells", "samples"), _NUMBERS),
        **dict.fromkeys(("boundary", "centering"), _NAMES),
        **dict.fromkeys(("mask", "mask_file", "mesh"), _TEXT),
    },
    "initial": {
        **{"phi": _FORMULA, "mean": _NUMBER, "amplitude": _NUMBER, "seed": _WHOLE},
        **{"file": _TEXT, "frame": _WHOLE, **READING},
    },
    "time": {
        **dict.fromkeys(("start", "end", "step", "tolerance", "save_every"), _NUMBER),
        "save_at": _NUMBERS,
    },
    "solver": {"method": _TEXT, "assembly": _TEXT, "checkpoint_seconds": _NUMBER, "petsc": _TABLE},
}


def known_keys() -> dict[str, dict[str, str]]:
    """Return the kind of each key by section. [model] has those of all registered terms."""
    optional = {
        name: _FORMULA if isinstance(parameter, CurveParameter) else _NUMBER
        for name, parameter in registry.optional_parameters().items()
    }
    return _SECTIONS | {"model": _SECTIONS["model"] | optional}


def read_sections(path: Path) -> dict[str, dict[str, Any]]:
    """Return every section of a case file, with keys in lower case and values of the right kind."""
    document = _normalized(_parse(read_text(path, MAX_BYTES)))
    version = document.pop("format", FORMAT)
    if version != FORMAT:
        raise InputError(
            f"The case has the format {version!r}, and this version reads {FORMAT}. "
            "Upgrade ch-inverse."
        )
    known = known_keys()
    sections: dict[str, dict[str, Any]] = {name: {} for name in known}
    for name, table in document.items():
        if name not in known:
            raise _misplaced(name) or unknown_choice("section", name, known)
        if not isinstance(table, dict):
            raise InputError(f"{name} is a section. Write [{name}] on a line above its keys.")
        sections[name] = _normalized(table)
        for key, value in sections[name].items():
            if key not in known[name]:
                raise _misplaced(key) or unknown_choice(f"[{name}] key", key, known[name])
            _check_kind(value, known[name][key], f"{key} in [{name}]")
    return sections


def _parse(text: str) -> dict[str, Any]:
    text = text.translate(str.maketrans({"“": '"', "”": '"', "−": "-"}))
    text = re.sub(r"(?m)^(\s*[\w-]+\s*=\s*-?\d+),(\d+([eE][-+]?\d+)?\s*(#.*)?)$", _decimal, text)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("Its lists are nested too deeply. Use plain lists.") from None
    except ValueError as error:
        raise InputError(
            f"This is not valid TOML: {error}. Put formulas and names in quotes, lists in "
            "brackets and titles after #; write decimals as 0.5, and paths with /."
        ) from None


def _decimal(match: re.Match[str]) -> str:
    """Read `gamma = 0,003` as a decimal comma, where the key cannot mean a list."""
    key = _plain(match[1].partition("=")[0])
    single = any(keys.get(key) in (_NUMBER, _FORMULA) for keys in known_keys().values())
    return f"{match[1]}.{match[2]}" if single else match[0]


def _plain(key: str) -> str:
    return key.strip().lower().replace("-", "_")


def _normalized(table: Mapping[str, Any]) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for key, value in table.items():
        if _plain(key) in result:
            raise InputError(f"{key!r} is given twice, in different spellings. Keep one.")
        result[_plain(key)] = value
    return result


def _misplaced(key: str) -> InputError | None:
    homes = " or ".join(f"[{name}]" for name, keys in known_keys().items() if key in keys)
    return InputError(f"The key {key!r} belongs under {homes}.") if homes else None


def _check_kind(value: Any, kind: str, what: str) -> None:
    entries = (int, float) if kind == _NUMBERS else (str,)
    if type(value) not in _KINDS[kind] or (
        isinstance(value, list) and not (value and all(type(item) in entries for item in value))
    ):
        raise InputError(f"{what} must be {kind}, not {repr(value)[:60]}.")
    if type(value) is int and abs(value) >= 2**63:
        raise InputError(f"{what} is too large. Write it as a decimal, such as 1e20.")
