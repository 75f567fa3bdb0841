"""The answer of a run as text."""

import re
import textwrap
from collections.abc import Mapping, Sequence

from parrve.mechanics.apparent import Apparent
from parrve.reporting.formatting import aligned, matrix_cells
from parrve.reporting.overview import cases_table, sizes_table
from parrve.reporting.properties import QUANTITIES, TITLES, caption, constants_table, properties, remarks
from parrve.reporting.sweep import power_laws
from parrve.reporting.verdict import all_warnings, headline, scatter_sentences, sweep_headline, sweep_legend
from parrve.results.model import CaseResult, Results
from parrve.results.setup import Setup
from parrve.rve.statistics import gap_limit

_WIDTH = 110


def summary(results: Results, tables: bool = False) -> str:
    """The RVE sizes, the effective properties and the warnings in words. A sweep gets one table, and its fit.

    `tables` adds every case's tensors and its statistics by size.
    """
    setup, cases = results.setup, results.cases.values()
    blocks = [_sweep_lines(results) if setup.swept_phase else _answer_lines(results)]
    if tables or not setup.swept_phase:
        blocks += [_case_lines(setup, case, tables) for case in cases]
    blocks.append([_wrapped(f"Warning: {warning}", "") for warning in all_warnings(results)])
    return "\n\n".join("\n".join(lines) for lines in blocks if lines)


def apparent_summary(tensors: Mapping[str, Apparent], conditions: list[str] | None = None) -> str:
    lines = []
    for physics, found in tensors.items():
        lines.append(f"Apparent {QUANTITIES[physics]}:")
        for name in (name for name in ("kubc", "periodic", "subc") if not conditions or name in conditions):
            tensor = getattr(found, name)
            lines += _titled(
                name,
                [["none: traction on a void has no solution"]]
                if tensor is None
                else matrix_cells(tensor, None, 7),
            )
    return "\n".join(lines)


def _answer_lines(results: Results) -> list[str]:
    setup, lines = results.setup, []
    for case in results.cases.values():
        lines.append(_wrapped(f"{case.name}: {headline(setup, case)}", ""))
        if sentences := scatter_sentences(setup, case):
            lines.append(_wrapped(" ".join(sentences), hanging=""))
    return lines


def _sweep_lines(results: Results) -> list[str]:
    return [
        _wrapped(" ".join(sweep_headline(results)), "", ""),
        "",
        *(f"  {line}" for line in aligned(cases_table({"": results}), titled=True)),
        "",
        _wrapped(sweep_legend(results), "", ""),
        *(_wrapped(law.sentence()) for law in power_laws(results)),
    ]


def _case_lines(setup: Setup, case: CaseResult, tables: bool) -> list[str]:
    found = properties(setup, case)
    opening = caption(setup, case, found)
    if setup.swept_phase:
        lines = [_wrapped(f"{case.name}: {headline(setup, case)}", "")]
        lines += [
            *map(_wrapped, scatter_sentences(setup, case)),
            _wrapped(f"{opening[0].upper()}{opening[1:]}:"),
        ]
    else:
        lines = [_wrapped(f"{case.name}, {opening}:", "")]
    lines += [f"  {line}" for line in aligned(constants_table(setup, case, found), titled=True)]
    lines += map(_wrapped, remarks(setup, case, found))
    if tables and found.estimated:
        lines += ["", f"  The mean {QUANTITIES[case.physics]}:"]
        for name, entry in found.estimated.items():
            lines += _titled(name, matrix_cells(entry.tensor, entry.interval))
    if tables and case.sizes:
        lines += ["", *(f"  {line}" for line in aligned(sizes_table(case)))]
        if setup.settings.criterion == "bounds":
            limit = gap_limit(setup.settings, case.kinematics)
            lines.append(f"  Level II passes at ξ_test ≤ {limit:.4f}.")
    return lines


def _wrapped(text: str, indent: str = "  ", hanging: str = "  ") -> str:
    """No line breaks inside 1.0 ± 0.1 or 2 × 2."""
    wrapper = textwrap.TextWrapper(
        _WIDTH, indent, indent + hanging, break_long_words=False, break_on_hyphens=False
    )
    return wrapper.fill(re.sub(r"(?<=\d) ([±×]) ", "\0\\1\0", text)).replace("\0", " ")


def _titled(condition: str, cells: Sequence[Sequence[str]]) -> list[str]:
    return [
        f"    {TITLES[condition] if i == 0 else '':26}{row}" for i, row in enumerate(aligned(cells, "   "))
    ]
