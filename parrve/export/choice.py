"""Choosing one stored realization, and a condition and a load for it."""

import logging
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parrve.arrays import Floats, Ints
from parrve.errors import InputError
from parrve.mechanics.apparent import conditions_for
from parrve.mechanics.physics import Condition, Kinematics
from parrve.results.model import CaseResult, Results, SizeResult
from parrve.wording import listing, printable

log = logging.getLogger("parrve")


class Realization(NamedTuple):
    case: CaseResult
    size: int
    number: int

    @property
    def stored(self) -> SizeResult:
        return self.case.sizes[self.size]

    @property
    def tiling(self) -> Ints:
        return self.stored.tiling[self.number]

    @property
    def tag(self) -> str:
        """For the names of files."""
        return re.sub(r"[^\w.-]", "_", f"{self.case.name}_size{self.size}_r{self.number}")

    def __str__(self) -> str:
        return f"{self.case.name}, size {self.size}, realization {self.number}"


def choose_realization(results: Results, case: str | None, size: int | None, number: int) -> Realization:
    """By default of the first case that has it, at the RVE size or, if that is not stored, the largest."""
    if case is not None and case not in results.cases:
        raise InputError(
            f'There is no case "{printable(case)}". Give one of these with --case: {listing(results.cases, 40)}.'
        )
    cases = list(results.cases.values()) if case is None else [results.cases[case]]
    for one in cases:
        usual = one.rve_size if one.rve_size in one.sizes else max(one.sizes, default=0)
        taken = usual if size is None else size
        if taken in one.sizes and 0 <= number < len(one.sizes[taken].tiling):
            if len(cases) > 1:
                others = listing(other.name for other in cases if other is not one)
                log.info(f"Taking case {one.name}; --case chooses another: {others}")
            if size is None and taken != one.rve_size:
                log.warning(f"{one.name} has no samples of an RVE size. Taking the largest, size {taken}.")
            return Realization(one, taken, number)
    stored = "".join(
        f"\n  {one.name}: "
        + (listing((f"{s} ({len(at.tiling)})" for s, at in one.sizes.items()), 64) or "nothing yet")
        for one in cases
    )
    raise InputError(
        f"Realization {number} of {'the default size' if size is None else f'size {size}'} is not stored. "
        f"Choose with --size and --realization, which counts from 0. The sizes, with their counts:{stored}"
    )


def choose_condition(chosen: Realization, condition: str | None) -> Condition:
    """By default periodic if the run solved that, or else KUBC."""
    if condition is None:
        return "kubc" if chosen.stored.periodic is None else "periodic"
    possible = conditions_for(chosen.case.material, periodic=True)
    for name in possible:
        if name == condition.lower():
            return name
    cause = "uniform traction on a void has no solution" if condition.lower() == "subc" else "it is unknown"
    raise InputError(
        f'Condition "{printable(condition)}" cannot be used: {cause}. Give {" or ".join(possible)}.'
    )


def choose_load(kinematics: Kinematics, load: str | Sequence[float] | None) -> Floats:
    """The mean temperature gradient (x, y), or the mean strain (xx, yy, xy) in tensor components."""
    names, physics = kinematics.names, kinematics.physics
    if load is None or (isinstance(load, str) and load.lower() in names):
        return np.eye(len(names))[names.index(load.lower()) if load else 0]
    try:
        values = np.array(load.replace(",", " ").split() if isinstance(load, str) else load, dtype=float)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.shape != (len(names),) or not 1e-100 < np.abs(values).max() < 1e100:
        what = "temperature gradient" if physics == "conduction" else "strain"
        raise InputError(
            f'"{printable(str(load))}" is no load for {physics}. Give the mean {what}: one of {", ".join(names)} '
            f"for a unit, or its {len(names)} components with commas between, not all zero."
        )
    return values
