"""Tables and images from a results file. Neither needs MPI or PETSc."""

import logging
from functools import partial
from pathlib import Path

from parrve.errors import InputError
from parrve.export.choice import choose_realization
from parrve.export.raster import IMAGE_SUFFIXES, check_format, storable, write_image
from parrve.export.tables import TABLES, write_csv
from parrve.results.given import given_results
from parrve.results.model import Results
from parrve.results.output_guards import (
    check_folder,
    check_product,
    check_suffix,
    output_path,
    study_tables,
    write_together,
)
from parrve.wording import printable

log = logging.getLogger("parrve")


def export_tables(
    results: Results | Path | str,
    output: Path | str | None = None,
    *,
    table: str | None = None,
    overwrite: bool = False,
) -> list[Path]:
    """Write CSV tables into the folder `output`, or one to a file that ends in .csv, and return their paths.

    `table` is cases, sizes, realizations, constants, phases or fits. By default a folder gets all that have
    rows, and a file gets sizes.
    """
    source = given_results(results)
    stored, output = source.results, output_path(output, f"{source.stem}_tables")
    single = output.suffix.lower() == ".csv"
    if table is not None and table not in TABLES:
        raise InputError(f'There is no table "{printable(table)}". Give one of {", ".join(TABLES)}.')
    names = [table or "sizes"] if table or single else list(TABLES)
    tables = {f"{name}.csv": rows for name in names if (rows := list(TABLES[name](stored)))}
    if not tables:
        cure = "Only a study with a [sweep] has them" if table == "fits" else "Let the run go on first"
        raise InputError(f"{source} has no {names[0]}. {cure}.")
    if single:
        check_product(output, [source], overwrite)
    else:
        check_folder(output, list(tables), [source], overwrite)
    files = {output if single else output / name: rows for name, rows in tables.items()}
    write_together(
        {path: partial(write_csv, rows=rows) for path, rows in files.items()}, None if single else output
    )
    log.info(
        f"Wrote the table of {names[0]} to {output}" if single else f"Wrote {output}: {', '.join(tables)}"
    )
    return list(files)


def export_image(
    results: Results | Path | str,
    output: Path | str | None = None,
    *,
    case: str | None = None,
    size: int | None = None,
    realization: int = 0,
    overwrite: bool = False,
) -> Path:
    """Write a stored realization as .png, .tif or .npy, with its phase values unchanged, and return the path.

    By default it is of the first case, at the RVE size.
    """
    source = given_results(results)
    stored = source.results
    chosen = choose_realization(stored, case, size, realization)
    output = output_path(output, f"{source.stem}_{chosen.tag}.png")
    check_suffix(output, IMAGE_SUFFIXES, "an image that keeps the phase values")
    tiles = storable(stored.setup.design.tileset.tiles, _in_colour(stored), output.suffix.lower())
    check_format(tiles, chosen.tiling, output.suffix.lower())
    check_product(output, [source], overwrite)
    write_together({output: partial(write_image, tiles=tiles, tiling=chosen.tiling)})
    pixels = chosen.size * stored.setup.design.tileset.tile_size
    dark = " Its values are small, so viewers show it almost black." if tiles.max() < 32 else ""
    log.info(f"Wrote {output}: {chosen}, {pixels:,} × {pixels:,} pixels.{dark}")
    return output


def _in_colour(results: Results) -> bool:
    """Whether the values are 0xRRGGBB. If all are grey, a reader would take the picture for a grey one."""
    written = [phase.get("value") for phase in study_tables(results).get("phases", {}).values()]
    colours = {int(text.strip().lstrip("#"), 16) for text in written if isinstance(text, str) and "#" in text}
    values = set(results.setup.names)
    return values <= colours and any(value % 0x010101 for value in values)
