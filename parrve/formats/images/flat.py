"""An array that lies uncompressed in a file, read box by box."""

import math
from dataclasses import dataclass
from itertools import product
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from parrve.formats.images.files import File
from parrve.formats.isolation import damaged
from parrve.microstructure.grid import Box, extent

# Reading this much and dropping it costs about as much as one more call.
_RUN_BYTES = 2**15


@dataclass(frozen=True)
class FlatArray:
    """It starts `offset` bytes into the file, and must end with the file unless `more_follows`.

    It is read, not mapped into memory, where a failing disk would end the process with a signal.
    """

    file: File
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    by_columns: bool = False
    more_follows: bool = False

    def __getitem__(self, box: Box) -> NDArray[Any]:
        spare = self.file.size - self.offset - math.prod(self.shape) * self.dtype.itemsize
        if self.offset < 0 or spare < 0 or (spare and not self.more_follows):
            raise damaged(self.file.name, "its length does not match its shape")
        with self.file.open() as stream:
            if self.by_columns:
                return read_box(stream, self.offset, self.shape[::-1], self.dtype, box[::-1]).T
            return read_box(stream, self.offset, self.shape, self.dtype, box)


def read_box(
    stream: BinaryIO, offset: int, shape: tuple[int, ...], dtype: np.dtype[Any], box: Box
) -> NDArray[Any]:
    """Of an array whose last axis runs fastest. Each call reads a run along one axis, with all later axes."""
    strides = [math.prod(shape[axis + 1 :]) * dtype.itemsize for axis in range(len(shape))]
    axis = next(axis for axis, stride in enumerate(strides) if stride <= _RUN_BYTES)
    values = np.empty(extent(box), dtype.newbyteorder("="))
    run = np.empty((values.shape[axis], *shape[axis + 1 :]), dtype)
    first = offset + sum(part.start * stride for part, stride in zip(box[: axis + 1], strides, strict=False))
    for place in product(*map(range, values.shape[:axis])):
        stream.seek(first + sum(index * stride for index, stride in zip(place, strides, strict=False)))
        if stream.readinto(run.reshape(-1).view(np.uint8)) != run.nbytes:  # type: ignore[attr-defined]
            raise EOFError("it is cut short")
        values[place] = run[(slice(None), *box[axis + 1 :])]
    return values
