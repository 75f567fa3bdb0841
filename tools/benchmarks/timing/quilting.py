"""The design of a tile set from an image, against the study that follows it."""

import tempfile
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from unittest import mock

import numpy as np
from PIL import Image
from scipy import ndimage

import parrve
from parrve.running import planning
from parrve.study import Study
from parrve.study.design import Design, design_tiles
from parrve.study.source import Source
from timing.problems import SEED
from timing.report import figure, row, seconds, table, timed

_BLUR, _INCLUSION_FRACTION = 4.0, 0.36
_STUDY = """physics = "{physics}"
seed = {seed}
microstructure.image = "blobs.png"
phases.matrix = {{ value = 0, conductivity = 1, lame = [1, 0.5] }}
phases.inclusion = {{ value = 255, conductivity = 0.01, lame = [0.01, 0.005] }}
"""


def quilt(studies: list[Path], physics: Iterable[str], side: int, cap: float) -> None:
    """Run the given studies, or if there are none, one for each physics on a synthetic image at 1:100."""
    table("Quilting", "Study", "Tiles", "Quilting and measuring", "The rest of the study", "Quilting / rest")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for number, study in enumerate(studies or _synthetic_studies(folder, physics, side)):
            _run_study(study, folder / f"{number}.h5", cap)


def _run_study(path: Path, output: Path, cap: float) -> None:
    designs: list[tuple[float, Design]] = []

    def timed_design(study: Study, source: Source) -> Design:
        designs.append(timed(lambda: design_tiles(study, source)))
        return designs[-1][1]

    with mock.patch.object(planning, "design_tiles", timed_design):
        whole, finished = timed(lambda: _finishes(path, output, cap))
    if not designs:
        row(path.stem, "–", f"unfinished after {seconds(whole)}", "–", "–")
        return
    [(quilting, design)] = designs
    tiles, rest = f"{len(design.tileset)} × {design.tileset.tile_size}²", whole - quilting
    more, less = ("", "") if finished else ("more than ", "< ")
    row(path.stem, tiles, seconds(quilting), more + seconds(rest), less + figure(quilting / rest))


def _finishes(path: Path, output: Path, cap: float) -> bool:
    start = time.monotonic()
    try:
        parrve.run(path, output, walltime=cap)
    except parrve.Stopped:
        if time.monotonic() - start < cap:  # by a signal
            raise
        return False
    return True


def _synthetic_studies(folder: Path, physics: Iterable[str], side: int) -> Iterator[Path]:
    field = ndimage.gaussian_filter(np.random.default_rng(SEED).normal(size=(side, side)), _BLUR)
    inclusions = field < np.quantile(field, _INCLUSION_FRACTION)
    Image.fromarray(255 * inclusions.astype(np.uint8)).save(folder / "blobs.png")
    for name in physics:
        path = folder / f"blobs {side}², {name}.toml"
        path.write_text(_STUDY.format(physics=name, seed=SEED))
        yield path
