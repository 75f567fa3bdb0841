"""The numbers stored in an image file. Its format is told from its contents, not from its name."""

import warnings
from pathlib import Path

from parrve.errors import InputError
from parrve.formats.hdf5 import is_hdf5
from parrve.formats.images.archives import unpacked
from parrve.formats.images.grids import raw_dtype, read_hdf5, read_npy, read_raw
from parrve.formats.images.pictures import read_bmp, read_jpeg, read_png
from parrve.formats.images.stored import Page, Stored, choose_pages
from parrve.formats.images.tiff import read_tiff
from parrve.formats.isolation import decoding
from parrve.formats.text import read_start

_SIGNATURES = {
    "PNG": (b"\x89PNG\r\n\x1a\n",),
    "TIFF": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    "JPEG": (b"\xff\xd8\xff",),
    "BMP": (b"BM",),
    "npy": (b"\x93NUMPY",),
    "zip": (b"PK\3\4", b"PK\5\6"),
}
_SINGLE_PAGE = {"PNG": read_png, "JPEG": read_jpeg, "BMP": read_bmp}


def read_stored(
    path: Path,
    page: Page = None,
    shape: tuple[int, ...] | None = None,
    dtype: str | None = None,
    dataset: str | None = None,
) -> Stored:
    """Decode the chosen pages. `shape` and `dtype` describe a raw file; `dataset` picks one of several."""
    if (shape is None) != (dtype is None):
        raise InputError('A raw file needs both shape = [rows, columns] and a dtype, such as "uint8".')
    name = str(path)
    with decoding(name), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The libraries warn about metadata, which parrve does not use.
        if _format(path) != "zip":
            return _read_file(path, name, page, shape, dtype, dataset)
        with unpacked(path, name, dataset) as (copy, inner):
            if not copy.stat().st_size:
                raise InputError(f"{inner} is empty. Pack it again.")
            return _read_file(copy, inner, page, shape, dtype, None)


def _format(path: Path) -> str | None:
    start = read_start(path, 4096)
    known = next((kind for kind, marks in _SIGNATURES.items() if start.startswith(marks)), None)
    return known or ("HDF5" if is_hdf5(start) else None)


def _read_file(
    path: Path, name: str, page: Page, shape: tuple[int, ...] | None, dtype: str | None, dataset: str | None
) -> Stored:
    kind = _format(path)
    if dataset is not None and kind != "HDF5":
        raise InputError(f"dataset applies to HDF5, npz and zip files, and {name} is none. Remove it.")
    if shape is not None and dtype is not None:
        # Raw pixels may well start with a signature of two or three bytes.
        if kind not in (None, "BMP", "JPEG") or path.suffix.lower() in (".bmp", ".jpg", ".jpeg"):
            raise InputError(f"shape and dtype are for raw files, and {name} is not one. Remove them.")
        return read_raw(path, name, page, shape, raw_dtype(dtype))
    if kind in _SINGLE_PAGE:
        choose_pages(name, 1, page)
        return _SINGLE_PAGE[kind](path, name)
    if kind == "TIFF":
        return read_tiff(path, name, page)
    if kind == "npy":
        return read_npy(path, name, page)
    if kind == "HDF5":
        return read_hdf5(path, name, page, dataset)
    if read_start(path, 64).startswith(b"version https://git-lfs"):
        raise InputError(f"{name} is a Git LFS pointer, not the image. Run: git lfs pull")
    raise InputError(
        f"{name} is not a PNG, TIFF, BMP, JPEG, npy, npz or HDF5 file. Save it as one of these. If it is "
        f"raw ({path.stat().st_size:,} bytes without a header), add under [microstructure]\n"
        '    shape = [ROWS, COLUMNS]\n    dtype = "uint8"'
    )
