"""A VAE with binary latents under each estimator, at equal numbers of decoder evaluations.

It has 200 latents with a uniform prior and one ReLU layer of 200 on each side. Adam's rate of 0.001
was not tuned. `vae_common` describes the data and the measures.
"""

import math

from torch import nn
from torch.nn import functional

from benchmarks.sampling import vae_common as common
from gcmc_opt.estimators.binary import ESTIMATORS
from gcmc_opt.integrations.torch import bernoulli_expectation

LATENTS = 200


class BinaryVAE(nn.Module):
    def __init__(self, seed):
        super().__init__()
        rng = common.generator(seed)
        self.encoder = common.network([784, 200, LATENTS], rng)
        self.decoder = common.network([LATENTS, 200, 784], rng)

    def elbo(self, images, n, estimator, rng):
        def fit(bits):
            return common.log_likelihood(self.decoder(2 * bits - 1), images)

        logits = self.encoder(images - 0.5)
        # From fair coins, in closed form: log 2 less the entropy.
        divergence = math.log(2) - functional.softplus(logits) + logits * logits.sigmoid()
        return bernoulli_expectation(fit, logits, n, estimator, generator=rng) - divergence.sum(-1)


STUDY = common.Study(
    "binary_vae",
    BinaryVAE,
    [(n, estimator) for n in (4, 8) for estimator in ESTIMATORS],
    "`{}`".format,
    learning_rate=1e-3,
    test_scheme=(16, "loorf"),
)

if __name__ == "__main__":
    STUDY.main(__doc__)
