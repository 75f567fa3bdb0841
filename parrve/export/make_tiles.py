"""Building a study's tile set on its own."""

import json
import os
from pathlib import Path
from typing import NamedTuple

from parrve.arrays import Ints
from parrve.errors import InputError
from parrve.formats import hdf5
from parrve.formats.tilefiles import read_tileset, write_tileset
from parrve.formats.writing import whole_file
from parrve.results.setup import digest
from parrve.running.provenance import origin_of_file
from parrve.study import load_study
from parrve.study.design import design_tiles
from parrve.study.source import read_source
from parrve.tiles.tileset import TileSet


class MadeTiles(NamedTuple):
    """`lines` says in words what was read and how faithful the tiles are."""

    tiles: Ints
    codes: Ints
    lines: tuple[str, ...]
    warnings: tuple[str, ...]
    picture: Path


def make_tiles(study: Path | str, output: Path | str, *, overwrite: bool = False) -> MadeTiles:
    """Write a study's tile set with its measures, and beside it a picture, `output`'s name + ".png"."""
    from parrve.reporting.tile_picture import tile_figure

    loaded, output = load_study(study), Path(output)
    picture = output.with_name(output.name + ".png")
    for path in (output, picture):
        loaded.check_output(path)
    source = read_source(loaded)
    design = design_tiles(loaded, source)
    if os.path.lexists(output) and not overwrite and not _holds_only(output, design.tileset):
        raise InputError(f"{output} exists. Write elsewhere with -o, or replace it with --overwrite.")
    names = {value: name for name, value in source.values.items()}
    measures = json.dumps(design.fidelity.to_dict())
    write_tileset(output, design.tileset, {**origin_of_file(), "study": loaded.text, "fidelity": measures})
    with whole_file(picture) as draft:
        tile_figure(design.tileset, design.preview, names, loaded.seed).savefig(draft, dpi=120)
    return MadeTiles(
        design.tileset.tiles,
        design.tileset.codes,
        (*source.lines(), *design.fidelity.lines(names)),
        (*source.warnings, *design.fidelity.warnings),
        picture,
    )


def _holds_only(path: Path, tileset: TileSet) -> bool:
    """Whether writing would change nothing but the provenance. A results file holds more than its tiles."""
    import h5py

    try:
        stored = read_tileset(path)
    except InputError:
        return False
    same = digest(stored.tiles, stored.codes) == digest(tileset.tiles, tileset.codes)
    if not (same and path.is_file() and h5py.is_hdf5(path)):
        return False
    with hdf5.open_file(path) as file:
        return set(file) == {"tiles", "codes"}
