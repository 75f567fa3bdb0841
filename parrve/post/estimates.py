"""Mean tensors of one size, with confidence intervals."""

from typing import NamedTuple

import numpy as np

from parrve.arrays import Floats
from parrve.results.model import CaseResult, SizeResult
from parrve.rve.statistics import student_factor


class Estimate(NamedTuple):
    """A mean (k, k), and each realization's first-order pull on it (n, k, k)."""

    mean: Floats
    pulls: Floats

    def reach(self, significance: float) -> Floats:
        """The half-width of each entry's confidence interval."""
        return self.pulls.std(axis=0, ddof=1) * student_factor(len(self.pulls), 1 - significance / 2)


def estimates(size: SizeResult) -> dict[str, Estimate]:
    """By condition, from upper to lower. SUBC is averaged as a compliance, which keeps it a lower bound."""
    found = {}
    for name, tensors in (("kubc", size.kubc), ("periodic", size.periodic)):
        if tensors is not None:
            mean = np.tensordot(size.weight, tensors, 1)
            found[name] = Estimate(mean, tensors - mean)
    if size.subc is not None:
        compliances = np.linalg.inv(size.subc)
        mean = np.linalg.inv(np.tensordot(size.weight, compliances, 1))
        found["subc"] = Estimate(mean, mean - mean @ compliances @ mean)
    return found


def best_size(case: CaseResult) -> SizeResult | None:
    """The RVE's realizations, or else the largest that give an interval."""
    if case.rve_size in case.sizes:
        return case.sizes[case.rve_size]
    usable = [size for size, stored in case.sizes.items() if size > 1 and stored.statistics.count > 1]
    return case.sizes[max(usable)] if usable else None
