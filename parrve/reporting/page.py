"""The report: one HTML page that needs no other file."""

import base64
import re
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape
from matplotlib.figure import Figure

from parrve.arrays import Floats
from parrve.mechanics.classical import is_isotropic
from parrve.mechanics.constants import isotropic_solid
from parrve.mechanics.physics import Kinematics
from parrve.reporting import size_charts, study_charts, verdict
from parrve.reporting.charts import chart_style, render
from parrve.reporting.formatting import aligned, matrix_cells, rounded
from parrve.reporting.overview import Table, cases_table, sizes_table
from parrve.reporting.properties import QUANTITIES, TITLES, caption, constants_table, properties, remarks
from parrve.reporting.sweep import power_laws, size_in_chi
from parrve.reporting.tile_picture import tile_figure
from parrve.results.model import CaseResult, Results
from parrve.results.setup import Setup
from parrve.wording import printable

_MODULI = {"conduction": "conductivity", "elasticity": "stiffness"}


class Page(NamedTuple):
    """`figures` holds the contents of their files, by name."""

    html: str
    figures: dict[str, bytes]


class _Gallery:
    """Renders each figure as it comes, so that few are alive at a time."""

    def __init__(self, form: str | None) -> None:
        self.form, self.files = form, dict[str, bytes]()

    def embed(self, name: str, figure: Figure | None) -> dict[str, Any] | None:
        if figure is None:
            return None
        svg = render(figure, "svg")
        if self.form:
            file = f"{re.sub(r'[^A-Za-z0-9_.-]', '_', name)}.{self.form}"
            self.files[file] = svg if self.form == "svg" else render(figure, self.form)
        address = f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"
        return {"address": address, "narrow": figure.get_figwidth() < 10}


def page(studies: Mapping[str, Results], figure_format: str | None = None) -> Page:
    """The report on studies by their labels, and its figures in `figure_format`, if one is given."""
    gallery, several = _Gallery(figure_format), len(studies) > 1
    with chart_style():
        sections = [
            _study(label, results, gallery, f"study{number}_" if several else "")
            for number, (label, results) in enumerate(studies.items(), 1)
        ]
        comparison = several and {
            "table": cases_table(dict(studies)),
            "gap": gallery.embed("compared_gap", study_charts.gap_figure(studies)),
            "contrast": gallery.embed("compared_contrast", study_charts.contrast_figure(studies)),
        }
    environment = Environment(
        loader=PackageLoader("parrve.reporting", "."),
        autoescape=True,
        undefined=StrictUndefined,
        lstrip_blocks=True,
    )
    environment.filters["symbols"] = _with_subscripts
    html = environment.get_template("report.html").render(
        studies=sections, comparison=comparison, version=version("parrve")
    )
    return Page(html, gallery.files)


def _study(label: str, results: Results, gallery: _Gallery, prefix: str) -> dict[str, Any]:
    setup, alone = results.setup, {label: results}
    names = {value: printable(name) for value, name in setup.names.items()}
    sampled = [case for case in results.cases.values() if max(case.sizes, default=0) > 1]
    by_bounds = setup.settings.criterion == "bounds"
    scattered = [case for case in sampled if not by_bounds and setup.design.fidelity.chi]
    figures = {
        "tiles": lambda: tile_figure(setup.design.tileset, setup.preview, names, setup.seed),
        "s2": lambda: size_charts.correlation_figure(setup) if setup.design.fidelity.chi else None,
        "gap": lambda: study_charts.gap_figure(alone),
        "scatter": lambda: size_charts.scatter_figure(setup, scattered) if scattered else None,
        "counts": lambda: size_charts.counts_figure(setup, sampled) if sampled and by_bounds else None,
        "contrast": lambda: study_charts.contrast_figure(alone),
        "homogenized": lambda: study_charts.homogenized_figure(results),
    }
    sweep = setup.swept_phase and {
        "headline": verdict.sweep_headline(results),
        "table": cases_table(alone),
        "legend": verdict.sweep_legend(results),
        "laws": [law.sentence() for law in power_laws(results)],
    }
    return {
        "label": label,
        "setup": setup,
        "sweep": sweep,
        "warnings": [printable(warning) for warning in verdict.all_warnings(results)],
        "cases": [_case(setup, case, gallery, prefix) for case in results.cases.values()],
        "phases": _phases_table(setup),
        "figures": {name: gallery.embed(prefix + name, draw()) for name, draw in figures.items()},
        "study_text": "\n".join(map(printable, setup.study_text.expandtabs(4).splitlines())),
        "provenance": {name: printable(str(value)) for name, value in results.provenance.items()},
        "more_phases": len(setup.design.fidelity.phases) > size_charts.MOST_PHASES,
    }


def _case(setup: Setup, case: CaseResult, gallery: _Gallery, prefix: str) -> dict[str, Any]:
    found = properties(setup, case)
    return {
        "name": case.name,
        "card": _card(setup, case),
        "headline": verdict.headline(setup, case),
        "scatter": verdict.scatter_sentences(setup, case),
        "caption": caption(setup, case, found),
        "constants": constants_table(setup, case, found),
        "estimated": [TITLES[name] for name in found.estimated],
        "remarks": remarks(setup, case, found),
        "quantity": QUANTITIES[case.physics],
        "tensors": {
            TITLES[name]: matrix_cells(entry.tensor, entry.interval)
            for name, entry in found.estimated.items()
        },
        "sizes": sizes_table(case) if case.sizes else None,
        "warnings": list(verdict.case_warnings(setup, case).values()),
        "norms": gallery.embed(
            f"{prefix}norms_{case.name}", size_charts.norms_figure(case) if case.sizes else None
        ),
    }


def _card(setup: Setup, case: CaseResult) -> dict[str, Any]:
    """The size in the most telling unit, and then in the others."""
    if case.rve_size is None:
        title = "Unfinished" if case.status == "unfinished" else "No RVE found"
        return {"found": False, "title": title, "rest": verdict.headline(setup, case)}
    *others, title = verdict.sides(setup, case.rve_size)
    rho = size_in_chi(setup, case.rve_size)
    return {
        "found": True,
        "title": title,
        "rest": " · ".join(others + ([f"{rho:,.0f} χ across"] if rho else [])),
    }


def _phases_table(setup: Setup) -> Table:
    """With the moduli before any factor of a sweep."""
    cases = {case.physics: case for case in setup.cases}
    in_source = {phase.value: phase.source_fraction for phase in setup.design.fidelity.phases}
    has_source = any(share is not None for share in in_source.values())
    rows = [["phase", "value", "in tilings", *["in source"] * has_source, *(_MODULI[name] for name in cases)]]
    for value, name in setup.names.items():
        row = [printable(name), str(value), f"{setup.fractions[value]:.4f}"]
        row += [f"{in_source.get(value) or 0:.4f}"] * has_source
        for case in cases.values():
            moduli = case.material.moduli[case.material.values.index(value)]
            moduli = moduli / (case.scale if name == setup.swept_phase else 1)
            row.append(_moduli_text(case.material.kinematics, moduli, setup))
        rows.append(row)
    return rows


def _moduli_text(kinematics: Kinematics, moduli: Floats, setup: Setup) -> str:
    if not moduli.any():
        return "void"
    if is_isotropic(kinematics, moduli):
        if kinematics.physics == "conduction":
            return rounded(moduli[0, 0])
        young, poisson = isotropic_solid(kinematics, moduli, setup.plane)
        if young > 0:
            return f"E = {rounded(young)}, ν = {rounded(round(poisson, 10))}"
    return "\n".join(aligned([list(map(rounded, line)) for line in moduli])) + "\n(Mandel)" * (
        kinematics.physics == "elasticity"
    )


def _with_subscripts(text: str) -> Markup:
    """k_xx and κ^0.8 as they are printed. The text is escaped first."""
    lowered = re.sub(r"\b([kEGνξε]′?)_(xx|yy|xy|x|y|l|m|p|test)\b", r"\1<sub>\2</sub>", str(escape(text)))
    return Markup(
        re.sub(r"κ\^(b|-?[\d.]*\d)", lambda power: f"κ<sup>{power[1].replace('-', '−')}</sup>", lowered)
    )
