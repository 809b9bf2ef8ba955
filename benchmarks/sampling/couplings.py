"""Figure 1 of Rowland et al. (2018): the star discrepancy under nine couplings."""

import numpy as np
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter1d

from benchmarks import report
from gcmc_opt.sampling import star_discrepancy
from gcmc_opt.sampling.pairings import PAIRINGS, draw

N, D = 40, 5
SETS = 50_000
SAMPLERS = ("iid", "orthogonal", "halton")
TITLES = ("along the first axis", "along a random line")
EDGES = np.linspace(0, 0.3, 151)


def main():
    rng = np.random.default_rng(0)
    figure = Figure(figsize=(9, 4), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for sampler, colour in zip(SAMPLERS, ("k", "C0", "C1"), strict=True):
        for pairing, style in zip((None, *PAIRINGS), ("-", "--", ":"), strict=True):
            sets = draw(rng, N // 2 if pairing else N, D, sampler, pairing, (SETS,))
            # Halton points are at their best along the axes, so look along other lines too.
            lines = draw(rng, 1, D, "orthogonal-fixed", None, (SETS,)).mT / D**0.5
            distances = [star_discrepancy(sets), star_discrepancy(sets @ lines)]
            name = f"{sampler}, {pairing}" if pairing else sampler
            for axes, values in zip(panels, distances, strict=True):
                density = gaussian_filter1d(np.histogram(values, EDGES, density=True)[0], 1.5)
                axes.plot((EDGES[1:] + EDGES[:-1]) / 2, density, style, color=colour, label=name)
    for axes, title in zip(panels, TITLES, strict=True):
        axes.set(title=title, xlabel=f"star discrepancy of {N} samples", xlim=(0, 0.25))
    panels[0].set(ylabel="density")
    panels[1].legend(frameon=False, fontsize="small")
    figure.savefig(report.IMAGES / "discrepancy.png")


if __name__ == "__main__":
    main()
