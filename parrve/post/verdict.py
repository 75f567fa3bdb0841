"""What a case found, and what to beware of, in sentences."""

from collections.abc import Iterator
from math import ceil, hypot

from parrve.results.model import CaseResult, Results
from parrve.results.setup import Setup
from parrve.rve.prediction import predicted_size
from parrve.rve.statistics import gap_limit


def extent(setup: Setup, size: int) -> str:
    """A sample's size in tiles, pixels, length and χ."""
    pixels = size * setup.tileset.tile_size
    parts = [f"{size} × {size} tiles", f"{pixels:,} × {pixels:,} pixels"]
    if setup.pixel_size:
        length = f"{float(f'{pixels * setup.pixel_size:.4g}'):g}"
        parts.append(f"{length} × {length} {setup.unit or ''}".rstrip())
    across = f" ({pixels / setup.fidelity.chi:.0f} χ across)" if setup.fidelity.chi else ""
    return " = ".join(parts) + across


def headline(setup: Setup, case: CaseResult) -> str:
    if case.rve_size is not None:
        return f"the RVE is {extent(setup, case.rve_size)}."
    if case.status == "unfinished":
        done = sum(stored.statistics.count for stored in case.sizes.values())
        return f"unfinished, with {done} realizations so far. The same `parrve run` command resumes."
    settings = setup.settings
    if settings.criterion == "scatter":
        cause = "the largest samples carry nothing" if max(case.sizes) > 1 else "max_size allows no samples"
        return f"no RVE was found, since {cause}."
    done_sizes = [stored.statistics for size, stored in case.sizes.items() if size > 1]
    guess = predicted_size(done_sizes, gap_limit(settings, case.material.moduli.shape[-1]), settings)
    hint = f"; ξ points to about {max(ceil(guess), settings.max_size + 1)} tiles" if done_sizes else ""
    return (
        f"no RVE was found: max_size = {settings.max_size} ended the search before the bounds met{hint}. "
        "Raise max_size and run again, which reuses all that is here."
    )


def scatter_sentences(setup: Setup, case: CaseResult) -> list[str]:
    """Kanit's findings: the integral range, and the smaller samples that would do."""
    fit, settings = case.scatter, setup.settings
    if fit is None:
        return []
    area = fit.integral_range * setup.tileset.tile_size**2
    in_length = f" = {area * setup.pixel_size**2:.3g} {setup.unit or ''}²" if setup.pixel_size else ""
    sentences = [
        f"At that size, one periodic sample lies within {100 * settings.mean_tolerance:g} % of the mean, with "
        f"{100 * (1 - settings.mean_significance):g} % confidence.",
        f"The integral range is {area:,.0f} pixels²{in_length}.",
    ]
    if smaller := [size for size in case.sizes if 1 < size < fit.size][::-2][::-1]:
        options = ", or ".join(f"{fit.samples_needed(size):,} of {size} × {size}" for size in smaller)
        sentences.append(f"The mean of smaller samples does as well: {options} tiles.")
    if fit.window_ratio is not None:
        action = (
            "so these figures are corrected by that" if fit.window_ratio > 1 else "so nothing is corrected"
        )
        sentences.append(
            f"Windows of the source have {fit.window_ratio:.2f} times the tilings' variance, {action}."
        )
    return sentences


def case_warnings(setup: Setup, case: CaseResult) -> list[str]:
    settings = setup.settings
    warnings = list(_scatter_warnings(setup, case)) if settings.criterion == "scatter" else []
    capped = [
        size
        for size, stored in case.sizes.items()
        if size > 1
        and stored.statistics.count >= settings.max_realizations
        and not stored.statistics.settled(settings)
    ]
    if capped and settings.criterion == "bounds":
        effect = (
            "That includes the RVE size; raise it" if case.rve_size in capped else "Their intervals are wider"
        )
        warnings.append(
            f"max_realizations = {settings.max_realizations} ended Level I before the means met mean_tolerance at "
            f"size{'s' * (len(capped) > 1)} {', '.join(map(str, capped))}. {effect}."
        )
    largest = case.sizes[max(case.sizes)] if case.sizes else None
    if largest is not None and not largest.percolates.all():
        warnings.append(
            f"The solid does not percolate in {(~largest.percolates).sum()} of the {len(largest.percolates)} "
            f"samples of size {largest.statistics.size}: their periodic tensor is zero in some direction. "
            "A section may fall apart where the material holds together in three dimensions."
        )
    if case.rve_size and (too_large := setup.fidelity.size_warning(case.rve_size * setup.tileset.tile_size)):
        warnings.append(too_large)
    return warnings


def all_warnings(results: Results) -> list[str]:
    """The setup's warnings, then each case's under its name."""
    setup = results.setup
    own = [f"{case.name}: {text}" for case in results.cases.values() for text in case_warnings(setup, case)]
    return [*setup.warnings, *own]


def _scatter_warnings(setup: Setup, case: CaseResult) -> Iterator[str]:
    fit = case.scatter
    if fit is None:
        return
    done = [stored.statistics for size, stored in case.sizes.items() if size > 1]
    if fit.size > done[-1].size:
        yield f"The RVE size is extrapolated, by variance ∝ 1 / area, from samples of up to {done[-1].size} tiles."
    if case.windows is None:
        yield (
            "Tilings of few tiles scatter less than their material, and there are too few windows of a source "
            "to measure by how much. The RVE size is likely too small."
        )
    if fit.exponent is not None and fit.exponent_error and abs(fit.exponent - 1) > 3 * fit.exponent_error:
        yield (
            f"The variance falls as area^−{fit.exponent:.2f} (± {fit.exponent_error:.2f}), not as 1 / area, so "
            f"the RVE size is likely too {'small' if fit.exponent < 1 else 'large'}. Try a larger min_size."
        )
    half, last = min(done, key=lambda one: abs(2 * one.size - done[-1].size)), done[-1]
    if half is not last and half.p_mean and last.p_mean:
        # The seam where a sample wraps biases its tensor by about 1 / size.
        change = last.p_mean / half.p_mean - 1
        remaining = change * half.size / (last.size - half.size)
        if (
            abs(change) > hypot(half.epsilon_p or 0, last.epsilon_p or 0)
            and abs(remaining) > setup.settings.mean_tolerance / 2
        ):
            yield (
                f"The periodic mean still changes with size, by {100 * change:+.1f} % from {half.size} to "
                f"{last.size} tiles. Its limit is likely {100 * remaining:+.1f} % from the value given."
            )
