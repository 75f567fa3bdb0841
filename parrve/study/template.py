"""Writing a study file for an image: all of it but the moduli."""

import json
import os
import shlex
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from parrve.errors import InputError
from parrve.formats.images.keys import Crop, Page, Threshold
from parrve.formats.images.stack import PageNeededError
from parrve.formats.micrographs import Micrograph, read_image
from parrve.formats.phase_values import UnsegmentedError
from parrve.formats.writing import check_writable, whole_file
from parrve.study.source import describe

_COLOUR_NAMES = {
    0x000000: "black",
    0xFFFFFF: "white",
    0xFF0000: "red",
    0x00FF00: "green",
    0x0000FF: "blue",
    0xFFFF00: "yellow",
    0x00FFFF: "cyan",
    0xFF00FF: "magenta",
}
_REMARKS = {
    "page": 'counted from 0; "all" draws on every page',
    "threshold": '"otsu", a value or a list; a pixel at a threshold is in the class below it',
}
_START = """\
# Give each phase its moduli, in any consistent units. Then run this file with: parrve run

physics = ["conduction", "elasticity"]   # keep those that you want
seed = 1
# plane = "stress"   # plane strain when left out

[microstructure]
{keys}
# tile_size = 128   # pixels; chosen from the image when left out
# pixel_size = 1.0   # with unit: the RVE size is then a length too
# unit = "um"
"""
_PHASE = """
[phases.{name}]   # {share}
value = {value}
# conductivity = 1.0
# young = 1.0
# poisson = 0.3
# void = true   # empty pores: in place of the moduli, and with criterion = "scatter" below
"""
_END = """
[rve]
# criterion = "scatter"   # "bounds" when left out
# mean_tolerance = 0.01
# gap_tolerance = 0.05
# max_size = 64
"""


@dataclass(frozen=True)
class NewStudy:
    """The file written, `lines` that list the phases and the choices made, and the image's warnings."""

    path: Path
    lines: tuple[str, ...]
    warnings: tuple[str, ...]


def init_study(
    image: Path | str,
    output: Path | str | None = None,
    *,
    overwrite: bool = False,
    crop: Crop | None = None,
    page: Page = None,
    threshold: Threshold = None,
    shape: Sequence[int] | None = None,
    dtype: str | None = None,
    dataset: str | None = None,
) -> NewStudy:
    """Write a commented study file for an image, by default as its stem + ".toml" in the working directory.

    Unless told otherwise, a stack gets page 0 and an unsegmented image Otsu's threshold.
    """
    image = Path(image)
    path = Path(f"{image.stem}.toml" if output is None else output)
    check_writable(path)
    if path.exists() and image.exists() and path.samefile(image):
        raise InputError(f"{path} is the image itself. Write the study elsewhere with -o.")
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{path} exists. Write elsewhere with -o, or replace it with --overwrite.")
    keys: dict[str, Any] = {"dataset": dataset, "shape": shape, "dtype": dtype}
    keys |= {"page": page, "crop": crop, "threshold": threshold}
    micrograph, choices = _read_choosing(image, keys)
    names = {value: _phase_name(micrograph, value) for value in micrograph.fractions}
    text = _study_text({"image": _relative(image, path), **keys}, micrograph, names)
    with whole_file(path) as draft:
        draft.write_text(text, encoding="utf-8")
    phases = [
        f"  {name}: value {micrograph.label(value)}, {_share(micrograph, value)}"
        for value, name in names.items()
    ]
    onward = f"Wrote {path}. Give each phase its moduli there, then: parrve run {shlex.quote(str(path))}"
    lines = (describe(micrograph, str(image), False), *phases, *choices, onward)
    return NewStudy(path, lines, micrograph.warnings)


def _read_choosing(image: Path, keys: dict[str, Any]) -> tuple[Micrograph, list[str]]:
    """Read the image, adding to `keys` the page and the threshold if it needs them."""
    choices: list[str] = []
    while True:
        try:
            return read_image(image, **keys), choices
        except PageNeededError:
            keys["page"] = 0
            choices.append('It is a stack, so the study has page = 0. To use every page, write page = "all".')
        except UnsegmentedError:
            keys["threshold"] = "otsu"
            choices.append(
                'It is not segmented, so the study has threshold = "otsu". Check the fractions, and '
                "crop away any scale bar."
            )
        except InputError as error:
            raise InputError(_as_options(str(error))) from None


def _as_options(message: str) -> str:
    """The readers' advice is for a study file, which does not exist yet."""
    if "nder [microstructure]" in message:
        return f"{message}\nparrve init takes such keys as options of the same names."
    return message


def _relative(image: Path, study: Path) -> str:
    # Folders are resolved, because ".." leads elsewhere from behind a symbolic link.
    text = os.path.relpath(image.parent.resolve() / image.name, study.parent.resolve())
    if text.encode(errors="ignore").decode() != text:
        raise InputError(f"The path {text!a} is not UTF-8, so a study file cannot hold it. Rename it.")
    return f"./{text}" if text.startswith("~") else text


def _study_text(keys: dict[str, Any], micrograph: Micrograph, names: dict[int, str]) -> str:
    lines = [
        f"{key} = {_toml(value)}" + (f"   # {_REMARKS[key]}" if key in _REMARKS else "")
        for key, value in keys.items()
        if value is not None
    ]
    if keys["crop"] is None:
        rows, columns = micrograph.pages.shape[1:]
        lines.append(f"# crop = {_toml(Crop((0, columns), (0, rows)))}   # leave out any scale bar or border")
    phases = [
        _PHASE.format(name=name, share=_share(micrograph, value), value=micrograph.label(value))
        for value, name in names.items()
    ]
    return _START.format(keys="\n".join(lines)) + "".join(phases) + _END


def _toml(value: Any) -> str:
    if isinstance(value, Crop):
        ranges = (f"{axis} = {_toml(span)}" for axis, span in asdict(value).items() if span is not None)
        return f"{{ {', '.join(ranges)} }}"
    # JSON's strings, numbers and lists are TOML's, but for the delete character.
    plain = value if isinstance(value, str) else np.asarray(value).tolist()
    return json.dumps(plain, ensure_ascii=False).replace("\x7f", "\\u007f")


def _phase_name(micrograph: Micrograph, value: int) -> str:
    if micrograph.colour:
        return _COLOUR_NAMES.get(value, f"colour_{value:06x}")
    return f"phase_{value}"


def _share(micrograph: Micrograph, value: int) -> str:
    notes = [f"fraction {micrograph.fractions[value]:.4f}", micrograph.meaning(value)]
    shown = micrograph.appearance.get(value)
    if shown is not None and not micrograph.colour and shown != value * 0x010101:
        notes.append(f"shown as {_COLOUR_NAMES.get(shown, f'#{shown:06x}')}")
    return ", ".join(filter(None, notes))
