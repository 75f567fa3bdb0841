"""What the user asks of the search: the [rve] table of a study file."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class RveSettings:
    mean_tolerance: float = 0.01
    mean_significance: float = 0.01
    gap_tolerance: float = 0.05
    gap_significance: float = 0.01
    min_realizations: int = 5
    max_realizations: int = 30
    min_size: int = 2
    max_size: int = 64
    search: Literal["scan", "predict"] = "scan"
    criterion: Literal["bounds", "scatter"] = "bounds"
    periodic: bool = False
    samples: Literal["tilings", "windows"] = "tilings"
    max_window: int | None = None

    @property
    def needs_periodic(self) -> bool:
        return self.periodic or self.criterion == "scatter"
