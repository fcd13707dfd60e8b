"""MATLAB up to v7, which SciPy reads whole."""

import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat, matlab, whosmat

from ....files.limits import check_bytes
from ...arrays.stored import Stored
from ...options import Options
from ...recording import Recording
from .v5_sizes import check_sizes
from .workspace import Value, cells, from_workspace


def read_v5(path: Path, options: Options) -> Recording:
    check_bytes(path.stat().st_size)
    with warnings.catch_warnings(action="ignore"):  # Of repeated names, and of MATLAB's objects.
        if matlab.matfile_version(path)[0]:
            check_sizes(path)
        else:
            check_bytes(sum(8 * math.prod(x) for _, x, kind in whosmat(path) if kind != "sparse"))
        variables = loadmat(path)
    names = [name for name in variables if not name.startswith("__")]
    return from_workspace({name: _value(variables[name]) for name in names}, options)


def _value(value: Any) -> Value:
    opaque = isinstance(value, matlab.MatlabOpaque | matlab.MatlabFunction)
    if opaque or not isinstance(value, np.ndarray) or not value.size:
        return None
    if value.dtype.names:
        return {key: _value(value[key]) for key in value.dtype.names}
    if value.dtype.hasobject:
        return cells(value.shape, [_value(cell) for cell in value.flat])
    return Stored.of(value)
