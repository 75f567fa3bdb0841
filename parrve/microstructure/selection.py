"""Choosing candidates whose mean statistics are those of the source."""

from dataclasses import dataclass

import numpy as np

from parrve.arrays import Floats, Ints

_RESTARTS = 12


@dataclass(frozen=True, eq=False)
class Goal:
    """The wanted means (F,) of some statistics, and the error in each that counts as one unit of misfit."""

    means: Floats
    tolerances: Floats

    def errors(self, statistics: Floats) -> Floats:
        return (statistics - self.means) / self.tolerances


def corrected_mean(samples: Floats, controls: Floats, control_means: Floats) -> Floats:
    """The mean of `samples` (B, F), less the part of its error that shows in `controls` (B, C) too."""
    spread = controls.std(axis=0) + 1e-9
    centred = (controls - controls.mean(axis=0)) / spread
    # The ridge tames controls that repeat each other, as fractions that sum to one do.
    normal = centred.T @ centred + 0.02 * len(samples) * np.eye(centred.shape[1])
    slopes = np.linalg.solve(normal, centred.T @ (samples - samples.mean(axis=0)))
    shift = np.clip((control_means - controls.mean(axis=0)) / spread, -1, 1)
    return samples.mean(axis=0) + shift @ slopes


def choose(
    errors: list[Floats], penalties: list[Floats], rng: np.random.Generator, start: Ints | None = None
) -> tuple[Ints, float]:
    """One candidate for each slot, and their misfit ‖mean error‖² + mean penalty, as low as can be found.

    Slot k has candidates with `errors[k]` (C, F) and `penalties[k]` (C,). Two slots change at a time,
    since one change alone seldom keeps the fractions.
    """
    slots = len(errors)
    shares = [error / slots for error in errors]
    costs = [penalty / slots for penalty in penalties]
    best, least = np.zeros(slots, int), np.inf
    for restart in range(_RESTARTS):
        picks = np.array([rng.integers(len(cost)) for cost in costs])
        if start is not None and restart == 0:
            picks = start.copy()
        total = np.sum([share[pick] for share, pick in zip(shares, picks, strict=True)], axis=0)
        for _ in range(1 if slots <= 2 else 16):
            order = rng.permutation(slots)
            if slots == 1:
                picks[0] = (np.square(shares[0]).sum(axis=1) + costs[0]).argmin()
                total = shares[0][picks[0]]
            for one, other in zip(order[::2], order[1::2], strict=False):
                first = total - shares[one][picks[one]] - shares[other][picks[other]] + shares[one]
                second = shares[other]
                table = 2 * first @ second.T + (np.square(second).sum(axis=1) + costs[other])
                table += (np.square(first).sum(axis=1) + costs[one])[:, None]
                picks[one], picks[other] = divmod(int(table.argmin()), len(second))
                total = first[picks[one]] + second[picks[other]]
        misfit = float(total @ total + sum(cost[pick] for cost, pick in zip(costs, picks, strict=True)))
        if misfit < least:
            best, least = picks, misfit
    return best, least
