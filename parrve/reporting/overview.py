"""The tables that the text and the page share. Each is a header and rows of text."""

from dataclasses import asdict

from parrve.reporting.formatting import rounded, with_interval
from parrve.reporting.properties import properties
from parrve.reporting.sweep import contrast, size_in_chi
from parrve.results.model import CaseResult, Results
from parrve.results.setup import Setup
from parrve.wording import printable

Table = list[list[str]]

_NORMS = {"subc": "lower ‖SUBC‖", "periodic": "‖periodic‖", "kubc": "upper ‖KUBC‖"}
_BY_SIZE = {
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
_ORDER = ("study", "case", "κ", "RVE tiles", "pixels", "length", "ϱ (in χ)", *_NORMS.values())


def cases_table(studies: dict[str, Results]) -> Table:
    """A line for each case. Several studies get a column for their labels."""
    rows = [
        {**({"study": label} if len(studies) > 1 else {}), **_case_row(results.setup, case)}
        for label, results in studies.items()
        for case in results.cases.values()
    ]
    columns = [name for name in _ORDER if any(name in row for row in rows)]
    return [columns, *([row.get(name, "-") for name in columns] for row in rows)]


def sizes_table(case: CaseResult) -> Table:
    rows = [asdict(stored.statistics) for stored in case.sizes.values()]
    columns = [name for name in _BY_SIZE if any(row[name] is not None for row in rows)]

    def cell(name: str, value: float | None) -> str:
        form = "d" if isinstance(value, int) else ".4f" if name.startswith(("epsilon", "xi")) else "#.5g"
        return "-" if value is None else format(value, form)

    return [
        [_BY_SIZE[name] for name in columns],
        *([cell(name, row[name]) for name in columns] for row in rows),
    ]


def _case_row(setup: Setup, case: CaseResult) -> dict[str, str]:
    row = {"case": case.name}
    if setup.swept_phase:
        row["κ"] = rounded(contrast(setup, case).value)
    if case.rve_size is None:
        passed = setup.settings.criterion == "bounds" and case.status == "size_limit"
        missing = "unfinished" if case.status == "unfinished" else "none"
        row["RVE tiles"] = f"> {setup.settings.max_size}" if passed else missing
    else:
        pixels = case.rve_size * setup.design.tileset.tile_size
        row |= {"RVE tiles": str(case.rve_size), "pixels": f"{pixels:,}"}
        if setup.pixel_sides:
            row["length"] = f"{rounded(pixels * setup.pixel_sides[0])} {printable(setup.unit or '')}".rstrip()
        if rho := size_in_chi(setup, case.rve_size):
            row["ϱ (in χ)"] = f"{rho:.1f}"
    for name, entry in properties(setup, case).estimated.items():
        norm = entry.constants["norm"]
        row[_NORMS[name]] = with_interval(*norm, norm.value)
    return row
