"""The size of a pixel, as a file states it."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

_METRES = {"pm": 1e-12, "Å": 1e-10, "nm": 1e-9, "um": 1e-6, "mm": 1e-3, "cm": 1e-2, "m": 1.0, "inch": 0.0254}
_SPELLINGS = {
    "um": r"([uµμ]|\\u00b5|\\xb5)m|microns?|micromet(er|re)s?",
    "nm": r"nm|nanomet(er|re)s?",
    "mm": r"mm|millimet(er|re)s?",
    "cm": r"cm|centimet(er|re)s?",
    "m": r"m|met(er|re)s?",
    "Å": r"å|\\u00c5|angstroms?",
    "inch": r"in|inch(es)?",
}


@dataclass(frozen=True)
class Calibration:
    """`sides` along x, y and, if the file gives it, z. `unit` is None if the file names none."""

    sides: tuple[float, ...]
    unit: str | None

    def along(self, axes: int) -> str:
        """The first few sides, in words."""
        return f"{' × '.join(f'{side:.6g}' for side in self.sides[:axes])} {self.unit or ''}".rstrip()


def calibration(sides: Sequence[Any], units: Sequence[Any] = ()) -> Calibration | None:
    """From a file's entries for x, y and z, which may be missing, placeholders or nonsense."""
    names = [standard_unit(unit) for unit in units]
    unit, lengths = names[0] if names else None, []
    for axis, side in enumerate(sides[:3]):
        try:
            length = abs(float(side))
        except (TypeError, ValueError):
            break
        if not 1e-30 < length < 1e30:
            break
        own = names[axis] if axis < len(names) else None
        # Seven digits are all that single precision and TIFF's fractions hold.
        lengths.append(float(f"{length * (unit_ratio(own, unit) or 1):.7g}"))
    if len(lengths) < 2 or (unit is None and all(math.isclose(length, 1) for length in lengths)):
        return None
    return Calibration(tuple(lengths), unit)


def standard_unit(text: Any) -> str | None:
    word = str(text or "").strip().strip('"')
    if not word.isprintable() or len(word) > 30 or word.lower() in ("", "pixel", "pixels", "px", "???"):
        return None
    return next((unit for unit, spelt in _SPELLINGS.items() if re.fullmatch(spelt, word.lower())), word)


def unit_ratio(unit: str | None, other: str | None) -> float | None:
    """How many of `other` make one `unit`, if both are known."""
    metres = [_METRES.get(standard_unit(name) or "") for name in (unit, other)]
    return metres[0] / metres[1] if metres[0] and metres[1] else None
