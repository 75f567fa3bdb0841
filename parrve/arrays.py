"""Array types, and the symmetric part of matrices. Shapes are given in the docstrings."""

import ctypes
import mmap
from math import prod
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


def symmetric(matrix: Floats) -> Floats:
    return (matrix + matrix.swapaxes(-1, -2)) / 2


def aligned(shape: tuple[int, ...], dtype: DTypeLike = float) -> Floats:
    """Uninitialized, from the start of a cache line, and with room after it for lanes that run past the end."""
    memory = np.empty(prod(shape) * np.dtype(dtype).itemsize + 64 + 128, np.uint8)
    return np.ndarray(
        shape, dtype, memory.data, -ctypes.addressof(ctypes.c_char.from_buffer(memory.data)) % 64
    )


def untouched(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """Zeros of which only the pages that are written take memory. NumPy's would take them 2 MiB at a time."""
    size = max(1, prod(shape) * np.dtype(dtype).itemsize)
    return np.ndarray(shape, dtype, mmap.mmap(-1, size, access=mmap.ACCESS_COPY))
