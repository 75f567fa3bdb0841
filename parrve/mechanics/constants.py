"""Engineering constants of a conductivity or a stiffness."""

import numpy as np

from parrve.arrays import Floats
from parrve.mechanics.classical import bulk_and_shear
from parrve.mechanics.physics import Kinematics, Plane

# In plane strain the compliance gives E / (1 − ν²) and ν / (1 − ν), which must not pass for E and ν.
IN_PLANE = {
    "stress": ("young_x", "young_y", "poisson_xy"),
    "strain": ("plane_strain_young_x", "plane_strain_young_y", "plane_strain_poisson_xy"),
}
_SINGULAR = 1e-12
_ANGLES = np.radians(np.arange(0, 180, 0.125))


def constants(kinematics: Kinematics, tensor: Floats, plane: Plane) -> dict[str, float]:
    """Those that have a meaning: a tensor that carries nothing in some direction has fewer."""
    return _conductive(tensor) if kinematics.physics == "conduction" else _elastic(tensor, plane)


def isotropic_solid(stiffness: Floats, plane: Plane) -> tuple[float, float]:
    """E and ν of the isotropic solid that has this stiffness's K and G, in plane strain or plane stress."""
    bulk, shear = map(float, bulk_and_shear(stiffness))
    poisson = (bulk - shear) / (2 * bulk if plane == "strain" else bulk + shear)
    return 2 * shear * (1 + poisson), poisson


def _conductive(tensor: Floats) -> dict[str, float]:
    (xx, xy), (_, yy) = tensor.tolist()
    least, greatest = np.maximum(np.linalg.eigvalsh(tensor), 0).tolist()
    found = {"k_xx": xx, "k_yy": yy, "k_xy": xy, "k_1": greatest, "k_2": least, "norm": greatest}
    if least > _SINGULAR * greatest:
        found["anisotropy"] = greatest / least
    if greatest > (1 + 1e-6) * least:
        found["direction"] = float(np.degrees(np.arctan2(2 * xy, xx - yy) / 2))
    return found


def _elastic(stiffness: Floats, plane: Plane) -> dict[str, float]:
    least, _, greatest = np.linalg.eigvalsh(stiffness).tolist()
    young_x, young_y, poisson_xy = IN_PLANE[plane]
    found = {"bulk": float(bulk_and_shear(stiffness)[0]), "norm": greatest}
    if not stiffness.any():
        return {young_x: 0.0, young_y: 0.0, "shear_xy": 0.0, **found}
    if least <= _SINGULAR * greatest:
        return found
    compliance = np.linalg.inv(stiffness)
    cos, sin = np.cos(_ANGLES), np.sin(_ANGLES)
    uniaxial = np.array([cos**2, sin**2, np.sqrt(2) * cos * sin])
    by_angle = 1 / np.einsum("ia,ij,ja->a", uniaxial, compliance, uniaxial)
    young, poisson = isotropic_solid(stiffness, plane)
    return {
        young_x: float(1 / compliance[0, 0]),
        young_y: float(1 / compliance[1, 1]),
        poisson_xy: float(-compliance[0, 1] / compliance[0, 0]),
        "shear_xy": float(1 / (2 * compliance[2, 2])),
        **found,
        "anisotropy": float(by_angle.max() / by_angle.min()),
        # In plane strain, no stable solid has G > 3 K.
        **({"isotropic_young": young, "isotropic_poisson": poisson} if young > 0 else {}),
    }
