"""All that a run is given. With it, a journal or a results file needs no other file."""

import hashlib
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from parrve.arrays import Floats, Ints
from parrve.mechanics.materials import Material
from parrve.mechanics.physics import Kinematics, Plane
from parrve.rve.settings import RveSettings
from parrve.study.source import Case
from parrve.tiles.assembly import tile_frequencies
from parrve.tiles.fidelity.record import Fidelity
from parrve.tiles.tileset import TileSet

_PLAIN = (
    *("study_name", "study_text", "seed", "plane", "pixel_size", "unit", "swept_phase"),
    *("origin", "window_size", "window_count"),
)


@dataclass(frozen=True, eq=False)
class Setup:
    """`names` maps pixel values to phase names. `origin` is a digest of what the tiles were made from."""

    study_name: str
    study_text: str
    seed: int
    plane: Plane
    pixel_size: float | None
    unit: str | None
    swept_phase: str | None
    origin: str
    window_size: int
    window_count: int
    settings: RveSettings
    names: dict[int, str]
    cases: tuple[Case, ...]
    warnings: tuple[str, ...]
    fidelity: Fidelity
    tileset: TileSet
    preview: Ints | None

    @cached_property
    def frequencies(self) -> Floats:
        return tile_frequencies(self.tileset)

    @cached_property
    def fractions(self) -> dict[int, float]:
        """Each pixel value's share of an infinite tiling."""
        tiles = self.tileset.tiles
        return {value: float(self.frequencies @ (tiles == value).mean(axis=(1, 2))) for value in self.names}

    @cached_property
    def tileset_digest(self) -> str:
        return digest(self.tileset.tiles, self.tileset.codes)

    def key(self, case: Case) -> str:
        """Equal keys mean equal realizations: the same tiles, seed and moduli."""
        order = np.argsort(case.material.values)
        return digest(
            self.tileset_digest, self.seed, sorted(case.material.values), case.material.moduli[order]
        )

    def arrays(self) -> dict[str, Ints]:
        preview = {} if self.preview is None else {"preview": self.preview}
        return {"tiles": self.tileset.tiles, "codes": self.tileset.codes, **preview}

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON: everything but the `arrays`."""
        return {
            **{name: getattr(self, name) for name in _PLAIN},
            "settings": asdict(self.settings),
            "phases": [{"name": name, "value": value} for value, name in self.names.items()],
            "cases": [
                {
                    "name": c.name,
                    "scale": c.scale,
                    "values": c.material.values,
                    "moduli": c.material.moduli.tolist(),
                }
                for c in self.cases
            ],
            "warnings": self.warnings,
            "fidelity": self.fidelity.to_dict(),
        }

    @classmethod
    def from_dict(cls, data: Mapping[str, Any], arrays: Mapping[str, Ints]) -> "Setup":
        settings = {field.name for field in fields(RveSettings)} & set(data["settings"])
        return cls(
            **{name: data[name] for name in _PLAIN},
            settings=RveSettings(**{name: data["settings"][name] for name in settings}),
            names={phase["value"]: phase["name"] for phase in data["phases"]},
            cases=tuple(map(_case, data["cases"])),
            warnings=tuple(data["warnings"]),
            fidelity=Fidelity.from_dict(data["fidelity"]),
            tileset=TileSet(arrays["tiles"], arrays["codes"]),
            preview=arrays.get("preview"),
        )


def _case(data: Mapping[str, Any]) -> Case:
    physics = data["name"].partition("_")[0]  # format 1 is plane, and names each case after its physics
    material = Material(Kinematics(physics, 2), tuple(data["values"]), np.array(data["moduli"], float))
    return Case(data["name"], physics, data["scale"], material)


def digest(*parts: Any) -> str:
    """A short hash of arrays and of things with an exact `repr`. Integer arrays count by value, not by type."""
    state = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            state.update(repr(part.shape).encode())
            for page in part:
                state.update(np.ascontiguousarray(page + 0, "<f8" if part.dtype.kind == "f" else "<i8").data)
        else:
            state.update(repr(part).encode())
    return state.hexdigest()[:20]
