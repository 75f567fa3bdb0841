"""An image in an HDF5 file, with the axes that MATLAB, ilastik or its own labels give it."""

import json
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from parrve.formats import hdf5
from parrve.formats.images.axes import from_labels
from parrve.formats.images.calibration import calibration
from parrve.formats.images.files import DiskFile, start_of
from parrve.formats.images.keys import ImageKeys
from parrve.formats.images.matlab import matlab_axes
from parrve.formats.images.stored import Header, Stored, choose_member
from parrve.formats.isolation import allowing
from parrve.microstructure.grid import Box, extent


@dataclass(frozen=True)
class Dataset:
    """Ranks read it in their own process, once an isolated one has decoded all that they will ask for."""

    file: DiskFile
    location: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __getitem__(self, box: Box) -> NDArray[Any]:
        self.file.check_unchanged()
        with allowing(0), hdf5.open_file(self.file.path) as file:
            dataset = hdf5.find_dataset(file, self.location, self.file.name)
            size = math.prod(extent(box)) * self.dtype.itemsize
            return hdf5.read_values(dataset, self.file.name, box, size)


def open_hdf5(file: DiskFile, keys: ImageKeys) -> Stored:
    name, location = file.name, keys.dataset
    with allowing(0), hdf5.open_file(file.path) as opened:
        dataset = None if location is None else hdf5.find_dataset(opened, location, name)
        if dataset is None or location is None:
            location = choose_member(name, hdf5.image_datasets(opened, name), location)
            dataset = hdf5.find_dataset(opened, location, name)
        if "MATLAB_class" in dataset.attrs or start_of(file, 10) == b"MATLAB 7.3":
            # MATLAB stores by columns, so HDF5 lists its axes in reverse.
            axes: str | None = matlab_axes(name, dataset.shape[::-1], dataset.dtype, keys)[::-1]
        else:
            axes = from_labels(_labels(dataset), dataset.shape)
        # The attribute of Fiji's HDF5 plugin, in the order z, y, x.
        sides = np.ravel(dataset.attrs.get("element_size_um", ())).tolist()[::-1]
        chunks = dataset.chunks or (1,)
        return Stored(
            Header(name, calibration=calibration(sides, ["um"])),
            Dataset(file, location, dataset.shape, dataset.dtype),
            axes,
            depth=chunks[axes.index("Z")]
            if dataset.chunks and axes and "Z" in axes
            else max(chunks[:-2] or [1]),
            packed=dataset.chunks is not None,
        )


def _labels(dataset: Any) -> list[str]:
    def text(value: Any) -> str:
        return value.decode(errors="replace") if isinstance(value, bytes) else str(value)

    if "axistags" in dataset.attrs:
        try:
            return [str(axis["key"]) for axis in json.loads(text(dataset.attrs["axistags"]))["axes"]]
        except (ValueError, KeyError, TypeError):
            return []
    for key in ("DIMENSION_LABELS", "axes", "axis_order", "dims"):
        if key in dataset.attrs:
            labels = [text(label) for label in np.ravel(dataset.attrs[key])]
            return [letter for letter in labels[0] if letter.isalpha()] if len(labels) == 1 else labels
    return []
