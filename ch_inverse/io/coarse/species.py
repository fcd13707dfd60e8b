"""--species, held to the species that the data have."""

from collections.abc import Iterable, Sequence

from ...errors import InputError, listed, unknown_choice
from ...files.numbering import naturally


def check_species(named: Sequence[str], found: Iterable[str]) -> list[str]:
    """Return the other species. There are none only if the data have a single one."""
    present = naturally(list(set(found)))
    if named and present == [""]:
        raise InputError("No column tells species apart. Name one with --field, or drop --species.")
    for name in named:
        if name not in present:
            raise unknown_choice("--species", name, present)
    others = [name for name in present if name not in named]
    if len(present) == 1:
        return []
    if not named:
        raise InputError(
            f"There are several species: {listed(present)}. Name those whose share is φ, as in "
            f"--species {present[0]}."
        )
    if not others:
        raise InputError(
            f"--species names all the species ({listed(present)}), whose share is 1 everywhere. "
            "Leave out those of the other phase."
        )
    return others
