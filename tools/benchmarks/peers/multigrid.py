"""KUBC and SUBC at full resolution: PETSc's CG with algebraic multigrid. A variant is its PETSc options."""

from typing import Any

import numpy as np
import petsc4py

from peers.assembly import Assembler
from peers.rules import MAX_ITERATIONS, Floats, Job, Oracle, Stalled, Stopwatch, serve

petsc4py.init(["multigrid", "-no_signal_handler"])
from petsc4py import PETSc  # noqa: E402  (must follow init)


def solve(job: Job, stopwatch: Stopwatch) -> tuple[dict[str, Floats], int]:
    PETSc.Options().insertString(job.variant)
    tensors, iterations = {}, 0
    for condition in ("kubc", "subc"):
        assembler = Assembler(
            job.image.shape, "conduction" if len(job.moduli[0]) == 2 else "elasticity", job.moduli, condition
        )
        with stopwatch.running():
            tensors[condition], count = _solve_condition(job, condition, assembler, stopwatch)
        iterations += count
    return tensors, iterations


def _solve_condition(
    job: Job, condition: str, assembler: Assembler, stopwatch: Stopwatch
) -> tuple[Floats, int]:
    matrix, loads = assembler.assemble(job.image)
    ksp, solutions, iterations = _multigrid_cg(matrix, assembler), np.zeros_like(loads), 0
    # The energy is the stiffness under KUBC, and the negated compliance under SUBC.
    truth = job.truth["kubc"] if condition == "kubc" else -np.linalg.inv(job.truth["subc"])
    affine = job.voigt if condition == "kubc" else np.zeros_like(truth)

    def energy(cases: slice) -> Floats:
        values = solutions[cases]
        work = values @ loads[cases].T
        stored = values @ np.array([matrix @ value for value in values]).T
        return affine[cases, cases] + (stored - work - work.T) / job.image.size

    for case, (load, solution) in enumerate(zip(loads, solutions, strict=True)):
        oracle = Oracle(lambda i=case: energy(slice(i, i + 1)).item() / truth[i, i] - 1, stopwatch)
        iterations += _iterate(ksp, load, solution, oracle)
    ksp.destroy()
    tensor = energy(slice(None))
    return tensor if condition == "kubc" else -np.linalg.inv(tensor), iterations


def _multigrid_cg(matrix: Any, assembler: Assembler) -> Any:
    arrays = (matrix.indptr, matrix.indices, matrix.data)
    operator = PETSc.Mat().createAIJWithArrays(matrix.shape, arrays, assembler.nodal, PETSc.COMM_SELF)
    operator.setOption(PETSc.Mat.Option.SPD, True)
    modes = [_vector(mode) for mode in assembler.rigid_modes]
    operator.setNearNullSpace(PETSc.NullSpace().create(vectors=modes, comm=PETSc.COMM_SELF))
    ksp = PETSc.KSP().create(PETSc.COMM_SELF)
    ksp.setOperators(operator)
    ksp.setType("cg")
    ksp.setNormType(PETSc.KSP.NormType.NATURAL)
    ksp.setTolerances(max_it=MAX_ITERATIONS)
    ksp.setFromOptions()
    return ksp


def _iterate(ksp: Any, load: Floats, solution: Floats, oracle: Oracle) -> int:
    reasons = PETSc.KSP.ConvergedReason
    ksp.setConvergenceTest(
        lambda _ksp, _step, norm: reasons.CONVERGED_ATOL if oracle.satisfied(norm**2) else reasons.ITERATING
    )
    ksp.solve(_vector(load), _vector(solution))
    if ksp.getConvergedReason() < 0:
        raise Stalled(f"breaks down after {ksp.getIterationNumber()} iterations")
    return ksp.getIterationNumber()


def _vector(array: Floats) -> Any:
    return PETSc.Vec().createWithArray(array, comm=PETSc.COMM_SELF)


if __name__ == "__main__":
    serve(solve)
