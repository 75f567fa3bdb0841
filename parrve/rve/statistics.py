"""Level I and Level II of the method, for the realizations of one size."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from parrve.arrays import Floats
from parrve.rve.settings import RveSettings
from parrve.solver.apparent import Apparent


@dataclass(frozen=True)
class SizeStatistics:
    """l, m and p are the spectral norms of KUBC, of the inverse of SUBC, and of the periodic tensor.

    Each ε is the half-width of the mean's confidence interval over the mean. ξ is the paper's, not divided
    by ‖I‖. A value is None where its tensors were not computed, or where one realization cannot give it.
    """

    size: int
    count: int
    l_mean: float
    epsilon_l: float | None
    m_mean: float | None
    epsilon_m: float | None
    p_mean: float | None
    epsilon_p: float | None
    p_deviation: float | None
    xi_mean: float | None
    xi_deviation: float | None
    xi_test: float | None

    def settled(self, settings: RveSettings) -> bool:
        """Level I: both bounds' means are known well enough."""
        return all(e is not None and e <= settings.mean_tolerance for e in (self.epsilon_l, self.epsilon_m))


def spectral_norm(tensors: Floats) -> Floats:
    """For symmetric positive semi-definite tensors (…, k, k)."""
    return np.linalg.eigvalsh(tensors)[..., -1]


def proximity_error(kubc: Floats, subc: Floats) -> Floats:
    """ξ = ‖L M − I‖_F for tensors (…, k, k)."""
    return np.linalg.norm(kubc @ np.linalg.inv(subc) - np.eye(kubc.shape[-1]), axis=(-2, -1))


def gap_limit(settings: RveSettings, components: int) -> float:
    """ξ_usr = gap_tolerance ‖I‖_F."""
    return settings.gap_tolerance * float(np.sqrt(components))


def student_factor(count: int, probability: float) -> float:
    """t⁻¹(probability) / √n: the reach of a mean's confidence interval, in standard deviations."""
    return float(stdtrit(count - 1, probability) / np.sqrt(count))


def size_statistics(
    size: int, samples: Sequence[Apparent], settings: RveSettings, weights: Floats | None = None
) -> SizeStatistics:
    """With `weights` the samples are the whole population, as the single tiles are, and means are exact."""
    count = len(samples)

    def describe(values: Floats, probability: float) -> tuple[float, float | None, float | None]:
        """The mean, the standard deviation, and the reach of the mean's interval."""
        mean = float(np.average(values, weights=weights))
        if weights is not None:
            return mean, float(np.sqrt(np.average((values - mean) ** 2, weights=weights))), 0.0
        if count < 2:
            return mean, None, None
        deviation = float(values.std(ddof=1))
        return mean, deviation, deviation * student_factor(count, probability)

    def level_one(tensors: Floats) -> tuple[float, float | None, float | None]:
        mean, deviation, reach = describe(spectral_norm(tensors), 1 - settings.mean_significance / 2)
        return mean, deviation, reach and reach / mean

    kubc = np.array([sample.kubc for sample in samples])
    l_mean, _, epsilon_l = level_one(kubc)
    m_mean = epsilon_m = p_mean = epsilon_p = p_deviation = xi_mean = xi_deviation = xi_test = None
    if samples[0].subc is not None:
        subc = np.array([sample.subc for sample in samples])
        m_mean, _, epsilon_m = level_one(np.linalg.inv(subc))
        xi_mean, xi_deviation, reach = describe(proximity_error(kubc, subc), 1 - settings.gap_significance)
        xi_test = None if reach is None else xi_mean + reach
    if samples[0].periodic is not None:
        p_mean, p_deviation, epsilon_p = level_one(np.array([sample.periodic for sample in samples]))
    return SizeStatistics(
        size,
        count,
        l_mean,
        epsilon_l,
        m_mean,
        epsilon_m,
        p_mean,
        epsilon_p,
        p_deviation,
        xi_mean,
        xi_deviation,
        xi_test,
    )
