"""From an image file to phase values: crop, channels and threshold."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from parrve.arrays import Ints
from parrve.errors import InputError
from parrve.formats.images import read_stored
from parrve.formats.images.stored import Page, Stored, pack_colours
from parrve.formats.isolation import decoding
from parrve.microstructure.segmentation import are_whole, classify, histogram, narrowest, otsu

Threshold = float | Sequence[float] | Literal["otsu"] | None

# An image with more values than this is taken for unsegmented, unless its study has as many phases.
USUAL_PHASES = 16


class UnsegmentedError(InputError):
    """The image holds shades, not phases, and no threshold was given."""


@dataclass(frozen=True)
class Crop:
    """Half-open ranges of columns (x) and rows (y). None keeps the whole axis."""

    x: tuple[int, int] | None = None
    y: tuple[int, int] | None = None


@dataclass(frozen=True, eq=False)
class Micrograph:
    """A segmented image. `pages` is (P, H, W), of phase values; `fractions` gives each value's share.

    Where `colour` is set, the values are 0xRRGGBB. Where there are `thresholds`, they are classes 0, 1, ….
    `appearance` gives the colour 0xRRGGBB of each value for which the file defines one.
    """

    pages: Ints
    fractions: Mapping[int, float]
    colour: bool = False
    thresholds: tuple[float, ...] = ()
    otsu: bool = False
    page_count: int = 1
    appearance: Mapping[int, int] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    def label(self, value: int) -> str:
        """A value as a study file writes it."""
        return f'"#{value:06x}"' if self.colour else str(value)

    def meaning(self, value: int) -> str:
        """The stored values that make up a class, in words. Empty without thresholds."""
        if not self.thresholds or not 0 <= value <= len(self.thresholds):
            return ""
        above = [f"above {self.thresholds[value - 1]:.10g}"] if value else []
        below = [f"up to {self.thresholds[value]:.10g}"] if value < len(self.thresholds) else []
        return "grey " + " and ".join(above + below)


def read_image(
    path: Path | str,
    *,
    crop: Crop | None = None,
    page: Page = None,
    threshold: Threshold = None,
    shape: Sequence[int] | None = None,
    dtype: str | None = None,
    dataset: str | None = None,
    max_values: int = USUAL_PHASES,
) -> Micrograph:
    """Read an image as phase values. The arguments are the study file's keys of the same names.

    Without a threshold, an image with more than `max_values` different values is refused as unsegmented.
    """
    name = str(path)
    stored = read_stored(Path(path), page, None if shape is None else tuple(shape), dtype, dataset)
    with decoding(name):
        samples = _without_alpha(_cropped(stored.samples, crop or Crop(), name), name)
    if samples.dtype.kind == "b":
        samples = samples.astype(np.uint8)
    if samples.dtype.kind == "f" and not np.isfinite(samples).all():
        raise InputError(f"{name} has pixels that are NaN or infinite. Crop them away, or give them a value.")
    colour = not all(np.array_equal(samples[..., 0], samples[..., k]) for k in range(1, samples.shape[-1]))
    pixels = _colours(samples, name) if colour else samples[..., 0]
    if threshold is not None:
        return _thresholded(stored, pixels, colour, threshold, name)
    values, counts = histogram(pixels)
    if len(values) > max_values or not are_whole(values):
        raise _unsegmented(name, values, counts, colour, stored.lossy)
    labels = [int(value) for value in values]
    return Micrograph(
        narrowest(pixels),
        dict(zip(labels, (counts / pixels.size).tolist(), strict=True)),
        colour=colour,
        page_count=stored.page_count,
        appearance={label: label for label in labels} if colour else _appearance(stored, labels),
        warnings=stored.warnings,
    )


def _cropped(samples: NDArray[Any], crop: Crop, name: str) -> NDArray[Any]:
    rows, columns = samples.shape[1:3]
    (top, bottom), (left, right) = crop.y or (0, rows), crop.x or (0, columns)
    for axis, start, stop, length in (("x", left, right, columns), ("y", top, bottom, rows)):
        if not 0 <= start < stop <= length:
            raise InputError(
                f"crop {axis} = [{start}, {stop}] is not a range within {name}, which is {columns} pixels "
                f"wide (x) and {rows} high (y). Keep it within [0, {length}]."
            )
    return samples[:, top:bottom, left:right]


def _without_alpha(samples: NDArray[Any], name: str) -> NDArray[Any]:
    if samples.shape[-1] in (1, 3):
        return samples
    alpha = samples[..., -1]
    # Some tools copy the grey value into every channel, alpha too.
    if alpha.min() != alpha.max() and not (samples == samples[..., :1]).all():
        raise InputError(
            f"The transparency (alpha) of {name} varies from {alpha.min()} to {alpha.max()}, so its stored "
            "values may not be what you see. Flatten it onto a background, or crop the transparent part away."
        )
    return samples[..., :-1]


def _colours(rgb: NDArray[Any], name: str) -> Ints:
    """0xRRGGBB for each pixel."""
    if rgb.dtype == np.uint8:
        return pack_colours(rgb)
    if rgb.dtype != np.uint16:
        raise InputError(
            f"{name} has three channels of type {rgb.dtype} that differ. Save colours with 8 bits a channel, "
            "or a stack as (pages, rows, columns)."
        )
    coarse = pack_colours(rgb >> 8 if rgb.max() > 255 else rgb)
    exact = np.unique(rgb @ np.array([2**32, 2**16, 1]))
    if len(np.unique(coarse)) < len(exact) <= 256:
        raise InputError(
            f'{name} has 16-bit colours too close to tell apart as "#rrggbb". Save its phases as grey values.'
        )
    return coarse


def _brightness(colours: Ints) -> Ints:
    """Luma by ITU-R 601, as most tools turn colour into grey."""
    red, green, blue = (colours >> 16) & 255, (colours >> 8) & 255, colours & 255
    return narrowest((299 * red + 587 * green + 114 * blue + 500) // 1000)


def _appearance(stored: Stored, labels: list[int]) -> dict[int, int]:
    if stored.palette is not None:
        return {label: int(stored.palette[label]) for label in labels if 0 <= label < len(stored.palette)}
    if stored.white is None:
        return {}
    # Only exact shades count: the 16-bit labels 0, 1 and 2 all look black.
    exact = [label for label in labels if 255 * label % stored.white == 0]
    return {label: 255 * label // stored.white * 0x010101 for label in exact}


def _thresholded(stored: Stored, pixels: Ints, colour: bool, threshold: Threshold, name: str) -> Micrograph:
    warnings, (values, counts) = stored.warnings, histogram(pixels)
    if colour:
        if len(values) <= USUAL_PHASES and not stored.lossy:
            raise InputError(
                f"{name} is already segmented, into {len(values)} colours. Remove threshold, and give each "
                f'phase its colour, as in value = "#{values[-1]:06x}".'
            )
        pixels = _brightness(pixels)
        values, counts = histogram(pixels)
        warnings += (f"{name} is in colour: the threshold applies to its brightness, from 0 to 255.",)
    elif stored.palette is not None:
        warnings += _check_palette_order(_appearance(stored, values.tolist()), name)
    if len(values) == 1:
        raise InputError(
            f"Every pixel of {name} is {values[0]}, so no threshold can split it. Check the crop."
        )
    thresholds = (otsu(values, counts),) if threshold == "otsu" else _rising(threshold)
    classes = classify(pixels, thresholds)
    labels, sizes = histogram(classes)
    if len(labels) == 1:
        raise InputError(
            f"The threshold puts every pixel of {name} in class {labels[0]}: its values run from "
            f"{values[0]} to {values[-1]}. Choose a threshold in between."
        )
    return Micrograph(
        classes,
        dict(zip(labels.tolist(), (sizes / classes.size).tolist(), strict=True)),
        thresholds=thresholds,
        otsu=threshold == "otsu",
        page_count=stored.page_count,
        warnings=warnings,
    )


def _rising(threshold: Any) -> tuple[float, ...]:
    levels = np.atleast_1d(threshold)
    numbers = levels.dtype.kind in "iuf" and levels.ndim == 1 and levels.size and np.isfinite(levels).all()
    if not numbers or any(low >= high for low, high in pairwise(levels)):
        raise InputError('threshold must be a number, a rising list of numbers, or "otsu".')
    return tuple(levels.tolist())


def _check_palette_order(appearance: dict[int, int], name: str) -> tuple[str, ...]:
    """A threshold applies to palette indices, which optimizers shuffle."""
    colours = np.array(list(appearance.values()), dtype=np.int32)
    steps = np.diff(colours)
    grey = not (colours % 0x010101).any()
    if grey and (steps < 0).any() and (steps > 0).any():
        raise InputError(
            f"The palette of {name} is not in order of brightness, so a threshold on its indices has no "
            "meaning. Save it as a grey image."
        )
    if all(shown == index * 0x010101 for index, shown in appearance.items()):
        return ()
    return (f"{name} has a palette: the threshold applies to its indices, not to the shades displayed.",)


def _unsegmented(name: str, values: NDArray[Any], counts: Ints, colour: bool, lossy: bool) -> InputError:
    found = "colours" if colour else f"grey values from {values[0]} to {values[-1]}"
    cause = " (JPEG compression blurs even a segmented image)" if lossy else ""
    split = ""
    if not colour and len(values) > 1:
        level = otsu(values, counts)
        share = counts[classify(values, [level]) == 0].sum() / counts.sum()
        split = f"That splits it at {level}, with {100 * share:.1f} % at or below. "
    return UnsegmentedError(
        f"{name} is not segmented: it has {len(values):,} {found}{cause}. Under [microstructure], add\n"
        f'    threshold = "otsu"\n{split}Or give your own threshold, or a list of them. '
        "The phases then have the values 0, 1, …, from low to high."
    )
