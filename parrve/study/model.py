"""A validated study."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from parrve.arrays import Floats
from parrve.errors import InputError
from parrve.formats.text import read_text
from parrve.formats.writing import check_writable
from parrve.limits import MAX_PHASES, MAX_SCALES, MAX_STUDY_BYTES, check_limit
from parrve.mechanics.physics import Physics, Plane
from parrve.rve.settings import RveSettings
from parrve.study.moduli import phase_moduli
from parrve.study.schema import Microstructure, RveTable, StudyTable, SweepTable
from parrve.study.syntax import parse_toml
from parrve.study.validation import validate
from parrve.wording import excerpt, listing, nearest

_SOURCES = ("image", "tiles", "generator")
_PIXEL_KEYS = {"pixel_size", "unit", "refine"}
_DESIGN_KEYS = {"tile_size", "codes", "tile_count"}
IMAGE_KEYS = {"crop", "page", "threshold", "shape", "dtype", "dataset"}


@dataclass(frozen=True, eq=False)
class Phase:
    """`value` is as written: an integer or "#rrggbb". `moduli` has a matrix for each physics asked."""

    name: str
    value: int | str
    void: bool
    moduli: Mapping[Physics, Floats]


@dataclass(frozen=True)
class Sweep:
    """One case for each factor on the moduli of the named phase."""

    phase: str
    scales: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Study:
    path: Path
    text: str
    physics: tuple[Physics, ...]
    plane: Plane
    seed: int
    microstructure: Microstructure
    phases: tuple[Phase, ...]
    rve: RveSettings
    sweep: Sweep | None

    def check_output(self, output: Path) -> None:
        """Refuse an output that cannot be written, or that is one of the study's own files."""
        check_writable(output)
        for source in (self.path, self.microstructure.image, self.microstructure.tiles):
            if source is not None and output.exists() and source.exists() and output.samefile(source):
                raise InputError(f"{output} is an input of this study. Write elsewhere with -o.")

    def check_runnable(self) -> None:
        """Refuse a study whose tensors exist, but whose RVE size cannot be searched for."""
        voids = [phase.name for phase in self.phases if phase.void]
        if voids and self.rve.criterion == "bounds":
            raise InputError(
                f'{self.path}: phase {voids[0]} is void, and criterion = "bounds" compares KUBC with SUBC. '
                "SUBC has no meaning with empty pores, which cannot carry a uniform traction or flux. "
                'Write criterion = "scatter" under [rve], or leave the criterion out.'
            )


def load_study(path: Path | str) -> Study:
    """Read and validate a study file. The files that it names are not opened yet."""
    path = Path(path)
    return parse_study(read_text(path, MAX_STUDY_BYTES), path)


def parse_study(text: str, path: Path) -> Study:
    """Validate the text of a study file that lies, or lay, at `path`."""
    document = parse_toml(text, path)
    try:
        table = validate(document, path.parent)
        _check_source(table.microstructure)
        physics = tuple(dict.fromkeys(table.physics))
        phases = _phases(table, physics)
        rve = _rve(table.rve or RveTable(), table.microstructure, phases)
        sweep = None if table.sweep is None else _sweep(table.sweep, phases)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return Study(path, text, physics, table.plane, table.seed, table.microstructure, phases, rve, sweep)


def _check_source(table: Microstructure) -> None:
    given = table.model_fields_set
    sources = [name for name in _SOURCES if name in given]
    if len(sources) != 1:
        found = " and ".join(sources) or "none of them"
        raise InputError(
            f"[microstructure] needs exactly one of image, tiles and generator, but has {found}."
        )
    source = sources[0]
    for name in sorted(given - {source} - _PIXEL_KEYS):
        owners = ["image"] * (name in IMAGE_KEYS | _DESIGN_KEYS) + ["generator"] * (name not in IMAGE_KEYS)
        if source not in owners:
            raise InputError(
                f"{name} in [microstructure] goes with {' or '.join(owners)}, not with {source}. Remove it."
            )
    if isinstance(table.pixel_size, tuple) and len(table.pixel_size) != table.dimension:
        axes = "[x, y]" if table.dimension == 2 else "[x, y, z]"
        raise InputError(f"pixel_size has {len(table.pixel_size)} entries. Give one number, or {axes}.")
    for pair in (("pixel_size", "unit"), ("shape", "dtype")):
        for name, other in (pair, pair[::-1]):
            if name in given and other not in given:
                wanted = Microstructure.model_fields[other].description
                raise InputError(f"[microstructure] has {name} but no {other}. Add it: {wanted}.")


def _phases(table: StudyTable, physics: tuple[Physics, ...]) -> tuple[Phase, ...]:
    check_limit(len(table.phases), MAX_PHASES, "The study", "phases", "Merge some.")
    phases: dict[int | str, Phase] = {}
    for name, entry in table.phases.items():
        if not name.strip() or len(name) > 200 or any(letter < " " for letter in name):
            raise InputError(f'"{excerpt(name)}" cannot name a phase. Use 1 to 200 printable characters.')
        if entry.value in phases:
            raise InputError(
                f"Phases {phases[entry.value].name} and {name} both have value {entry.value}. "
                "Give each its own."
            )
        moduli = phase_moduli(entry, f"[phases.{name}]", physics, table.plane)
        phases[entry.value] = Phase(name, entry.value, entry.void, moduli)
    if all(phase.void for phase in phases.values()):
        raise InputError("Every phase is void. Give moduli to at least one.")
    return tuple(phases.values())


def _rve(table: RveTable, source: Microstructure, phases: tuple[Phase, ...]) -> RveSettings:
    settings = table.model_dump()
    if "criterion" not in table.model_fields_set and any(phase.void for phase in phases):
        settings["criterion"] = "scatter"
    if source.dimension == 3 and "samples" not in table.model_fields_set:
        settings["samples"] = "windows"
    if source.dimension == 3 and settings["samples"] == "tilings":
        raise InputError(
            'A volume has no tiles, so samples = "tilings" cannot be used. Remove it from [rve].'
        )
    if source.tiles is not None and settings["samples"] == "windows":
        raise InputError(
            'A tile set has no source to cut windows from. Remove samples = "windows" from [rve].'
        )
    for least, most in (("min_realizations", "max_realizations"), ("min_size", "max_size")):
        if settings[least] > settings[most]:
            raise InputError(
                f"In [rve], {least} is {settings[least]} and {most} is {settings[most]}. "
                f"Lower {least} or raise {most}."
            )
    return RveSettings(**settings)


def _sweep(table: SweepTable, phases: tuple[Phase, ...]) -> Sweep:
    matches = [phase for phase in phases if phase.name == table.phase] or [
        phase for phase in phases if phase.name.casefold() == table.phase.casefold()
    ]
    if len(matches) != 1:
        names = [phase.name for phase in phases]
        match = nearest(table.phase, names)
        cure = f"Did you mean {match}?" if match else f"Choose from {listing(names)}."
        raise InputError(f'phase = "{excerpt(table.phase)}" in [sweep] is not a phase of this study. {cure}')
    if matches[0].void:
        raise InputError(f"[sweep] scales phase {matches[0].name}, which is void. Give it moduli.")
    check_limit(len(table.scale), MAX_SCALES, "[sweep]", "scales", "Use fewer.")
    if repeated := [scale for scale in table.scale if table.scale.count(scale) > 1]:
        raise InputError(f"scale in [sweep] lists {repeated[0]:g} twice. List each factor once.")
    return Sweep(matches[0].name, table.scale)
