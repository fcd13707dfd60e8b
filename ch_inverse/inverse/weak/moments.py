"""One pass over the frames, which reduces all equations to small matrices of products."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from ...grid import TINY, Array
from ...parallel import Comm, share, together
from ...progress import Tally
from .equations import Equation
from .operator import COLUMNS, Operator

MOST_BLOCKS = 48  # Of time, each with variances of its own, so that memory does not grow.
ROUNDING = 1e-14  # A squared residual is known to this share of the squares that cancel in it.
DEPENDENT = 1e-11  # Combinations of instruments that are this much weaker are rounding alone.


@dataclass(frozen=True)
class Moments:
    """Products among the columns X, the change y and, if there are any, the instruments Z.

    Attributes:
        products: [block of time, shell, i, j], where i and j run over (X, y, Z).
        counts: [block, shell]: the number of equations.
        noise: [block, shell]: what the noise in y adds to its sum of squares.
        spans: [block, 2]: the first and last time.
    """

    products: Array
    counts: Array
    noise: Array
    spans: Array

    def squared_residuals(self, coefficients: Array) -> Array:
        combination = np.r_[coefficients, -1]
        own = self.products[..., : COLUMNS + 1, : COLUMNS + 1]
        rounding = ROUNDING * np.einsum("bsii,i->bs", own, combination**2)
        return np.abs(own @ combination @ combination) + rounding

    @property
    def paired(self) -> bool:
        return self.products.shape[-1] > COLUMNS + 1

    @property
    def squared_changes(self) -> Array:
        return self.products[..., COLUMNS, COLUMNS]


def projected(products: Array) -> Array:
    """Return the products among (X, y), after a projection on the instruments if there are any.

    Noise in X biases plain least squares. The instruments' noise is independent of it, so little
    of it survives the projection: this is two-stage least squares.
    """
    own = COLUMNS + 1
    if len(products) == own:
        return products
    scales = 1 / np.sqrt(products.diagonal()[own:] + TINY)
    values, vectors = np.linalg.eigh(products[own:, own:] * np.outer(scales, scales))
    kept = values > DEPENDENT * values[-1]
    root = (vectors[:, kept] / np.sqrt(values[kept])).T * scales @ products[own:, :own]
    return root.T @ root


def accumulate(
    operator: Operator, schemes: list[list[Equation]], times: Array, comm: Comm, task: Tally
) -> list[Moments]:
    """Return the moments of each scheme of equations. Each frame is evaluated once, by one rank."""
    tests = operator.tests
    equations = {(s, e): one for s, scheme in enumerate(schemes) for e, one in enumerate(scheme)}
    users = defaultdict(list)
    for key, equation in equations.items():
        for frame in equation.frames:
            users[frame].append(key)
    frames = sorted(users)
    owner = {frames[i]: rank for rank in range(comm.size) for i in share(len(frames), comm, rank)}
    ends = {key: (one.frames[0], one.frames[-1]) for key, one in equations.items()}
    paired = any(equation.instrument for equation in equations.values())
    height = COLUMNS + 1 + COLUMNS * paired
    blocks = [np.arange(len(one)) * min(len(one), MOST_BLOCKS) // len(one) for one in schemes]
    products = [np.zeros((block[-1] + 1, len(tests.shells), height, height)) for block in blocks]
    sums: dict[tuple[int, int], Array] = defaultdict(lambda: np.zeros((height, len(tests.rows))))

    def close(key: tuple[int, int], rows: Array) -> None:
        block = products[key[0]][blocks[key[0]][key[1]]]
        for product, shell in zip(block, tests.shells, strict=True):
            product += rows[:, shell] @ rows[:, shell].T

    mine = share(len(frames), comm)
    with together(comm):
        for done, frame in enumerate(frames[mine.start : mine.stop], 1):
            mass, columns = operator.rows(frame)
            for key in users[frame]:
                _add(sums[key], equations[key], frame, mass, columns)
                if frame == ends[key][1] and owner[ends[key][0]] == comm.rank:
                    close(key, sums.pop(key))
            task(done, len(mine))
    straddling = [key for key, (first, last) in ends.items() if owner[first] != owner[last]]
    for turn, key in enumerate(straddling):
        part, root = sums[key], turn % comm.size
        whole = np.empty_like(part) if comm.rank == root else None
        comm.Reduce(sums.pop(key), whole, root=root)
        if whole is not None:
            close(key, whole)
    sizes = [shell.stop - shell.start for shell in tests.shells]
    results = []
    for scheme, block, local in zip(schemes, blocks, products, strict=True):
        spans = times[[equation.span for equation in scheme]]
        limits = [(spans[block == b].min(), spans[block == b].max()) for b in range(len(local))]
        counts = np.outer(np.bincount(block), sizes).astype(float)
        gains = [sum(weight**2 for weight in equation.change.values()) for equation in scheme]
        noise = np.outer(np.bincount(block, gains), tests.noise)
        results.append(Moments(comm.allreduce(local), counts, noise, np.array(limits)))
    return results


def _add(rows: Array, equation: Equation, frame: int, mass: Array, columns: Array) -> None:
    rows[COLUMNS] += equation.change.get(frame, 0) * mass
    if frame in equation.quadrature:
        rows[:COLUMNS] += equation.quadrature[frame] * columns
    instrument = equation.instrument or equation.quadrature
    if len(rows) > COLUMNS + 1 and frame in instrument:
        rows[COLUMNS + 1 :] += instrument[frame] * columns
