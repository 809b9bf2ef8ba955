"""The picture of independent and coupled samples in the docs."""

from matplotlib.figure import Figure
from matplotlib.patches import Circle

from benchmarks import report
from gcmc_opt import sample

PANELS = {
    "independent": (4, 2, "iid", None),
    "antithetic pairs": (2, 2, "iid", "antithetic"),
    "orthogonal pairs": (2, 2, "orthogonal", "antithetic"),
    "orthogonal pairs\nof inverse lengths": (2, 2, "orthogonal", "inverse-length"),
}


def main():
    figure = Figure(figsize=(9, 5), layout="constrained")
    for seed, row in enumerate(figure.subplots(2, len(PANELS)), 4):
        for axes, (title, arguments) in zip(row, PANELS.items(), strict=True):
            points = sample(*arguments, seed=seed)
            colours = ["#0072B2", "#E69F00"] * 2 if arguments[-1] else ["0.3"] * 4
            for radius in (1, 2):
                axes.add_patch(Circle((0, 0), radius, fill=False, color="0.85"))
            for (x, y), colour in zip(points, colours, strict=True):
                axes.plot([0, x], [0, y], "-o", color=colour, markevery=[1])
            axes.plot(*points.mean(axis=0), "x", color="#D00000", markersize=9, markeredgewidth=2)
            axes.set(xlim=(-2.7, 2.7), ylim=(-2.7, 2.7), aspect=1, xticks=[], yticks=[])
            if axes.get_subplotspec().is_first_row():
                axes.set_title(title)
    figure.supxlabel("Two draws of four samples from N(0, I). The cross is their mean.")
    figure.savefig(report.IMAGES / "coupled-samples.png")


if __name__ == "__main__":
    main()
