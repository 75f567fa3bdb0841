"""What a case's samples say of its material: the effective value, and the source's own RVE size."""

from collections.abc import Sequence
from dataclasses import replace
from math import ceil

import numpy as np

from parrve.results.model import CaseResult, SourceResult
from parrve.results.setup import Setup
from parrve.rve.effective import Effective, Uncertain, effective_of
from parrve.rve.levels import Level
from parrve.rve.refinement import FACTORS, refinement_change
from parrve.rve.source_size import size_by_bounds, size_by_scatter
from parrve.rve.statistics import gap_limit
from parrve.rve.survey import Survey
from parrve.rve.tiling_estimate import Realizations, tiling_estimate
from parrve.rve.trend import find_trend
from parrve.rve.window_estimate import why_too_small, window_estimate


def concluded(setup: Setup, case: CaseResult, levels: Sequence[Level]) -> CaseResult:
    """The case with its `effective` and `source`, which follow from the samples alone."""
    survey, estimate, source = setup.survey, None, None
    if survey is not None:
        pixels = sum(level.pixels for level in levels[:1])
        source = SourceResult(
            tuple(levels), None if survey.endless else float(pixels / np.prod(survey.windows.shape))
        )

    if case.status == "unfinished":
        reason = "the run is unfinished"
    elif survey is not None and source is not None:
        if small := why_too_small(levels, survey):
            reason = f"the source is too small: {small}"
            source = replace(
                source, trend=find_trend(levels, survey, setup.settings.mean_tolerance, coarse=True)
            )
        else:
            estimate = window_estimate(levels, survey, case.material, setup.settings.mean_significance)
            if estimate.is_telling:
                source = _with_size(setup, survey, case, source, estimate)
            else:
                estimate, reason = (
                    None,
                    "the source is too small: its windows leave more doubt than there is value",
                )
    elif setup.design.fidelity.source_chi is not None:
        reason = "this file has no windows of its source. The same `parrve run` command adds them"
    elif len(case.sizes) < 2:
        reason = "max_size allows no tilings"
    else:
        estimate = _of_tilings(setup, case)

    effective = (
        effective_of(estimate, case.material, setup.plane, setup.settings)
        if estimate
        else Effective(reason=reason)
    )
    if levels:
        effective = replace(effective, lower=levels[0].lower, upper=levels[0].upper)
    elif estimate:
        bounds = {name: one.mean for name, one in case.sizes[max(case.sizes)].estimates().items()}
        effective = replace(effective, lower=bounds.get("subc"), upper=bounds["kubc"])
    if case.status != "unfinished" and case.patches:
        patches = [case.patches[factor] for factor in FACTORS]
        change = refinement_change([one.kubc for one in patches], [one.subc for one in patches])
        effective = replace(effective, refinement=change)
    if setup.tileset is None and case.status != "unfinished":
        case = replace(case, status="found" if source and source.rve_pixels else "size_limit")
    return replace(case, source=source, effective=effective, setup=setup)


def _with_size(
    setup: Setup, survey: Survey, case: CaseResult, source: SourceResult, estimate: Uncertain
) -> SourceResult:
    settings, levels = setup.settings, source.levels
    needed = (estimate.relative(estimate.chance) / settings.mean_tolerance) ** 2
    source = replace(source, needed=needed, trend=find_trend(levels, survey, settings.mean_tolerance))
    if settings.criterion == "bounds":
        size = size_by_bounds(levels, survey, gap_limit(settings, case.kinematics), settings)
    elif (found := size_by_scatter(levels, survey, estimate, settings)) is not None:
        size = found
    else:
        return source
    pixels, interval = ceil(size.pixels - 1e-9), (int(size.interval[0]), ceil(size.interval[1]))
    return replace(
        source,
        rve_pixels=pixels,
        rve_interval=interval,
        extrapolated=pixels > ceil(levels[0].side),
        at_most=size.at_most,
    )


def _of_tilings(setup: Setup, case: CaseResult) -> Uncertain:
    """With voids the periodic tensors are extrapolated, since they alone are zero where nothing percolates."""
    sizes = {
        size: Realizations(
            one.weight, one.periodic if one.subc is None and one.periodic is not None else one.kubc, one.subc
        )
        for size, one in case.sizes.items()
    }
    fractions = np.array([setup.fractions[value] for value in case.material.values])
    return tiling_estimate(sizes, fractions, setup.settings.mean_significance)
