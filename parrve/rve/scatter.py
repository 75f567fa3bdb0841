"""Kanit's criterion: the size at which the periodic results of single samples agree.

The variance of an apparent modulus over samples of area A falls as D² A₂ / A, where D² is the modulus's
variance from point to point and A₂ is its integral range.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import ceil
from typing import cast

import numpy as np
from scipy.special import ndtri

from parrve.arrays import Floats
from parrve.mechanics.physics import Kinematics
from parrve.rve.census import Census
from parrve.rve.search import Sample, SampleSource
from parrve.rve.settings import RveSettings
from parrve.rve.statistics import SizeStatistics, size_statistics

_LADDER = (1, 1.5, 2, 3, 4, 6, 8)
_LADDER_TOP = 16
LEAST_WINDOWS = 8


@dataclass(frozen=True)
class ScatterFit:
    """Lengths are in tiles, and the modulus is the spectral norm of the periodic tensor.

    `exponent` is α in variance ∝ A^−α, fitted only as a check of α = 1. `window_ratio` is the relative
    variance of windows of the source over that of tilings as large, or None without enough windows. Where
    it is above 1, `integral_range` and `size` are corrected by it. `size` is where one sample is enough.
    """

    integral_range: float
    size: float
    exponent: float | None
    exponent_error: float | None
    window_ratio: float | None

    def samples_needed(self, size: int) -> int:
        """How many samples of this size meet the tolerance together."""
        return max(1, ceil((self.size / size) ** 2))


def scatter_sizes(settings: RveSettings) -> list[int]:
    """A few sizes, well spread, are enough to fit the law."""
    top = min(settings.max_size, max(_LADDER_TOP, 2 * settings.min_size))
    return sorted({min(top, ceil(settings.min_size * step)) for step in _LADDER} - {1})


class ScatterCriterion(Census):
    """A variance needs all the realizations that it can get."""

    def __init__(self, settings: RveSettings, _: Kinematics, source: SampleSource) -> None:
        tiles = len(cast(Floats, source.weights(1)))
        super().__init__({1: tiles, **dict.fromkeys(scatter_sizes(settings), settings.max_realizations)})
        self._settings = settings

    def review(self, size: int, counted: Mapping[int, Sequence[Sample]]) -> list[str]:
        done = size_statistics(size, [sample.apparent for sample in counted[size]], self._settings)
        scatter = 100 * (done.p_deviation or 0) / (done.p_mean or 1)
        line = f"size {size:2}, {done.count:2} realizations, periodic norm {done.p_mean:.5g}"
        return [f"{line}, scatter {scatter:.2f} %"] * (size > 1)


def fit_scatter(
    done: Sequence[SizeStatistics],
    point_variance: float,
    windows: Floats,
    window_size: int,
    settings: RveSettings,
) -> ScatterFit | None:
    """`windows` holds the modulus of each source window. None if the largest samples carry nothing."""
    mean = done[-1].p_mean if done else None
    if not mean:
        return None
    known = np.array(
        [(s.size, s.count - 1, ((s.p_deviation or 0) / s.p_mean) ** 2) for s in done if s.p_mean]
    )
    sizes, freedom, variances = known.T
    # The law holds for large samples; the smallest feel the seam where they wrap.
    large = sizes >= min(4, sizes[max(0, len(sizes) - 2)])
    strength = float(np.average((variances * sizes**2)[large], weights=freedom[large]))

    exponent = exponent_error = window_ratio = None
    scatters = strength > 1e-10  # below this lies only the solver's own error
    if scatters and len(sizes) > 1 and variances.all():
        spans = np.log(sizes**2) - np.average(np.log(sizes**2), weights=freedom)
        exponent = -float((freedom * spans) @ np.log(variances) / (freedom @ spans**2))
        exponent_error = float(np.sqrt(2 / (freedom @ spans**2)))
    if len(windows) >= LEAST_WINDOWS and windows.any():
        in_windows = float(windows.var(ddof=1) / windows.mean() ** 2) * window_size**2
        window_ratio = in_windows / strength if scatters else None
        strength = max(strength, in_windows)
    size = float(ndtri(1 - settings.mean_significance / 2) * np.sqrt(strength) / settings.mean_tolerance)
    integral_range = strength * mean**2 / point_variance if point_variance else 0.0
    return ScatterFit(integral_range, size, exponent, exponent_error, window_ratio)
