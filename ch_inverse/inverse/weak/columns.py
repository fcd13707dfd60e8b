"""What the columns of the weak equations stand for."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...grid import Indices, Mask

DEGREE = 24  # Of γb and c. Their product of two series has no more that matters.
COLUMNS = 2 * (DEGREE + 1)


class Group(NamedTuple):
    """Some further terms of the equation. A `lagged` one is the time derivative of its column."""

    name: str
    size: int
    lagged: bool = False


@dataclass(frozen=True)
class Columns:
    """First the Chebyshev polynomials in γb and in c, then so many in r, and then the `groups`."""

    reaction: int = 0
    groups: tuple[Group, ...] = ()

    @property
    def count(self) -> int:
        return COLUMNS + self.reaction + sum(group.size for group in self.groups)

    @property
    def lagged(self) -> Mask:
        return self._marked(False, False, [group.lagged for group in self.groups])

    def only(self, reaction: bool, names: Collection[str]) -> tuple["Columns", Indices]:
        """Return the layout of some of the columns, and their places in this one."""
        groups = tuple(group for group in self.groups if group.name in names)
        kept = self._marked(True, reaction, [group in groups for group in self.groups])
        return replace(self, reaction=self.reaction * reaction, groups=groups), np.flatnonzero(kept)

    def of(self, name: str) -> Mask:
        """Return which columns are those of a group."""
        return self._marked(False, False, [group.name == name for group in self.groups])

    def _marked(self, material: bool, reaction: bool, groups: list[bool]) -> Mask:
        sizes = [COLUMNS, self.reaction, *(group.size for group in self.groups)]
        return np.repeat([material, reaction, *groups], sizes)
