"""Price an option on a basket of correlated assets, with ever smaller errors at the same cost."""

import numpy as np

from gcmc_opt.estimators import expectation, expected_difference

cov = 0.2**2 * (0.5 + 0.5 * np.eye(8))  # of the log prices
mean = np.log(100) - cov.diagonal() / 2  # so that each price has a mean of 100


def basket(x):
    return np.exp(x).mean()


def payoff(x):
    return max(basket(x) - 100, 0)


pairs = {"sampler": "orthogonal", "pairing": "antithetic"}
for name, options in {
    "independent": {"sampler": "iid"},
    "orthogonal pairs": pairs,
    "with a control variate": pairs | {"controls": basket, "control_means": 100},
}.items():
    price = expectation(payoff, mean, cov, 4096, seed=0, **options)
    print(f"{name:<24}{price.value:.3f}, standard error {price.standard_error:.3f}")

rise = expected_difference(payoff, payoff, mean + np.log(1.01), cov, 4096, mean_g=mean, seed=0)
print("if prices rise by 1%, the option gains {:.3f} to {:.3f}".format(*rise.interval()))
