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
import re
import stat
import time
import zlib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np

from parrve import limits
from parrve.arrays import Ints
from parrve.errors import InputError, ParrveError
from parrve.formats.writing import sync_folder
from parrve.mechanics.apparent import Apparent, WindowTensors
from parrve.mechanics.physics import CONDITIONS
from parrve.results.series import Records
from parrve.results.setup import Setup
from parrve.rve.search import Sample
from parrve.rve.settings import RveSettings

FORMAT, FORMAT_VERSION = "parrve-journal", 2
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
    try:
        limits.check_limit(path.stat().st_size, _MAX_BYTES, str(path), "bytes", cure)
        text = path.read_bytes()
    except OSError as error:
        raise InputError(
            f"{path} cannot be read: {error.strerror}. Check the path and its permissions."
        ) from None
    # What follows the last line end is torn, and a power cut may leave zeros in its place.
    entries = [_parse(line[0]) for line in re.finditer(rb"[^\n]+", memoryview(text)[: text.rfind(b"\n") + 1])]
    whole = [entry for entry in entries if entry is not None]
    if not whole and not _starts_as_journal(text):
        raise InputError(f"{path} is not a parrve journal, or is damaged throughout. {cure}")
    if len(whole) < len(entries):
        log.warning(f"{path} has {len(entries) - len(whole)} damaged lines, which are left out.")
    try:
        headers = [entry for entry in whole if "format" in entry]
        if any(header["format_version"] > FORMAT_VERSION for header in headers):
            raise InputError("it was written by a newer parrve. Upgrade to continue it")
        records = dict(_record(entry) for entry in whole if "format" not in entry)
        if not headers:
            return Contents(None, records, ())
        setup = Setup.from_dict(
            headers[-1]["setup"], _unpack(headers[-1]["arrays"]), headers[-1]["format_version"]
        )
        settings = [_checked(RveSettings(**one)) for one in headers[-1]["settings"]]
        _checked(setup.settings)
        return Contents(setup, records, tuple(settings))
    except Exception as error:  # lines that pass their checksum can hold anything
        raise InputError(f"{path} cannot be read: {str(error)[:200].rstrip('.')}. {cure}") from None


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
            if not stat.S_ISREG(os.fstat(self._file).st_mode):
                os.close(self._file)
                raise InputError(f"{self.path} is not a plain file. Remove it, or write elsewhere with -o.")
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
        """Drop a torn last line, or everything if `afresh`, and record the setup of this run if it is new."""
        text = b"" if afresh else os.pread(self._file, _MAX_BYTES, 0)
        os.ftruncate(self._file, end := text.rfind(b"\n") + 1)
        header = {"format": FORMAT, "format_version": FORMAT_VERSION}
        settings = [asdict(one) for one in dict.fromkeys([*earlier, setup.settings])]
        line = _line(
            {**header, "settings": settings, "setup": setup.to_dict(), "arrays": _pack(setup.arrays())}
        )
        latest = text.rfind(b"\n", 0, max(0, text.rfind(b" " + _OPENING, 0, end))) + 1
        if not text.startswith(line, latest):
            self._append(line)
            sync_folder(self.path.parent)

    def add(self, key: str, size: int, index: int, sample: Sample) -> None:
        place = {"key": key, "size": size, "index": index}
        self._append(_line({**place, **_tensors_entry(sample.apparent), "seconds": sample.seconds}))

    def remove(self) -> None:
        self.path.unlink(missing_ok=True)

    def __enter__(self) -> "Journal":
        return self

    def __exit__(self, *_: object) -> None:
        if os.fstat(self._file).st_size == 0:
            self.remove()
        with suppress(OSError):  # a full disk has been reported by then
            os.fsync(self._file)
        os.close(self._file)

    def _append(self, line: bytes) -> None:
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


def _line(entry: Mapping[str, Any]) -> bytes:
    text = json.dumps(entry).encode()
    return b"%08x %s\n" % (zlib.crc32(text), text)


def _parse(line: bytes) -> dict[str, Any] | None:
    checksum, _, text = line.rstrip(b"\r").partition(b" ")
    if checksum != b"%08x" % zlib.crc32(text):
        return None
    try:
        entry = json.loads(text)
    except (ValueError, RecursionError):
        return None
    return entry if isinstance(entry, dict) else None


def _starts_as_journal(text: bytes) -> bool:
    start = text[: 9 + len(_OPENING)].rstrip(b"\0")
    return bool(re.fullmatch(rb"[0-9a-f]{0,8}|[0-9a-f]{8} ", start[:9])) and _OPENING.startswith(start[9:])


def _checked(settings: RveSettings) -> RveSettings:
    """A search under settings past the limits would never end."""
    for bound in ("min", "max"):
        _whole_number(getattr(settings, f"{bound}_size"), limits.MAX_TILING_SIZE)
        _whole_number(getattr(settings, f"{bound}_realizations"), limits.MAX_REALIZATIONS)
    hash(settings)
    return settings


def _whole_number(value: object, most: int) -> int:
    if type(value) is not int or not 0 <= value <= most:
        raise ValueError(f"{value} is not a whole number up to {most}")
    return value


def _record(entry: Mapping[str, Any]) -> tuple[tuple[str, int, int], Sample]:
    if not 0 <= (seconds := float(entry["seconds"])) < np.inf:
        raise ValueError("a time is malformed")
    size = _whole_number(entry["size"], limits.MAX_TILING_SIZE)
    index = _whole_number(entry["index"], 2**40)
    return (str(entry["key"]), size, index), Sample(_tensors(entry), seconds)


def _tensors_entry(apparent: Apparent) -> dict[str, Any]:
    entry = {
        str(name): tensor.tolist() for name in CONDITIONS if (tensor := getattr(apparent, name)) is not None
    }
    entry |= {"iterations": apparent.iterations, "percolates": apparent.percolates}
    if isinstance(apparent, WindowTensors):
        entry |= {
            "fractions": apparent.fractions.tolist(),
            "parts": list(map(_tensors_entry, apparent.parts)),
        }
    return entry


def _tensors(entry: Mapping[str, Any]) -> Apparent:
    kubc = np.array(entry["kubc"], dtype=float)
    subc, periodic = (
        np.array(entry[name], dtype=float) if name in entry else None for name in CONDITIONS[1:]
    )
    tensors = np.array([tensor for tensor in (kubc, subc, periodic) if tensor is not None])
    if kubc.shape not in ((2, 2), (3, 3), (6, 6)) or not np.isfinite(tensors).all():
        raise ValueError("a tensor is malformed")
    iterations = {name: _whole_number(count, 2**31 - 1) for name, count in entry["iterations"].items()}
    apparent = Apparent(kubc, subc, periodic, iterations, bool(entry["percolates"]))
    if "fractions" not in entry:
        return apparent
    parts = tuple(cast(WindowTensors, _tensors(part)) for part in entry["parts"])
    return WindowTensors(**vars(apparent), fractions=np.array(entry["fractions"], dtype=float), parts=parts)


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
