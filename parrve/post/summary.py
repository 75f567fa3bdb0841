"""The answer of a run as text and as JSON, with its table of sizes."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from parrve.arrays import Floats
from parrve.post.estimates import best_size, estimates
from parrve.post.verdict import case_warnings, headline, scatter_sentences
from parrve.results.model import CONDITIONS, CaseResult, Results
from parrve.results.setup import Setup
from parrve.rve.settings import RveSettings
from parrve.rve.statistics import SizeStatistics, gap_limit
from parrve.solver.apparent import Apparent

TITLES = {"kubc": "upper bound (KUBC)", "periodic": "best estimate (periodic)", "subc": "lower bound (SUBC)"}
QUANTITIES = {"conduction": "conductivity", "elasticity": "stiffness (Mandel 11, 22, 12)"}
_COLUMNS = {
    "size": "size",
    "count": "count",
    "l_mean": "l",
    "epsilon_l": "ε_l",
    "m_mean": "m",
    "epsilon_m": "ε_m",
    "p_mean": "periodic",
    "epsilon_p": "ε_p",
    "xi_mean": "ξ",
    "xi_test": "ξ_test",
}


def summary(results: Results, tables: bool = False) -> str:
    """Each case's RVE size, bounds and warnings in words; with `tables`, its statistics by size too."""
    setup = results.setup
    blocks = [_wrapped(f"Warning: {warning}", "") for warning in setup.warnings]
    for case in results.cases.values():
        lines = [f"{case.name}: {headline(setup, case)}"]
        lines += [_wrapped(sentence) for sentence in scatter_sentences(setup, case)]
        lines += _tensor_lines(setup, case)
        lines += [_wrapped(f"Warning: {warning}") for warning in case_warnings(setup, case)]
        blocks.append("\n".join(lines + (_table_lines(setup, case) if tables else [])))
    return "\n\n".join(blocks)


def summary_json(results: Results) -> dict[str, Any]:
    setup = results.setup
    return {
        "cases": [_case_json(setup, case) for case in results.cases.values()],
        "tile_size": setup.tileset.tile_size,
        "chi": setup.fidelity.chi,
        "pixel_size": setup.pixel_size,
        "unit": setup.unit,
        "warnings": list(setup.warnings),
    }


def apparent_summary(tensors: Mapping[str, Apparent]) -> str:
    lines = []
    for physics, found in tensors.items():
        lines.append(f"Apparent {QUANTITIES[physics]}:")
        for name in TITLES:
            tensor = getattr(found, name)
            lines += _titled(
                name,
                ["none: traction on a void has no solution"]
                if tensor is None
                else matrix_lines(tensor, digits=7),
            )
    return "\n".join(lines)


def apparent_json(tensors: Mapping[str, Apparent]) -> dict[str, Any]:
    return {
        physics: {
            name: None if (tensor := getattr(found, name)) is None else tensor.tolist() for name in CONDITIONS
        }
        for physics, found in tensors.items()
    }


def size_line(statistics: SizeStatistics, settings: RveSettings, limit: float) -> str:
    """One line of progress, when Level I has ended at a size."""
    line = f"size {statistics.size:2}, {statistics.count:2} realizations"
    if settings.criterion == "scatter":
        scatter = (statistics.p_deviation or 0) / (statistics.p_mean or 1)
        return f"{line}, periodic norm {statistics.p_mean:.5g}, scatter {100 * scatter:.2f} %"
    capped = "" if statistics.settled(settings) else " (max_realizations ended Level I)"
    return f"{line}, ξ_test {statistics.xi_test:.4f} against {limit:.4f}{capped}"


def matrix_lines(matrix: Floats, reach: Floats | None = None, digits: int = 5) -> list[str]:
    """Rows of entries, to `digits` of the largest, each with its ± `reach`."""
    largest = float(np.abs(matrix).max()) or 1.0
    order = int(np.floor(np.log10(largest)))
    form = f"z.{max(0, digits - 1 - order)}f" if -4 <= order <= 6 else f"z.{digits - 1}e"
    cells = [
        [
            f"{value:{form}}" + ("" if reach is None else f" ± {reach[i, j]:{form}}")
            for j, value in enumerate(row)
        ]
        for i, row in enumerate(matrix)
    ]
    return aligned(cells, "   ")


def aligned(rows: Sequence[Sequence[str]], gap: str = "  ") -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [gap.join(map(str.rjust, row, widths)) for row in rows]


def _wrapped(text: str, indent: str = "  ") -> str:
    return textwrap.fill(
        text, 110, initial_indent=indent, subsequent_indent=indent + "  ", break_long_words=False
    )


def _tensor_lines(setup: Setup, case: CaseResult) -> list[str]:
    size, significance = best_size(case), setup.settings.mean_significance
    if size is None:
        return []
    lines = [
        f"  Mean {QUANTITIES[case.physics]} of {size.statistics.count} samples of size {size.statistics.size}, "
        f"with {100 * (1 - significance):g} % confidence intervals:"
    ]
    for name, estimate in estimates(size).items():
        lines += _titled(name, matrix_lines(estimate.mean, estimate.reach(significance)))
    return lines


def _titled(condition: str, rows: Sequence[str]) -> list[str]:
    return [f"    {TITLES[condition] if i == 0 else '':26}{row}" for i, row in enumerate(rows)]


def _table_lines(setup: Setup, case: CaseResult) -> list[str]:
    rows = [asdict(stored.statistics) for stored in case.sizes.values()]
    columns = [name for name in _COLUMNS if any(row[name] is not None for row in rows)]

    def cell(name: str, value: float | None) -> str:
        form = "d" if isinstance(value, int) else ".4f" if name.startswith(("epsilon", "xi")) else "#.5g"
        return "-" if value is None else format(value, form)

    table = aligned(
        [[_COLUMNS[name] for name in columns], *([cell(name, row[name]) for name in columns] for row in rows)]
    )
    if setup.settings.criterion == "bounds":
        table.append(
            f"Level II passes at ξ_test ≤ {gap_limit(setup.settings, case.material.moduli.shape[-1]):.4f}."
        )
    return ["", *(f"  {line}" for line in table)] if rows else []


def _case_json(setup: Setup, case: CaseResult) -> dict[str, Any]:
    pixels, size = case.rve_size and case.rve_size * setup.tileset.tile_size, best_size(case)
    return {
        "name": case.name,
        "physics": case.physics,
        "scale": case.scale,
        "status": case.status,
        "rve_size": case.rve_size,
        "rve_pixels": pixels,
        "rve_length": pixels and setup.pixel_size and pixels * setup.pixel_size,
        "rve_chi": pixels / setup.fidelity.chi if pixels and setup.fidelity.chi else None,
        "tensors": {
            name: {
                "mean": estimate.mean.tolist(),
                "interval": estimate.reach(setup.settings.mean_significance).tolist(),
            }
            for name, estimate in (estimates(size) if size else {}).items()
        },
        "scatter": case.scatter and asdict(case.scatter),
        "warnings": case_warnings(setup, case),
        "sizes": [asdict(stored.statistics) for stored in case.sizes.values()],
    }
