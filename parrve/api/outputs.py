"""Checks on where a command is about to write."""

from pathlib import Path

from parrve.errors import InputError
from parrve.files import check_writable
from parrve.study import Study


def check_output(study: Study, output: Path) -> None:
    """Refuse an output that cannot be written, or that is one of the study's own files."""
    check_writable(output)
    for source in (study.path, study.microstructure.image, study.microstructure.tiles):
        if source is not None and output.exists() and Path(source).exists() and output.samefile(source):
            raise InputError(f"{output} is an input of this study. Write elsewhere with -o.")
