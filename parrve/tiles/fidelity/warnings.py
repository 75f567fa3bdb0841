"""When a tile set's measures call for a warning, and what it says."""

from collections.abc import Iterator, Mapping

from parrve.microstructure.correlation import LENGTHS_PER_TILE
from parrve.tiles.fidelity.record import Fidelity

CHORD_RATIO_LIMIT = 0.15
FRACTION_LIMIT = 0.005
S2_LIMIT = 0.15
LENGTHS_PER_IMAGE = 2 * LENGTHS_PER_TILE
LEAST_LENGTHS_PER_TILE = 8


def warnings_for(fidelity: Fidelity, names: Mapping[int, str]) -> tuple[str, ...]:
    """Every warning that the measures call for, the weightiest first."""
    return (*_image_size(fidelity), *_edges(fidelity), *_against_source(fidelity, names))


def _is_quilted(fidelity: Fidelity) -> bool:
    return fidelity.source_shape is not None


def _image_size(fidelity: Fidelity) -> Iterator[str]:
    if fidelity.source_shape is None:
        return
    _, rows, columns = fidelity.source_shape
    length = fidelity.correlation_length
    across = (rows * columns) ** 0.5 / max(length, 1)
    if length and across < LENGTHS_PER_IMAGE:
        yield (
            f"The image is too small for its features: it is {across:.0f} correlation lengths "
            f"({length:.3g} pixels) across, and a fair sample needs {LENGTHS_PER_IMAGE}. The results describe "
            "this image, not its material. Use a wider field of view."
        )
    elif fidelity.tile_size < LEAST_LENGTHS_PER_TILE * length:
        yield (
            f"Tiles of {fidelity.tile_size} pixels are too small for features with a correlation length of "
            f"{length:.3g} pixels. Seams cut them, so the RVE size is likely too small. Raise tile_size to "
            f"{min(round(LENGTHS_PER_TILE * length), rows, columns)}, or shrink the image."
        )


def _edges(fidelity: Fidelity) -> Iterator[str]:
    ratio = fidelity.edge_chord_ratio
    if abs(ratio - 1) > CHORD_RATIO_LIMIT:
        amount, bias = ("more", "large") if ratio > 1 else ("less", "small")
        if fidelity.source_chi is None:
            cure = "Use tiles with typical edges, such as parrve makes from an image of the material."
        else:
            cure = (
                f"Raise codes or {'tile_size' if _is_quilted(fidelity) else 'per_tile'}, or try another seed."
            )
        yield (
            f"The RVE size is likely too {bias}: the tile edges cut {amount} of the features than random lines "
            f"do (the squared lengths of their cuts add up to {ratio:.2f} times as much), and the edges set the gap "
            f"between the bounds. {cure}"
        )
    if fidelity.edge_mismatch > 1.5 * fidelity.line_mismatch + 0.02:
        yield (
            f"The tilings have seams: {100 * fidelity.edge_mismatch:.1f} % of pixels differ across tile edges, "
            f"against {100 * fidelity.line_mismatch:.1f} % across random lines. Features are cut there, which "
            "biases the properties. Check that edges with the same code continue each other."
        )


def _against_source(fidelity: Fidelity, names: Mapping[int, str]) -> Iterator[str]:
    cure = "Raise tile_size or tile_count, or try another seed."
    for phase in fidelity.phases:
        if phase.source_fraction is None:
            continue
        error = abs(phase.fraction - phase.source_fraction)
        if error > min(FRACTION_LIMIT, phase.source_fraction / 2):
            yield (
                f"Phase {names.get(phase.value, phase.value)} has fraction {phase.fraction:.4g} in the tilings "
                f"and {phase.source_fraction:.4g} in the source, which biases the properties. {cure}"
            )
    if fidelity.s2_error is not None and fidelity.s2_error > S2_LIMIT:
        yield (
            f"The two-point probability S2 of the tilings is off the source's by {100 * fidelity.s2_error:.0f} % of "
            f"its range, so their features differ in size or spacing. {cure}"
        )
