"""One image out of a zip or npz file."""

import shutil
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

from parrve.errors import InputError, ParrveError
from parrve.formats.images.grids import choose_member
from parrve.limits import MAX_DECODED_BYTES, MAX_FILE_ENTRIES, check_limit

PICTURE_SUFFIXES = (".png", ".tif", ".tiff", ".bmp", ".jpg", ".jpeg", ".npy")
_SUFFIXES = (*PICTURE_SUFFIXES, ".btf", ".h5", ".hdf5", ".raw", ".bin")


@contextmanager
def unpacked(path: Path, name: str, wanted: str | None) -> Iterator[tuple[Path, str]]:
    """Yield a scratch copy of the archive's only image, or of the `wanted` one, and its name."""
    with zipfile.ZipFile(path) as archive, tempfile.TemporaryDirectory(prefix="parrve-") as folder:
        check_limit(len(archive.infolist()), MAX_FILE_ENTRIES, name, "members", "Unpack the image.")
        members = {
            member.filename.removesuffix(".npy"): member
            for member in archive.infolist()
            if member.filename.lower().endswith(_SUFFIXES)
            and not PurePosixPath(member.filename).name.startswith(".")
        }
        member = members[choose_member(name, list(members), wanted and wanted.removesuffix(".npy"))]
        inner = f"{member.filename} in {name}"
        check_limit(member.file_size, MAX_DECODED_BYTES, inner, "bytes", "Unpack it, and choose a page.")
        # Python cannot bound what the other methods unpack in one step.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) or member.flag_bits & 1:
            raise InputError(f"{inner} is encrypted, or packed in an unusual way. Unpack it first.")
        if member.file_size > shutil.disk_usage(folder).free:
            raise ParrveError(f"{Path(folder).parent} has no room to unpack {inner}. Set TMPDIR elsewhere.")
        copy = Path(folder, "image")
        with archive.open(member) as source, copy.open("wb") as target:
            shutil.copyfileobj(source, target)
        yield copy, inner
