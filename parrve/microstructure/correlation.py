"""Two-point statistics of label images, and the lengths that follow from them."""

import numpy as np
from scipy import fft

from parrve.arrays import Floats, Ints
from parrve.microstructure.labels import phase_fractions, thinned

# A tile this many correlation lengths wide leaves its seams room to go round the features.
LENGTHS_PER_TILE = 20
_AUTOMATIC_SIZES = (32, 256)
_PIXELS_TIMES_PHASES = 10_000_000


def covariance(pages: Ints, phases: int, reach: int) -> Floats:
    """S2(y, x) − φ² of each label, (phases, reach + 1, reach + 1), for a stack that is not periodic.

    `reach` must be less than the height and the width. A large stack is sampled.
    """
    pages = thinned(pages, _PIXELS_TIMES_PHASES // max(phases, 2), 3 * reach + 1)
    _, height, width = pages.shape
    padded = [fft.next_fast_len(side + reach, real=True) for side in (height, width)]
    lags = np.arange(reach + 1)
    pairs = len(pages) * np.outer(height - lags, width - lags)
    result = np.zeros((phases, reach + 1, reach + 1))
    for phase, fraction in enumerate(phase_fractions(pages, phases)):
        if phases == 2 and phase == 1:
            result[1] = result[0]
        elif 0 < fraction < 1:
            spectrum = fft.rfft2((pages == phase) - np.float32(fraction), padded)
            power = (spectrum.real**2 + spectrum.imag**2).sum(axis=0)
            result[phase] = fft.irfft2(power, padded)[: reach + 1, : reach + 1] / pairs
    return result


def characteristic_length(covariances: Floats, half_tile: float) -> float:
    """The paper's χ in pixels: χ² = ∫ |S2 − φ²| / (φ − φ²) over the quadrant [0, half_tile]².

    Numerator and denominator are each summed over the phases, which changes nothing for two.
    One phase alone has χ = 0. The lags of `covariances` must reach `half_tile`.
    """
    variance = covariances[:, 0, 0].sum()
    if variance == 0:
        return 0.0
    # Each lag stands for the part of the quadrant within half a pixel of it.
    lags = np.arange(covariances.shape[1])
    weights = np.clip(lags + 0.5, 0, half_tile) - np.clip(lags - 0.5, 0, half_tile)
    return float(np.sqrt(weights @ np.abs(covariances).sum(axis=0) @ weights / variance))


def correlation_length(covariance_map: Floats) -> float:
    """The distance in pixels over which a covariance (lags y, lags x) falls by a factor e.

    It is the greater of the two axes' distances, counted from a lag of one pixel so that speckle
    does not hide the features. An axis that stays correlated gives the whole range of lags.
    """
    lengths = [0.0]
    for curve in (covariance_map[0, 1:], covariance_map[1:, 0]):
        if len(curve) < 2 or curve[0] <= 0.05 * covariance_map[0, 0]:
            continue
        level = curve[0] / np.e
        below = int(np.argmax(curve < level))
        if below == 0:
            lengths.append(len(curve) - 1.0)
        else:
            lengths.append(below - (level - curve[below]) / (curve[below - 1] - curve[below]))
    return float(max(lengths))


def image_covariance(pages: Ints, phases: int, least_reach: int = 0) -> Floats:
    """`covariance` far enough out to find the correlation length of any image that can be quilted."""
    side = min(pages.shape[1:])
    return covariance(pages, phases, min(max(least_reach, min(side // 3, 160)), side - 1))


def automatic_tile_size(pages: Ints, phases: int) -> int:
    """A tile size that suits the features of a stack of labels, and is at most half of a page."""
    covariances = image_covariance(pages, phases)
    # A rare phase in a few large lumps would ask for tiles that cost much and cannot hold it anyway.
    variances = covariances[:, 0, 0]
    wanted = LENGTHS_PER_TILE * max(map(correlation_length, covariances[variances >= variances.max() / 3]))
    size = int(np.clip(16 * round(wanted / 16), *_AUTOMATIC_SIZES))
    return min(size, min(pages.shape[1:]) // 2)
