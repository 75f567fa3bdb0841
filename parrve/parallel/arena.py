"""Memory that a process shares with its workers. It has no name in any folder, so no kill can leave it behind."""

import mmap
import os
import secrets
import shutil
import sys
import tempfile
from contextlib import suppress
from typing import NamedTuple


def arena_room() -> float:
    """In bytes, apart from the limit of the machine's memory. On macOS an arena is a temporary file."""
    in_memory = sys.platform == "win32" or hasattr(os, "memfd_create")
    return float("inf") if in_memory else shutil.disk_usage(tempfile.gettempdir()).free


class Arena(NamedTuple):
    """An open file that workers inherit or, on Windows, the `tag` of mappings that the page file backs."""

    descriptor: int | None
    tag: str = ""

    @classmethod
    def create(cls) -> "Arena":
        if sys.platform == "win32":
            return cls(None, f"parrve-{secrets.token_hex(8)}")
        with suppress(AttributeError, OSError):  # Linux has these, and /dev/shm does not limit them
            return cls(os.memfd_create("parrve"))
        with tempfile.TemporaryFile() as file:
            return cls(os.dup(file.fileno()))

    def block(self, number: int, start: int, size: int) -> mmap.mmap:
        """The same memory for all who give the same arguments. Blocks come in order, each at a multiple of 64 KiB."""
        if sys.platform == "win32":
            return mmap.mmap(-1, size, tagname=f"{self.tag}-{number}")
        assert self.descriptor is not None
        os.ftruncate(self.descriptor, start + size)
        return mmap.mmap(self.descriptor, size, offset=start)

    def clear(self) -> None:
        """No block may be used after this."""
        if self.descriptor is not None:
            os.ftruncate(self.descriptor, 0)

    def close(self) -> None:
        if self.descriptor is not None:
            os.close(self.descriptor)
