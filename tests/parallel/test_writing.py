"""Ranks that cannot see the output or write it, and an MPI without windows of shared memory."""

import re

import pytest
from cluster import (
    answer,
    readers_in_process,  # noqa: F401
    run_script,
    write_study,
)

import parrve
from parrve.results.journal import journal_path, read_journal


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("alone")
    parrve.run(study := write_study(folder, max_size=2), folder / "out.h5")
    return study, answer(folder / "out.h5")


def test_rank_0_writes_where_another_cannot(alone, tmp_path):
    (tmp_path / "elsewhere").mkdir()
    script = f"""
        import logging, os, resource
        from contextlib import nullcontext
        from unittest.mock import patch
        import h5py, parrve
        logging.basicConfig(level=logging.INFO)

        def run(name):
            return parrve.run({str(alone[0])!r}, name).provenance["writer"]

        os.chdir(folder)
        assert "parallel" in run("together.h5")
        sharing = [finding for finding in parrve.diagnose() if finding.part == "Sharing"]
        assert [finding.state for finding in sharing] == ["limited"] and "OMPI_MCA_osc" in sharing[0].text

        (folder / ".again.h5.partial").touch() if rank == 0 else None
        assert "serial" in run("again.h5")
        with patch.object(h5py.Dataset, "__setitem__") if rank else nullcontext():
            run("lost.h5")

        os.chdir(folder / "elsewhere" if rank else folder)
        assert "serial" in run("unseen.h5")
        parrve.export_fields("unseen.h5", "unseen_fields.xdmf", size=2)

        os.chdir(folder)
        if rank:
            resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))
        assert "serial" in run("limited.h5")
        parrve.export_fields("limited.h5", "limited_fields.xdmf", size=2)
    """
    done = run_script(2, tmp_path, script, OMPI_MCA_osc="ucx")
    assert done.returncode == 0, done.stderr
    for name in ("together", "again", "lost", "unseen", "limited"):
        assert answer(tmp_path / f"{name}.h5") == alone[1]
    assert "serial" in parrve.read_results(tmp_path / "lost.h5").provenance["writer"]
    for words, count in {
        "does not see": 2,
        "File too large": 2,
        "did not read back": 1,
        "its own condensed": 7,
    }.items():
        assert done.stderr.count(words) == count, words
    assert done.stderr.index("does not see") < done.stderr.index(
        "Condensing", done.stderr.index("Wrote lost.h5")
    )
    assert not list(tmp_path.glob(".*")) and not list((tmp_path / "elsewhere").iterdir())


@pytest.mark.parametrize(
    ("sabotage", "message"),
    [
        (
            "h5py.Dataset.__setitem__ = fail",
            "On rank 1, .* cannot be written: No space left on device. Make room",
        ),
        ("h5py.File.close = lambda _: time.sleep(1000)", "The ranks have written nothing"),
    ],
    ids=["fails", "sticks"],
)
def test_a_rank_that_breaks_in_the_write_ends_the_job_and_nothing_is_lost(sabotage, message, alone, tmp_path):
    output = tmp_path / "out.h5"
    script = f"""
        import os, time, h5py
        from parrve.cli import main
        from parrve.parallel import output

        def fail(*_):
            raise OSError(28, os.strerror(28))

        if "sleep" in {sabotage!r}:
            output._STALLED_RESULTS_SECONDS = 0.5
        if rank: {sabotage}
        main(["run", {str(alone[0])!r}, "-o", {str(output)!r}])
    """
    done = run_script(2, tmp_path, script)
    assert done.returncode and len(re.findall(message, done.stderr)) == done.stderr.count("Error:") == 1, (
        done.stderr
    )
    assert not output.exists() and read_journal(journal_path(output)).records
    parrve.run(alone[0], output, progress=pytest.fail)
    assert answer(output) == alone[1]
    assert {path.name for path in tmp_path.iterdir()} == {"out.h5", "script.py"}
