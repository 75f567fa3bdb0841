"""Plots that hold the cases of one study or of several: the gap between the bounds, and sweeps."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from parrve.reporting import charts
from parrve.reporting.charts import COLOURS, INK, legend, line_style, logarithmic, panels
from parrve.reporting.size_charts import by_physics
from parrve.reporting.sweep import contrast, power_laws, size_in_chi
from parrve.results.model import CaseResult, Results, best_size
from parrve.results.setup import Setup
from parrve.rve.statistics import gap_limit

Studies = Mapping[str, Results]
_NO_GAP = 1e-5  # below this, ξ is the solver's own error


def has_gap(case: CaseResult) -> bool:
    return any((stored.statistics.xi_mean or 0) > _NO_GAP for stored in case.sizes.values())


def gap_figure(studies: Studies) -> Figure | None:
    """ξ against its limit: a row for each physics, in tiles and in χ."""
    rows: dict[str, list[tuple[str, Setup, CaseResult]]] = {}
    for label, results in studies.items():
        setup = results.setup
        for case in filter(has_gap, results.cases.values() if setup.settings.criterion == "bounds" else ()):
            parts = [label * (len(studies) > 1), case.name.removeprefix(case.physics).lstrip("_")]
            rows.setdefault(case.physics, []).append(
                (" ".join(parts).strip() or "ξ, upper confidence limit", setup, case)
            )
    if not rows:
        return None
    figure, added = panels(2 * len(rows), 3.3, across=2)
    for row, (physics, lines) in enumerate(rows.items()):
        for in_chi, axes in enumerate(added[2 * row : 2 * row + 2]):
            handles = []
            for number, (_, setup, case) in enumerate(lines):
                unit = (size_in_chi(setup, 1) or np.nan) if in_chi else 1
                handles += gap_line(axes, case, unit, number)
            for limit in {gap_limit(setup.settings, case.kinematics) for _, setup, case in lines}:
                drawn = axes.axhline(limit, color=INK, lw=0.9, ls="--", zorder=1)
            axes.set(title=physics, xlabel="size (χ)" if in_chi else "size (tiles)", ylabel="ξ")
            logarithmic(axes, "xy")
            if not in_chi:
                axes.xaxis.set_major_formatter(lambda size, _: f"{size:g}" if size % 1 == 0 else "")
        labels = [*(name for name, _, _ in lines), "limit"]
        beside = {"loc": "upper left", "bbox_to_anchor": (1, 1)} if len(lines) > 2 else {}
        legend(axes, [*handles, drawn], labels, ncols=1 + len(lines) // 14, **beside)
    return figure


def gap_line(axes: Axes, case: CaseResult, unit: float, number: int) -> list[object]:
    """ξ_test by size, in a band down to the mean ξ, with a star at the RVE. `unit` is a tile's length."""
    known = [stored.statistics for stored in case.sizes.values() if stored.statistics.xi_test]
    sizes, style = unit * np.array([one.size for one in known]), line_style(number)
    tested, means = (np.array([getattr(one, name) for one in known]) for name in ("xi_test", "xi_mean"))
    axes.fill_between(sizes, means, tested, color=style["color"], alpha=0.18, lw=0)
    for one in known:
        if one.size == case.rve_size:
            axes.plot(unit * one.size, one.xi_test or 0, "*", color=style["color"], ms=12, zorder=3)
    return [*axes.plot(sizes, tested, **style)]


def contrast_figure(studies: Studies) -> Figure | None:
    """ϱ against κ for each physics, with the fits."""
    swept = {label: results for label, results in studies.items() if results.setup.swept_phase}
    found = [
        case for results in swept.values() for case in results.cases.values() if _rho(results.setup, case)
    ]
    if not found:
        return None
    figure, added = panels(len(by_physics(found)), 3.9)
    for axes, physics in zip(added, by_physics(found), strict=True):
        handles, labels = [], []
        for number, (label, results) in enumerate(swept.items()):
            setup, colour = results.setup, COLOURS[number % len(COLOURS)]
            for case in results.cases.values():
                if case.physics == physics and (rho := _rho(setup, case)):
                    marker = {"marker": "o"} if case.rve_size else {"marker": "^", "mfc": "white"}
                    axes.plot(contrast(setup, case).value, rho, color=colour, ms=6, zorder=3, **marker)  # type: ignore[arg-type]
            if len(studies) > 1:
                handles += axes.plot([], [], "o", color=colour)
                labels.append(label)
            for law in power_laws(results):
                if law.physics == physics and law.a is not None and law.b is not None:
                    kappas = np.array([contrast(setup, results.cases[name]).value for name in law.cases])
                    folded = law.branch == "absolute"
                    kappas = np.maximum(kappas, 1 / kappas) if folded else kappas
                    ends = np.array([kappas.min(), kappas.max()])
                    style = "--" if law.branch == "soft" else "-"
                    handles += axes.plot(ends, law.a * ends**law.b, color=colour, lw=1, ls=style)
                    labels.append(f"a = {law.a:.3g}, b = {law.b:z.3f}")
                    if folded:
                        axes.plot(1 / ends, law.a * ends**law.b, color=colour, lw=1)
        axes.set(title=physics, xlabel="contrast κ", ylabel="RVE size ϱ (χ)")
        logarithmic(axes, "xy")
        legend(axes, handles, labels, loc="best")
    return figure


def homogenized_figure(results: Results) -> Figure | None:
    """The mean norms at the RVE against κ. Hollow markers are of the largest size, where there is no RVE."""
    setup = results.setup
    groups = by_physics([case for case in results.cases.values() if best_size(case) and setup.swept_phase])
    if not groups:
        return None
    figure, added = panels(len(groups), 3.4)
    shown = {
        "l_mean": ("l = ‖KUBC‖", charts.UPPER),
        "m_mean": ("m = ‖SUBC⁻¹‖", charts.LOWER),
        "p_mean": ("‖periodic‖", charts.PERIODIC),
    }
    for axes, (physics, cases) in zip(added, groups.items(), strict=True):
        for name, (label, colour) in shown.items():
            points = sorted(
                (contrast(setup, case).value, norm, case.rve_size is not None)
                for case in cases
                if (size := best_size(case)) and (norm := getattr(size.statistics, name))
            )
            if points:
                kappas, norms, found = np.array(points).T
                axes.plot(kappas, norms, "o-", color=colour, label=label)
                axes.plot(kappas[found == 0], norms[found == 0], "o", color=colour, mfc="white", ms=5)
        axes.set(title=physics, xlabel="contrast κ", ylabel="mean norm")
        logarithmic(axes, "xy")
        axes.legend()
    return figure


def _rho(setup: Setup, case: CaseResult) -> float | None:
    """The RVE size in χ, or max_size where that is known to be too small."""
    beyond = case.status == "size_limit" and setup.settings.criterion == "bounds"
    return size_in_chi(setup, setup.settings.max_size if beyond else case.rve_size)
