"""An example of the Python reader: a sample beside each case's bounds, as they close in with size.

python tools/plot_convergence.py RESULTS.h5 PICTURE.png
"""

import sys

import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

import parrve

CONDITIONS = {
    "kubc": ("upper bound (KUBC)", "#1f5f99"),
    "periodic": ("periodic", "#00866b"),
    "subc": ("lower bound (SUBC)", "#d9772b"),
}


def main(path: str, picture: str) -> None:
    results = parrve.read_results(path)
    cases = list(results.cases.values())[:3]
    figure = Figure(figsize=(3.4 * (1 + len(cases)), 3.4), layout="constrained")
    sample, *plots = figure.subplots(1, 1 + len(cases))

    size = cases[0].rve_size if cases[0].rve_size in cases[0].sizes else max(cases[0].sizes)
    pixels = results.setup.tileset.render(cases[0].sizes[size].tiling[0])
    sample.imshow(pixels, cmap=LinearSegmentedColormap.from_list("phases", ["#24364b", "#f0e3c0"]))
    sample.set(title=f"A sample of {size} × {size} tiles", xticks=[], yticks=[])

    for axes, case in zip(plots, cases, strict=True):
        for condition, (label, colour) in CONDITIONS.items():
            means = {}
            for size, stored in case.sizes.items():
                if (tensors := getattr(stored, condition)) is not None:  # (n, k, k)
                    axes.plot(np.full(len(tensors), size), tensors[:, 0, 0], ".", color=colour, alpha=0.25)
                    means[size] = stored.weight @ tensors[:, 0, 0]
            if means:
                axes.plot(list(means), list(means.values()), color=colour, label=label)
        if case.rve_size:
            axes.axvline(case.rve_size, color="0.3", ls=":", label="RVE size")
        quantity = "conductivity k₁₁" if case.physics == "conduction" else "stiffness C₁₁₁₁"
        axes.set(title=case.name, xlabel="size (tiles)", ylabel=quantity)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.spines[["top", "right"]].set_visible(False)
    plots[0].legend(frameon=False, fontsize="small")
    figure.savefig(picture, dpi=90)


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) == 3 else sys.exit(__doc__)
