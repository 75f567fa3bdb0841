"""From the samples of a pixel to one number: its grey value, or its colour as 0xRRGGBB."""

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from parrve.errors import InputError
from parrve.formats.images.stored import pack_colours

# Deep colours have 16 bits a channel, of which the upper 8 are kept.
Shading = Literal["grey", "colour", "deep colour"]


def without_alpha(samples: NDArray[Any]) -> NDArray[Any]:
    return samples[..., :-1] if samples.shape[-1] in (2, 4) else samples


def shading_of(samples: NDArray[Any], name: str) -> Shading:
    """The plainest shading that keeps these samples apart."""
    rgb = without_alpha(samples)
    channels = (rgb[..., channel] for channel in range(1, rgb.shape[-1]))
    if all(np.array_equal(rgb[..., 0], other, equal_nan=rgb.dtype.kind == "f") for other in channels):
        return "grey"
    if rgb.dtype not in (np.uint8, np.uint16):
        raise InputError(
            f"{name} has three channels of type {rgb.dtype} that differ. Choose one with channel = 0 under "
            "[microstructure], or save colours with 8 bits a channel, or a stack as (pages, rows, columns)."
        )
    return "deep colour" if rgb.max() > 255 else "colour"


def to_pixels(samples: NDArray[Any], shading: Shading) -> NDArray[Any]:
    if shading == "grey":
        return samples[..., 0]
    return pack_colours(samples >> 8 if shading == "deep colour" else samples)
