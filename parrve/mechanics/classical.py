"""Bounds that need only the phases' moduli and fractions. Moduli are (P, k, k), and a void's are zero."""

import numpy as np

from parrve.arrays import Floats
from parrve.mechanics.physics import Kinematics


def voigt(moduli: Floats, fractions: Floats) -> Floats:
    return np.tensordot(fractions, moduli, 1)


def reuss(moduli: Floats, fractions: Floats) -> Floats:
    moduli, fractions = moduli[fractions > 0], fractions[fractions > 0]
    if not moduli.any(axis=(1, 2)).all():
        return np.zeros(moduli.shape[1:])
    return np.linalg.inv(np.tensordot(fractions, np.linalg.inv(moduli), 1))


def hashin_shtrikman(kinematics: Kinematics, moduli: Floats, fractions: Floats) -> tuple[Floats, Floats]:
    """The lower and upper bound in two dimensions, for isotropic phases in an isotropic mixture.

    Both are [Σ φ (C + C*)⁻¹]⁻¹ − C*. The constraint C* comes from the least or the greatest moduli, which
    need not belong to one phase (Walpole's form).
    """
    moduli, fractions = moduli[fractions > 0], fractions[fractions > 0]
    bounds = []
    for extreme in (np.min, np.max):
        if kinematics.physics == "conduction":
            constraint = float(extreme(moduli[:, 0, 0])) * np.eye(2)
        else:
            bulk, shear = (float(extreme(values)) for values in bulk_and_shear(moduli))
            constraint = isotropic_tensor(shear, bulk and bulk * shear / (bulk + 2 * shear))
        bounds.append(reuss(moduli + constraint, fractions) - constraint)
    return bounds[0], bounds[1]


def bulk_and_shear(stiffness: Floats) -> tuple[Floats, Floats]:
    """The plane bulk modulus K and the shear modulus G of the isotropic part of stiffnesses (…, 3, 3)."""
    bulk = stiffness[..., :2, :2].sum(axis=(-2, -1)) / 4
    return bulk, (np.trace(stiffness, axis1=-2, axis2=-1) - 2 * bulk) / 4


def isotropic_tensor(bulk: float, shear: float) -> Floats:
    return np.array([[bulk + shear, bulk - shear, 0], [bulk - shear, bulk + shear, 0], [0, 0, 2 * shear]])


def is_isotropic(kinematics: Kinematics, tensor: Floats) -> bool:
    """To the six digits that a user might have typed."""
    if kinematics.physics == "conduction":
        nearest = np.trace(tensor) / 2 * np.eye(2)
    else:
        nearest = isotropic_tensor(*map(float, bulk_and_shear(tensor)))
    return bool(np.abs(tensor - nearest).max() <= 1e-5 * abs(np.linalg.eigvalsh(tensor)[0]))
