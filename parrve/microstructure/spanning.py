"""Whether a solid reaches from one face of a box to the opposite one."""

from collections.abc import Collection
from math import prod

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components

from parrve.microstructure.grid import Box, Grid, extent

_SLAB_VOXELS = 2**23  # whose labels take 32 MB


def spanned_axes(grid: Grid, box: Box, solid: Collection[int], corners: bool) -> tuple[bool, bool, bool]:
    """Along x, y and z. With `corners`, pixels that share only a node are connected, as elements are.

    The box is labelled slab by slab. Slabs overlap by a page, through which their labels are joined.
    """
    structure = ndimage.generate_binary_structure(3, 3 if corners else 1)
    pages, step = box[0], max(1, _SLAB_VOXELS // prod(extent(box)[1:]))
    faces: list[list[np.ndarray]] = [[] for _ in range(6)]
    links, total, last_page = [np.zeros((2, 0), int)], 0, None
    for start in range(pages.start, max(pages.stop - 1, pages.start + 1), step):
        slab = grid[(slice(start, min(start + step + 1, pages.stop)), *box[1:])]
        labels, count = ndimage.label(sum(slab == value for value in solid), structure)
        for face, own in zip(
            faces, (labels.take(end, axis) for axis in (2, 1, 0) for end in (0, -1)), strict=True
        ):
            face.append(np.unique(own[own > 0]) + total)
        if last_page is not None:
            inside = labels[0] > 0
            pairs = np.unique(last_page[inside] << 32 | labels[0][inside] + total)
            links.append(np.array([pairs >> 32, pairs & 2**32 - 1]))
        last_page, total = labels[-1].astype(np.int64) + total, total + count
    faces[4], faces[5] = faces[4][:1], faces[5][-1:]
    first, second = np.hstack(links)
    graph = sparse.coo_matrix((np.ones(len(first)), (first, second)), shape=(total + 1, total + 1))
    cluster = connected_components(graph, directed=False)[1]
    touching = [set(cluster[np.concatenate(face)].tolist()) for face in faces]
    x, y, z = (bool(touching[2 * axis] & touching[2 * axis + 1]) for axis in range(3))
    return x, y, z
