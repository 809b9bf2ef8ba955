"""One loop for cma, for cma with coupled samples, and for GCMC."""

import cma

from gcmc_opt import GCMC
from gcmc_opt.integrations.cma import CoupledRandn

x0, options = 6 * [1.0], {"ftarget": 1e-8, "verbose": -9}
strategies = {
    "cma": cma.CMAEvolutionStrategy(x0, 0.5, options | {"seed": 1}),
    "cma, coupled": cma.CMAEvolutionStrategy(x0, 0.5, options | {"randn": CoupledRandn(seed=1)}),
    "GCMC": GCMC(x0, 0.5, target=1e-8, seed=1),
}
for name, es in strategies.items():
    while not es.stop():
        X = es.ask()
        es.tell(X, [cma.ff.elli(x) for x in X])
    print(f"{name:13} {es.result.fbest:.1e} after {es.result.evaluations} evaluations")
