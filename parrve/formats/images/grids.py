"""Bare arrays: npy, HDF5 datasets and raw files."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from parrve.errors import InputError
from parrve.formats import hdf5
from parrve.formats.images.stored import Page, Stored, check_size, choose_pages
from parrve.formats.isolation import damaged, run_isolated
from parrve.wording import listing

_RAW_TYPES = ("uint8", "int8", "uint16", "int16", "uint32", "int32", "uint64", "int64", "float32", "float64")


def read_npy(path: Path, name: str, page: Page) -> Stored:
    with path.open("rb") as stream:
        npy = np.lib.format
        read_header = (
            npy.read_array_header_1_0 if npy.read_magic(stream)[0] == 1 else npy.read_array_header_2_0
        )
        shape, by_columns, dtype = read_header(stream)
        offset = stream.tell()
    if dtype.kind not in "biuf":
        raise InputError(f"{name} holds values of type {dtype}. Save a plain array of numbers.")

    def fetch(selection: tuple[Any, ...], _: int) -> NDArray[Any]:
        if offset + math.prod(shape) * dtype.itemsize != path.stat().st_size:
            raise damaged(name, "its length does not match its shape")
        return np.array(np.memmap(path, dtype, "r", offset, shape, "F" if by_columns else "C")[selection])

    return _read_array(name, shape, dtype, page, fetch)


def read_hdf5(path: Path, name: str, page: Page, dataset: str | None) -> Stored:
    return run_isolated(name, _read_hdf5, path, name, page, dataset)


def raw_dtype(text: str) -> np.dtype[Any]:
    """The type that `text` names: "uint16" is little-endian, and ">uint16" or ">u2" big-endian."""
    word = text.strip().lower()
    order, word = (word[0], word[1:]) if word.startswith(("<", ">")) else ("<", word)
    for dtype in map(np.dtype, _RAW_TYPES):
        if word in (dtype.name, dtype.str[1:]):
            return dtype.newbyteorder(">" if order == ">" else "<")
    raise InputError(f'dtype must be one of {", ".join(_RAW_TYPES)}; for big-endian data, as in ">uint16".')


def read_raw(path: Path, name: str, page: Page, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Stored:
    if len(shape) not in (2, 3) or min(shape) < 1:
        raise InputError("shape must be [rows, columns] or [pages, rows, columns], all positive.")
    count, rows, columns = (1, *shape)[-3:]
    size, needed = path.stat().st_size, math.prod(shape) * dtype.itemsize
    if size != needed:
        raise InputError(
            f"{name} has {size:,} bytes, but shape = {list(shape)} of {dtype.name} needs {needed:,}. "
            "Correct shape or dtype, or remove the file's header."
        )
    chosen = choose_pages(name, count, page)
    check_size(name, len(chosen), rows, columns, dtype.itemsize)
    offset = chosen[0] * rows * columns * dtype.itemsize
    samples = np.fromfile(path, dtype, len(chosen) * rows * columns, offset=offset)
    samples = samples.astype(dtype.newbyteorder("="), copy=False).reshape(-1, rows, columns, 1)
    return Stored(samples, page_count=count, warnings=_shape_warnings(name, samples, shape))


def _shape_warnings(name: str, samples: NDArray[Any], shape: tuple[int, ...]) -> tuple[str, ...]:
    """A shape in the wrong order has the right size. It shows in rows that do not resemble each other."""
    values = np.nan_to_num(samples.ravel()[:4_000_000].astype(np.float32)).astype(float)
    if len(values) <= 2 * max(shape) or min(shape) < 2:
        return ()
    steps = {width: np.abs(values[width:] - values[:-width]).mean() for width in shape}
    best = min(steps, key=steps.__getitem__)
    if steps[best] >= steps[shape[-1]] / 2 or best < 16:
        return ()
    return (
        f"The rows of {name} look {best} pixels long, not {shape[-1]}. "
        "Check the order of shape: it ends with rows, then columns (height, then width).",
    )


def _read_hdf5(path: Path, name: str, page: Page, location: str | None) -> Stored:
    with hdf5.open_file(path) as file:
        dataset = None if location is None else hdf5.find_dataset(file, location, name)
        if dataset is None:
            only = choose_member(name, hdf5.image_datasets(file, name), location)
            dataset = hdf5.find_dataset(file, only, name)
        return _read_array(
            name,
            dataset.shape,
            dataset.dtype,
            page,
            lambda selection, size: hdf5.read_values(dataset, name, selection, size),
        )


def choose_member(name: str, members: list[str], wanted: str | None) -> str:
    """The image to read from a file that can hold several."""
    if not members:
        raise InputError(f"{name} holds no image. Store one as an array of numbers with two or three axes.")
    if wanted is None and len(members) == 1:
        return members[0]
    if wanted is not None and wanted in members:
        return wanted
    found = f"holds {len(members)} images" if wanted is None else f'has no image "{wanted}". It holds'
    raise InputError(
        f"{name} {found}: {listing(members)}. Under [microstructure], choose one as in\n"
        f'    dataset = "{members[0]}"'
    )


def _read_array(
    name: str,
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    page: Page,
    fetch: Callable[[tuple[Any, ...], int], NDArray[Any]],
) -> Stored:
    """Read axes as ([pages,] rows, columns[, channels]). Only a last axis of 1, 3 or 4 is channels."""
    has_channels = len(shape) > 2 and shape[-1] in (1, 3, 4)
    channels, axes = (shape[-1], shape[:-1]) if has_channels else (1, shape)
    if len(axes) < 2 or any(length != 1 for length in axes[:-3]):
        raise InputError(f"{name} has shape {shape}. Store (rows, columns) or (pages, rows, columns).")
    count, rows, columns = (1, *axes)[-3:]
    chosen = choose_pages(name, count, page)
    check_size(name, len(chosen), rows, columns, channels * dtype.itemsize)
    selection = (slice(1),) * (len(axes) - 3) + (slice(chosen.start, chosen.stop),) if len(axes) > 2 else ()
    samples = fetch(selection, len(chosen) * rows * columns * channels * dtype.itemsize)
    samples = samples.astype(dtype.newbyteorder("="), copy=False).reshape(-1, rows, columns, channels)
    return Stored(samples, page_count=count, white=255 if channels > 1 and dtype == np.uint8 else None)
