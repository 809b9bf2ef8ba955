"""GCMC as a method of scipy.optimize.minimize."""

from scipy.optimize import minimize, rosen

from gcmc_opt.integrations.scipy import gcmc

print(minimize(rosen, [0, 0, 0], method=gcmc, bounds=[(-2, None)] * 3, options={"seed": 0}))
