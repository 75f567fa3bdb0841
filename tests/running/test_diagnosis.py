"""`parrve doctor` on machines unlike this one."""

import sys

from parrve.parallel import nodes
from parrve.running import diagnosis


def test_accelerate_is_a_fast_blas(monkeypatch):
    monkeypatch.setattr(diagnosis, "threadpool_info", list)
    assert [finding.state for finding in diagnosis._blas()] == ["limited"]
    monkeypatch.setattr(sys, "platform", "darwin")
    assert list(diagnosis._blas()) == [("BLAS", "ok", "the system's Accelerate")]


def test_an_mpi_that_aborts_on_its_own_does_not_end_the_doctor(monkeypatch):
    monkeypatch.setenv("OMPI_MCA_pml", "nonesuch")
    (finding,) = diagnosis._tried_apart()
    assert finding.state == "limited" and "does not start on its own" in finding.text


def test_only_open_mpi_keeps_shared_memory_where_it_is_told(monkeypatch, tmp_path):
    monkeypatch.setenv("OMPI_MCA_osc_sm_backing_directory", str(tmp_path))
    for library, folder in (("Open MPI v4.1.4", str(tmp_path)), ("MPICH Version: 4.2", "/dev/shm")):
        monkeypatch.setattr(nodes, "library_name", library.strip)
        assert str(nodes.shared_folder()) == folder
