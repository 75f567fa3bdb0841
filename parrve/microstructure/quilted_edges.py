"""The corner and the edges of a quilted set: uncut material, chosen to be typical of random lines."""

import numpy as np

from parrve.arrays import Floats, Ints
from parrve.microstructure.chords import chord_moments, edge_chord_moments
from parrve.microstructure.labels import phase_shares, thinned
from parrve.microstructure.patches import Cloth
from parrve.microstructure.probes import edge_probe
from parrve.microstructure.seams import mismatch_cost, right_of_seam
from parrve.microstructure.selection import Goal, choose, corrected_mean

_CORNER_POOL = 600
_EDGE_POOL = 3000
_EDGE_CANDIDATES = 60
_REFERENCE_STRIPS = 160
_LINE_PIXELS = 2_000_000


def corner_patch(cloth: Cloth, rng: np.random.Generator) -> Ints:
    """A square centred on the corner that all tiles share. Every edge starts in it, so it must be ordinary."""
    half = max(cloth.size // 3, cloth.band + 1)
    window = (2 * half, 2 * half)
    patches = cloth.cut(window, cloth.places(window, _CORNER_POOL, rng))
    columns = []
    for reach in (half // 2 + 1, half):
        near, line = slice(half - reach, half + reach), slice(half - 1, half + 1)
        for part in (patches[:, near, near], patches[:, line, near], patches[:, near, line]):
            columns.append(phase_shares(part, cloth.phases) - cloth.fractions)
    for lines in (patches[:, half], patches[:, :, half]):
        moments = edge_chord_moments(lines, cloth.phases)
        columns.append(moments - moments.mean(axis=0))
    errors = np.hstack(columns)
    oddness = np.square(errors / (errors.std(axis=0) + 1e-9)).mean(axis=1)
    # A rare phase at the corner would sit on all four corners of every tiling.
    rarity = 1 - cloth.fractions[patches[:, half, half]] / cloth.fractions.max()
    return patches[(oddness + rarity).argmin()]


def _line_statistics(cloth: Cloth, strips: Ints) -> Floats:
    """Per strip (B, 2 band, n): the phases' shares of its middle lines and their Σ chord², the share of
    pixels that differ across the middle, and the phases' shares of a band around it."""
    middle, near = cloth.band, max(cloth.band // 3, 1)
    above, below = strips[:, middle - 1], strips[:, middle]
    return np.column_stack(
        [
            phase_shares(strips[:, middle - 1 : middle + 1], cloth.phases),
            (edge_chord_moments(above, cloth.phases) + edge_chord_moments(below, cloth.phases)) / 2,
            (above != below).mean(axis=1),
            phase_shares(strips[:, middle - near : middle + near], cloth.phases),
        ]
    )


def _probed(cloth: Cloth, strip: Ints) -> Floats:
    halves = (strip[cloth.band :], strip[cloth.band - 1 :: -1])
    return np.mean([edge_probe(half[: probe_depth(cloth)], cloth.main_phases) for half in halves], axis=0)


def probe_depth(cloth: Cloth) -> int:
    """How far from an edge its boundary effect is probed."""
    return max(cloth.band // 2, 1)


def random_line_goal(cloth: Cloth, rng: np.random.Generator) -> Goal:
    """The line statistics, then the probes, of the source's rows."""
    pages = thinned(cloth.pages, _LINE_PIXELS, 2 * cloth.size)
    moments = chord_moments(pages.reshape(-1, pages.shape[2]), cloth.phases, cloth.size)
    differing = (pages[:, 1:] != pages[:, :-1]).mean()
    line_means = np.concatenate([cloth.fractions, moments, [differing], cloth.fractions])

    window = (2 * cloth.band, cloth.size)
    strips = cloth.cut(window, cloth.places(window, _REFERENCE_STRIPS, rng))
    many = cloth.cut(window, cloth.places(window, _EDGE_POOL // 3, rng))
    lines, many_lines = _line_statistics(cloth, strips), _line_statistics(cloth, many)
    probes = np.array([_probed(cloth, strip) for strip in strips])
    # Through the many strips to the whole source, whose borders strips under-represent.
    share = slice(cloth.phases)
    control_means = corrected_mean(many_lines, many_lines[:, share], cloth.fractions)
    probe_means = corrected_mean(probes, lines, control_means)

    spread = np.sqrt(cloth.fractions * (1 - cloth.fractions))
    tolerances = [
        0.03 * spread + 0.002,
        0.05 * moments + 0.002 * moments.sum(),
        [0.25 * differing + 0.005],
        0.05 * spread + 0.002,
        0.02 * probe_means,
    ]
    return Goal(np.concatenate([line_means, probe_means]), np.concatenate(tolerances))


def _join_to_corners(strip: Ints, ends: Ints, half: int) -> tuple[Ints, float]:
    """The strip with both ends passing into the corner patch, and the mismatch that its seams cross."""
    band = len(strip) // 2
    from_line = np.abs(np.arange(2 * band) - band + 0.5)[:, None]
    along = np.arange(half)
    joined, crossed = strip.copy(), 0.0
    for view, corner in ((joined, ends), (joined[:, ::-1], ends[:, ::-1])):
        cost = mismatch_cost(corner[:, :half], view[:, :half]) + 0.02 * along / half
        # Beyond the diagonals lie the edges of the other axis.
        cost[along + 1 < from_line] = np.inf
        own = right_of_seam(cost)
        differing = corner[:, :half] != view[:, :half]
        crossed += ((own[:, 1:] != own[:, :-1]) & differing[:, 1:] & differing[:, :-1]).sum()
        view[:, :half] = np.where(own, view[:, :half], corner[:, :half])
    return joined, crossed / len(strip)


def edge_strips(
    cloth: Cloth, corner: Ints, goal: Goal, codes: int, rng: np.random.Generator
) -> tuple[Ints, float]:
    """One strip (2 band, n) centred on each horizontal edge, and how far they are from the `goal`."""
    size, band, half = cloth.size, cloth.band, len(corner) // 2
    window = (2 * band, size)
    ends = np.zeros(window, corner.dtype)
    ends[:, :half] = corner[half - band : half + band, half:]
    ends[:, -half:] = corner[half - band : half + band, :half]
    overlap = np.ones(window, bool)
    overlap[:, half:-half] = False

    places = cloth.places(window, _EDGE_POOL, rng)
    agreement = cloth.agreement(cloth.glimpse(window, places), ends, overlap)
    # The edge as it will roughly be, to pass over strips that are far from typical.
    lines = cloth.cut((1, size), places + (0, band, 0))[:, 0]
    lines[:, : half // 2], lines[:, size - half // 2 :] = (
        ends[band, : half // 2],
        ends[band, size - half // 2 :],
    )
    rough = np.hstack([phase_shares(lines, cloth.phases), edge_chord_moments(lines, cloth.phases)])
    oddness = np.square((rough - goal.means[: rough.shape[1]]) / (rough.std(axis=0) + 1e-9)).mean(axis=1)
    count = max(_EDGE_CANDIDATES, 8 * codes)
    ranked = np.argsort(1.5 * oddness - agreement, kind="stable")[:count]

    joined = [_join_to_corners(strip, ends, half) for strip in cloth.cut(window, places[ranked])]
    strips = np.array([strip for strip, _ in joined])
    penalties = 30 * np.array([crossed for _, crossed in joined])
    # Reference strips end anywhere, so these must not always end at the corner.
    probes = [
        np.mean([_probed(cloth, np.roll(strip, shift, axis=1)) for shift in (size // 4, -size // 4)], axis=0)
        for strip in strips
    ]
    errors = goal.errors(np.hstack([_line_statistics(cloth, strips), probes]))
    hands = [np.arange(code, count, codes) for code in range(codes)]
    picks, misfit = choose([errors[hand] for hand in hands], [penalties[hand] for hand in hands], rng)
    return strips[[hand[pick] for hand, pick in zip(hands, picks, strict=True)]], misfit


def frame(horizontal: Ints, vertical: Ints, codes: Ints) -> Ints:
    """The outer band (n, n) of the tile with `codes`, from both axes' strips. Its middle means nothing."""
    band, size = horizontal.shape[1] // 2, horizontal.shape[2]
    sides = np.zeros((2, size, size), horizontal.dtype)
    for side, strips, (first, last) in zip(sides, (horizontal, vertical), codes, strict=True):
        side[:band], side[-band:] = strips[first, band:], strips[last, :band]
    depth = np.minimum(np.arange(size), np.arange(size)[::-1])
    return np.where(depth[:, None] <= depth, sides[0], sides[1].T)
