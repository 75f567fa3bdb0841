"""The results of a run, as NumPy arrays."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from parrve.arrays import Bools, Floats, Ints
from parrve.fem.materials import Material, Physics
from parrve.microstructure.assembly import realization
from parrve.results.setup import Setup
from parrve.rve.scatter import ScatterFit
from parrve.rve.search import SINGLE_TILES, WINDOWS, Sample, Search, Status
from parrve.rve.statistics import SizeStatistics
from parrve.solver.apparent import Apparent
from parrve.study.source import Case

CONDITIONS = ("kubc", "subc", "periodic")


@dataclass(frozen=True, eq=False)
class SizeResult:
    """The n realizations of one size that count, in their order.

    `tiling` is (n, s, s), and the tensors are (n, k, k) or None where they were not computed. `iterations`
    is (n, 3), for KUBC, SUBC and periodic. `weight` (n,) sums to one; only single tiles differ in it.
    """

    statistics: SizeStatistics
    tiling: Ints
    kubc: Floats
    subc: Floats | None
    periodic: Floats | None
    weight: Floats
    iterations: Ints
    seconds: Floats
    percolates: Bools

    def samples(self) -> Iterator[Sample]:
        for i, kubc in enumerate(self.kubc):
            subc, periodic = (
                None if tensors is None else tensors[i] for tensors in (self.subc, self.periodic)
            )
            counts = zip(CONDITIONS, self.iterations[i].tolist(), strict=True)
            iterations = {name: count for name, count in counts if getattr(self, name) is not None}
            yield Sample(
                Apparent(kubc, subc, periodic, iterations, bool(self.percolates[i])), float(self.seconds[i])
            )


@dataclass(frozen=True, eq=False)
class CaseResult:
    """One search. `rve_size` is in tiles; `sizes` rises, from the single tiles at 1.

    `scatter` and `windows` (of the source, without tilings) belong to the scatter criterion.
    """

    name: str
    physics: Physics
    scale: float
    material: Material
    status: Status
    rve_size: int | None
    sizes: dict[int, SizeResult]
    scatter: ScatterFit | None
    windows: SizeResult | None


@dataclass(frozen=True, eq=False)
class Results:
    """`provenance` holds the versions, command, date, ranks, solver and writer. A journal has none."""

    setup: Setup
    cases: dict[str, CaseResult]
    provenance: dict[str, str | int]


def tiling_of(setup: Setup, size: int, index: int) -> Ints:
    if size > SINGLE_TILES:
        return realization(setup.tileset, setup.seed, size, index)
    return np.full((size, size), index, dtype=np.int32)


def collect(setup: Setup, searches: Sequence[Search], provenance: dict[str, str | int]) -> Results:
    """What counts of each case's search, finished or not."""
    cases = [_case_result(setup, case, search) for case, search in zip(setup.cases, searches, strict=True)]
    return Results(setup, {case.name: case for case in cases}, provenance)


def _case_result(setup: Setup, case: Case, search: Search) -> CaseResult:
    tried = {*search.fixed_sizes(), *(done.size for done in search.path), search.current}
    sizes = {
        size: _size_result(setup, search, size)
        for size in sorted(search.samples)
        if size in tried and search.counted(size)
    }
    windows = sizes.pop(WINDOWS, None)
    rve_size = search.rve_size if search.status == "found" else None
    return CaseResult(
        case.name,
        case.physics,
        case.scale,
        case.material,
        search.status,
        rve_size,
        sizes,
        search.scatter,
        windows,
    )


def _size_result(setup: Setup, search: Search, size: int) -> SizeResult:
    samples = search.counted(size)
    solved = [sample.apparent for sample in samples]
    count = len(samples)
    return SizeResult(
        search.statistics(size),
        np.array([tiling_of(setup, size, index) for index in range(count)]),
        np.array([one.kubc for one in solved]),
        None if solved[0].subc is None else np.array([one.subc for one in solved]),
        None if solved[0].periodic is None else np.array([one.periodic for one in solved]),
        setup.frequencies if size == SINGLE_TILES and size in search.closed else np.full(count, 1 / count),
        np.array([[one.iterations.get(name, 0) for name in CONDITIONS] for one in solved], dtype=np.int32),
        np.array([sample.seconds for sample in samples]),
        np.array([one.percolates for one in solved]),
    )
