"""How far CG's energy is from the least, judged by CG's own coefficients."""

import numpy as np

from parrve.solvers.lanczos import least_ritz_value

# These were set on 400 hard problems whose errors were known.
_RITZ_SHARE = 0.5
# Stiff grains that nearly touch have modes near 1 / contrast, which CG meets only after a plateau. The higher the
# contrast, the better they hide: the least eigenvalue is taken as at most 80 / contrast^1.5, within these over it.
_HIDDEN_MODES, _HIDDEN_RANGE = 80.0, (0.1, 8.0)
_LEAST_RITZ_VALUE = 1e-7  # anything less is a rigid mode that rounding has stirred
_STALE_BELOW = 1e-2  # of the energy at the last true residual, whose rounding would otherwise outlast it


class Spectrum:
    """The least eigenvalue of M⁻¹ A, as far as the contrast and all loads of one condition have shown it."""

    def __init__(self, contrast: float) -> None:
        self.least = min(
            _RITZ_SHARE, float(np.clip(_HIDDEN_MODES / contrast**0.5, *_HIDDEN_RANGE)) / contrast
        )

    def note(self, ritz_value: float) -> None:
        self.least = min(self.least, _RITZ_SHARE * max(ritz_value, _LEAST_RITZ_VALUE))


class Descent:
    """One run of CG, whose energy errs by at most `bound` over the least eigenvalue.

    That is the bound of Meurant and Tichý, Numer. Algorithms 82 (2019), doi:10.1007/s11075-018-0634-8. The
    tolerance is relative to `energy`, which falls with each step, or rises if it is `complementary`.
    """

    def __init__(
        self, spectrum: Spectrum, energy: float, complementary: bool, tolerance: float, rounding: float
    ) -> None:
        self._spectrum, self._tolerance, self._rounding = spectrum, tolerance, rounding
        self._sign = 1 if complementary else -1
        self.norms: list[float] = []  # rᵀ M⁻¹ r
        self.steps: list[float] = []
        self.bound, self.broken = np.inf, False
        self.refresh(energy)

    def refresh(self, energy: float) -> None:
        self.energy = self._true_energy = energy

    @property
    def stale(self) -> bool:
        return self.energy < _STALE_BELOW * self._true_energy

    def ends_with(self, norm: float) -> bool:
        """Given the next rᵀ M⁻¹ r: whether the error is within the tolerance, or else the run is `broken`."""
        if abs(norm) <= (4 * self._rounding) ** 2 * self.energy:  # nothing but rounding is left
            self.bound = 0.0
            return True
        if self.broken or not norm > 0:
            self.broken = True
            return True
        self.norms.append(norm)
        self.bound = 1 / (1 / self.bound + 1 / norm)
        if not (self.steps and self._within()):
            return False
        self._spectrum.note(least_ritz_value(self.steps, self.norms))
        return self._within()

    @property
    def ratio(self) -> float:
        """Of the last direction in the next."""
        return self.norms[-1] / self.norms[-2] if self.steps else 0.0

    def step(self, curvature: float) -> float:
        """The length of the step along a direction with this pᵀ A p."""
        self.broken = not curvature > 0
        self.steps.append(0.0 if self.broken else self.norms[-1] / curvature)
        self.energy += self._sign * self.steps[-1] * self.norms[-1]
        return self.steps[-1]

    def _within(self) -> bool:
        return self.bound <= self._tolerance * self.energy * self._spectrum.least
