"""Minimise Rosenbrock's function in ten dimensions."""

import numpy as np
from scipy.optimize import rosen

from gcmc_opt import GCMC

opt = GCMC(np.zeros(10), 0.5, seed=0)
while not opt.stop():
    X = opt.ask()
    opt.tell(X, [rosen(x) for x in X])
    opt.disp()
print(opt.result.xbest)
