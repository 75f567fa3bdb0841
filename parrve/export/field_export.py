"""The full-resolution fields of a stored realization, solved again and written for ParaView."""

import json
import logging
import os
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from parrve.arrays import Floats, Ints
from parrve.errors import InputError, ParrveError, SolveError
from parrve.export import xdmf
from parrve.export.choice import Realization, choose_condition, choose_load, choose_realization
from parrve.formats.writing import publish, whole_file
from parrve.mechanics.apparent import negligible
from parrve.mechanics.physics import Condition
from parrve.parallel.nodes import Nodes
from parrve.parallel.output import choose_writers, write_shares, writer, writes_in_parallel
from parrve.parallel.world import World, joined_world
from parrve.results.given import given_results
from parrve.results.model import Results
from parrve.results.output_guards import check_product, check_suffix, output_path
from parrve.results.setup import Setup
from parrve.running.memory import PROCESS_BYTES, available_memory, gigabytes
from parrve.running.provenance import origin_of_file, start_solver
from parrve.solvers.condensed.condensed_tiles import Kind, seams_of
from parrve.solvers.condensed.fields import outline_fields, recovery_bytes, tile_fields
from parrve.solvers.condensed.footprint import condensed_bytes, tiling_bytes
from parrve.solvers.condensed.tiled import TiledSolver
from parrve.solvers.krylov import krylov
from parrve.wording import counted

_AGREEMENT = 1e-4  # far above the solver's error; the voids' filler and great contrasts need the room

log = logging.getLogger("parrve")


class _Job(NamedTuple):
    setup: Setup
    chosen: Realization
    condition: Condition
    load: Floats  # in tensor components
    output: Path
    draft: Path  # of the HDF5 file

    @property
    def grid(self) -> xdmf.Grid:
        size = self.setup.design.tileset.tile_size
        return xdmf.Grid(
            self.chosen.case.physics, self.chosen.size * size, size, (self.setup.pixel_sides or (1.0,))[0]
        )

    @property
    def seams(self) -> list[Kind]:
        return seams_of(self.setup.design.tileset, self.chosen.tiling) if self.condition == "periodic" else []


def export_fields(
    results: Results | Path | str,
    output: Path | str | None = None,
    *,
    case: str | None = None,
    size: int | None = None,
    realization: int = 0,
    condition: str | None = None,
    load: str | Sequence[float] | None = None,
    overwrite: bool = False,
) -> Path:
    """Write a stored realization's fields as an .xdmf file, with an HDF5 file beside it; return the first.

    By default it is of the first case, at the RVE size, and periodic if the run was, or else under KUBC.
    `load` is the mean temperature gradient or strain: "x", "y", "xx", "yy" or "xy" for a unit (by default
    along x), or its tensor components. Under MPI every rank must call this, and they share the work.
    """
    with joined_world(stoppable=False) as world, threadpool_limits(1 if world.size > 1 else None):
        start_solver(world)
        nodes, job = Nodes(world), None
        if world.rank == 0:
            source = given_results(results)
            stored = source.results
            chosen = choose_realization(stored, case, size, realization)
            taken, mean = (choose_condition(chosen, condition), choose_load(chosen.case.kinematics, load))
            output = output_path(output, f"{source.stem}_{chosen.tag}_{taken}.xdmf")
            check_suffix(output, (".xdmf", ".xmf"), "fields")
            heavy = xdmf.heavy_path(output)
            for path in (output, heavy):
                check_product(path, [source], overwrite)
            draft = heavy.with_name(f".fields.{os.getpid()}.partial")
            job = _Job(stored.setup, chosen, taken, mean, output, draft)
            _check_room(job, nodes)
            _announce(job, world)
        job = world.broadcast(job)
        choose_writers(world, job.output, job.grid.nbytes)
        try:
            _export(job, world, nodes)
        except (OSError, RuntimeError) as error:
            cause = getattr(error, "strerror", None) or error
            raise ParrveError(f"{job.output} cannot be written: {cause}. Write elsewhere with -o.") from None
        finally:
            if world.rank == 0:
                job.draft.unlink(missing_ok=True)
    return job.output


def _export(job: _Job, world: World, nodes: Nodes) -> None:
    solver = TiledSolver(job.setup.design.tileset, job.chosen.case.material, seams=job.seams)
    outlines = tensor = None
    with nodes.prepared([solver.prepare()]):
        if world.rank == 0:
            outlines, tensor = outline_fields(
                solver, job.chosen.tiling, job.condition, job.load * job.chosen.case.kinematics.mandel
            )
    del solver

    if writes_in_parallel(world):
        tiles = _share(job, world.broadcast(outlines), world.rank, world.size)
        written = write_shares(
            world, job.draft, lambda options: xdmf.write_tiles(job.draft, job.grid, tiles, options)
        )
    elif outlines is not None:
        written = xdmf.write_tiles(job.draft, job.grid, _share(job, outlines, 0, 1), {})
    if tensor is not None:
        _verify(job, written % 2**64, tensor)
        _publish(job, world)


def _share(job: _Job, outlines: Floats, rank: int, ranks: int) -> Iterator[tuple[int, int, dict[str, Any]]]:
    """A rank's tiles, one at a time. Equal tiles go to few ranks, since each must factor those that it has."""
    tiling, material, grid = job.chosen.tiling, job.chosen.case.material, job.grid
    places: Ints = np.array_split(tiling.ravel().argsort(kind="stable"), ranks)[rank]
    for tile in np.unique(tiling.ravel()[places]):
        rows, columns = np.unravel_index(places[tiling.ravel()[places] == tile], tiling.shape)
        values = job.setup.design.tileset.tiles[tile]
        recovered = tile_fields(material.phases_of(values), material, outlines[rows, columns])
        for row, column, fields in zip(rows.tolist(), columns.tolist(), recovered, strict=True):
            yield row, column, xdmf.named_fields(grid, values, *fields)


def _verify(job: _Job, written: int, solved: Floats) -> None:
    """MPI-IO can lose a write without a word. And the file's mean must be what the run found."""
    checksum, mean = xdmf.read_back(job.draft, job.grid)
    if checksum != written:
        raise OSError("it does not read back as it was written")
    chosen, load = job.chosen, job.load * job.chosen.case.kinematics.mandel
    stored = getattr(chosen.stored, job.condition)
    tensor = solved if stored is None else stored[chosen.number]
    scale = np.linalg.norm(tensor + chosen.case.material.unit * negligible(chosen.case.material), 2)
    miss = np.linalg.norm(mean - tensor @ load) / (scale * np.linalg.norm(load))
    # Where the solid falls apart, the stored tensor leaves out what the voids' filler carries.
    filler = job.grid.pixels * chosen.case.material.filler / scale if chosen.case.material.void.any() else 0
    if not miss <= _AGREEMENT + filler:
        raise SolveError(
            f"The mean of the fields differs from the tensor of {chosen} by {miss:.1e}, so they cannot be "
            "trusted. Drop any PETSc options, and check the BLAS with `parrve doctor`."
        )


def _publish(job: _Job, world: World) -> None:
    setup, chosen, heavy = job.setup, job.chosen, xdmf.heavy_path(job.output)
    facts = {
        "study": setup.study_name,
        "case": chosen.case.name,
        "size": chosen.size,
        "realization": chosen.number,
        "condition": job.condition,
        "load": job.load.tolist(),
        **({"plane": setup.plane} if chosen.case.physics == "elasticity" else {}),
        "pixel_size": job.grid.spacing,
        "unit": setup.unit or "pixel",
        "phases": json.dumps(setup.names, ensure_ascii=False),
    }
    xdmf.describe(
        job.draft, job.grid, {**facts, **origin_of_file(), "ranks": world.size, "writer": writer(world)}
    )
    with whole_file(job.output) as draft:
        draft.write_bytes(xdmf.xdmf_document(job.grid, heavy.name, facts))
        job.output.unlink(missing_ok=True)  # an earlier one must never describe the new data
        publish(job.draft, heavy)
    log.info(f"Wrote {job.output}, which ParaView opens, and its data in {heavy}")


def _check_room(job: _Job, nodes: Nodes) -> None:
    grid, size, tiles = job.grid, job.chosen.size, len(job.setup.design.tileset)
    if grid.nbytes > (free := shutil.disk_usage(job.output.parent).free):
        raise InputError(
            f"The fields take {gigabytes(grid.nbytes)}, and {job.output.parent} has {gigabytes(free)} free. "
            "Write elsewhere with -o, or choose a smaller --size."
        )
    nodal, pixels = job.chosen.case.kinematics.nodal, grid.tile_size
    shared = condensed_bytes(tiles, pixels, nodal, len(job.seams) + 4)
    per_rank = PROCESS_BYTES + recovery_bytes(size, pixels, nodal)
    shared *= 1 if shared <= nodes.shareable() else nodes.most_ranks
    needed = shared + tiling_bytes(size, size, pixels, nodal) + nodes.most_ranks * per_rank
    if needed > available_memory():
        raise InputError(
            f"The fields need {gigabytes(needed)} of memory on a node, {gigabytes(shared)} of it shared, which "
            "is more than is available. Use fewer ranks a node, or choose a smaller --size."
        )


def _announce(job: _Job, world: World) -> None:
    physics, pixels = job.chosen.case.physics, job.grid.pixels
    load = ", ".join(
        f"{name} = {value:g}" for name, value in zip(job.chosen.case.kinematics.names, job.load, strict=True)
    )
    log.info(
        f"Solving {job.chosen} on {counted(world.size, 'rank')}: {pixels:,} × {pixels:,} pixels, {job.condition}, "
        f"mean {'temperature gradient' if physics == 'conduction' else 'strain'} {load} "
        f"({job.grid.nbytes / 1e6:,.1f} MB)"
    )
    if notice := krylov().notice:
        log.info(notice)
