"""The layout of the results file, in both directions. Text apart, a file is a dict of arrays by path."""

import json
from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any, NamedTuple

import numpy as np

from parrve.results.model import CaseResult, Results, SizeResult
from parrve.results.setup import Setup
from parrve.rve.scatter import ScatterFit
from parrve.rve.statistics import SizeStatistics

FORMAT, FORMAT_VERSION = "parrve-results", 1
CONVENTIONS = (
    "x is the column index and y the row index. Elastic tensors are in Mandel notation, order 11, 22, 12. "
    "kubc, subc and periodic hold a conductivity or a stiffness, in the units of the study. Sizes are in tiles."
)
# By the last part of a dataset's path.
DESCRIPTIONS = {
    "study": "The text of the study file",
    "setup": "JSON: the settings, phases, moduli, warnings and measures of the tile set",
    "tiles": "(T, n, n) phase values",
    "codes": "(T, 2, 2) edge codes, indexed [tile, array axis, side]",
    "preview": "A piece of the source, in phase values",
    "tiling": "(n, s, s) tile indices of the realizations that count, in their order",
    "kubc": "(n, k, k) apparent tensors under uniform gradient or strain: upper bounds",
    "subc": "(n, k, k) apparent tensors under uniform flux or traction: lower bounds",
    "periodic": "(n, k, k) apparent tensors under periodic conditions",
    "weight": "(n,) each realization's weight in the means; for single tiles, their frequency",
    "iterations": "(n, 3) CG iterations for KUBC, SUBC and periodic",
    "seconds": "(n,) the time that each realization took",
    "percolates": "(n,) 0 where voids leave a direction in which the periodic sample carries nothing",
    "size": "By size: tiles along a side",
    "count": "By size: realizations",
    "l_mean": "By size: mean spectral norm of kubc",
    "m_mean": "By size: mean spectral norm of the inverse of subc",
    "p_mean": "By size: mean spectral norm of periodic",
    "epsilon_l": "By size: half-width of the confidence interval of l_mean, over l_mean",
    "epsilon_m": "By size: half-width of the confidence interval of m_mean, over m_mean",
    "epsilon_p": "By size: half-width of the confidence interval of p_mean, over p_mean",
    "p_deviation": "By size: standard deviation of the spectral norm of periodic",
    "xi_mean": "By size: mean Frobenius norm of kubc inverse(subc) - I",
    "xi_deviation": "By size: standard deviation of that norm",
    "xi_test": "By size: one-sided upper confidence limit of xi_mean, which Level II tests",
}
_ARRAYS = [field.name for field in fields(SizeResult) if field.name != "statistics"]
_STATISTICS = [field.name for field in fields(SizeStatistics)]


class Contents(NamedTuple):
    arrays: dict[str, Any]
    texts: dict[str, str]
    attributes: dict[str, dict[str, Any]]


def contents_of(results: Results) -> Contents:
    setup = results.setup
    arrays: dict[str, Any] = {f"tileset/{name}": array for name, array in setup.arrays().items()}
    root = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        **results.provenance,
        "conventions": CONVENTIONS,
    }
    attributes: dict[str, dict[str, Any]] = {"/": root}
    for name, case in results.cases.items():
        place = f"cases/{name}"
        attributes[place] = _given(
            {"physics": case.physics, "status": case.status, "rve_size": case.rve_size}
        )
        attributes[place]["scale"] = case.scale
        if case.scatter:
            attributes[f"{place}/scatter"] = _given(asdict(case.scatter))
        groups = {f"{place}/sizes/{size}": stored for size, stored in case.sizes.items()}
        for group, stored in {**groups, **_given({f"{place}/windows": case.windows})}.items():
            attributes[group] = _given(asdict(stored.statistics))
            for array, values in _given({array: getattr(stored, array) for array in _ARRAYS}).items():
                if values.size:
                    arrays[f"{group}/{array}"] = values.astype(np.uint8) if values.dtype == bool else values
        for statistic in _STATISTICS:
            column = [getattr(stored.statistics, statistic) for stored in case.sizes.values()]
            if None not in column:
                arrays[f"{place}/statistics/{statistic}"] = np.array(column)
    described = {name: value for name, value in setup.to_dict().items() if name != "study_text"}
    return Contents(arrays, {"study": setup.study_text, "setup": json.dumps(described)}, attributes)


def results_of(contents: Contents) -> Results:
    arrays, texts, attributes = contents
    tileset = {
        path.removeprefix("tileset/"): array for path, array in arrays.items() if path.startswith("tileset/")
    }
    setup = Setup.from_dict({**json.loads(texts["setup"]), "study_text": texts["study"]}, tileset)

    def size_result(group: str) -> SizeResult:
        statistics = SizeStatistics(**_filled(SizeStatistics, attributes[group]))
        stored = {name: arrays.get(f"{group}/{name}") for name in _ARRAYS}
        if not statistics.size:
            stored["tiling"] = np.zeros((statistics.count, 0, 0), np.int32)
        for name, values in stored.items():
            if (values is not None or name not in ("subc", "periodic")) and len(values) != statistics.count:  # type: ignore[arg-type]
                raise ValueError(f"{group}/{name} has the wrong length")
        return SizeResult(statistics, **{**stored, "percolates": arrays[f"{group}/percolates"] > 0})  # type: ignore[arg-type]

    cases = {}
    for case in setup.cases:
        place = f"cases/{case.name}"
        sizes = [int(group.rpartition("/")[2]) for group in attributes if group.startswith(f"{place}/sizes/")]
        scatter = attributes.get(f"{place}/scatter")
        cases[case.name] = CaseResult(
            case.name,
            case.physics,
            case.scale,
            case.material,
            attributes[place]["status"],
            attributes[place].get("rve_size"),
            {size: size_result(f"{place}/sizes/{size}") for size in sorted(sizes)},
            ScatterFit(**_filled(ScatterFit, scatter)) if scatter else None,
            size_result(f"{place}/windows") if f"{place}/windows" in attributes else None,
        )
    fixed = ("format", "format_version", "conventions")
    return Results(
        setup, cases, {name: value for name, value in attributes["/"].items() if name not in fixed}
    )


def _given(values: Mapping[str, Any]) -> dict[str, Any]:
    """HDF5 has no None, so such entries are absent."""
    return {name: value for name, value in values.items() if value is not None}


def _filled(record: type, values: Mapping[str, Any]) -> dict[str, Any]:
    return {field.name: values.get(field.name) for field in fields(record)}
