"""HDF5 datasets that were compressed by a plugin, such as Blosc, which the HDF5 library does not bring."""

import math
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from parrve.errors import InputError
from parrve.microstructure.grid import Box, extent

_SHUFFLE, _FLETCHER32 = 2, 3
# The HDF Group's numbers of the filters, and their codecs in imagecodecs.
_CODECS = {1: "zlib", 307: "bz2", 32001: "blosc", 32004: "lz4h5", 32015: "zstd"}


def lacks_filter(dataset: Any, name: str) -> bool:
    """Whether `read_by_chunks` must stand in for the HDF5 library."""
    from h5py import h5z

    filters = _filters(dataset)
    if all(map(h5z.filter_avail, filters)):
        return False
    if filters.keys() <= {_SHUFFLE, _FLETCHER32, *_CODECS}:
        return True
    with suppress(ImportError):
        import hdf5plugin  # noqa: F401  (it registers its filters)
    if missing := [label or number for number, label in filters.items() if not h5z.filter_avail(number)]:
        raise InputError(
            f"{dataset.name} in {name} is compressed with an HDF5 plugin ({missing[0]}). Install it with "
            "pip install --no-deps hdf5plugin, or save the file with gzip compression."
        )
    return False


def read_by_chunks(dataset: Any, box: Box, corners: Iterable[tuple[int, ...]]) -> NDArray[Any]:
    """The `box` of a dataset, from the chunks that start at `corners`."""
    values, filters = np.empty(extent(box), dataset.dtype), list(_filters(dataset))
    for corner in corners:
        skipped, data = dataset.id.read_direct_chunk(corner)
        for place, number in reversed(list(enumerate(filters))):
            if not skipped >> place & 1:
                data = _undo(number, data, dataset.dtype.itemsize)
        chunk = np.frombuffer(data, dataset.dtype, math.prod(dataset.chunks)).reshape(dataset.chunks)
        source, target = [], []
        for part, start, length in zip(box, corner, dataset.chunks, strict=True):
            low, high = max(part.start, start), min(part.stop, start + length)
            source.append(slice(low - start, high - start))
            target.append(slice(low - part.start, high - part.start))
        values[tuple(target)] = chunk[tuple(source)]
    return values


def _filters(dataset: Any) -> dict[int, str]:
    """In the order in which they were applied."""
    pipeline = dataset.id.get_create_plist()
    found = (pipeline.get_filter(place) for place in range(pipeline.get_nfilters()))
    return {number: label.decode(errors="replace")[:60] for number, _, _, label in found}


def _undo(number: int, data: bytes, item_bytes: int) -> bytes:
    import imagecodecs

    if number == _SHUFFLE:
        return np.frombuffer(data, np.uint8).reshape(item_bytes, -1).T.tobytes()
    if number == _FLETCHER32:
        if imagecodecs.h5checksum_fletcher32(data[:-4]) != int.from_bytes(data[-4:], "little"):
            raise ValueError("a chunk fails its checksum")
        return data[:-4]
    return bytes(getattr(imagecodecs, f"{_CODECS[number]}_decode")(data))
