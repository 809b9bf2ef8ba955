"""The cheapest pressure vessel (Sandgren, 1990): two plate gauges, a radius and a length."""

import numpy as np

from gcmc_opt import GCMC

GAUGE = 0.0625  # inches


def simulate(x: np.ndarray) -> tuple[float, list[float]]:
    shell, head, radius, length = *(GAUGE * x[:2]), *x[2:]
    steel = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    welds = shell**2 * (3.1661 * length + 19.84 * radius)
    volume = np.pi * radius**2 * (length + 4 / 3 * radius)
    return steel + welds, [0.0193 * radius - shell, 0.00954 * radius - head, 1_296_000 - volume]


lower, upper = np.array([1, 1, 10, 10]), np.array([99, 99, 200, 200])
opt = GCMC(
    (lower + upper) / 2,
    (upper - lower) / 4,
    bounds=(lower, upper),
    integer_variables=[0, 1],
    tolx=1e-4,
    restarts=3,
    seed=0,
)
result = opt.optimize(simulate, constraints=True).result
print(f"cost {result.fbest:.2f} at {result.xbest.round(3)}; the best known is 6059.71")
print(f"feasible: {opt.feasible}, found at evaluation {result.evals_best} of {result.evaluations}")
