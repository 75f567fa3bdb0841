"""Where an image's bytes lie: in a file that every rank opens for itself, or in memory."""

import io
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO, Protocol

from parrve.errors import InputError
from parrve.formats.text import read_start
from parrve.limits import MAX_DECODED_BYTES, check_limit


class File(Protocol):
    """`name` is for messages."""

    @property
    def name(self) -> str: ...

    @property
    def size(self) -> int: ...

    def open(self) -> BinaryIO: ...


@dataclass(frozen=True)
class DiskFile:
    """A file as it was when parrve first read it."""

    path: Path
    name: str
    size: int
    modified: int

    @classmethod
    def at(cls, path: Path, name: str | None = None) -> "DiskFile":
        read_start(path, 1)
        status = path.stat()
        return cls(path.absolute(), name or str(path), status.st_size, status.st_mtime_ns)

    def check_unchanged(self) -> None:
        try:
            status = os.stat(self.path)
        except FileNotFoundError:
            raise InputError(
                f"{self.name} was read at the start, and is now missing at {self.path}. Leave it in place "
                "during a run, on a file system that every rank sees."
            ) from None
        if (status.st_size, status.st_mtime_ns) != (self.size, self.modified):
            raise InputError(
                f"{self.name} has changed since it was read at the start, or is another copy on this node. "
                "Leave it alone during a run, on a file system that every rank sees, and run again."
            )

    def open(self) -> BinaryIO:
        self.check_unchanged()
        return self.path.open("rb")


@dataclass(frozen=True)
class MemoryFile:
    data: bytes = field(repr=False)
    name: str

    @property
    def size(self) -> int:
        return len(self.data)

    def open(self) -> BinaryIO:
        return io.BytesIO(self.data)


def start_of(file: File, size: int) -> bytes:
    with file.open() as stream:
        return stream.read(size)


def contents(file: File) -> bytes:
    check_limit(file.size, MAX_DECODED_BYTES, file.name, "bytes", "Save a smaller part of it.")
    return start_of(file, file.size)
