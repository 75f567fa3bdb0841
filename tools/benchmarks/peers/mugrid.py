"""One periodic solve with muGrid: bilinear pixels or trilinear voxels, and CG with an FFT preconditioner.

A variant is "PRECONDITIONER/PRECISION": green or green-jacobi, in single, mixed (single in the FFT alone)
or double. The tensor always comes from energies in double precision, so its error is of second order.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import muGrid
import numpy as np
from muGrid import Preconditioners, linalg
from muGrid.Solvers import ConvergenceError, conjugate_gradients

from peers.rules import MAX_ITERATIONS, Floats, Job, Oracle, Stalled, Stopwatch, serve

Field = Any
Action = Callable[[Field, Field], None]


def _unit_strain(dimension: int, i: int, j: int, size: float = 1.0) -> tuple[float, ...]:
    strain = np.zeros((dimension, dimension))
    strain[i, j] = strain[j, i] = size if i != j else 1
    return tuple(strain.ravel().tolist())


_MANDEL_ORDER = {2: ((0, 0), (1, 1), (0, 1)), 3: ((0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1))}


class Pixels:
    """The stiffness of an image in one precision. muGrid's arrays are indexed [component, x, y, z]."""

    elastic: bool

    def __init__(self, engine: Any, precision: type) -> None:
        self.engine, self.precision = engine, precision
        self.dimension = len(engine.nb_domain_grid_pts)
        self.components, self._pixel = self.dimension if self.elastic else 1, (1.0,) * self.dimension
        self._fused = muGrid.IsotropicStiffnessOperator(self.dimension, self._pixel, muGrid.FEMElement.q1)
        self._lame = self.field("lambda", ()), self.field("mu", ())

    def field(self, name: str, shape: tuple[int, ...] | None = None, at: str = "pixel") -> Field:
        shape, name = (self.components,) if shape is None else shape, f"{name}-{self.precision.__name__}"
        field = self.engine.real_space_collection.real_field(name, shape, sub_pt=at, dtype=self.precision)
        field.set_zero()
        return field

    def _fill(self, field: Field, by_phase: Floats, job: Job) -> None:
        field.s[...] = by_phase.astype(self.precision)[job.image].T
        self.engine.communicate_ghosts(field)

    def _fused_load(self, strain: tuple[float, ...], forces: Field) -> None:
        opposite = [-entry for entry in strain]
        self._fused.apply_macro_rhs(*(field._cpp for field in self._lame), opposite, forces._cpp)


class Elastic(Pixels):
    elastic = True

    def take(self, job: Job) -> None:
        for field, by_phase in zip(self._lame, _lame_constants(job.moduli), strict=True):
            self._fill(field, by_phase, job)

    def apply(self, values: Field, forces: Field) -> None:
        self.engine.communicate_ghosts(values)
        self._fused.apply(values, *self._lame, forces)

    def load(self, case: int, forces: Field) -> None:
        self._fused_load(_unit_strain(self.dimension, *_MANDEL_ORDER[self.dimension][case], 0.5**0.5), forces)

    def diagonal(self, out: Field) -> None:
        self._fused.assemble_diagonal(*(field._cpp for field in self._lame), out._cpp)

    def green(self, job: Job, precision: type) -> Action:
        # Where the phases are multiples of one material, that is the best reference.
        lam, mu = _lame_constants(job.voigt)
        return Preconditioners.make_reference_stiffness_preconditioner(
            self.engine,
            dtype=precision,
            element=muGrid.FEMElement.q1,
            grid_spacing=self._pixel,
            lambda_ref=float(lam),
            mu_ref=float(mu),
        )


class Conducting(Pixels):
    """muGrid fuses no scalar operator, but with λ = −μ the elastic one's first block is just that."""

    elastic = False

    def __init__(self, engine: Any, precision: type) -> None:
        super().__init__(engine, precision)
        self._padded, self._padded_forces = (
            self.field("padded", (self.dimension,)),
            self.field("padded-forces", (self.dimension,)),
        )

    def take(self, job: Job) -> None:
        for field, sign in zip(self._lame, (-1, 1), strict=True):
            self._fill(field, sign * job.moduli[:, 0, 0], job)

    def apply(self, values: Field, forces: Field) -> None:
        self.engine.communicate_ghosts(values)
        self._padded.pg[0] = values.pg[0]
        self._fused.apply(self._padded, *self._lame, self._padded_forces)
        forces.pg[0] = self._padded_forces.pg[0]

    def load(self, case: int, forces: Field) -> None:
        self._fused_load(_unit_strain(self.dimension, 0, case, 0.5), self._padded_forces)
        forces.pg[0] = self._padded_forces.pg[0]

    def diagonal(self, out: Field) -> None:
        self._fused.assemble_diagonal(*(field._cpp for field in self._lame), self._padded_forces._cpp)
        out.pg[0] = self._padded_forces.pg[0]

    def green(self, job: Job, precision: type) -> Action:
        sines = np.sin(np.pi * self.engine.fftfreq) ** 2
        masses = 1 - 2 / 3 * sines
        symbol = 4 * masses.prod(axis=0) * (sines / masses).sum(axis=0)
        symbol.flat[0] = np.inf
        return Preconditioners.FourierPreconditioner(self.engine, 1 / symbol, dtype=precision)


class ConductingByGradients(Conducting):
    """The usual three passes. They beat the fused operator only in the plane, in double precision."""

    def __init__(self, engine: Any, precision: type) -> None:
        super().__init__(engine, precision)
        self._gradient = muGrid.FEMGradientOperator(
            self.dimension, self._pixel, muGrid.FEMElement.q1, precision
        )
        self._flux, self._weights = (
            self.field("flux", (self.dimension,), "quad"),
            self.field("weights", (self.dimension,), "quad"),
        )

    def take(self, job: Job) -> None:
        super().take(job)
        self._weights.sg[...] = self._lame[1].pg

    def apply(self, values: Field, forces: Field) -> None:
        self.engine.communicate_ghosts(values)
        self._gradient.apply(values, self._flux)
        linalg.scal(self._weights, self._flux)
        self.engine.communicate_ghosts(self._flux)
        self._gradient.transpose(self._flux, forces)


class _InSinglePrecision(Preconditioners.Preconditioner):
    def __init__(self, green: Action, single: Pixels) -> None:
        self._green, self._rounded = green, single.field("rounded")

    def apply(self, residual: Field, out: Field) -> None:
        self._rounded.pg[...] = residual.pg
        self._green(self._rounded, self._rounded)
        out.pg[...] = self._rounded.pg


class _Reached(Exception):
    pass


class Periodic:
    """Everything that would serve all realizations of one size is made here, off the clock."""

    def __init__(self, job: Job) -> None:
        self._job, self._cases = job, range(len(job.truth["periodic"]))
        self._kind, precision = job.variant.split("/")
        self._engine = engine = muGrid.FFTEngine(
            job.image.shape[::-1], ghosts=1, nb_sub_pts={"quad": 2**job.image.ndim}
        )
        elastic = job.moduli.shape[-1] > job.image.ndim
        conducting = ConductingByGradients if job.image.ndim == 2 else Conducting
        self._exact = exact = (Elastic if elastic else conducting)(engine, np.float64)
        single = (Elastic if elastic else Conducting)(engine, np.float32) if precision != "double" else exact
        self._working = working = single if precision == "single" else exact
        green = exact.green(job, single.precision)
        self._green = _InSinglePrecision(green, single) if precision == "mixed" else green
        self._loads = [exact.field(f"load-{case}") for case in self._cases]
        self._solutions = [exact.field(f"solution-{case}") for case in self._cases]
        self._forces, self._diagonal = exact.field("forces"), working.field("diagonal")
        self._load, self._iterate = working.field("load"), working.field("iterate")
        # One iteration allocates CG's work fields and plans the transforms.
        working.take(job)
        working.load(0, self._load)
        with suppress(ConvergenceError):
            self._iterate_from_zero(self._green, 1, lambda *_: None)

    def solve(self, stopwatch: Stopwatch) -> tuple[Floats, int]:
        job, exact, preconditioner = self._job, self._exact, self._green
        for pixels in {exact, self._working}:
            pixels.take(job)
        if self._kind == "green-jacobi":
            self._working.diagonal(self._diagonal)
            preconditioner = Preconditioners.GreenJacobiPreconditioner(self._green, self._diagonal)
        voigt = job.voigt[np.ix_(self._cases, self._cases)]
        iterations = sum(self._solve_case(case, preconditioner, voigt, stopwatch) for case in self._cases)
        return voigt + np.array([self._relaxation(case, self._cases) for case in self._cases]), iterations

    def _solve_case(self, case: int, preconditioner: Action, voigt: Floats, stopwatch: Stopwatch) -> int:
        truth, iterations = self._job.truth["periodic"][case, case], 0

        def error() -> float:
            self._solutions[case].pg[...] = self._iterate.pg
            return (voigt[case, case] + self._relaxation(case, [case])[0]) / truth - 1

        def watch(iteration: int, state: dict[str, Any]) -> None:
            nonlocal iterations
            iterations = iteration
            if oracle.satisfied(state["rz"]):
                raise _Reached

        oracle = Oracle(error, stopwatch, self._job.accuracy)
        self._exact.load(case, self._loads[case])
        self._load.pg[...] = self._loads[case].pg
        try:
            self._iterate_from_zero(preconditioner, MAX_ITERATIONS, watch)
        except _Reached:
            return iterations
        except ConvergenceError as failure:
            raise Stalled(f"breaks down after {iterations} iterations") from failure
        raise Stalled("its residual vanishes short of the accuracy")

    def _iterate_from_zero(self, preconditioner: Action, limit: int, watch: Callable[..., None]) -> None:
        self._iterate.set_zero()
        conjugate_gradients(
            muGrid.Communicator(),
            self._engine.real_space_collection,
            self._load,
            self._iterate,
            self._working.apply,
            preconditioner,
            maxiter=limit,
            callback=watch,
            rtol=0.0,
        )

    def _relaxation(self, case: int, others: range | list[int]) -> list[float]:
        """What the fluctuations add to the Voigt tensor, in one row."""
        own, load = self._solutions[case], self._loads[case]
        self._exact.apply(own, self._forces)
        linalg.axpy(-1.0, load, self._forces)
        return [
            (linalg.vecdot(self._forces, self._solutions[other]) - linalg.vecdot(self._loads[other], own))
            / self._job.image.size
            for other in others
        ]


def _lame_constants(moduli: Floats) -> tuple[Floats, Floats]:
    return moduli[..., 0, 1], moduli[..., -1, -1] / 2


def solve(job: Job, stopwatch: Stopwatch) -> tuple[dict[str, Floats], int]:
    periodic = Periodic(job)
    with stopwatch.running():
        tensor, iterations = periodic.solve(stopwatch)
    return {"periodic": tensor}, iterations


if __name__ == "__main__":
    serve(solve)
