"""Reading users' HDF5 files with care. Call these inside `isolation.run_isolated`."""

import math
from itertools import product
from pathlib import Path
from typing import Any

from parrve.errors import InputError
from parrve.formats.isolation import allow, damaged
from parrve.limits import MAX_DECODED_BYTES, MAX_FILE_ENTRIES, check_limit

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_SELF_CONTAINED = "Copy the data into the file itself."


def is_hdf5(start: bytes) -> bool:
    """Whether a file that starts so is HDF5. MATLAB and others put a user block before the signature."""
    return any(start.startswith(_SIGNATURE, offset) for offset in (0, 512, 1024, 2048))


def open_file(path: Path) -> Any:
    import h5py

    allow(0)
    # Cluster file systems often cannot lock.
    return h5py.File(path, "r", locking=False)


def find(file: Any, location: str, name: str) -> Any:
    """The object at `location`, or None. No link into another file is followed."""
    import h5py

    node, parts, hops = file, location.split("/"), 0
    while parts:
        part = parts.pop(0)
        if part in ("", "."):
            continue
        link = node.get(part, getlink=True) if isinstance(node, h5py.Group) else None
        if link is None:
            return None
        if isinstance(link, h5py.ExternalLink):
            raise InputError(f"{location} in {name} is a link to another file. {_SELF_CONTAINED}")
        if isinstance(link, h5py.SoftLink):
            if (hops := hops + 1) > 16:
                raise damaged(name, "its links run in a circle")
            node, parts = file if link.path.startswith("/") else node, link.path.split("/") + parts
        else:
            node = node[part]
    return node


def find_dataset(file: Any, location: str, name: str) -> Any:
    """The dataset of numbers at `location`, or None if there is no dataset."""
    import h5py

    dataset = find(file, location, name)
    if not isinstance(dataset, h5py.Dataset):
        return None
    owner = f"{location} in {name}"
    if dataset.is_virtual or dataset.external:
        raise InputError(f"{owner} keeps its values in other files. {_SELF_CONTAINED}")
    if dataset.dtype.kind not in "biuf" or dataset.shape is None:
        raise InputError(f"{owner} does not hold plain numbers. Store it as an array of integers.")
    check_limit(_chunk_bytes(dataset), MAX_DECODED_BYTES // 2, owner, "bytes a chunk", "Use smaller chunks.")
    return dataset


def image_datasets(file: Any, name: str) -> list[str]:
    """The datasets of numbers that have two axes or more."""
    import h5py

    found: list[str] = []
    visited = 0

    def note(location: str, node: Any) -> None:
        nonlocal visited
        visited += 1
        check_limit(visited, MAX_FILE_ENTRIES, name, "objects or more", 'Name one with dataset = "NAME".')
        if visited % 1000 == 0:
            allow(0)
        if isinstance(node, h5py.Dataset) and node.dtype.kind in "biuf" and node.ndim >= 2:
            found.append(location)

    file.visititems(note)
    return found


def read_values(dataset: Any, name: str, selection: tuple[slice, ...] = (), size: int | None = None) -> Any:
    """The `selection` of a dataset, which decodes to `size` bytes (by default the whole dataset's)."""
    whole = math.prod(dataset.shape) * dataset.dtype.itemsize
    needed = whole if size is None else size
    # One page may cut through chunks that hold many.
    allow(needed + _chunk_bytes(dataset) + (min(whole, 256 * needed) if dataset.chunks else 0))
    if not _is_stored(dataset, selection):
        raise InputError(
            f"Part of {dataset.name} in {name} was never written, or is lost. Write all of it again."
        )
    return dataset[selection]


def _is_stored(dataset: Any, selection: tuple[slice, ...]) -> bool:
    """HDF5 gives zeros, and no error, for values that it cannot find."""
    if dataset.chunks is None:
        return bool(dataset.id.get_storage_size())
    starts = []
    for axis, (length, step) in enumerate(zip(dataset.shape, dataset.chunks, strict=True)):
        start, stop, _ = (selection[axis] if axis < len(selection) else slice(None)).indices(length)
        starts.append(range(start - start % step, stop, step))
    try:
        for corner in product(*starts):
            dataset.id.read_direct_chunk(corner)
    except (OSError, RuntimeError):
        return False
    return True


def _chunk_bytes(dataset: Any) -> int:
    return int(math.prod(dataset.chunks or (0,)) * dataset.dtype.itemsize)
