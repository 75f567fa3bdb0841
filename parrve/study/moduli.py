"""From a phase's table to its constitutive matrices."""

import numpy as np
from numpy.typing import ArrayLike

from parrve.arrays import Floats
from parrve.errors import InputError
from parrve.mechanics.materials import isotropic_stiffness, lame_stiffness
from parrve.mechanics.physics import Kinematics, Physics, Plane
from parrve.study.schema import PhaseTable

_NEEDED = {"conduction": "conductivity", "elasticity": "young and poisson (or lame, or stiffness)"}
_PORES = "For empty pores, write void = true in place of the moduli."


def phase_moduli(
    phase: PhaseTable, place: str, physics: tuple[Physics, ...], plane: Plane
) -> dict[Physics, Floats]:
    """The matrix for each of `physics`: zero for a void. Moduli for other physics are checked too."""
    if phase.void:
        if given := sorted(phase.model_fields_set - {"value", "void"}):
            raise InputError(f"{place} has both void = true and {given[0]}. Remove one of them.")
        return {name: np.zeros((Kinematics(name, 2).components,) * 2) for name in physics}
    found = {"conduction": _conductivity(phase, place), "elasticity": _stiffness(phase, place, plane)}
    moduli = {}
    for name in physics:
        if (matrix := found[name]) is None:
            raise InputError(
                f"{place} has no moduli for {name}. Add {_NEEDED[name]}, or void = true for empty pores, "
                f'or take "{name}" out of physics.'
            )
        moduli[name] = matrix
    return moduli


def _conductivity(phase: PhaseTable, place: str) -> Floats | None:
    given = phase.conductivity
    if given is None:
        return None
    return _definite(given if isinstance(given, tuple) else given * np.eye(2), f"conductivity in {place}")


def _stiffness(phase: PhaseTable, place: str, plane: Plane) -> Floats | None:
    engineering = "young" if phase.young is not None else "poisson"
    ways = [name for name in (engineering, "lame", "stiffness") if getattr(phase, name) is not None]
    if len(ways) > 1:
        raise InputError(f"{place} gives its stiffness twice, by {ways[0]} and by {ways[1]}. Keep one.")
    if not ways:
        return None
    if phase.stiffness is not None:
        return _definite(phase.stiffness, f"stiffness in {place}")
    if phase.lame is not None:
        lam, mu = phase.lame
        if mu <= 0 or lam + mu <= 0:
            raise InputError(f"lame in {place} is not positive definite. It needs μ > 0 and λ > −μ. {_PORES}")
        return _definite(lame_stiffness(lam, mu, plane), f"lame in {place}")
    if phase.young is None or phase.poisson is None:
        missing = "young" if phase.young is None else "poisson"
        raise InputError(f"{place} has {engineering} but no {missing}. Add it.")
    if not (-1 < phase.poisson < 0.5 or (phase.poisson == 0.5 and plane == "stress")):
        raise InputError(
            f"poisson = {phase.poisson:g} in {place} gives no positive definite stiffness. "
            "It must be above −1 and below 0.5."
        )
    return _definite(isotropic_stiffness(phase.young, phase.poisson, plane), f"young in {place}")


def _definite(entries: ArrayLike, what: str) -> Floats:
    matrix = np.array(entries, dtype=float)
    # Rounding, as in a rotated tensor that a script printed, is no fault.
    skew = np.abs(matrix - matrix.T)
    if skew.max() > 1e-9 * np.abs(matrix).max():
        row, column = np.unravel_index(skew.argmax(), skew.shape)
        raise InputError(
            f"{what} is not symmetric: row {row + 1} has {matrix[row, column]:.12g} where column {row + 1} "
            f"has {matrix[column, row]:.12g}. Make them equal."
        )
    matrix = (matrix + matrix.T) / 2
    least, *_, greatest = np.linalg.eigvalsh(matrix)
    if not least > max(1e-14 * greatest, 1e-100):
        raise InputError(f"{what} is not positive definite. Correct it. {_PORES}")
    matrix.flags.writeable = False
    return matrix
