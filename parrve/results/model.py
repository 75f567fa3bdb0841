"""The results of a run, as NumPy arrays."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from parrve.arrays import Bools, Floats, Ints
from parrve.mechanics.apparent import Apparent
from parrve.mechanics.materials import Material
from parrve.mechanics.physics import CONDITIONS, Kinematics, Physics
from parrve.results.setup import Setup
from parrve.rve.estimates import Estimate, estimates
from parrve.rve.scatter import ScatterFit
from parrve.rve.search import Sample
from parrve.rve.statistics import SizeStatistics

Status = Literal["found", "size_limit", "unfinished"]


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

    def estimates(self) -> dict[str, Estimate]:
        return estimates(self.weight, self.kubc, self.subc, self.periodic)

    def samples(self) -> Iterator[Sample]:
        for i, kubc in enumerate(self.kubc):
            subc, periodic = (
                None if tensors is None else tensors[i] for tensors in (self.subc, self.periodic)
            )
            counts = zip(CONDITIONS, self.iterations[i].tolist(), strict=True)
            iterations = {str(name): count for name, count in counts if getattr(self, name) is not None}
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

    @property
    def kinematics(self) -> Kinematics:
        return self.material.kinematics


@dataclass(frozen=True, eq=False)
class Results:
    """`provenance` holds the versions, command, date, ranks, solver and writer. A journal has none."""

    setup: Setup
    cases: dict[str, CaseResult]
    provenance: dict[str, str | int]


def best_size(case: CaseResult) -> SizeResult | None:
    """The RVE's realizations, or else the largest that give an interval."""
    if case.rve_size in case.sizes:
        return case.sizes[case.rve_size]
    usable = [size for size, stored in case.sizes.items() if size > 1 and stored.statistics.count > 1]
    return case.sizes[max(usable)] if usable else None
