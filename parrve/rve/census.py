"""The plainest criterion: a fixed number of samples of each of a few sizes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from parrve.rve.search import Sample, Search


@dataclass
class Census:
    counts: Mapping[int, int]

    def sizes(self) -> list[int]:
        return list(self.counts)

    def wanted(self, size: int) -> int:
        return self.counts.get(size, 0)

    def review(self, size: int, counted: Mapping[int, Sequence[Sample]]) -> list[str]:
        return []

    def speculate(self, search: Search, depth: int) -> None:
        return None
