"""Case files: a simulation described in TOML. Paths in one are relative to its folder."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..domain import Domain
from ..errors import InputError
from ..files.guard import reading
from ..files.inputs import collecting_inputs, note_inputs
from ..model import Model
from ..series import Series
from .case_keys import READING, read_sections
from .initial import Initial, Noise

type Table = dict[str, Any]

_KEYWORDS = {"method": "solver", "petsc": "petsc_options"}


@dataclass(frozen=True)
class Case:
    """The arguments of `simulate`: its first three, and its `keywords`.

    Attributes:
        files: The case file, and every file that was read for it.
    """

    model: Model
    domain: Domain
    initial: Initial
    keywords: dict[str, Any]
    files: frozenset[Path]


def read_case(path: str | Path) -> Case:
    """Return the case in a file. Every error names the file."""
    folder = Path(path).parent
    with collecting_inputs() as files, reading(path):
        sections = read_sections(Path(path))
        model = _model(sections["model"], folder)
        _require(sections["time"], "time", ["end"])
        initial = _initial(sections["initial"], sections["domain"], folder)
        domain = _domain(sections["domain"], initial, folder)
    solver = {
        _KEYWORDS.get(key, key): value.strip().lower() if isinstance(value, str) else value
        for key, value in sections["solver"].items()
    }
    seed = {key: value for key, value in sections["model"].items() if key == "seed"}
    return Case(model, domain, initial, sections["time"] | solver | seed, frozenset(files))


def _model(table: Table, folder: Path) -> Model:
    if "fit" in table:
        _only(table, "model", "fit", ["seed"])
        from ..fit import load_fit
        from ..report.result_json import NAME

        saved = folder / table["fit"]
        note_inputs(saved, saved / NAME)
        return load_fit(saved).model
    _require(table, "model", ["gamma", "mobility", "potential"], "or name a saved `fit`")
    if "seed" in table and "thermal_energy" not in table:
        raise InputError(
            "In [model], seed chooses the thermal noise, and there is none. Add thermal_energy, "
            "or move seed under [initial] for a random initial field."
        )
    return Model(**{key: value for key, value in table.items() if key != "seed"})


def _initial(table: Table, domain: Table, folder: Path) -> Initial:
    if "file" in table:
        _only(table, "initial", "file", ["frame", *READING])
        return _frame(table, domain, folder)
    if table.keys() & {"mean", "amplitude", "seed"} and "phi" not in table:
        _require(table, "initial", ["mean", "amplitude"])
        _only(table, "initial", "mean", ["amplitude", "seed"])
        return Noise(**table)
    _require(table, "initial", ["phi"], "or `mean` and `amplitude` for noise, or a `file`")
    _only(table, "initial", "phi")
    return table["phi"]


def _frame(table: Table, domain: Table, folder: Path) -> Series:
    keywords = {key: table[key] for key in READING if key in table}
    if "mask" in keywords:
        keywords["mask"] = folder / keywords["mask"]
    try:
        series = _load(folder / table["file"], keywords, domain)
    except InputError as error:
        hint = " In a case file, such a flag is a key of [initial]." if " --" in str(error) else ""
        raise InputError(f"{error}{hint}") from None
    index = table.get("frame", -1)
    if not -len(series) <= index < len(series):
        raise InputError(f"There is no frame {index}: choose one from 0 to {len(series) - 1}.")
    return series.take([index])


def _load(path: Path, keywords: Table, domain: Table) -> Series:
    """Read a file by what it says of itself or, if that is not enough, as covering the domain."""
    from ..io.load import load

    try:
        return load(path, **keywords)
    except InputError:
        if "length" not in domain or "pixel_size" in keywords:
            raise
    geometry = {key: domain[key] for key in ("length", "boundary") if key in domain}
    return load(path, **(geometry | keywords))


def _domain(table: Table, initial: Initial, folder: Path) -> Domain:
    if "mesh" in table:
        _only(table, "domain", "mesh", ["boundary"])
        return Domain.from_gmsh(folder / table["mesh"], table.get("boundary"))
    if isinstance(initial, Series) and table.keys() <= {"cells", "boundary"}:
        return Domain.like(initial, **table)
    _require(table, "domain", ["length"], "or name a `mesh`")
    if "mask_file" in table:
        _only(table, "domain", "mask_file", ["length", "cells", "boundary", "samples", "centering"])
        from ..io.load import load

        table = dict(table)
        picture = load(folder / table.pop("mask_file"), length=table["length"], boundary="no-flux")
        table = {"cells": picture.shape, "mask": picture.frame(0)} | table
    _require(table, "domain", ["cells"])
    return Domain(**table)


def _require(table: Table, section: str, keys: Sequence[str], otherwise: str = "") -> None:
    if missing := [key for key in keys if key not in table]:
        cure = "Add them" if len(missing) > 1 else "Add it"
        raise InputError(
            f"[{section}] lacks {' and '.join(missing)}. {cure}{', ' * bool(otherwise)}{otherwise}."
        )


def _only(table: Table, section: str, key: str, companions: Sequence[str] = ()) -> None:
    if others := [other for other in table if other not in (key, *companions)]:
        raise InputError(
            f"In [{section}], {key} excludes {' and '.join(others)}. Keep one or the other."
        )
