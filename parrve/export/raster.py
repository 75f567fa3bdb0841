"""A tiling as an image file that holds its phase values exactly."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from parrve.arrays import Ints
from parrve.errors import InputError
from parrve.limits import MAX_PAGE_PIXELS

IMAGE_SUFFIXES = (".png", ".tif", ".tiff", ".npy")
_BLOCK = 256  # pixels along a side of the pieces in which a TIFF is written


def storable(tiles: Ints, coloured: bool, suffix: str) -> Ints:
    """The tiles in the narrowest type, or (T, n, n, 3) if their values are colours and the file can show them."""
    if coloured and suffix != ".npy":
        return (tiles[..., None].astype(np.int64) >> np.array([16, 8, 0]) & 255).astype(np.uint8)
    least, greatest = int(tiles.min()), int(tiles.max())
    for kind in (np.uint8, np.uint16, np.int32, np.int64):
        if np.iinfo(kind).min <= least and greatest <= np.iinfo(kind).max:
            return tiles.astype(kind)
    return tiles


def check_format(tiles: Ints, tiling: Ints, suffix: str) -> None:
    if suffix != ".png":
        return
    if tiles.dtype not in (np.uint8, np.uint16):
        raise InputError("A PNG holds only values from 0 to 65535. Write a .tif or .npy file.")
    if tiling.size * tiles.shape[1] ** 2 > MAX_PAGE_PIXELS:
        raise InputError("This realization is too large for a PNG. Write a .tif or .npy file.")


def write_image(path: Path, tiles: Ints, tiling: Ints) -> None:
    """Only a PNG is held whole."""
    size, suffix = tiles.shape[1], path.suffix.lower()
    shape = (len(tiling) * size, len(tiling[0]) * size, *tiles.shape[3:])
    if suffix == ".png":
        from PIL import Image

        Image.fromarray(tiles[tiling].swapaxes(1, 2).reshape(shape)).save(path)
    elif suffix == ".npy":
        with path.open("wb") as stream:
            header = {"descr": tiles.dtype.str, "fortran_order": False, "shape": shape}
            np.lib.format.write_array_header_1_0(stream, header)
            for row in tiling:
                stream.write(tiles[row].swapaxes(0, 1).tobytes())
    else:
        import tifffile

        tifffile.imwrite(
            path,
            _blocks(tiles, tiling),
            shape=shape,
            dtype=tiles.dtype,
            tile=(_BLOCK, _BLOCK),
            photometric="rgb" if tiles.ndim == 4 else "minisblack",
            compression="zlib",
            bigtiff=tiling.size * tiles[0].nbytes > 2**32,
        )


def _blocks(tiles: Ints, tiling: Ints) -> Iterator[Ints]:
    size = tiles.shape[1]
    rows, columns = (np.arange(count * size) for count in tiling.shape)
    for top in range(0, len(rows), _BLOCK):
        for left in range(0, len(columns), _BLOCK):
            y, x = rows[top : top + _BLOCK, None], columns[left : left + _BLOCK]
            yield tiles[tiling[y // size, x // size], y % size, x % size]
