"""Subdomains of an image, condensed onto their outlines and then onto a few shapes along each edge.

Take an edge e, the stiffness S of the one or two subdomains at it, and the rest r of their outlines. Every solution has

    u_e = S_ee⁻¹ (f_e − S_er u_r),

and S_er has low rank, because detail on one side decays before it reaches another. A randomized range finder gives
a basis of these responses (Buhr and Smetana, doi:10.1137/17M1138480). The Galerkin projection onto it errs by
the square of what it misses.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from parrve.arrays import Floats, Ints
from parrve.mechanics.element import pixel_stiffness
from parrve.mechanics.materials import Material
from parrve.pulse import pulse
from parrve.solvers.condensed.dense import SPARE_PROBES, cholesky, divided, orthonormal
from parrve.solvers.condensed.dissection import Dissection
from parrve.solvers.condensed.fronts import restored
from parrve.solvers.condensed.halving import patches
from parrve.solvers.condensed.outline import Outline

# The (subdomain, side) that share their unknowns: two, or one under traction.
Edge = tuple[tuple[int, int], ...]

MISSED_ENERGY = 1e-5  # over the contrast; left errors below 1e-7 at contrasts from 2 to 1e4
BATCH_BYTES = 2**25  # of subdomains that are condensed together, to share equal patches and calls
_WEAKEST_POROUS = 1e-3  # of its solid's moduli, for a sample whose errors are still relative to itself
_PROBES = 30  # for each unknown of a node: enough for most edges of 100 pixels


class Reduced(NamedTuple):
    """A subdomain's matrix as fronts hold it. Its unknowns are these, in this order."""

    matrix: Floats
    edges: Mapping[tuple[Edge, int], slice]  # the shapes, by edge and side
    corners: int  # where the d unknowns of each of the four begin
    affine: int  # the amounts of the k affine fields
    tractions: int  # and of the k tractions on each side, whose rows hold just their work


def reduced_subdomains(
    phases: Ints, material: Material, rows: Sequence[int], columns: Sequence[int], edges: Sequence[Edge]
) -> list[Reduced]:
    """Those between the bounds `rows` and `columns`, row by row. Each is held whole only until its edges are known."""
    least, greatest = material.solid_range
    negligible = np.sqrt(MISSED_ENERGY * least / greatest * (_WEAKEST_POROUS if material.void.any() else 1))
    own: dict[int, list[Edge]] = {number: [] for number in range((len(rows) - 1) * (len(columns) - 1))}
    for edge in edges:
        for number in dict(edge):
            own[number].append(edge)
    whole: dict[int, _Subdomain] = {}
    shapes: dict[Edge, Floats] = {}
    reduced: dict[int, Reduced] = {}
    for number, (outline, matrix) in enumerate(_condensed(phases, material, rows, columns)):
        whole[number] = _Subdomain(number, outline, matrix)
        for edge in own[number]:
            if max(dict(edge)) == number:
                shapes[edge] = _shapes([(whole[one], side) for one, side in edge], negligible)
        for one in [one for one in whole if all(edge in shapes for edge in own[one])]:
            bases = {(edge, side): shapes[edge] for edge in own[one] for at, side in edge if at == one}
            reduced[one] = whole.pop(one).reduced(bases, material.kinematics.operator)
            for edge in own[one]:
                if all(at in reduced for at, _ in edge):
                    del shapes[edge]
    return [reduced[number] for number in own]


def _condensed(
    phases: Ints, material: Material, rows: Sequence[int], columns: Sequence[int]
) -> Iterator[tuple[Outline, Floats]]:
    cells, nodal = pixel_stiffness(material), material.kinematics.nodal
    batch = max(1, BATCH_BYTES // (8 * len(Outline(rows[1], columns[1], nodal)) ** 2))
    count = len(columns) - 1
    batch = -(-count // -(-count // batch))  # as even as can be
    for top, bottom in pairwise(rows):
        for first in range(0, count, batch):
            bounds = columns[first : first + batch + 1]
            roots = patches([0, bottom - top], [bound - bounds[0] for bound in bounds])
            lowers = Dissection(cells, phases[top:bottom, bounds[0] : bounds[-1]], nodal, roots).complements
            for root, lower in zip(roots, lowers, strict=True):
                yield Outline(root.rows, root.columns, nodal), restored(lower, np.empty_like(lower))
            del lowers, lower


class _Subdomain:
    def __init__(self, number: int, outline: Outline, matrix: Floats) -> None:
        self.outline, self.matrix = outline, matrix
        self.sides, self._corners = outline.sides(), outline.corners().ravel()
        self._rng, self._forces = np.random.default_rng(number), np.zeros((0, len(matrix)))
        self._factors: dict[int, Floats] = {}

    def factor(self, side: int) -> Floats:
        if side not in self._factors:
            self._factors[side] = cholesky(self.matrix[self.sides[side], self.sides[side]])
        return self._factors[side]

    def forces(self, side: int, count: int) -> Floats:
        """S_er u_r (count, edge) for random fields whose every mode on a side or a corner has unit energy."""
        if count > len(self._forces):
            fields = self._rng.uniform(-(3**0.5), 3**0.5, (count - len(self._forces), len(self.matrix)))
            fields[:, self._corners] /= np.sqrt(self.matrix.diagonal()[self._corners])
            sides = {number: own for number, own in enumerate(self.sides) if own.stop > own.start}
            for number, own in sides.items():
                fields[:, own] = divided(fields[:, own], self.factor(number))
            forces = np.zeros_like(fields)
            for own in sides.values():
                before, after = slice(own.start), slice(own.stop, None)
                forces[:, own] = fields[:, before] @ self.matrix[before, own]
                forces[:, own] += fields[:, after] @ self.matrix[after, own]
            self._forces = np.vstack([self._forces, forces])
        return self._forces[:count, self.sides[side]]

    def reduced(self, bases: Mapping[tuple[Edge, int], Floats], operator: Floats) -> Reduced:
        """−Φ S Φᵀ, block by block."""
        pulse()
        keys = sorted(bases, key=lambda key: self.sides[key[1]].start)
        bounds = list(accumulate((len(bases[key]) for key in keys), initial=0))
        edges = {key: slice(*span) for key, span in zip(keys, pairwise(bounds), strict=True)}
        affine, tractions = self.outline.affine_fields(operator), self.outline.tractions(operator)
        corners = np.equal.outer(self._corners, np.arange(len(self.matrix)))
        wide = np.vstack([corners, affine])
        wide_forces = np.vstack([self.matrix[self._corners], affine @ self.matrix, *tractions])
        end = bounds[-1]
        matrix = np.zeros((end + len(wide_forces),) * 2)
        matrix[end:, end : end + len(wide)] = wide_forces @ wide.T
        forces = np.empty((len(matrix), len(self.matrix)))
        forces[end:] = wide_forces
        for key, rows in reversed(edges.items()):
            own = self.sides[key[1]]
            np.matmul(bases[key], self.matrix[own, : own.stop], out=forces[rows, : own.stop])
            np.matmul(forces[rows.start :, own], bases[key].T, out=matrix[rows.start :, rows])
        return Reduced(np.negative(matrix, out=matrix), edges, end, end + len(corners), end + len(wide))


def _shapes(sides: Sequence[tuple[_Subdomain, int]], negligible: float) -> Floats:
    """(rank, edge), of unit energy: the linear fields, the responses to a traction if any, and those to the rest."""
    pulse()
    first, side = sides[0]
    nodal, size = first.outline.nodal, first.sides[side].stop - first.sides[side].start
    probes = _PROBES * nodal
    if size <= probes or not negligible:
        return np.eye(size)
    uniform = np.tile(np.eye(nodal), size // nodal)
    if len(sides) == 1:
        factor = first.factor(side)
        known = [divided(uniform, factor, transposed=True)]
    else:
        blocks = [one.matrix[one.sides[own], one.sides[own]] for one, own in sides]
        factor, known = cholesky(blocks[0] + blocks[1], overwrite=True), []
    # Rigid motions must be among the shapes exactly, and fluctuations differ from solutions by an affine field.
    linear = np.vstack([uniform @ factor, uniform * (np.arange(size) // nodal) @ factor, *known])
    linear /= np.linalg.norm(linear, axis=1, keepdims=True)
    while True:
        forces = np.add.reduce([one.forces(own, probes) for one, own in sides])
        directions, lengths = orthonormal(np.vstack([linear, divided(forces, factor, transposed=True)]).T)
        rank = max(int(np.flatnonzero(lengths > negligible).max()) + 1, len(linear)) + SPARE_PROBES
        if rank <= len(lengths) or len(lengths) == size:
            return divided(directions[:, :rank].T, factor)
        probes += _PROBES * nodal // 3
