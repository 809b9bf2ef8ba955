"""What coupled noise adds to a training step of the paper's VAE, on one thread.

Each figure is the median of 30 ratios to a step with `torch.randn`.
"""

import time

import numpy as np
import torch

from benchmarks import report
from benchmarks.sampling import vae_common as common
from benchmarks.sampling.vae import SCHEMES, VAE
from gcmc_opt.integrations.torch import coupled_randn_like

ROUNDS = 30
SIZES = (2, 8)
PLAIN = (None, None)
CHOICES = [
    PLAIN,
    *(scheme[1:] for scheme in SCHEMES[:6]),
    *((sampler, None) for sampler in ("hadamard", "halton", "sobol")),
]


def noise(mean, n, sampler, pairing, generator):
    if sampler is None:
        return torch.randn(n, *mean.shape, generator=generator)
    return coupled_randn_like(mean, n, sampler, pairing, generator=generator)


def step_seconds(n):
    """(rounds, choices). The choices take turns, so that a drift in speed falls on all alike."""
    model, rng, order = VAE(0, noise), common.generator(0), np.random.default_rng(0)
    optimizer = torch.optim.Adam(model.parameters(), 1e-4, fused=True)
    seconds = np.empty((ROUNDS + 1, len(CHOICES)))
    for row in seconds:
        for i in order.permutation(len(CHOICES)):
            images = (torch.rand(common.BATCH, 784, generator=rng) < 0.13).float()
            start = time.process_time()
            common.step(model, optimizer, images, (n, *CHOICES[i]), rng)
            row[i] = time.process_time() - start
    return seconds[1:]  # the first round fills caches


def summary(results):
    most = max(max(each["added"]) for each in results.values())
    return f"Coupling adds at most {most:.0%} to the time of this model's training step."


def main():
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    results = {}
    for n in SIZES:
        seconds = step_seconds(n)
        plain, added = np.median(seconds[:, 0]), np.median(seconds / seconds[:, :1], axis=0)[1:] - 1
        results[n] = {"randn_seconds": plain, "added": added.round(4).tolist()}
    report.save("vae_overhead", results)
    report.publish("vae_overhead", summary(results))


if __name__ == "__main__":
    main()
