"""The paper's VAE under its six sampling schemes: test ELBO and variance of the gradient.

The model is that of Rowland, Choromanski et al. (2018), appendix 12: 64 latents, two ReLU layers of
500 on each side, a Bernoulli likelihood, batches of 50 and Adam at 0.0001. `vae_common` describes
the data and the measures.
"""

from torch import nn

from benchmarks.sampling import vae_common as common
from gcmc_opt.integrations.torch import coupled_randn_like

LATENTS = 64
SCHEMES = [
    (n, sampler, pairing)
    for n in (2, 8)
    for sampler in ("iid", "orthogonal")
    for pairing in (None, "antithetic", "inverse-length")
]
# Rowland et al. (2018), appendix table 1, in the order of SCHEMES.
PAPER = [
    *(-99.96, -99.02, -99.05, -99.69, -98.97, -98.94),
    *(-99.26, -98.92, -98.98, -99.24, -98.89, -98.95),
]


class VAE(nn.Module):
    def __init__(self, seed, noise=coupled_randn_like):
        super().__init__()
        rng = common.generator(seed)
        self.encoder = common.network([784, 500, 500, 2 * LATENTS], rng)
        self.decoder = common.network([LATENTS, 500, 500, 784], rng)
        self.noise = noise

    def elbo(self, images, n, sampler, pairing, rng):
        mean, log_scale = self.encoder(images).chunk(2, dim=-1)
        scale = log_scale.exp()
        z = mean + scale * self.noise(mean, n, sampler, pairing, generator=rng)
        divergence = ((mean**2 + scale**2 - 1) / 2 - log_scale).sum(-1)
        return common.log_likelihood(self.decoder(z), images).mean(0) - divergence


def label(sampler, pairing):
    return f"`{sampler}`" + (f", `{pairing}`" if pairing else "")


STUDY = common.Study(
    "vae",
    VAE,
    SCHEMES,
    label,
    learning_rate=1e-4,
    test_scheme=(16, "iid", "antithetic"),
    paper=PAPER,
)

if __name__ == "__main__":
    STUDY.main(__doc__)
