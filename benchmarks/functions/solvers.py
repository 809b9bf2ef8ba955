"""The entrants."""

from dataclasses import replace
from typing import Any

from benchmarks.functions import fitting, ours, peers
from benchmarks.functions.runs import Solver

GCMC = Solver("gcmc", "`GCMC`", ours.generations)
ANY_ORDER = Solver("gcmc-any-order", "`GCMC`", ours.any_order)
TUNER = Solver("tuner", "`Tuner`", ours.tuner)

CMA = Solver("cma", "`cma`", peers.plain_cma, "cma")
IPOP = Solver("cma-ipop", "`cma`", peers.ipop_cma, "cma")
LQ = Solver("lq", "lq-CMA-ES", peers.lq_cma, "cma")
LRA = Solver("lra", "LRA-CMA", peers.lra_cma, "cmaes")
MARGIN = Solver("margin", "CMA-ES with margin", peers.cma_with_margin, "cmaes")
MODCMA = Solver("modcma", "`modcma`", peers.mirrored_modcma, "modcma")
BOBYQA = Solver("bobyqa", "BOBYQA", peers.powell, "nlopt")
COBYLA = Solver("cobyla", "COBYLA", peers.powell, "nlopt")
L_BFGS_B = Solver("l-bfgs-b", "L-BFGS-B", peers.l_bfgs_b, "scipy")
NEVERGRAD = Solver("nevergrad", "Nevergrad's CMA-ES", peers.nevergrad_cma, "nevergrad")
OPTUNA = Solver("optuna", "Optuna's CMA-ES", peers.optuna_cma, "optuna")
COUPLED_CMA = replace(CMA, name="cma-coupled", distribution=None, options={"coupled": True})


def variant(solver: Solver, **options: Any) -> Solver:
    """`solver` with other arguments, and runs of its own."""
    name = "".join(f",{key}={value}" for key, value in options.items())
    return replace(solver, name=solver.name + name, options=solver.options | options)


RESIDUALS = Solver("gcmc-residuals", "`GCMC`", ours.residuals)
RESIDUALS_SINGLY = variant(RESIDUALS, rows=1)
DFO_LS = Solver("dfo-ls", "DFO-LS", peers.dfo_ls, "DFO-LS")
SCIPY = Solver("least-squares", "SciPy's `least_squares`", peers.scipy_least_squares, "scipy")
FITTER = Solver("gcmc-least-squares", "our `least_squares`", fitting.our_least_squares)
SUMS = replace(GCMC, label="`GCMC` on the sum of squares")
