"""The commands and their arguments."""

import argparse
import re
from collections.abc import Callable, Sequence
from importlib.metadata import version
from pathlib import Path

from parrve.cli import commands

_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400}
_BYTES = {"k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}
_STATUSES = (
    "Exit status: 0 done; 2 bad input; 3 a size limit came before the RVE; 75 stopped early, resumable; "
    "1 anything else."
)


def parser() -> argparse.ArgumentParser:
    main = argparse.ArgumentParser(
        prog="parrve",
        description="How large must a sample be to represent its material, and what are its effective properties?",
        epilog=_STATUSES,
        allow_abbrev=False,
    )
    main.add_argument("--version", action="version", version=f"parrve {version('parrve')}")
    subparsers = main.add_subparsers(dest="name", required=True, metavar="COMMAND")

    def command(action: Callable[..., int], text: str, collective: bool = False) -> argparse.ArgumentParser:
        added = subparsers.add_parser(action.__name__, help=text, description=text, allow_abbrev=False)
        added.set_defaults(command=action, collective=collective)
        return added

    _init_arguments(
        command(commands.init, "find the phases of an image or a volume, and write a study file for it")
    )

    run = command(
        commands.run,
        "find the effective value and the RVE size; the same command again resumes",
        collective=True,
    )
    run.epilog = f"Options that start with -parrve_ go to PETSc, such as -parrve_ksp_monitor. {_STATUSES}"
    run.add_argument("study", type=Path)
    _output_argument(run, "RESULTS.h5", "study", ".results.h5")
    run.add_argument("--overwrite", action="store_true", help="replace a run of another material or tile set")
    run.add_argument(
        "--walltime", type=duration, metavar="TIME", help="stop after 90 (seconds), 15m, 2h, or [D-]HH:MM:SS"
    )
    run.add_argument(
        "--memory", type=amount, metavar="SIZE", help="of a node, such as 16G, if not what is detected"
    )
    run.add_argument(
        "--jobs", type=int, metavar="N", help="the cores to use without a launcher; default: all that it may"
    )
    run.add_argument(
        "--dry-run", action="store_true", help="check the study and print the memory that it needs"
    )

    tiles = command(commands.tiles, "build the study's tile set, draw it, and say how faithful it is")
    tiles.add_argument("study", type=Path)
    _output_argument(tiles, "TILES.h5", "study", ".tiles.h5")
    tiles.add_argument("--overwrite", action="store_true", help="replace another file of that name")

    apparent = command(
        commands.apparent,
        "the apparent tensors of one tiling, or of the whole image or volume",
        collective=True,
    )
    apparent.add_argument("study", type=Path)
    apparent.add_argument("--tiling", type=Path, metavar="FILE", help="a text grid of tile indices")
    apparent.add_argument(
        "--conditions", nargs="+", type=str.lower, choices=("kubc", "subc", "periodic"), help="default: all"
    )
    apparent.add_argument("--json", action="store_true")

    show = command(commands.show, "the answer with its tables, of an unfinished run too")
    show.add_argument("results", type=Path)
    show.add_argument("--json", action="store_true")

    _report_arguments(command(commands.report, "one self-contained page with the answer and the plots"))
    text = "the material for Abaqus or as a matrix, tables as CSV, a sample as an image, or its fields for ParaView"
    _export_arguments(command(commands.export, text, collective=True))

    command(
        commands.doctor, "which MPI, PETSc, HDF5 and BLAS are in use, and how to mend them", collective=True
    )
    return main


def _output_argument(command: argparse.ArgumentParser, name: str, source: str, suffix: str) -> None:
    text = f"default: the {source}'s name, with {suffix}"
    command.add_argument("-o", "--output", type=Path, metavar=name, help=text)


def _init_arguments(init: argparse.ArgumentParser) -> None:
    init.add_argument("image", type=Path, metavar="FILE", help="or a folder of slices")
    _output_argument(init, "STUDY", "image", ".toml")
    init.add_argument("--volume", action="store_true", help="solve a stack in three dimensions")
    init.add_argument(
        "--crop",
        type=_ranges,
        nargs="+",
        action="extend",
        metavar="RANGE",
        help="as in x=0:400 y=0:380 z=20:380; default: all but bars, borders and the outside of a core",
    )
    init.add_argument("--page", type=_page, help='of a stack: a number from 0, or "all"')
    init.add_argument("--channel", type=_page, help="of a file with several: a number from 0")
    init.add_argument("--time", type=_page, help="of a time series: a number from 0")
    init.add_argument("--outside", type=_value, metavar="VALUE", help="a stored value that is not material")
    init.add_argument("--threshold", type=_threshold, help='grey values with commas between, or "otsu"')
    init.add_argument("--shape", type=int, nargs="+", metavar="N", help="of a raw file: [PAGES] ROWS COLUMNS")
    init.add_argument("--dtype", help="of a raw file, such as uint8")
    init.add_argument("--dataset", help="in a file that holds several images")
    init.add_argument("--overwrite", action="store_true", help="replace the study file")


def _report_arguments(report: argparse.ArgumentParser) -> None:
    report.add_argument("results", type=Path, nargs="+", help="several are compared side by side")
    _output_argument(report, "REPORT.html", "study", ".html")
    report.add_argument(
        "--figures", type=Path, metavar="FOLDER", help="also write each figure to a file there"
    )
    report.add_argument(
        "--format", type=str.lower, choices=("pdf", "svg", "png"), help="of those; default: pdf"
    )
    report.add_argument(
        "--overwrite", action="store_true", help="replace figures, or a page that is no report"
    )


def _export_arguments(export: argparse.ArgumentParser) -> None:
    export.add_argument("results", type=Path)
    what = export.add_argument_group("what to write", "One of these, or -o with a suffix that tells.")
    kinds = what.add_mutually_exclusive_group()
    for flag, name, text in (
        ("--abaqus", "FILE", "the effective material as an Abaqus card: .inp"),
        ("--voigt", "FILE", "the effective tensor as a Voigt matrix: .txt"),
        ("--csv", "FOLDER", "all tables, or one if the name ends in .csv"),
        ("--image", "FILE", "a sample's phase values: .png, .tif or .npy"),
        ("--fields", "FILE", "its fields, as .xdmf with HDF5; solves again, also under mpirun"),
    ):
        kinds.add_argument(flag, nargs="?", const="", metavar=name, help=text)
    what.add_argument("-o", "--output", type=Path, metavar="PATH", help="default: named after the study")
    what.add_argument("--overwrite", action="store_true", help="replace an earlier export")
    what.add_argument(
        "--table",
        metavar="NAME",
        help="effective, cases, windows, sizes, realizations, constants, phases or fits",
    )
    which = export.add_argument_group("which sample", "A tiling or, without tiles, a window of the source.")
    which.add_argument("--case", metavar="NAME", help="default: the first")
    which.add_argument("--size", type=int, metavar="TILES", help="default: the RVE size")
    which.add_argument(
        "--window", type=int, metavar="LEVEL", help="a window: 0 is the largest, 1 half as wide"
    )
    which.add_argument(
        "--study", type=Path, help="that names the window's source, if that is not beside the results"
    )
    which.add_argument("--realization", type=int, metavar="N", help="from 0, the default")
    fields = export.add_argument_group("which fields")
    fields.add_argument(
        "--condition", help="kubc, subc or periodic; default: periodic if stored, or else kubc"
    )
    fields.add_argument(
        "--load",
        help="the mean temperature gradient or strain: one such as x or xy for a unit, or all components, as in "
        "--load=-0.001,0,0; default: a unit along x",
    )


def split_petsc_options(words: Sequence[str]) -> tuple[list[str], list[str]]:
    """parrve's words, and PETSc's. Those run from the first -parrve_ option to parrve's next."""
    first = next((i for i, word in enumerate(words) if word.startswith("-parrve_")), len(words))
    last = next(
        (i for i in range(first, len(words)) if words[i] == "-o" or words[i].startswith("--")), len(words)
    )
    return [*words[:first], *words[last:]], list(words[first:last])


def duration(text: str) -> float:
    """Seconds."""
    if clock := re.fullmatch(r"(?:(\d+)-)?(\d+):([0-5]?\d):([0-5]?\d)", text):
        seconds = float(
            sum(int(part or 0) * _SECONDS[unit] for part, unit in zip(clock.groups(), "dhms", strict=True))
        )
    elif parts := re.fullmatch(r"(?:(\d+\.?\d*|\.\d+) ?([smhd]|min|$) ?)+", text.lower()):
        terms = re.findall(r"([\d.]+) ?([smhd]?)", parts[0])
        seconds = sum(float(number) * _SECONDS[unit or "s"] for number, unit in terms)
    else:
        seconds = 0.0
    if not seconds:
        raise argparse.ArgumentTypeError(f'"{text}" is not a time. Write 90s, 15m, 1h30m or 01:30:00.')
    return seconds


def amount(text: str) -> float:
    """Bytes."""
    parts = re.fullmatch(r"(\d+\.?\d*) ?([kmgt])(i?)b?", text.lower())
    if not parts or not float(parts[1]):
        raise argparse.ArgumentTypeError(f'"{text}" is not an amount of memory. Write 500M or 16G.')
    return float(parts[1]) * (1024 ** (1 + "kmgt".index(parts[2])) if parts[3] else _BYTES[parts[2]])


def _page(text: str) -> int | str:
    if not text.isdecimal() and text.lower() != "all":
        raise argparse.ArgumentTypeError(f'"{text}" is not an index. Write a number from 0, or all.')
    return int(text) if text.isdecimal() else "all"


def _ranges(text: str) -> dict[str, tuple[int, int]]:
    """x=0:400,y=0:380, or the same as a study file writes it."""
    span = r"([xyz])[=:]\[?(\d+)[:,-](\d+)\]?[,;]?"
    words = re.sub(r"[\s{}]", "", text.lower())
    found = {axis: (int(start), int(stop)) for axis, start, stop in re.findall(span, words)}
    if not re.fullmatch(f"({span})+", words) or len(found) < len(re.findall(span, words)):
        raise argparse.ArgumentTypeError(
            f'"{text}" is not a range. Write FILE first, then --crop x=0:400 y=0:380.'
        )
    return found


def _value(text: str) -> float | str:
    try:
        return text if text.startswith("#") else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f'"{text}" is not a value. Write a number, nan, or "#rrggbb".'
        ) from None


def _threshold(text: str) -> str | list[float]:
    if text.lower() == "otsu":
        return "otsu"
    if not re.fullmatch(r"(-?\d+(\.\d*)?(e-?\d+)?(,|$))+", text.replace(" ", "")):
        raise argparse.ArgumentTypeError(f'"{text}" is not a threshold. Write 126, or 80,160, or otsu.')
    return [float(value) for value in text.split(",") if value.strip()]
