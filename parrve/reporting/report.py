"""The report on one results file or several. It needs neither MPI nor PETSc."""

import logging
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from parrve.errors import InputError
from parrve.results.file import read_results
from parrve.results.output_guards import check_folder, check_product, check_suffix, stem_of, write_together
from parrve.wording import counted, printable

_FORMATS = ("pdf", "svg", "png")
_SIGNATURE = b'<meta name="generator" content="parrve '

log = logging.getLogger("parrve")


def report(
    results: Path | str | Sequence[Path | str],
    output: Path | str | None = None,
    *,
    figures: Path | str | None = None,
    figure_format: str = "pdf",
    overwrite: bool = False,
) -> Path:
    """Write one self-contained HTML page and return its path. Several results files are compared.

    `figures` is a folder that also gets each figure, as "pdf", "svg" or "png". An earlier report is replaced;
    figures and other files only with `overwrite`.
    """
    from parrve.reporting.page import page

    paths = [Path(results)] if isinstance(results, Path | str) else list(dict.fromkeys(map(Path, results)))
    if not paths:
        raise InputError("There is nothing to report on. Give at least one results file.")
    if figure_format not in _FORMATS:
        raise InputError(f'Figures cannot be "{printable(figure_format)}". Give {", ".join(_FORMATS)}.')
    if output is None:
        output = f"{stem_of(paths[0])}.html" if len(paths) == 1 else "comparison.html"
    output, folder = Path(output), None if figures is None else Path(figures)
    check_suffix(output, (".html", ".htm"), "a report")
    sources = {path: read_results(path) for path in paths}
    check_product(output, sources, overwrite or _is_report(output))
    if folder:
        check_folder(folder, [], sources, overwrite)

    made = page(dict(zip(_labels(paths), sources.values(), strict=True)), figure_format if folder else None)
    contents = {output: made.html.lstrip().encode(errors="backslashreplace")}
    if folder:
        check_folder(folder, list(made.figures), sources, overwrite)
        contents |= {folder / name: data for name, data in made.figures.items()}
    write_together({path: partial(Path.write_bytes, data=data) for path, data in contents.items()}, folder)
    log.info(
        f"Wrote {output}" + (f", and {counted(len(made.figures), 'figure')} in {folder}" if folder else "")
    )
    return output


def _labels(paths: Sequence[Path]) -> list[str]:
    """The studies' names, or their paths where names repeat."""
    stems = [stem_of(path) for path in paths]
    return [
        printable(stem if stems.count(stem) == 1 else str(path))
        for stem, path in zip(stems, paths, strict=True)
    ]


def _is_report(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        return _SIGNATURE in stream.read(512)
