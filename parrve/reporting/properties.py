"""A case's effective properties: its estimates between the classical bounds, with their constants."""

from dataclasses import dataclass
from math import floor, log10
from typing import NamedTuple

import numpy as np

from parrve.arrays import Floats
from parrve.mechanics.classical import hashin_shtrikman, is_isotropic, reuss, voigt
from parrve.mechanics.constants import IN_PLANE, ISOTROPIC_ONLY, constants
from parrve.mechanics.physics import CONDITIONS
from parrve.reporting.formatting import with_interval
from parrve.results.model import CaseResult, SizeResult, best_size
from parrve.results.setup import Setup
from parrve.rve.estimates import Constant, estimated_constants
from parrve.wording import printable

# From the greatest to the least.
TITLES = {
    "voigt": "Voigt",
    "hs_upper": "Hashin–Shtrikman upper",
    "kubc": "upper bound (KUBC)",
    "periodic": "best estimate (periodic)",
    "subc": "lower bound (SUBC)",
    "hs_lower": "Hashin–Shtrikman lower",
    "reuss": "Reuss",
}
QUANTITIES = {"conduction": "conductivity", "elasticity": "stiffness (Mandel 11, 22, 12)"}
# No finite set of square tiles is exactly isotropic.
ISOTROPIC_UP_TO = 1.05
_SOURCES = {"kubc": "KUBC", "periodic": "periodic", "subc": "SUBC"}
_ROUNDING = 1e-13


class Entry(NamedTuple):
    """A tensor (k, k), the half-widths of its confidence intervals unless it is exact, and its constants."""

    tensor: Floats
    interval: Floats | None
    constants: dict[str, Constant]


@dataclass(frozen=True, eq=False)
class Properties:
    """`entries` has keys of TITLES. `size` holds the samples behind the estimates, if there are any."""

    size: SizeResult | None
    entries: dict[str, Entry]
    why_no_hashin_shtrikman: str | None

    @property
    def estimated(self) -> dict[str, Entry]:
        return {name: entry for name, entry in self.entries.items() if name in CONDITIONS}


def properties(setup: Setup, case: CaseResult) -> Properties:
    size, significance, material = best_size(case), setup.settings.mean_significance, case.material
    entries = {
        name: Entry(
            estimate.mean,
            estimate.reach(significance),
            estimated_constants(material.kinematics, estimate, setup.plane, significance),
        )
        for name, estimate in (size.estimates() if size else {}).items()
    }
    anisotropy = _why_not_isotropic(entries)
    phases = zip(material.values, material.moduli, strict=True)
    skewed = [
        printable(setup.names[value])
        for value, moduli in phases
        if not is_isotropic(material.kinematics, moduli)
    ]
    obstacle = f"phase {skewed[0]} is anisotropic" if skewed else anisotropy

    fractions = np.array([setup.fractions[value] for value in material.values])
    exact = {"voigt": voigt(material.moduli, fractions), "reuss": reuss(material.moduli, fractions)}
    if obstacle is None:
        exact["hs_lower"], exact["hs_upper"] = hashin_shtrikman(
            material.kinematics, material.moduli, fractions
        )
    for name, tensor in exact.items():
        values = constants(material.kinematics, tensor, setup.plane)
        entries[name] = Entry(tensor, None, {key: Constant(value) for key, value in values.items()})
    if anisotropy:
        for entry in entries.values():
            for key in ISOTROPIC_ONLY:
                entry.constants.pop(key, None)
    return Properties(size, {name: entries[name] for name in TITLES if name in entries}, obstacle)


def caption(setup: Setup, case: CaseResult, found: Properties) -> str:
    subject = "conductivity" if case.physics == "conduction" else f"plane-{setup.plane} stiffness"
    if found.size is None:
        return f"no samples yet, so only the classical bounds on the {subject}"
    count, size = found.size.statistics.count, found.size.statistics.size
    smaller = (
        "" if size == case.rve_size else " (less than an RVE)" if case.status == "found" else " (no RVE)"
    )
    return (
        f"mean {subject} of {count} samples of size {size}{smaller}, "
        f"with {100 * (1 - setup.settings.mean_significance):g} % confidence intervals"
    )


def constants_table(setup: Setup, case: CaseResult, found: Properties) -> list[list[str]]:
    """A header, then a row for each entry."""
    columns = {name: name for name in ("k_xx", "k_yy", "k_xy")}
    if case.physics == "elasticity":
        prime = "′" * (setup.plane == "strain")
        columns = dict(
            zip(IN_PLANE[setup.plane], (f"E{prime}_x", f"E{prime}_y", f"ν{prime}_xy"), strict=True)
        )
        columns |= {"shear_xy": "G_xy", "bulk": "K"}

    # Moduli in pascals or in m²/s would give every cell an exponent.
    greatest = max(entry.tensor.max() for entry in (found.estimated or found.entries).values()) or 1.0
    power = 0 if 1e-3 <= greatest < 1e4 else 3 * floor(log10(greatest) / 3)

    def cell(entry: Entry, name: str) -> str:
        if name not in entry.constants:
            return "-"
        if "poisson" in name:
            return _shown(entry.constants[name], 1.0)
        value, interval = entry.constants[name]
        if abs(value) <= _ROUNDING * entry.tensor.max():
            return "0"
        unit, scale = 10.0**power, entry.tensor.max() if name == "k_xy" else value
        return with_interval(value / unit, interval and interval / unit, scale / unit)

    rows = [[TITLES[key], *(cell(entry, name) for name in columns)] for key, entry in found.entries.items()]
    return [[f"moduli in 1e{power}" if power else "", *columns.values()], *rows]


def remarks(setup: Setup, case: CaseResult, found: Properties) -> list[str]:
    """What the table of constants leaves out, and how to read it."""
    sentences = []
    if found.estimated:
        name = "periodic" if "periodic" in found.estimated else "kubc"
        describe = _principal_axes if case.physics == "conduction" else _elastic_symmetry
        sentences += describe(found.entries[name].constants, _SOURCES[name])
    if case.physics == "elasticity" and setup.plane == "strain":
        sentences.append(
            "In plane strain, E′ = E / (1 − ν²) and ν′ = ν / (1 − ν). K is the plane bulk modulus."
        )
    elif case.physics == "elasticity":
        sentences.append("K is the plane bulk modulus.")
    if found.why_no_hashin_shtrikman:
        sentences.append(f"The Hashin–Shtrikman bounds do not apply: {found.why_no_hashin_shtrikman}.")
    return sentences


def _why_not_isotropic(entries: dict[str, Entry]) -> str | None:
    """Judged by the periodic mean, or else by the more anisotropic bound."""
    if not entries:
        return "no samples show yet whether the material is isotropic"
    judged = ["periodic"] if "periodic" in entries else list(entries)
    if any("anisotropy" not in entries[name].constants for name in judged):
        return "the samples carry nothing in some direction"
    worst = max(judged, key=lambda name: entries[name].constants["anisotropy"].value)
    ratio = entries[worst].constants["anisotropy"]
    if ratio.value <= ISOTROPIC_UP_TO:
        return None
    return (
        f"they need an isotropic material, and the anisotropy ({_SOURCES[worst]}) is {_shown(ratio)}, "
        f"above {ISOTROPIC_UP_TO}"
    )


def _shown(constant: Constant, scale: float | None = None) -> str:
    return with_interval(*constant, constant.value if scale is None else scale)


def _principal_axes(values: dict[str, Constant], source: str) -> list[str]:
    lesser = _shown(values["k_2"]) if "anisotropy" in values else "0"
    sentence = f"Principal conductivities ({source}): {_shown(values['k_1'])} and {lesser}"
    if "anisotropy" in values:
        sentence += f", anisotropy {_shown(values['anisotropy'])}"
    if "direction" in values:
        return [f"{sentence}; the first at {_shown(values['direction'], 1000)}° from x towards y."]
    return [f"{sentence}; no direction stands out."]


def _elastic_symmetry(values: dict[str, Constant], source: str) -> list[str]:
    if "anisotropy" not in values:
        return []
    sentences = [f"Anisotropy ({source}), the greatest E over the least: {_shown(values['anisotropy'])}."]
    if "isotropic_young" in values:
        young, poisson = _shown(values["isotropic_young"]), _shown(values["isotropic_poisson"], 1.0)
        sentences.append(
            f"The isotropic solid that responds alike in this plane has E = {young}, ν = {poisson}."
        )
    return sentences
