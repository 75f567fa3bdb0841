"""Answers as dicts and lists, fit for JSON."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from parrve.mechanics.apparent import Apparent
from parrve.mechanics.physics import CONDITIONS
from parrve.reporting.properties import properties
from parrve.reporting.sweep import contrast, power_laws, size_in_chi
from parrve.reporting.verdict import case_warnings
from parrve.results.model import CaseResult, Results, SourceResult
from parrve.results.setup import Setup
from parrve.rve.effective import Effective


def summary_dict(results: Results) -> dict[str, Any]:
    """What `parrve show --json` prints: sizes, mean tensors, constants, classical bounds and a sweep's fits."""
    setup = results.setup
    laws = _plain(list(map(asdict, power_laws(results))))
    return {
        "cases": [_case_dict(setup, case) for case in results.cases.values()],
        "sweep": {"phase": setup.swept_phase, "fits": laws} if setup.swept_phase else None,
        "phases": [
            {"name": name, "value": value, "fraction": setup.fractions[value]}
            for value, name in setup.names.items()
        ],
        "criterion": setup.settings.criterion,
        "confidence": 1 - setup.settings.mean_significance,
        "plane": setup.plane if setup.dimension == 2 else None,
        "tile_size": setup.tileset and setup.tileset.tile_size,
        "chi": setup.fidelity and setup.fidelity.chi,
        "dimension": setup.dimension,
        "samples": setup.settings.samples,
        "pixel_size": list(setup.pixel_size) if isinstance(setup.pixel_size, tuple) else setup.pixel_size,
        "unit": setup.unit,
        "warnings": list(setup.warnings),
    }


def apparent_json(tensors: Mapping[str, Apparent]) -> dict[str, Any]:
    return {
        physics: {
            name: None if (tensor := getattr(found, name)) is None else tensor.tolist() for name in CONDITIONS
        }
        for physics, found in tensors.items()
    }


def _case_dict(setup: Setup, case: CaseResult) -> dict[str, Any]:
    pixels, found = case.rve_size and case.rve_size * setup.design.tileset.tile_size, properties(setup, case)
    if setup.tileset is None and case.source:
        pixels = case.source.rve_pixels
    kappa = contrast(setup, case) if setup.swept_phase else None
    return {
        "name": case.name,
        "physics": case.physics,
        "scale": case.scale,
        "contrast": kappa.value if kappa and kappa.true else None,
        "status": case.status,
        "rve_size": case.rve_size,
        "rve_pixels": pixels,
        "rve_length": pixels and setup.pixel_sides and pixels * setup.pixel_sides[0],
        "rve_chi": size_in_chi(setup, case.rve_size),
        "tensors_size": found.size and found.size.statistics.size,
        "tensors": {
            name: {"mean": entry.tensor.tolist(), "interval": entry.interval.tolist()}
            for name, entry in found.entries.items()
            if entry.interval is not None
        },
        "classical_bounds": {
            name: entry.tensor.tolist() for name, entry in found.entries.items() if entry.interval is None
        },
        "why_no_hashin_shtrikman": found.why_no_hashin_shtrikman,
        "constants": {
            name: {key: constant._asdict() for key, constant in entry.constants.items()}
            for name, entry in found.entries.items()
        },
        "scatter": _plain(case.scatter and asdict(case.scatter)),
        "effective": _effective_dict(case.effective),
        "source": case.source and _source_dict(setup, case.source),
        "warnings": list(case_warnings(setup, case).values()),
        "sizes": [asdict(stored.statistics) for stored in case.sizes.values()],
    }


def _effective_dict(effective: Effective) -> dict[str, Any]:
    constants = {name: constant._asdict() for name, constant in effective.constants.items()}
    return _plain({**vars(effective), "constants": constants})


def _source_dict(setup: Setup, source: SourceResult) -> dict[str, Any]:
    levels = [
        {
            "window": level.window.mean(axis=0).round().astype(int),
            "count": len(level),
            "kubc": level.upper,
            "subc": level.lower,
        }
        for level in source.levels
    ]
    length = source.rve_pixels and setup.pixel_sides and source.rve_pixels * setup.pixel_sides[0]
    trend = source.trend and source.trend._asdict()
    return _plain(
        {**vars(source), "levels": levels, "rve_length": length, "pixels": source.pixels, "trend": trend}
    )


def _plain(data: Any) -> Any:
    """With lists for arrays and tuples."""
    return json.loads(json.dumps(data, default=lambda array: array.tolist()))
