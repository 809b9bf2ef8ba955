"""Fit Lotka and Volterra's equations to noisy counts of prey and predators, with error bars."""

import numpy as np
from matplotlib.figure import Figure
from scipy.integrate import odeint

from gcmc_opt.integrations.scipy import least_squares

NAMES, TRUTH = ("birth", "predation", "death", "feeding"), np.array([1.1, 0.4, 0.9, 0.15])
TIMES, NOISE = np.linspace(0, 15, 40), 0.4


def simulate(rates, times=TIMES):
    birth, predation, death, feeding = rates

    def change(counts, _):
        prey, predators = counts
        return prey * (birth - predation * predators), predators * (feeding * prey - death)

    return odeint(change, [10, 2], times, rtol=1e-5, atol=1e-5)


data = simulate(TRUTH) + np.random.default_rng(0).normal(0, NOISE, (len(TIMES), 2))
start = [0.8, 0.6, 1.2, 0.25]
fit = least_squares(lambda rates: (simulate(rates) - data).ravel(), start, bounds=(0.01, 3))
for name, value, error, true in zip(NAMES, fit.x, fit.stderr, TRUTH, strict=True):
    print(f"{name:>9}: {value:.3f} ± {error:.3f} (truly {true})")
print(f"{fit.nfev} simulations. {fit.message}")

figure, fine = Figure(figsize=(7, 3.5), layout="constrained"), np.linspace(0, 15, 400)
axes = figure.subplots()
for i, name in enumerate(("prey", "predators")):
    axes.plot(TIMES, data[:, i], "o", color=f"C{i}", markersize=4, label=f"{name}, counted")
    axes.plot(fine, simulate(fit.x, fine)[:, i], color=f"C{i}", label=f"{name}, fitted")
axes.set(xlabel="time", ylabel="animals")
figure.legend(loc="outside upper center", ncols=4, frameon=False)
figure.savefig("fit.png", dpi=90)
