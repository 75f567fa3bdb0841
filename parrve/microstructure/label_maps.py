"""Telling numbered grains, particles or many phases from shades of grey."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from parrve.microstructure.segmentation import are_whole

_LEAST_LABELS = 8


def is_label_map(page: NDArray[Any], values: NDArray[Any]) -> bool:
    """Whether most of the page's values fill flat regions. `values` are those of the whole image or volume.

    Grey values are flat too where an image is smooth or enlarged. But each then recurs all over the image,
    and beside the next grey value.
    """
    if min(page.shape) < 2 or not are_whole(values):
        return False
    distinct, ranks = np.unique(page, return_inverse=True)
    if (count := len(distinct)) < _LEAST_LABELS:
        return False
    ranks = ranks.reshape(page.shape)
    areas, corner = np.bincount(ranks.ravel()), ranks[:-1, :-1]
    flat = (corner == ranks[1:, :-1]) & (corner == ranks[:-1, 1:]) & (corner == ranks[1:, 1:])
    if (np.bincount(corner[flat], minlength=count) >= 0.25 * areas).mean() < 0.7:
        return False
    jumps = np.diff(ranks, axis=0), np.diff(ranks, axis=1)
    is_enlarged = min((~jumps[0].any(axis=1)).mean(), (~jumps[1].any(axis=0)).mean()) >= 0.4
    spread = np.zeros(count)
    for place in np.indices(page.shape).reshape(2, -1).astype(float):
        spread += (
            np.bincount(ranks.ravel(), place**2) / areas - (np.bincount(ranks.ravel(), place) / areas) ** 2
        )
    # A disc's variance of position is 0.16 of its area, and that of a bar 12 times as long as wide is its area.
    are_grains = (spread <= areas).mean() >= 0.6
    if is_enlarged:
        return bool(are_grains and 2 * len(values) > float(values[-1]) - float(values[0]))
    steps = np.abs(np.concatenate([jump[jump != 0] for jump in jumps]))
    return bool(are_grains or np.median(steps) >= max(2, 0.15 * count))
