"""What CG's own coefficients tell of the spectrum of the preconditioned operator."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

_MOST_FOR_DENSE = 50  # steps: up to here, SciPy's checks cost more than its method saves


def least_ritz_value(steps: Sequence[float], norms: Sequence[float]) -> float:
    """From the lengths α of the steps, and rᵀ M⁻¹ r before each."""
    lengths, ratios = np.array(steps), np.divide(norms[1 : len(steps)], norms[: len(steps) - 1])
    diagonal, beside = 1 / lengths + np.append(0, ratios / lengths[:-1]), np.sqrt(ratios) / lengths[:-1]
    if len(steps) < _MOST_FOR_DENSE:
        return float(np.linalg.eigvalsh(np.diag(diagonal) + np.diag(beside, -1))[0])
    return float(eigvalsh_tridiagonal(diagonal, beside, select="i", select_range=(0, 0))[0])
