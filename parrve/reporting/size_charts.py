"""Plots of one study: its two-point statistics, and how its samples change with their size."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.special import ndtri

from parrve.arrays import Floats
from parrve.reporting import charts
from parrve.reporting.charts import COLOURS, INK, legend, line_style, logarithmic, panels
from parrve.results.model import CaseResult
from parrve.results.setup import Setup
from parrve.rve.statistics import spectral_norm
from parrve.wording import printable

MOST_PHASES = 6
_SIZE = "size (tiles)"


def correlation_figure(setup: Setup) -> Figure:
    """S2 along x and y, of the most common phases, with χ marked."""
    fidelity = setup.design.fidelity
    phases = sorted(fidelity.phases, key=lambda phase: -phase.fraction)[:MOST_PHASES]
    figure, added = panels(len(phases), 3.0, 2 if len(phases) == 4 else 3)
    for axes, phase in zip(added, phases, strict=True):
        curves = {"x": (phase.s2_x, phase.source_s2_x), "y": (phase.s2_y, phase.source_s2_y)}
        for colour, (direction, (tilings, source)) in zip(COLOURS, curves.items(), strict=False):
            axes.plot(tilings, color=colour, label=f"tilings, along {direction}")
            if source is not None:
                axes.plot(source, color=colour, ls="--", lw=1, label=f"source, along {direction}")
        axes.axhline(phase.fraction**2, color="0.6", lw=0.8, zorder=1)
        axes.axvline(fidelity.chi, color=INK, lw=0.8, ls=":", label=f"χ = {fidelity.chi:.1f} pixels")
        name = printable(setup.names.get(phase.value, str(phase.value)))
        axes.set(title=f"{name[:30]}, φ = {phase.fraction:.3f}", xlabel="distance (pixels)", ylabel="S₂")
        axes.set_xlim(left=0)
    added[0].legend()
    return figure


def norms_figure(case: CaseResult) -> Figure:
    """Box plots by size of l, m and the periodic norm, whichever the case has."""
    first = next(iter(case.sizes.values()))
    shown = [
        ("kubc", "l = ‖KUBC‖", charts.UPPER),
        ("subc", "m = ‖SUBC⁻¹‖", charts.LOWER),
        ("periodic", "‖periodic‖", charts.PERIODIC),
    ]
    shown = [one for one in shown if getattr(first, one[0]) is not None]
    figure, added = panels(len(shown))
    for axes, (condition, title, colour) in zip(added, shown, strict=True):
        tensors = [getattr(stored, condition) for stored in case.sizes.values()]
        norms = [spectral_norm(np.linalg.inv(each) if condition == "subc" else each) for each in tensors]
        means = [stored.weight @ values for stored, values in zip(case.sizes.values(), norms, strict=True)]
        _boxes(axes, list(case.sizes), norms, colour)
        axes.plot(list(case.sizes), means, "o-", color=colour, lw=1, ms=3, zorder=3)
        if case.rve_size in case.sizes:
            axes.axvline(case.rve_size, color=INK, lw=0.8, ls=":", zorder=1)
        greatest = max(values.max() for values in norms)
        if 0 < np.ptp(np.concatenate(norms)) < 1e-5 * greatest:  # rounding is not worth magnifying
            axes.set_ylim(0.95 * greatest, 1.05 * greatest)
        axes.set(title=case.name if axes is added[0] else "", xlabel=_SIZE, ylabel=title)
    return figure


def _scatter_panel(axes: Axes, setup: Setup, cases: Sequence[CaseResult], colours: Sequence[str]) -> None:
    """The relative deviation of the periodic norm, with the fitted law down to where it meets the tolerance."""
    settings, handles = setup.settings, []
    limit = 100 * settings.mean_tolerance / float(ndtri(1 - settings.mean_significance / 2))
    for case, colour in zip(cases, colours, strict=True):
        points = [
            (size, 100 * stored.statistics.p_deviation / stored.statistics.p_mean)
            for size, stored in case.sizes.items()
            if size > 1 and stored.statistics.p_mean and stored.statistics.p_deviation
        ]
        handles += axes.plot(*np.reshape(points, (-1, 2)).T, "o", color=colour)
        if case.scatter and points and case.scatter.size > 1e-2:
            sizes = np.array([points[0][0], max(points[-1][0], case.scatter.size)])
            axes.plot(sizes, limit * case.scatter.size / sizes, color=colour, lw=1)
            if case.scatter.size >= sizes[0]:
                axes.plot(case.scatter.size, limit, "*", color=colour, ms=11, zorder=3)
        windows = case.windows.statistics if case.windows else None
        if windows and windows.p_mean and windows.p_deviation:
            scatter = 100 * windows.p_deviation / windows.p_mean
            axes.plot(setup.window_size, scatter, "s", mfc="none", color=colour, ms=7)
    handles += axes.plot([2, 2], [limit, limit], color=INK, lw=0.9, ls="--")
    axes.axhline(limit, color=INK, lw=0.9, ls="--")
    axes.set(xlabel=_SIZE, ylabel="standard deviation / mean (%)")
    logarithmic(axes, "xy")
    legend(axes, handles, [*(case.name for case in cases), "limit"], ncols=1 + len(cases) // 6)


def scatter_figure(setup: Setup, cases: Sequence[CaseResult]) -> Figure:
    groups = by_physics(cases)
    figure, added = panels(len(groups), 3.6)
    for axes, (physics, members) in zip(added, groups.items(), strict=True):
        _scatter_panel(axes, setup, members, [COLOURS[i % len(COLOURS)] for i in range(len(members))])
        axes.set_title(physics)
    return figure


def counts_figure(setup: Setup, cases: Sequence[CaseResult]) -> Figure:
    """How many realizations each size took. The single tiles are not drawn at random, and are left out."""
    groups, settings = by_physics(cases), setup.settings
    figure, added = panels(len(groups), 2.9)
    for axes, (physics, members) in zip(added, groups.items(), strict=True):
        handles = []
        for number, case in enumerate(members):
            sizes = [size for size in case.sizes if size > 1]
            counts = [case.sizes[size].statistics.count for size in sizes]
            handles += axes.plot(sizes, counts, **line_style(number))
        for count in (settings.min_realizations, settings.max_realizations):
            axes.axhline(count, color=INK, lw=0.8, ls="--", zorder=1)
        axes.set(
            title=physics, xlabel=_SIZE, ylabel="realizations", ylim=(0, 1.08 * settings.max_realizations)
        )
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        if len(members) > 1:
            labels = [case.name.removeprefix(f"{physics}_") for case in members]
            legend(
                axes, handles, labels, loc="upper left", bbox_to_anchor=(1, 1), ncols=1 + len(members) // 13
            )
    return figure


def by_physics(cases: Sequence[CaseResult]) -> dict[str, list[CaseResult]]:
    groups: dict[str, list[CaseResult]] = {}
    for case in cases:
        groups.setdefault(case.physics, []).append(case)
    return groups


def _boxes(axes: Axes, sizes: list[int], norms: list[Floats], colour: str) -> None:
    line = {"color": colour, "linewidth": 0.9}
    axes.boxplot(
        norms,
        positions=sizes,
        widths=min(0.7, 0.2 + sizes[-1] / 20),
        manage_ticks=False,
        patch_artist=True,
        boxprops={"facecolor": f"{colour}22", "edgecolor": colour, "linewidth": 0.9},
        whiskerprops=line,
        capprops=line,
        medianprops=line,
        flierprops={"marker": "+", "markeredgecolor": colour, "markersize": 4},
    )
    axes.set_xlim(sizes[0] - 0.7, sizes[-1] + 0.7)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
