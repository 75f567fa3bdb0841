"""Constitutive matrices: 2 × 2 conductivities, and 3 × 3 stiffnesses in Mandel order 11, 22, 12."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parrve.arrays import Bools, Floats, Ints
from parrve.errors import InputError
from parrve.mechanics.physics import Kinematics, Physics, Plane

# Ratios of the greatest modulus to the least. Rounding takes the sixth digit above the first, and all
# trust above the second.
_PRECISE_CONTRAST = 2e6
MAX_CONTRAST = 1e9


def lame_stiffness(lam: float, mu: float, plane: Plane = "strain") -> Floats:
    """The Mandel stiffness of an isotropic solid with the three-dimensional Lamé constants λ and μ."""
    if plane == "stress":
        lam = 2 * lam * mu / (lam + 2 * mu)
    return np.array([[lam + 2 * mu, lam, 0], [lam, lam + 2 * mu, 0], [0, 0, 2 * mu]], dtype=float)


def isotropic_stiffness(young: float, poisson: float, plane: Plane = "strain") -> Floats:
    """The Mandel stiffness for Young's modulus and Poisson's ratio."""
    mu = young / (2 * (1 + poisson))
    in_plane = 1 - poisson if plane == "stress" else 1 - 2 * poisson
    return lame_stiffness(2 * mu * poisson / in_plane, mu)


@dataclass(frozen=True, eq=False)
class Material:
    """The moduli (P, k, k) of the phases with the pixel `values` (P,). A void's moduli are zero."""

    kinematics: Kinematics
    values: tuple[int, ...]
    moduli: Floats

    def __post_init__(self) -> None:
        if self.moduli.shape[1:] != (self.kinematics.components,) * 2:
            raise ValueError(f"moduli of shape {self.moduli.shape} do not fit {self.kinematics}")
        if self.void.all():
            raise InputError("Every phase is void. Give moduli to at least one.")
        least, greatest = self.solid_range
        if not least > 0:
            raise InputError("A phase's moduli are not positive definite. Correct them, or set void = true.")
        if greatest > MAX_CONTRAST * least * (1 + 1e-9):
            raise InputError(
                f"The moduli span {least:.3g} to {greatest:.3g}, more than the {MAX_CONTRAST:.0e} that can be "
                "solved in doubles. Check their units; for empty pores, set void = true."
            )

    @property
    def physics(self) -> Physics:
        return self.kinematics.physics

    @cached_property
    def void(self) -> Bools:
        return ~self.moduli.any(axis=(1, 2))

    @cached_property
    def solid_range(self) -> tuple[float, float]:
        """The least and the greatest eigenvalue among the solid phases."""
        eigenvalues = np.linalg.eigvalsh(self.moduli[~self.void])
        return float(eigenvalues.min()), float(eigenvalues.max())

    def phases_of(self, pixels: Ints) -> Ints:
        """The index into `moduli` of each pixel."""
        values = np.array(self.values)
        order = values.argsort()
        phases = order[np.minimum(values[order].searchsorted(pixels), len(values) - 1)]
        if (unknown := values[phases] != pixels).any():
            raise InputError(f"Pixel value {pixels[unknown][0]} has no phase. Add one with that value.")
        return phases.astype(np.int16)

    @property
    def warning(self) -> str | None:
        least, greatest = self.solid_range
        if self.void.any() and self.filler > 1e-6 * least:
            return (
                f"Beside solids that span a factor of {greatest / least:.1e}, the voids must keep "
                f"{self.filler / least:.0e} of the softest one's moduli, so {self.physics} may come out too high."
            )
        if greatest <= _PRECISE_CONTRAST * least:
            return None
        return (
            f"The moduli of {self.physics} span a factor of {greatest / least:.1e}, so rounding may leave relative "
            f"errors of {greatest / least * 1e-12:.0e} instead of 1e-06. For empty pores, set void = true."
        )

    @property
    def unit(self) -> float:
        """The modulus that the solver counts in, so that any units suit single precision."""
        return self.solid_range[1]

    @property
    def filler(self) -> float:
        """The modulus that stands in for a void: it holds floating grains and carries next to nothing."""
        least, greatest = self.solid_range
        return max(1e-9 * least, 1e-11 * greatest)

    @cached_property
    def scaled_moduli(self) -> Floats:
        """(P, k, k), in `unit`s and with the voids filled."""
        identity = np.eye(self.kinematics.components)
        return (self.moduli + self.filler * self.void[:, None, None] * identity) / self.unit

    @property
    def contrast(self) -> float:
        """The greatest eigenvalue over the least, among the moduli that are solved with."""
        return float(1 / np.linalg.eigvalsh(self.scaled_moduli).min())
