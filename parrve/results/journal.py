"""The journal: each finished realization, on disk at once.

It is only ever appended to. Each line is the CRC-32 of a JSON object, a space and that object, so a line
that a kill or a full disk has torn is known and left out. A run starts with a line that holds its setup.
"""

import base64
import errno
import fcntl
import io
import json
import logging
import os
import time
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from parrve import limits
from parrve.arrays import Ints
from parrve.errors import InputError, ParrveError
from parrve.files import sync_folder
from parrve.results.model import CONDITIONS
from parrve.results.records import Records
from parrve.results.setup import Setup
from parrve.rve.search import Sample
from parrve.rve.settings import RveSettings
from parrve.solver.apparent import Apparent

FORMAT, FORMAT_VERSION = "parrve-journal", 1
_MAX_BYTES = 2**30
_SYNC_SECONDS = 1.0  # a write survives any kill; this bounds what a power cut can take
_OPENING = json.dumps({"format": FORMAT})[:-1].encode()

log = logging.getLogger("parrve")


class Contents(NamedTuple):
    """The latest setup, or None if no run got as far as writing one, and the settings of all its runs."""

    setup: Setup | None
    records: Records
    settings: tuple[RveSettings, ...]


def journal_path(results: Path) -> Path:
    return results.with_name(results.name + ".journal")


def read_journal(path: Path) -> Contents:
    cure = "Delete it, or run with --overwrite, to compute its realizations again."
    limits.check_limit(path.stat().st_size, _MAX_BYTES, str(path), "bytes", cure)
    *lines, torn = path.read_bytes().split(b"\n")
    entries = [_parse(line) for line in lines if line]
    whole = [entry for entry in entries if entry is not None]
    first = (lines[0] if lines else torn).rstrip(b"\0")[9 : 9 + len(_OPENING)]
    if not whole and not _OPENING.startswith(first):
        raise InputError(f"{path} is not a parrve journal, or is damaged throughout. {cure}")
    if len(whole) < len(entries):
        log.warning(f"{path} has {len(entries) - len(whole)} damaged lines, which are left out.")
    try:
        headers = [entry for entry in whole if "format" in entry]
        if any(header["format_version"] > FORMAT_VERSION for header in headers):
            raise InputError("it was written by a newer parrve. Upgrade to continue it")
        setup = Setup.from_dict(headers[-1]["setup"], _unpack(headers[-1]["arrays"])) if headers else None
        settings = [RveSettings(**one) for header in headers[-1:] for one in header["settings"]]
        return Contents(
            setup, dict(_record(entry) for entry in whole if "format" not in entry), tuple(settings)
        )
    except (KeyError, TypeError, ValueError, IndexError, AttributeError, EOFError, zlib.error) as error:
        raise InputError(f"{path} cannot be read: {error}. {cure}") from None


class Journal:
    """Holds the lock that keeps a second run off the same output."""

    def __init__(self, results: Path) -> None:
        self.results, self.path = results, journal_path(results)
        self._synced = 0.0
        while True:
            try:
                self._file = os.open(self.path, os.O_RDWR | os.O_CREAT | os.O_APPEND, 0o666)
            except OSError as error:
                raise InputError(
                    f"{self.path} cannot be opened: {error.strerror}. Write elsewhere with -o."
                ) from None
            self._lock(results)
            # A run that was just ending may have removed the file that this one opened.
            if self.path.exists() and os.path.samestat(os.fstat(self._file), self.path.stat()):
                return
            os.close(self._file)

    def _lock(self, results: Path) -> None:
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):
                os.close(self._file)
                raise InputError(
                    f"Another run is writing {results}. Wait for it, or write elsewhere with -o."
                ) from None
            log.warning(f"This file system has no locks ({error.strerror}). Aim no second run at {results}.")

    def begin(self, setup: Setup, earlier: Iterable[RveSettings], afresh: bool) -> None:
        """Drop a torn last line, or everything if `afresh`, and record the setup of this run."""
        os.ftruncate(self._file, 0 if afresh else self.path.read_bytes().rfind(b"\n") + 1)
        header = {"format": FORMAT, "format_version": FORMAT_VERSION}
        settings = [asdict(one) for one in dict.fromkeys([*earlier, setup.settings])]
        self._append(
            {**header, "settings": settings, "setup": setup.to_dict(), "arrays": _pack(setup.arrays())}
        )
        sync_folder(self.path.parent)

    def add(self, key: str, size: int, index: int, sample: Sample) -> None:
        apparent = sample.apparent
        tensors = {
            name: tensor.tolist() for name in CONDITIONS if (tensor := getattr(apparent, name)) is not None
        }
        facts = {
            "iterations": apparent.iterations,
            "percolates": apparent.percolates,
            "seconds": sample.seconds,
        }
        self._append({"key": key, "size": size, "index": index, **tensors, **facts})

    def remove(self) -> None:
        self.path.unlink(missing_ok=True)

    def __enter__(self) -> "Journal":
        return self

    def __exit__(self, *_: object) -> None:
        if os.fstat(self._file).st_size == 0:
            self.remove()
        os.close(self._file)

    def _append(self, entry: Mapping[str, Any]) -> None:
        text = json.dumps(entry).encode()
        line = memoryview(b"%08x %s\n" % (zlib.crc32(text), text))
        try:
            while line:
                line = line[os.write(self._file, line) :]
            if time.monotonic() > self._synced + _SYNC_SECONDS:
                os.fsync(self._file)
                self._synced = time.monotonic()
        except OSError as error:
            raise ParrveError(
                f"{self.path} cannot be written: {error.strerror}. "
                "Make room, then give the same command: it resumes from what is there."
            ) from None


def _parse(line: bytes) -> dict[str, Any] | None:
    checksum, _, text = line.rstrip(b"\r").partition(b" ")
    if checksum != b"%08x" % zlib.crc32(text):
        return None
    try:
        entry = json.loads(text)
    except (ValueError, RecursionError):
        return None
    return entry if isinstance(entry, dict) else None


def _record(entry: Mapping[str, Any]) -> tuple[tuple[str, int, int], Sample]:
    kubc = np.array(entry["kubc"], dtype=float)
    subc, periodic = (
        np.array(entry[name], dtype=float) if name in entry else None for name in CONDITIONS[1:]
    )
    for tensor in (kubc, subc, periodic):
        if tensor is not None and (tensor.shape not in ((2, 2), (3, 3)) or not np.isfinite(tensor).all()):
            raise ValueError("a tensor is malformed")
    apparent = Apparent(kubc, subc, periodic, dict(entry["iterations"]), bool(entry["percolates"]))
    return (str(entry["key"]), int(entry["size"]), int(entry["index"])), Sample(
        apparent, float(entry["seconds"])
    )


def _pack(arrays: Mapping[str, Ints]) -> dict[str, str]:
    packed = {}
    for name, array in arrays.items():
        stream = io.BytesIO()
        np.save(stream, array)
        packed[name] = base64.b64encode(zlib.compress(stream.getbuffer(), 1)).decode()
    return packed


def _unpack(packed: Mapping[str, str]) -> dict[str, Ints]:
    return {
        name: np.load(
            io.BytesIO(zlib.decompressobj().decompress(base64.b64decode(text), limits.MAX_DECODED_BYTES))
        )
        for name, text in packed.items()
    }
