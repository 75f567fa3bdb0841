"""Network shares and failing disks, by stand-ins for what they are documented to do."""

import errno
import fcntl
import os
import stat
from pathlib import Path

import numpy as np
import pytest
from cluster import (
    answer,
    readers_in_process,  # noqa: F401
    stop_after,
    write_study,
)

import parrve
from parrve.formats import hdf5
from parrve.results import journal as journals
from parrve.results.journal import journal_path, read_journal


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    lines = []
    parrve.run(study := write_study(folder, max_size=2), folder / "out.h5", progress=lines.append)
    return study, answer(folder / "out.h5"), len(lines)


@pytest.fixture
def output(unbroken, tmp_path):
    """Of a run that has stopped after five realizations."""
    with pytest.raises(parrve.Stopped):
        parrve.run(unbroken[0], tmp_path / "out.h5", progress=stop_after(5))
    return tmp_path / "out.h5"


def assert_resumes(unbroken, output, progress=lambda: None, **options):
    study, expected, count = unbroken
    lines = []
    parrve.run(study, output, progress=lambda line: (lines.append(line), progress()), **options)
    assert len(lines) == count - 5 and answer(output) == expected
    assert [path.name for path in output.parent.iterdir()] == [output.name]


def test_on_smb_no_file_that_must_be_read_is_locked(unbroken, output):
    def try_each():
        with journal_path(output).open("rb") as stream:
            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
        assert [path.stat().st_size for path in output.parent.glob(".*.lock")] == [0]

    assert_resumes(unbroken, output, try_each, overwrite=True)


@pytest.mark.parametrize("number", [errno.EACCES, errno.EIO, errno.ESTALE])
def test_a_journal_that_the_system_fails_to_read_is_never_discarded(number, unbroken, output, monkeypatch):
    def failing(stream):
        yield stream.readline()
        raise OSError(number, os.strerror(number))

    before = journal_path(output).read_bytes()
    with monkeypatch.context() as patch:
        patch.setattr(journals, "_lines", failing)
        with pytest.raises(parrve.InputError, match=f"{os.strerror(number)}.*try again") as refusal:
            parrve.run(unbroken[0], output, overwrite=True)
    assert "--overwrite" not in str(refusal.value) and journal_path(output).read_bytes() == before
    assert_resumes(unbroken, output, overwrite=True)


@pytest.mark.parametrize(("owner", "name"), [(hdf5, "open_file"), (Path, "lstat"), (Path, "open")])
def test_results_that_the_system_fails_to_read_are_never_replaced(owner, name, unbroken, output, monkeypatch):
    assert_resumes(unbroken, output)
    real, before = getattr(owner, name), output.read_bytes()

    def failing(path, *arguments, **options):
        if path == output:
            raise OSError(errno.EIO, os.strerror(errno.EIO))
        return real(path, *arguments, **options)

    monkeypatch.setattr("parrve.results.file.run_isolated", read_as_a_child_would)
    with monkeypatch.context() as patch:
        patch.setattr(owner, name, failing)
        with pytest.raises(parrve.InputError, match="Input/output error"):
            parrve.run(unbroken[0], output, overwrite=True)
    assert output.read_bytes() == before


def read_as_a_child_would(name, reader, *arguments):
    with parrve.formats.isolation.decoding(name):
        return reader(*arguments)


@pytest.mark.parametrize("files_too", [False, True])
def test_a_share_that_refuses_to_sync(files_too, unbroken, output, monkeypatch, tmp_path_factory):
    def fsync(descriptor):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode):
            raise OSError(errno.EBADF, "Bad file descriptor")
        if files_too:
            raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(os, "fsync", fsync)
    assert_resumes(unbroken, output)
    if files_too:
        np.save(image := tmp_path_factory.mktemp("init") / "image.npy", np.eye(64, dtype=np.uint8))
        parrve.init_study(image, image.with_suffix(".toml"))
        assert "[phases" in image.with_suffix(".toml").read_text()


def test_a_journal_is_read_in_pieces_and_has_no_limit_but_on_damage(unbroken, output, monkeypatch):
    """Every line is longer than a piece here, and the whole far longer than the damage that is allowed."""
    monkeypatch.setattr(journals, "_PIECE_BYTES", 64)
    monkeypatch.setattr(journals, "_MAX_DAMAGED_BYTES", 256)
    with journal_path(output).open("ab") as stream:
        stream.write(b'0badc0de {"key": "torn' + bytes(150))
    assert len(read_journal(journal_path(output)).records) == 5
    assert_resumes(unbroken, output)
