"""A window's misfit in separate parts of the box, whose disagreement shows a biased model."""

import math
from dataclasses import replace
from itertools import pairwise, product

import numpy as np

from ....grid import Array
from ...least_squares.normal_equations import Quadratic
from ...spectral.modes import AxisModes, Basis
from .elimination import products

TILES = {1: 3, 2: 3, 3: 2}  # Along each axis: several to compare, each still wider than a domain.


class Tiles:
    """The products within each tile among `columns`, which are [column, frames of modes]."""

    def __init__(self, basis: Basis, columns: Array) -> None:
        axes = (replace(x.axis, size=x.count, centering="cell") for x in basis.lines)
        self._basis = Basis(tuple(map(AxisModes, axes, basis.shape)))  # One point for each mode.
        edges = [
            np.linspace(0, size, TILES[len(basis.shape)] + 1).astype(int) for size in basis.shape
        ]
        parts = ([slice(*ends) for ends in pairwise(cuts)] for cuts in edges)
        self._tiles = list(product([slice(None)], [slice(None)], *parts))
        self._columns = self._split(columns)
        self._matrices = [products(own) for own in self._columns]

    def misfits(self, residual: Array) -> list[Quadratic]:
        rows = self._split(residual[None])
        return [
            Quadratic(matrix, products(own, row)[:, 0], products(row).item())
            * (1 / math.prod(self._basis.shape))
            for matrix, own, row in zip(self._matrices, self._columns, rows, strict=True)
        ]

    def slope(self, row: Array) -> Array:
        """Return the products of the columns with a row, over all tiles."""
        pairs = zip(self._columns, self._split(row[None]), strict=True)
        return np.sum([products(*pair)[:, 0] for pair in pairs], 0) / math.prod(self._basis.shape)

    def _split(self, rows: Array) -> list[Array]:
        shape = self._basis.shape
        frames = rows.reshape(len(rows), rows.shape[1] // math.prod(shape), *shape)
        parts = [np.empty(frames[tile].shape, rows.dtype) for tile in self._tiles]
        for place in range(len(rows)):
            fields = self._basis.synthesise(frames[place : place + 1])
            for part, tile in zip(parts, self._tiles, strict=True):
                part[place] = fields[tile][0]
        return [part.reshape(len(rows), math.prod(part.shape[1:])) for part in parts]
