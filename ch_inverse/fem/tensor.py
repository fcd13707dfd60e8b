"""Quadratic elements on a whole box, by sum factorisation and fast diagonalisation.

The basis is that of the eigenfunctions of the discrete Laplacian, which are products of those on
lines. In it the mass matrix is the identity and the stiffness matrix is diagonal. A rank holds a
share of the coefficients, and a slab of cells across the first axis.
"""

import functools
import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..grid import Array, Indices
from ..parallel import Comm, on_root, share
from .axis_maps import BandedMap, ModeMap
from .line import Line, unit_modes
from .space import total


class TensorSpace:
    """The `Space` on a `box_mesh` without holes. The first axis needs a cell for each rank."""

    def __init__(
        self, comm: Comm, length: Sequence[float], cells: Sequence[int], periodic: Sequence[bool]
    ) -> None:
        self.comm, self.dimension = comm, len(cells)
        self._periodic = periodic
        widths = np.divide(length, cells)
        # The signs of eigenvectors are arbitrary, and all ranks have to use the same.
        modes = on_root(comm, lambda: list(map(unit_modes, cells, periodic)))
        spectra = [values / width**2 for (values, _), width in zip(modes, widths, strict=True)]
        vectors = [rows / math.sqrt(width) for (_, rows), width in zip(modes, widths, strict=True)]
        self._shape = tuple(map(len, spectra))

        slabs = comm.allgather(share(cells[0], comm))
        planes = [np.arange(2 * slab.start, 2 * slab.stop + 1) for slab in slabs]
        columns = share(math.prod(self._shape[1:]), comm)
        self._planes = planes
        self._plane_counts = np.array([len(indices) for indices in planes])
        self._column_counts = np.array(comm.allgather(len(columns)))
        self._plane_starts = np.array([indices[0] for indices in planes])
        self._modes = list(map(ModeMap, vectors))
        self.slab_shape = (len(planes[comm.rank]), *(len(rows) for rows in vectors[1:]))

        across = functools.reduce(np.add.outer, spectra[1:], np.zeros(1)).ravel()
        self.eigenvalues = np.add.outer(spectra[0], across[columns.start : columns.stop]).ravel()
        self.size = len(self.eigenvalues)
        self.top_eigenvalue = float(sum(spectrum.max() for spectrum in spectra))

        lines = list(map(Line.of, [len(slabs[comm.rank]), *cells[1:]], widths))
        self._weights = [line.weights for line in lines]
        self._places = [line.points for line in lines]
        self._places[0] = self._places[0] + slabs[comm.rank].start * widths[0]
        self._points = tuple(map(len, self._weights))
        self._value = [BandedMap(line.values) for line in lines]
        self._slope = [BandedMap(line.slopes) for line in lines]
        self._test_value = [BandedMap(line.tested(line.values)) for line in lines]
        self._test_slope = [BandedMap(line.tested(line.slopes)) for line in lines]

    def from_nodes(self, values: Array) -> Array:
        slabs = None
        if self.comm.rank == 0:
            ends = [(0, int(wraps)) for wraps in self._periodic]
            closed = np.pad(values.reshape(self._shape), ends, mode="wrap")
            slabs = [closed[planes] for planes in self._planes]
        return self.source_load(self._interpolate(self.comm.scatter(slabs)))

    def to_nodes(self, u: Array) -> Array:
        slabs = self.comm.gather(self.synthesize_slabs([u])[0])
        return _joined(slabs)[tuple(map(slice, self._shape))].ravel() if slabs else np.empty(0)

    def mass(self, u: Array) -> Array:
        return u

    def stiffness(self, u: Array) -> Array:
        return self.eigenvalues * u

    def values(self, u: Array) -> Array:
        return self._interpolate(self.synthesize_slabs([u])[0])

    def gradient(self, u: Array) -> list[Array]:
        """Return the components of ∇u at the quadrature points."""
        plain = self.synthesize_slabs([u])[0]
        components: list[Array] = []
        for axis in reversed(range(plain.ndim)):
            components = [self._value[axis](component, axis) for component in components]
            components.insert(0, self._slope[axis](plain, axis))
            if axis:
                plain = self._value[axis](plain, axis)
        return [component.ravel() for component in components]

    def source_load(self, source: Array) -> Array:
        """Return (source, v)."""
        load = source.reshape(self._points)
        for axis, test in enumerate(self._test_value):
            load = test(load, axis)
        return self.analyse_slabs([load])[0]

    def flux_load(self, flux: Sequence[Array]) -> Array:
        """Return (flux, ∇v)."""
        first, *pending = (component.reshape(self._points) for component in flux)
        load = self._test_slope[0](first, 0)
        for axis in range(1, len(flux)):
            first, *pending = (self._test_value[axis - 1](part, axis - 1) for part in pending)
            load = self._test_value[axis](load, axis)
            load += self._test_slope[axis](first, axis)
        return self.analyse_slabs([load])[0]

    def integral(self, source: Array) -> float:
        for weights in self._weights:
            source = weights @ source.reshape(len(weights), -1)
        return total(self.comm, source[0])

    def quadrature(self) -> tuple[list[Array], Array]:
        places = [axis.ravel() for axis in np.meshgrid(*self._places, indexing="ij")]
        return places, functools.reduce(np.multiply.outer, self._weights).ravel()

    def slab_positions(self, indices: Sequence[Indices]) -> Indices:
        """Return where the nodes with these grid indices lie in all ranks' slabs, end to end."""
        owners = np.searchsorted(self._plane_starts, indices[0], "right") - 1
        planes = indices[0] + owners  # Each earlier slab repeats one plane.
        shape = (int(self._plane_counts.sum()), *self.slab_shape[1:])
        return np.asarray(np.ravel_multi_index((planes, *indices[1:]), shape))

    def _interpolate(self, slab: Array) -> Array:
        for axis in reversed(range(slab.ndim)):
            slab = self._value[axis](slab, axis)
        return slab.ravel()

    def synthesize_slabs(self, functions: Iterable[Array]) -> list[Array]:
        """Return the values of each function at the nodes of this rank's slab.

        Each stage is done for all of them together, so that the ranks wait for each other once.
        """
        shape = self._shape[0], self._column_counts[self.comm.rank]
        slabs = [self._modes[0].synthesize(u.reshape(shape), 0) for u in functions]
        if self.comm.size > 1:
            slabs = list(map(self._to_planes, slabs))
        slabs = [slab.reshape(self.slab_shape[0], *self._shape[1:]) for slab in slabs]
        for axis in range(1, self.dimension):
            slabs = [self._modes[axis].synthesize(slab, axis) for slab in slabs]
        return slabs

    def analyse_slabs(self, loads: Sequence[Array]) -> list[Array]:
        """Apply the transpose of `synthesize_slabs`, which sums over the ranks' slabs."""
        for axis in range(1, self.dimension):
            loads = [self._modes[axis].analyse(load, axis) for load in loads]
        loads = [load.reshape(self.slab_shape[0], -1) for load in loads]
        if self.comm.size > 1:
            loads = list(map(self._to_columns, loads))
        return [self._modes[0].analyse(load, 0).ravel() for load in loads]

    def _to_planes(self, lines: Array) -> Array:
        """Turn this rank's columns along the first axis into its planes across that axis."""
        planes, columns, rank = self._plane_counts, self._column_counts, self.comm.rank
        # The plane between two slabs is sent to both, so no halo is ever exchanged.
        layout = tuple((one * columns[rank]).tolist() for one in (planes, self._plane_starts))
        parts = self._exchange([lines.ravel(), layout], planes[rank] * columns)
        return np.hstack([part.reshape(planes[rank], -1) for part in parts])

    def _to_columns(self, load: Array) -> Array:
        """Apply the transpose of `_to_planes`."""
        planes, columns, rank = self._plane_counts, self._column_counts, self.comm.rank
        pieces = np.concatenate(np.split(load, np.cumsum(columns)[:-1], axis=1), axis=None)
        parts = self._exchange([pieces, (planes[rank] * columns).tolist()], planes * columns[rank])
        slabs = [x.reshape(count, columns[rank]) for x, count in zip(parts, planes, strict=True)]
        for lower, upper in itertools.pairwise(slabs):
            upper[0] += lower[-1]
        return _joined(slabs)

    def _exchange(self, message: list[Any], counts: np.ndarray) -> list[Array]:
        """Return what each rank sends to this one, of which `counts` are the sizes."""
        result = np.empty(counts.sum())
        self.comm.Alltoallv(message, [result, counts.tolist()])
        return np.split(result, np.cumsum(counts)[:-1])


def _joined(slabs: Sequence[Array]) -> Array:
    """Join slabs, of which each ends with the plane that the next begins with."""
    return np.concatenate([*(slab[:-1] for slab in slabs), slabs[-1][-1:]])
