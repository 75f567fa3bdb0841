"""One-off work as stages of independent jobs, so that ranks can share both the work and its results."""

from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import DTypeLike

from parrve.arrays import Floats

Tables = dict[str, Floats]
Result = TypeVar("Result")


@dataclass(frozen=True)
class Stage:
    """`count` jobs. `job(i, rows)` writes row i of each table; `rows` holds their shapes and types."""

    count: int
    rows: Mapping[str, tuple[tuple[int, ...], DTypeLike]]
    job: Callable[[int, Tables], None]

    def fill(self, tables: Tables, index: int) -> None:
        self.job(index, {name: table[index] for name, table in tables.items()})


def computed(compute: Callable[[int], Tables]) -> Callable[[int, Tables], None]:
    """The job that copies what `compute` returns."""

    def job(index: int, rows: Tables) -> None:
        for name, values in compute(index).items():
            rows[name][...] = values

    return job


# Yields each stage in turn and is sent its filled tables.
Recipe = Generator[Stage, Tables, Result]


def run_alone(recipe: Recipe[Result]) -> Result:
    try:
        stage = next(recipe)
        while True:
            tables = {
                name: np.empty((stage.count, *shape), dtype) for name, (shape, dtype) in stage.rows.items()
            }
            for index in range(stage.count):
                stage.fill(tables, index)
            stage = recipe.send(tables)
    except StopIteration as end:
        return end.value
