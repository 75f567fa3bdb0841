"""What a run reuses, what it refuses, and what it does when memory or the disk is short."""

import os
import resource
import shutil
import subprocess
import tracemalloc
from contextlib import contextmanager
from functools import partial

import pytest
from cluster import (
    answer,
    readers_in_process,  # noqa: F401
    start_run,
    stop_after,
    write_study,
)

import parrve
from parrve.results.journal import journal_path, read_journal
from parrve.running import memory
from parrve.running.workload import Workload
from parrve.rve.settings import RveSettings
from parrve.solvers.condensed.footprint import tiled_footprint, tiling_bytes
from parrve.solvers.condensed.tiled import TiledSolver
from parrve.study import load_study
from parrve.study.source import cases, read_source
from parrve.tiles.assembly import realization


def solved(study, output, **options):
    """How many realizations a run had to solve."""
    lines = []
    parrve.run(study, output, progress=lines.append, **options)
    return len(lines)


def interrupt(study, output, count, **options):
    with pytest.raises(parrve.Stopped):
        parrve.run(study, output, progress=stop_after(count), **options)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    return folder / "out.h5", solved(write_study(folder), folder / "out.h5")


@pytest.fixture
def output(finished, tmp_path):
    return shutil.copy(finished[0], tmp_path) and tmp_path / "out.h5"


@pytest.mark.parametrize(
    "tighter", [{"gap_tolerance": 0.03}, {"max_realizations": 9, "mean_tolerance": 0.01}]
)
def test_tighter_tolerances_reuse_and_looser_ones_lose_nothing(tighter, finished, output, tmp_path):
    loose, tight = write_study(tmp_path), write_study(tmp_path, "tight", **tighter)
    afresh = solved(tight, tmp_path / "afresh.h5")
    assert 0 < solved(tight, output) == afresh - finished[1]
    assert answer(output) == answer(tmp_path / "afresh.h5") and not journal_path(output).exists()
    for _ in range(2):
        assert solved(loose, output) == 0
        assert answer(output) == answer(finished[0])
    assert parrve.read_results(output).provenance  # from the file, though a journal lies beside it
    assert solved(tight, output) == 0
    assert answer(output) == answer(tmp_path / "afresh.h5") and not journal_path(output).exists()


def test_a_higher_max_size_goes_on(finished, tmp_path):
    output = tmp_path / "out.h5"
    first = solved(write_study(tmp_path, max_size=2), output)
    assert parrve.read_results(output).cases["conduction"].status == "size_limit"
    assert first + solved(write_study(tmp_path), output) == finished[1]
    assert answer(output) == answer(finished[0])


@pytest.mark.parametrize("unfinished", [False, True])
@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"fibre": 4}, "moduli of conduction have changed"),
        ({"pixels": 6}, "tile set has changed"),
        ({"seed": 2}, "seed was 1"),
        ({"physics": '"elasticity"'}, "conduction is gone"),
    ],
)
def test_another_study_is_refused(change, reason, unfinished, output, tmp_path):
    if unfinished:
        output.unlink()
        interrupt(write_study(tmp_path), output, 3)
    study = write_study(tmp_path, **change)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(parrve.InputError, match=f"{reason}.*--overwrite"):
        parrve.run(study, output)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_overwriting_keeps_the_old_file_until_the_end_and_resumes_too(finished, output, tmp_path):
    study = write_study(tmp_path, fibre=4)
    interrupt(study, output, 5, overwrite=True)
    assert answer(output) == answer(finished[0])
    assert len(read_journal(journal_path(output)).records) == 5
    assert solved(study, output, overwrite=True) + 5 == solved(study, tmp_path / "afresh.h5")
    assert answer(output) == answer(tmp_path / "afresh.h5") and not journal_path(output).exists()


def test_resuming_again_and_again_writes_the_setup_once(finished, tmp_path):
    study, output = write_study(tmp_path), tmp_path / "out.h5"
    for _ in range(3):
        interrupt(study, output, 2)
        with journal_path(output).open("ab") as stream:
            stream.write(b'0badc0de {"key": "torn')
    assert journal_path(output).read_text().count('"format"') == 1
    assert solved(study, output) == finished[1] - 6
    assert answer(output) == answer(finished[0])


def test_a_run_that_died_between_publishing_and_tidying_resumes(finished, tmp_path, monkeypatch):
    study, output = write_study(tmp_path), tmp_path / "out.h5"
    with monkeypatch.context() as patch:
        patch.setattr("parrve.results.journal.Journal.remove", lambda _: None)
        parrve.run(study, output)
    assert parrve.read_results(output).provenance
    assert solved(study, output) == 0 and answer(output) == answer(finished[0])
    assert not journal_path(output).exists()


@pytest.mark.parametrize("name", ["out.h5", "out.h5.journal"])
@pytest.mark.parametrize("text", ["hello", "\nnotes\n", "someone's notes, at some length\n"])
def test_a_foreign_file_is_left_alone(name, text, tmp_path):
    (tmp_path / name).write_text(text)
    with pytest.raises(parrve.InputError, match="--overwrite"):
        parrve.run(write_study(tmp_path), tmp_path / "out.h5")
    assert (tmp_path / name).read_text() == text


def test_a_pipe_in_the_journals_place_is_refused(tmp_path):
    os.mkfifo(tmp_path / "out.h5.journal")
    with pytest.raises(parrve.InputError, match="not a plain file"):
        parrve.run(write_study(tmp_path), tmp_path / "out.h5")


@contextmanager
def room_for(kilobytes, folder, kind):
    if kind == "tmpfs":  # whose size the caller has checked can be set
        subprocess.run(["mount", "-o", f"remount,size={kilobytes}k", folder], check=True)
        yield
        subprocess.run(["mount", "-o", "remount,size=9m", folder], check=True)
        return
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (kilobytes * 1024, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.fixture(params=["tmpfs", "file size limit"])
def small_disk(request, tmp_path):
    (folder := tmp_path / "disk").mkdir()
    mounted = request.param == "tmpfs"
    if mounted and subprocess.run(["mount", "-t", "tmpfs", "tmpfs", folder], check=False).returncode:
        pytest.skip("mounting is not permitted, so only the limit on file size stands for a full disk")
    yield folder, request.param
    if mounted:
        subprocess.run(["umount", folder], check=True)


def test_a_full_disk_loses_nothing(small_disk, finished, tmp_path):
    folder, kind = small_disk
    study, output, kept = write_study(tmp_path), folder / "out.h5", []
    for kilobytes, name in ((4, "out.h5.journal"), (8, "out.h5.journal"), (64, "out.h5")):
        with room_for(kilobytes, folder, kind), pytest.raises(parrve.ParrveError) as failure:
            parrve.run(study, output)
        assert f"{name} cannot be written" in str(failure.value) and failure.value.exit_status == 1
        assert [path.name for path in folder.iterdir()] == ["out.h5.journal"]
        kept.append(len(read_journal(journal_path(output)).records))
    assert kept[0] < kept[1] < kept[2] == finished[1]
    assert solved(study, output) == 0 and answer(output) == answer(finished[0])


def test_a_study_that_cannot_fit_is_refused_with_a_size_that_does(tmp_path):
    with pytest.raises(parrve.InputError, match=r"does not fit(.|\n)*set max_size = \d+") as refusal:
        parrve.run(write_study(tmp_path, max_size=2000), tmp_path / "out.h5", memory=1e9)
    assert not list(tmp_path.glob("out*"))
    size = int(str(refusal.value).split("set max_size = ")[1].split()[0])
    assert parrve.estimate_memory(write_study(tmp_path, max_size=size), memory=1e9).total <= 1e9
    with pytest.raises(parrve.InputError, match="does not fit"):
        parrve.estimate_memory(write_study(tmp_path, max_size=size + 1), memory=1e9)


@pytest.mark.parametrize("physics", ["conduction", "elasticity"])
def test_the_estimate_is_checked_against_the_modes_that_the_tiles_need(physics, reference):
    """These tiles have seams and a high contrast, so they need more than is foreseen."""
    study = load_study(reference / "tiles.toml")
    source = read_source(study)
    material = next(case.material for case in cases(study, source) if case.physics == physics)
    solver = TiledSolver.build(source.tileset, material)
    condensed, tiling = solver.condensed, realization(source.tileset, 1, 16, 0)
    solver.solve(tiling)
    tracemalloc.start()
    solver.solve(tiling)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (
        peak
        < tiling_bytes(16, 16, 21, condensed.frame.nodal, (condensed.coarse, condensed.fine))
        < 1.5 * peak
    )

    workload = Workload([TiledSolver(source.tileset, material).footprint], RveSettings())
    foreseen = workload.estimate(memory.Budget(1e12, 1e12, 1, 1)).total
    with pytest.raises(parrve.InputError, match="set max_size"):
        workload.confirm(memory.Budget(foreseen, 1e12, 1, 1), [solver], 1)


def test_a_dry_run_counts_the_ranks_and_writes_nothing(tmp_path):
    done = start_run(2, write_study(tmp_path), tmp_path / "out.h5", "--dry-run").end()
    assert done.returncode == 0 and (done.stdout + done.stderr).count("each of 2 ranks") == 1
    assert "Memory" in done.stdout and not list(tmp_path.glob("out*"))


def test_the_memory_of_a_batch_job_and_of_shared_memory_count(monkeypatch):
    monkeypatch.delenv("SLURM_MEM_PER_NODE", raising=False)
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "10")
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "3")
    assert memory.available_memory() == 30 * 2**20
    workload = Workload([partial(tiled_footprint, 8, 400, 2, 4, periodic=False)], RveSettings(max_size=4))
    shared, private = (workload.estimate(memory.Budget(1e11, room, 2, 2)) for room in (1e11, 64e6))
    assert private.total - shared.total == pytest.approx(shared.shared)
    with pytest.raises(parrve.InputError, match="let the ranks share"):
        workload.check(memory.Budget(shared.total, 64e6, 2, 2))
    with pytest.raises(parrve.InputError, match=r"at most \d+ ranks a node"):
        workload.check(memory.Budget(4e9, 1e11, 128, 128))


@pytest.mark.parametrize("suffix", ["probe", "partial"])
def test_a_run_without_ranks_clears_what_killed_ranks_left(suffix, output, tmp_path):
    (tmp_path / f".out.h5.{suffix}").write_bytes(b"cut short")
    assert solved(write_study(tmp_path), output) == 0
    assert not list(tmp_path.glob(".out.h5*"))
