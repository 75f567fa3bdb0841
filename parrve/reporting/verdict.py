"""What a case found, and what to beware of, in sentences."""

from math import ceil, hypot, prod

from parrve.reporting.formatting import rounded
from parrve.reporting.sweep import contrast_sentence, size_in_chi
from parrve.results.model import CaseResult, Results
from parrve.results.setup import Setup
from parrve.rve.size_prediction import predicted_size
from parrve.rve.statistics import gap_limit
from parrve.wording import counted, listing, printable


def sides(setup: Setup, size: int) -> list[str]:
    """A sample's size in tiles, in pixels and, if the study has a pixel size, as a length."""
    pixels = size * setup.design.tileset.tile_size
    parts = [f"{size} × {size} tiles", f"{pixels:,} × {pixels:,} pixels"]
    if setup.pixel_sides:
        lengths = " × ".join(rounded(pixels * side) for side in setup.pixel_sides)
        parts.append(f"{lengths} {printable(setup.unit or '')}".rstrip())
    return parts


def extent(setup: Setup, size: int) -> str:
    rho = size_in_chi(setup, size)
    return " = ".join(sides(setup, size)) + (f" ({rho:,.0f} χ across)" if rho else "")


def headline(setup: Setup, case: CaseResult) -> str:
    if case.rve_size is not None:
        return f"the RVE is {extent(setup, case.rve_size)}."
    if case.status == "unfinished":
        done = sum(stored.statistics.count for stored in case.sizes.values())
        return (
            f"unfinished, with {counted(done, 'realization')} so far. The same `parrve run` command resumes."
        )
    settings = setup.settings
    if settings.criterion == "scatter":
        sampled = max(case.sizes, default=1) > 1
        cause = "the largest samples carry nothing" if sampled else "max_size allows no samples"
        return f"no RVE was found, since {cause}."
    done_sizes = [stored.statistics for size, stored in case.sizes.items() if size > 1]
    guess = predicted_size(done_sizes, gap_limit(settings, case.kinematics), settings)
    hint = f"; ξ points to about {max(ceil(guess), settings.max_size + 1)} tiles" if done_sizes else ""
    return (
        f"no RVE was found: max_size = {settings.max_size} ended the search before the bounds met{hint}. "
        "Raise max_size and run again, which reuses all that is here."
    )


def sweep_headline(results: Results) -> list[str]:
    """The range of a sweep's sizes, and what to do about the cases that have none."""
    setup, cases = results.setup, list(results.cases.values())
    sizes = [case.rve_size for case in cases if case.rve_size]
    opening = f"Sweep of {printable(setup.swept_phase or '')}, {counted(len(cases), 'case')}: "
    if sizes:
        which = "" if len(sizes) == len(cases) else f" of the {len(sizes)} found"
        sentences = [f"{opening}the largest RVE{which} is {extent(setup, max(sizes))}."]
    else:
        sentences = [f"{opening}no RVE was found."]
    limited, unfinished = (
        sum(case.status == status for case in cases) for status in ("size_limit", "unfinished")
    )
    if limited and setup.settings.criterion == "bounds":
        sentences.append(
            f"In {counted(limited, 'case')}, max_size = {setup.settings.max_size} ended the search before the "
            "bounds met. Raise it and run again, which reuses all that is here."
        )
    elif limited:
        sentences.append(f"In {counted(limited, 'case')}, no sample carries anything.")
    if unfinished:
        sentences.append(f"Unfinished: {counted(unfinished, 'case')}. The same `parrve run` command resumes.")
    return sentences


def sweep_legend(results: Results) -> str:
    confidence = 100 * (1 - results.setup.settings.mean_significance)
    return (
        f"{contrast_sentence(results)} The norms are the greatest eigenvalues of the mean tensors at the RVE size, or "
        f"else at the largest, with {confidence:g} % confidence intervals. ϱ is the RVE size in χ. "
        "Fits of ϱ = a κ^b leave out equal phases, and cases with no RVE or with one at min_size."
    )


def scatter_sentences(setup: Setup, case: CaseResult) -> list[str]:
    """Kanit's findings: the integral range, and the smaller samples that would do."""
    fit, settings = case.scatter, setup.settings
    if fit is None:
        return []
    area = fit.integral_range * setup.design.tileset.tile_size**2
    unit = printable(setup.unit or "")
    in_length = f" = {rounded(area * prod(setup.pixel_sides), 3)} {unit}²" if setup.pixel_sides else ""
    sentences = [
        f"At that size, one periodic sample lies within {100 * settings.mean_tolerance:g} % of the mean, with "
        f"{100 * (1 - settings.mean_significance):g} % confidence.",
        f"The integral range is {rounded(area, 3)} pixels²{in_length}.",
    ]
    # Averaging removes scatter but not bias, and small periodic samples are biased by their seam.
    means = {size: stored.statistics.p_mean or 0.0 for size, stored in case.sizes.items() if size > 1}
    shifts = {size: abs(mean / means[max(means)] - 1) for size, mean in means.items()}
    biased = max((size for size in shifts if shifts[size] > settings.mean_tolerance), default=0)
    if smaller := [size for size in means if biased < size < fit.size][::-2][::-1]:
        options = ", or ".join(f"{fit.samples_needed(size):,} of {size} × {size}" for size in smaller)
        sentences.append(f"The mean of smaller samples does as well: {options} tiles.")
        if biased:
            sentences.append(
                f"Still smaller ones may be biased: the mean at size {biased} is {100 * shifts[biased]:.1f} % "
                f"from that at size {max(means)}."
            )
    if fit.window_ratio is not None:
        action = (
            "so these figures are corrected by that" if fit.window_ratio > 1 else "so nothing is corrected"
        )
        sentences.append(
            f"Windows of the source have {fit.window_ratio:.2f} times the tilings' variance, {action}."
        )
    return sentences


def case_warnings(setup: Setup, case: CaseResult) -> dict[str, str]:
    """By kind, so that those of many cases can be told once."""
    settings = setup.settings
    warnings = _scatter_warnings(setup, case) if settings.criterion == "scatter" else {}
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
        warnings[effect] = (
            f"max_realizations = {settings.max_realizations} ended Level I before the means met mean_tolerance at "
            f"size{'s' * (len(capped) > 1)} {', '.join(map(str, capped))}. {effect}."
        )
    largest = case.sizes[max(case.sizes)] if case.sizes else None
    if largest is not None and not largest.percolates.all():
        warnings["percolation"] = (
            f"The solid does not percolate in {(~largest.percolates).sum()} of the {len(largest.percolates)} "
            f"samples of size {largest.statistics.size}: their periodic tensor is zero in some direction. "
            "A section may fall apart where the material holds together in three dimensions."
        )
    if case.rve_size and (
        too_large := setup.design.fidelity.size_warning(case.rve_size * setup.design.tileset.tile_size)
    ):
        warnings["source"] = too_large
    return warnings


def all_warnings(results: Results) -> list[str]:
    """The setup's warnings, then the cases'. A kind that many cases share is told once, for the largest RVE."""
    kinds: dict[str, dict[str, str]] = {}
    for case in results.cases.values():
        for kind, text in case_warnings(results.setup, case).items():
            kinds.setdefault(kind, {})[case.name] = text
    warnings = list(results.setup.warnings)
    for kind, texts in kinds.items():
        everywhere = len(texts) == len(results.cases) > 2
        if len(set(texts.values())) == 1:
            warnings.append(
                f"{'All cases' if everywhere else listing(texts, 4)}: {next(iter(texts.values()))}"
            )
        elif len(texts) == 2 and kind != "source":
            warnings += [f"{name}: {text}" for name, text in texts.items()]
        else:
            shown = max(texts, key=lambda name: results.cases[name].rve_size or 0)
            rest = "all other cases" if everywhere else listing((name for name in texts if name != shown), 3)
            warnings.append(f"{shown}: {texts[shown]} Likewise in {rest}.")
    return warnings


def _scatter_warnings(setup: Setup, case: CaseResult) -> dict[str, str]:
    fit, found = case.scatter, dict[str, str]()
    if fit is None:
        return found
    done = [stored.statistics for size, stored in case.sizes.items() if size > 1]
    if fit.size > done[-1].size:
        found["extrapolated"] = (
            f"The RVE size is extrapolated, by variance ∝ 1 / area, from samples of up to {done[-1].size} tiles."
        )
    if case.windows is None:
        found["windows"] = (
            "Tilings of few tiles scatter less than their material, and there are too few windows of a source "
            "to measure by how much. The RVE size is likely too small."
        )
    if fit.exponent is not None and fit.exponent_error and abs(fit.exponent - 1) > 3 * fit.exponent_error:
        found[f"exponent {fit.exponent < 1}"] = (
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
            found["drift"] = (
                f"The periodic mean still changes with size, by {100 * change:+.1f} % from {half.size} to "
                f"{last.size} tiles. Its limit is likely {100 * remaining:+.1f} % from the value given."
            )
    return found
