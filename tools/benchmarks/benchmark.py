"""Time parrve against muGrid and algebraic multigrid, on one core of a Linux machine, and print Markdown.

    tools/run python tools/benchmarks/benchmark.py

compare   One more realization (KUBC and SUBC) against muGrid's one periodic solve of the same image, and
          against KUBC and SUBC at full resolution by multigrid. Also the share of the core's DGEMM rate.
scaling   Time and peak memory for a tile of the ellipses, at 1:100.
quilting  The design of a tile set against the study that follows it.
volumes   KUBC and SUBC of a volume (KUBC alone with voids), set-up included, against muGrid's one periodic solve.
          Also an iteration's share of the core's memory bandwidth and flops.
growth    Time and peak memory for a voxel as volumes grow.
split     One volume on several ranks, by the wall clock.

Times are processor times. A peer is not charged for set-up that would serve other realizations, and each
of its load cases is stopped the moment that its energy is within 1e-6, or 1e-5 in a volume.
Errors are those of the worst direction.
"""

import argparse
import math
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from peers.launch import mugrid_python, run_python
from threadpoolctl import threadpool_limits
from timing import machine, volume_scaling, volumes
from timing.comparison import Peer, Turns, compare
from timing.problems import CONTRASTS, MATRIX_MODULI, SIZES, Problem
from timing.quilting import quilt
from timing.report import row
from timing.scaling import scale

from parrve.errors import ParrveError

PARTS = ("compare", "scaling", "quilting", "volumes", "growth", "split")
PEERS = ("muGrid", "multigrid")
HEADLINE_CONTRAST = "1:100"
# The fastest that were found. A later variant runs only where rounding stalls the earlier ones.
MUGRID_VARIANTS = ("green/single", "green/mixed", "green/double")
_BOOMERAMG = (
    *("coarsen_type HMIS", "agg_nl 1", "interp_type ext+i", "P_max 4"),
    *("relax_type_down SOR/Jacobi", "relax_type_up backward-SOR/Jacobi", "no_CF"),
)
MULTIGRID_OPTIONS = {
    "conduction": " -pc_hypre_boomeramg_".join(["-pc_type hypre", *_BOOMERAMG]),
    "elasticity": "-pc_type gamg -pc_gamg_coarse_eq_limit 5000 "
    "-mg_coarse_pc_type cholesky -mg_coarse_pc_factor_mat_solver_type cholmod",
}


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("folder", type=Path, nargs="?", default=Path(__file__).parent / "tile_sets", help="of the tile sets")
    choices = {"parts": PARTS, "tiles": SIZES, "physics": MATRIX_MODULI, "contrasts": CONTRASTS}
    for name, options in choices.items():
        add(f"--{name}", nargs="+", choices=list(options), default=list(options), help="default: all")
    add("--peers", nargs="*", choices=PEERS, default=PEERS, help="default: both; name none for parrve alone")
    add("--size", type=_positive, help="tiles across, in place of 16 for the ellipses and 6 for the foam")
    add("--repeats", type=_positive, default=3, help="turns (default: %(default)s)")
    add(
        "--patience",
        type=float,
        default=8,
        help="seconds after which a peer gets no more turns (%(default)s)",
    )
    add("--mugrid-cap", type=float, default=30, help="seconds a run, but none at 1:100 (%(default)s)")
    add("--multigrid-cap", type=float, default=20, help="seconds a run (%(default)s)")
    variants = [
        f"{kind}/{bits}" for kind in ("green", "green-jacobi") for bits in ("single", "mixed", "double")
    ]
    add("--mugrid-variant", choices=variants, help="in place of the fastest")
    add("--multigrid-options", metavar="TEXT", help="PETSc's, in place of the fastest")
    add("--peer-python", type=Path, help="an interpreter that has muGrid (default: one is set up with pip)")
    add("--scaling-sizes", nargs="+", type=_positive, default=[12, 38, 120], metavar="SIZE")
    add("--studies", nargs="+", type=Path, default=[], metavar="TOML", help="whose images are to be quilted")
    add("--image-side", type=_positive, default=2000, help="of the synthetic image that is quilted otherwise")
    add("--study-cap", type=float, default=60, help="seconds a study, quilting included (%(default)s)")
    add(
        "--volume",
        type=Path,
        help="a scan whose least value is pore (default: a random one with 20 %% pores)",
    )
    add("--side", type=_positive, default=128, help="of the cube that is compared (%(default)s)")
    add("--rows", nargs="+", choices=volumes.ROWS, default=list(volumes.ROWS), help="default: all")
    add(
        "--peer-loads",
        type=_positive,
        default=6,
        help="time only so many of a peer's load cases, and scale up",
    )
    add("--volume-cap", type=float, default=600, help="seconds a peer's run on a volume (%(default)s)")
    add("--taufactor-python", type=Path, help="an interpreter that has TauFactor, to time it on the pores")
    add("--growth-sides", nargs="+", type=_positive, default=[100, 215, 400], metavar="SIDE")
    add("--split-side", type=_positive, default=300, metavar="SIDE")
    add("--split-ranks", nargs="+", type=_positive, default=[1, 2, 8], metavar="N")
    add("--core", type=int, choices=sorted(os.sched_getaffinity(0)), metavar="N", help="default: the last")
    arguments = parser.parse_args()
    for path in [
        arguments.folder,
        *arguments.studies,
        *filter(None, [arguments.peer_python, arguments.volume, arguments.taufactor_python]),
    ]:
        if not path.exists():
            parser.error(f"{path} does not exist")
    return arguments


def _positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)


def _mugrid(arguments: argparse.Namespace) -> tuple[Path, Sequence[str]]:
    python = arguments.peer_python.absolute() if arguments.peer_python else mugrid_python()
    return python, [arguments.mugrid_variant] if arguments.mugrid_variant else MUGRID_VARIANTS


def chosen_peers(arguments: argparse.Namespace) -> list[Peer]:
    """The peers, whose versions and settings complete the table of the machine."""
    peers = []
    if "muGrid" in arguments.peers:
        python, variants = _mugrid(arguments)
        caps = dict.fromkeys(CONTRASTS, arguments.mugrid_cap) | {HEADLINE_CONTRAST: math.inf}
        peers.append(Peer("muGrid", python, "peers.mugrid", dict.fromkeys(MATRIX_MODULI, variants), caps))
        release = run_python(python, "-c", "import muGrid; print(muGrid.__version__)").strip()
        row("muGrid", f"{release}, {variants[0]}")
    if "multigrid" in arguments.peers:
        options = {name: [arguments.multigrid_options or own] for name, own in MULTIGRID_OPTIONS.items()}
        caps = dict.fromkeys(CONTRASTS, arguments.multigrid_cap)
        peers.append(Peer("Multigrid", sys.executable, "peers.multigrid", options, caps))
        for physics in arguments.physics:
            row(f"Multigrid, {physics}", f"`{options[physics][0]}`")
    return peers


def run(arguments: argparse.Namespace, cores: set[int]) -> None:
    folder = arguments.folder.absolute()
    machine.describe(machine.dgemm_rate())
    if "compare" in arguments.parts:
        problems = [
            Problem(folder, tiles, arguments.size or SIZES[tiles], physics, contrast)
            for contrast in arguments.contrasts
            for tiles in arguments.tiles
            for physics in arguments.physics
        ]
        compare(problems, chosen_peers(arguments), Turns(arguments.repeats, arguments.patience))
    if "scaling" in arguments.parts:
        series = [
            [
                Problem(folder, "ellipses", size, physics, HEADLINE_CONTRAST)
                for size in arguments.scaling_sizes
            ]
            for physics in arguments.physics
        ]
        scale(series, arguments.repeats)
    if "quilting" in arguments.parts:
        quilt(arguments.studies, arguments.physics, arguments.image_side, arguments.study_cap)
    if "volumes" in arguments.parts:
        mugrid = _mugrid(arguments) if "muGrid" in arguments.peers else None
        peers = volumes.Peers(mugrid, arguments.taufactor_python, arguments.peer_loads, arguments.volume_cap)
        cube = volumes.cube(arguments.volume, arguments.side)
        volumes.compare(cube, arguments.physics, arguments.rows, peers, arguments.repeats)
    if "growth" in arguments.parts:
        volume_scaling.grow(arguments.volume, arguments.growth_sides, arguments.physics)
    if "split" in arguments.parts:
        volume_scaling.split(
            arguments.volume, arguments.split_side, arguments.split_ranks, arguments.physics, cores
        )


def main() -> None:
    arguments = parse_arguments()
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores) if arguments.core is None else arguments.core})
    try:
        with threadpool_limits(1):
            run(arguments, cores)
    except ParrveError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
