"""One step of a multifrontal Cholesky factorization, for a stack of fronts of one shape.

A front is the sum of its parts. The unknowns on its cut e are eliminated, and the others k are kept:

    A_ee = L Lᵀ        W = −L⁻¹ A_ek        −S = −A_kk + Wᵀ W.

So matrices are held negated, which leaves only sums. Only their lower triangles count.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from parrve.arrays import Floats, Ints
from parrve.pulse import pulse
from parrve.solvers.condensed.dense import eliminate
from parrve.solvers.condensed.extend_add import Scatter, extend_add

_CHUNK = 2**17  # matrix entries that are joined at a time, to stay in cache


class Part(NamedTuple):
    """Where a part's unknowns go in its front, as runs (from, to, length)."""

    kept: Ints
    eliminated: Ints


class Front(NamedTuple):
    kept: int
    eliminated: int
    parts: list[Part]


class Factor(NamedTuple):
    inverse: Floats  # L⁻¹ (count, e, e)
    coupling: Floats  # W (count, e, k)


def join(
    front: Front,
    pools: Sequence[Floats],
    picks: Sequence[Ints],
    keep: bool,
    out: Floats | None = None,
    springs: Mapping[int, float] = {},
    sketch: bool = False,
) -> tuple[Floats, Factor]:
    """−S (count, k, k), where part p of front i is `pools[p][picks[p][i]]`. The factor counts only with `keep`.

    `springs` are added to the diagonal of the cut. `sketch` is for cuts that may couple with low rank.
    """
    count, kept, eliminated = len(picks[0]), front.kept, front.eliminated
    joined = np.empty((count, kept, kept)) if out is None else out[None]
    step = min(count, max(1, _CHUNK // max(1, kept**2)))
    held = count if keep else step
    factor = Factor(np.empty((held, eliminated, eliminated)), np.empty((held, eliminated, kept)))
    for start in range(0, count, step):
        pulse()
        chunk = slice(start, min(count, start + step))
        room = chunk if keep else slice(chunk.stop - start)
        pivots, couplings, products = factor.inverse[room], factor.coupling[room], joined[chunk]
        sources = [
            (pool, pick[chunk], *part) for pool, pick, part in zip(pools, picks, front.parts, strict=True)
        ]
        pivots.fill(0)
        couplings.fill(0)
        for pool, pick, to_kept, to_cut in sources:
            extend_add(pool, pick, to_cut, to_cut, pivots)
            extend_add(pool, pick, to_cut, to_kept, couplings)
        np.negative(pivots, out=pivots)
        for unknown, stiffness in springs.items():
            pivots[:, unknown, unknown] += stiffness
        eliminate(pivots, couplings, products, keep, sketch)
        for pool, pick, to_kept, _ in sources:
            extend_add(pool, pick, to_kept, to_kept, products)
    return joined, factor


class Step:
    """Where a stack of fronts lies in a vector (unknowns, loads) that is numbered in the order of elimination."""

    def __init__(self, cut: slice, kept: Ints, unknowns: int) -> None:
        self._cut, self._kept = cut, kept
        self._scatter = Scatter(kept.ravel() - cut.stop, unknowns - cut.stop)

    def forward(self, factor: Factor, vector: Floats) -> None:
        """f_e ← L⁻¹ f_e, and f_k ← f_k + Wᵀ f_e."""
        cut = vector[self._cut].reshape(len(self._kept), -1, vector.shape[1])
        cut[:] = factor.inverse @ cut
        passed_on = factor.coupling.swapaxes(1, 2) @ cut
        vector[self._cut.stop :] += self._scatter(passed_on.reshape(-1, vector.shape[1]))

    def backward(self, factor: Factor, vector: Floats) -> None:
        """u_e ← L⁻ᵀ (f_e + W u_k)."""
        cut = vector[self._cut].reshape(len(self._kept), -1, vector.shape[1])
        forces = factor.coupling @ vector.take(self._kept, axis=0)
        forces += cut
        np.matmul(factor.inverse.swapaxes(1, 2), forces, out=cut)


def restored(lower: Floats, out: Floats) -> Floats:
    """Undo the negation and fill in the upper triangle, in strips that stay in cache."""
    below = np.tri(128, dtype=bool)
    for start in range(0, len(lower), 128):
        strip = slice(start, start + 128)
        np.negative(lower[strip, :start], out=out[strip, :start])
        out[:start, strip] = out[strip, :start].T
        corner = lower[strip, strip]
        out[strip, strip] = -np.where(below[: len(corner), : len(corner)], corner, corner.T)
    return out
