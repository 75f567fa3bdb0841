"""MAT-files up to version 7, through SciPy. Version 7.3 is HDF5."""

from typing import Any

import numpy as np

from parrve.errors import InputError
from parrve.formats.images.files import File
from parrve.formats.images.keys import ImageKeys
from parrve.formats.images.stored import Header, Stored, check_decodable_whole, choose_member
from parrve.formats.isolation import allowing

_CLASSES = {"logical": 1, "single": 4, "double": 8}
_CLASSES |= {f"{sign}int{bits}": bits // 8 for sign in ("", "u") for bits in (8, 16, 32, 64)}


def open_mat(file: File, keys: ImageKeys) -> Stored:
    from scipy.io import loadmat, whosmat

    with allowing(file.size), file.open() as stream:
        arrays = {
            variable: (shape, _CLASSES[kind])
            for variable, shape, kind in whosmat(stream)
            if kind in _CLASSES and sorted(shape)[-2] > 1
        }
    if not arrays:
        raise InputError(
            f"{file.name} holds no full array of numbers outside structs and cells. In MATLAB, save the image "
            "as a variable of its own."
        )
    variable = choose_member(file.name, list(arrays), keys.dataset)
    with allowing(file.size + check_decodable_whole(file.name, *arrays[variable])), file.open() as stream:
        values = loadmat(stream, variable_names=[variable])[variable]
    if not isinstance(values, np.ndarray) or values.dtype.kind not in "biuf":
        raise InputError(
            f"{variable} in {file.name} is sparse or complex. Save a full array of real numbers."
        )
    # MATLAB stores small whole doubles as bytes, and those are no colours.
    axes = matlab_axes(file.name, values.shape, np.dtype(f"u{arrays[variable][1]}"), keys)
    return Stored(Header(file.name, suggests_volume=True), values, axes)


def matlab_axes(name: str, shape: tuple[int, ...], dtype: np.dtype[Any], keys: ImageKeys) -> str:
    """Of an array whose size MATLAB gives as `shape`: (row, column, page), or colours as imread gives them."""
    if not 2 <= len(shape) <= 4:
        raise InputError(f"{name} has size {shape}. Store (rows, columns) or (rows, columns, pages).")
    if len(shape) == 4:
        return "YXSZ" if shape[2] in (1, 3) else "YXZC"
    is_colour = shape[2:] == (3,) and dtype in (np.uint8, np.uint16) and not keys.volume and keys.page is None
    return "YXS" if is_colour else "YXZ"[: len(shape)]
