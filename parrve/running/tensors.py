"""The apparent tensors of one sample."""

import logging
from pathlib import Path

from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from parrve.arrays import Ints
from parrve.errors import InputError
from parrve.formats.tilings import check_tiling, read_tiling
from parrve.mechanics.apparent import Apparent
from parrve.parallel.world import joined_world
from parrve.running.memory import PROCESS_BYTES, available_memory, gigabytes
from parrve.running.provenance import start_solver
from parrve.solvers.condensed.condensed_tiles import seams_of
from parrve.solvers.condensed.direct import solve_image
from parrve.solvers.condensed.footprint import condensation_bytes, condensed_bytes, image_bytes, tiling_bytes
from parrve.solvers.condensed.tiled import TiledSolver
from parrve.solvers.krylov import krylov
from parrve.solvers.solver import run_alone
from parrve.study import Study, load_study
from parrve.study.design import design_tiles
from parrve.study.source import Source, cases, read_source

log = logging.getLogger("parrve")


def apparent(study: Path | str, tiling: Path | str | ArrayLike | None = None) -> dict[str, Apparent]:
    """KUBC, SUBC and periodic tensors by physics: of a tiling, or else of the study's whole image.

    `tiling` is a grid of tile indices, or a text file that holds one. A sweep is left out. Under MPI every
    rank must call this; rank 0 solves, and all get the result.
    """
    with joined_world(stoppable=False) as world:
        if tiling is not None:
            start_solver(world)
        with threadpool_limits(1 if world.size > 1 else None):
            return world.broadcast(_solve(load_study(study), tiling) if world.rank == 0 else None)


def _solve(study: Study, tiling: Path | str | ArrayLike | None) -> dict[str, Apparent]:
    source = read_source(study)
    found = cases(study, source, sweep=False)
    nodal = max(case.material.kinematics.nodal for case in found)
    if tiling is None:
        pixels = _whole_image(study, source)
        needed = image_bytes(len(pixels), len(pixels[0]), nodal)
        _check_fits(
            needed, "The whole image", "Add a crop under [microstructure], or find the RVE with `parrve run`"
        )
    else:
        tileset = source.tileset or design_tiles(study, source).tileset
        grid = (
            read_tiling(tiling, tileset) if isinstance(tiling, Path | str) else check_tiling(tiling, tileset)
        )
        seams, size = seams_of(tileset, grid), tileset.tile_size
        needed = condensed_bytes(len(tileset), size, nodal, len(seams) + 4)
        needed += max(
            condensation_bytes(size, size, nodal), tiling_bytes(len(grid), len(grid[0]), size, nodal)
        )
        _check_fits(needed, "This tiling", "Use fewer or smaller tiles")
    for line in source.lines():
        log.info(line)
    for warning in (*source.warnings, *filter(None, (case.material.warning for case in found))):
        log.warning(warning)

    tensors: dict[str, Apparent] = {}
    for case in found:
        if tiling is None:
            tensors[case.physics] = solve_image(pixels, case.material, periodic=True)
        else:
            if krylov().notice and not tensors:
                log.info(krylov().notice)
            solver = TiledSolver(tileset, case.material, periodic=True, seams=seams)
            run_alone(solver.prepare())
            tensors[case.physics] = solver.solve(grid)
        if not tensors[case.physics].percolates:
            log.warning(
                f"The solid does not percolate: in some direction, its periodic tensor of {case.physics} is zero."
            )
    return tensors


def _whole_image(study: Study, source: Source) -> Ints:
    if source.micrograph is None:
        raise InputError(
            f"{study.name} has no image to solve whole. Give a tiling of its tiles with --tiling FILE."
        )
    if len(source.micrograph.pages) > 1:
        raise InputError(
            f"{study.name} names all pages of a stack, and one sample is one page. Set page = 0."
        )
    return source.micrograph.pages[0]


def _check_fits(needed: float, what: str, cure: str) -> None:
    if needed + PROCESS_BYTES > (available := available_memory()):
        raise InputError(
            f"{what} needs {gigabytes(needed + PROCESS_BYTES)}, and {gigabytes(available)} is available. {cure}."
        )
