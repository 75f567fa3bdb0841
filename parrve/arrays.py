"""Array types, and the symmetric part of matrices. Shapes are given in the docstrings."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


def symmetric(matrix: Floats) -> Floats:
    return (matrix + matrix.swapaxes(-1, -2)) / 2
