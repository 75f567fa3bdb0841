"""From a study file, and whatever an earlier run left, to the setup of a run."""

import logging
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from parrve.arrays import Ints
from parrve.errors import InputError
from parrve.results.collecting import records_of
from parrve.results.file import read_results_file
from parrve.results.journal import journal_path, read_journal
from parrve.results.model import Results
from parrve.results.series import Records, series_of
from parrve.results.setup import Setup, digest
from parrve.running.memory import Budget, MemoryEstimate, Workload
from parrve.rve.scatter import LEAST_WINDOWS
from parrve.rve.settings import RveSettings
from parrve.solvers.condensed.direct import WindowSolver
from parrve.solvers.condensed.footprint import tiled_footprint
from parrve.solvers.condensed.tiled import TiledSolver
from parrve.solvers.solver import Solver
from parrve.study import Study
from parrve.study.design import Design, design_tiles, source_windows
from parrve.study.source import Case, Source, cases, read_source

_WINDOWS = 40
_NOT_OF_THE_TILES = {"image", "tiles", "pixel_size", "unit"}

log = logging.getLogger("parrve")


class Earlier(NamedTuple):
    """What is at the output. `afresh` means that its journal is damaged, and may be overwritten."""

    results: Results | None = None
    setup: Setup | None = None
    journaled: Records = {}  # noqa: RUF012  (never changed)
    settings: tuple[RveSettings, ...] = ()  # of all the runs that left these
    afresh: bool = False


class Plan(NamedTuple):
    setup: Setup
    windows: list[Ints]
    budget: Budget

    def solver(self, case: Case, kind: str) -> Solver:
        """For a kind of sample; not prepared yet."""
        periodic = self.setup.settings.needs_periodic
        if kind == "windows":
            return WindowSolver(self.windows, case.material, periodic)
        return TiledSolver(self.setup.tileset, case.material, periodic)

    @property
    def workload(self) -> Workload:
        setup = self.setup
        typical = {case.physics: case for case in setup.cases}.values()
        solvers = [self.solver(case, kind) for case in typical for kind in series_of(setup, case)]
        return Workload([solver.footprint for solver in solvers], setup.settings)

    @property
    def memory(self) -> MemoryEstimate:
        return self.workload.estimate(self.budget)


def read_earlier(output: Path, overwrite: bool) -> Earlier:
    earlier = Earlier()
    if journal_path(output).exists():
        try:
            earlier = Earlier(None, *read_journal(journal_path(output)))
        except InputError:
            if not overwrite:
                raise
            earlier = Earlier(afresh=True)
    if os.path.lexists(output):
        try:
            results = read_results_file(output)
            settings = (*earlier.settings, results.setup.settings)
            earlier = earlier._replace(
                results=results, setup=earlier.setup or results.setup, settings=settings
            )
        except InputError as error:
            if not overwrite:
                raise InputError(
                    f"{error}\nWrite elsewhere with -o, or replace it with --overwrite."
                ) from None
    return earlier


def earlier_records(earlier: Earlier) -> Records:
    return {**(records_of(earlier.results) if earlier.results else {}), **earlier.journaled}


def plan(study: Study, budget: Budget, earlier: Earlier, accept: Callable[[Setup], None]) -> Plan:
    """`accept` may refuse the setup before it is announced."""
    source = read_source(study)
    study_cases = cases(study, source)
    nodal = max(case.material.kinematics.nodal for case in study_cases)
    table = study.microstructure
    if table.tile_size and source.tileset is None:  # known to be too large without designing it
        shape = table.tile_count or 8, table.tile_size, nodal, 2 * (table.codes or 2)
        Workload([partial(tiled_footprint, *shape, periodic=False)], study.rve).check(budget)

    origin, before = _origin(study, source), earlier.setup
    if before is not None and before.origin == origin:
        # Another machine or release might design slightly different tiles, and could then not resume.
        design = Design(before.tileset, before.fidelity, before.preview)
    else:
        design = design_tiles(study, source)
    tileset = design.tileset

    tiles_across, windows = _windows(study, source, tileset.tile_size)
    numerical = dict.fromkeys(warning for case in study_cases if (warning := case.material.warning))
    setup = Setup(
        study_name=study.path.name,
        study_text=study.text,
        seed=study.seed,
        plane=study.plane,
        pixel_size=table.pixel_size[0] if isinstance(table.pixel_size, tuple) else table.pixel_size,
        unit=table.unit,
        swept_phase=study.sweep.phase if study.sweep else None,
        origin=origin,
        window_size=tiles_across,
        window_count=len(windows),
        settings=study.rve,
        names={value: name for name, value in source.values.items()},
        cases=tuple(study_cases),
        warnings=(*source.warnings, *design.fidelity.warnings, *numerical),
        fidelity=design.fidelity,
        tileset=tileset,
        preview=design.preview,
    )
    planned = Plan(setup, windows, budget)
    planned.workload.check(budget)
    accept(setup)
    for line in (*source.lines(), *design.fidelity.lines(setup.names)):
        log.info(line)
    for warning in setup.warnings:
        log.warning(warning)
    return planned


def refuse_changes(setup: Setup, earlier: Earlier, output: Path) -> None:
    """A run may add to what is at its output, but not replace realizations of another material."""
    for before in (earlier.setup, earlier.results and earlier.results.setup):
        if before and (change := _change(before, setup)):
            raise InputError(
                f"{output if output.exists() else journal_path(output)} holds a run of another study: {change}. "
                "Write elsewhere with -o, or replace it with --overwrite."
            )


def _change(before: Setup, setup: Setup) -> str | None:
    if before.seed != setup.seed:
        return f"the seed was {before.seed} and is now {setup.seed}"
    if before.tileset_digest != setup.tileset_digest:
        return "the tile set has changed, with the image or the [microstructure] table"
    keys, names = {setup.key(case) for case in setup.cases}, {case.name for case in setup.cases}
    for case in before.cases:
        if before.key(case) not in keys:
            return (
                f"the moduli of {case.name} have changed"
                if case.name in names
                else f"case {case.name} is gone"
            )
    return None


def _origin(study: Study, source: Source) -> str:
    table = sorted(study.microstructure.model_dump(exclude=_NOT_OF_THE_TILES, exclude_none=True).items())
    pixels = [source.micrograph.pages] if source.micrograph else []
    own = [source.tileset.tiles, source.tileset.codes] if source.tileset else []
    return digest(study.seed, table, *pixels, *own)


def _windows(study: Study, source: Source, pixels: int) -> tuple[int, list[Ints]]:
    """The size in tiles, and the windows of the source against which the tilings' scatter is checked."""
    if study.rve.criterion == "scatter":
        for size in range(window_size(pixels), 0, -1):
            windows = source_windows(study, source, size * pixels, _WINDOWS)
            if len(windows) >= (LEAST_WINDOWS if size == 1 else 2 * LEAST_WINDOWS):
                return size, windows
    return 1, []


def window_size(pixels: int) -> int:
    """Tiles across a window of the source. Windows are solved whole, at a cost that grows as their cube."""
    return 2 if pixels <= 128 else 1
