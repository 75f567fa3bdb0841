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
    """`count` jobs. `job(i)` gives row i of each table; `rows` holds the shape and type of those rows."""

    count: int
    rows: Mapping[str, tuple[tuple[int, ...], DTypeLike]]
    job: Callable[[int], Tables]

    def fill(self, tables: Tables, index: int) -> None:
        row = self.job(index)
        for name, table in tables.items():
            table[index] = row[name]


# Yields each stage in turn and is sent its filled tables.
Recipe = Generator[Stage, Tables, Result]


def run_alone(recipe: Recipe[Result]) -> Result:
    try:
        stage = next(recipe)
        while True:
            tables = {name: np.empty((stage.count, *shape), dtype) for name, (shape, dtype) in stage.rows.items()}
            for index in range(stage.count):
                stage.fill(tables, index)
            stage = recipe.send(tables)
    except StopIteration as end:
        return end.value
