"""Train two small VAEs on pictures of bars: one with Gaussian latents, and one with binary ones."""

import torch
from torch import nn
from torch.distributions import Bernoulli, Normal, kl_divergence

from gcmc_opt.integrations.torch import bernoulli_expectation, coupled_randn_like

torch.manual_seed(0)


def bars(n):
    rows, columns = torch.rand(n, 4, 1) < 0.25, torch.rand(n, 1, 4) < 0.25
    return (rows | columns).flatten(1).float()


def gaussian_elbo(code, fit):
    mean, scale = code[:, :8], code[:, 8:].exp()
    z = mean + scale * coupled_randn_like(mean, 4, "orthogonal", "antithetic")  # (4, batch, 8)
    return fit(z).mean(0) - kl_divergence(Normal(mean, scale), Normal(0, 1)).sum(-1)


def binary_elbo(logits, fit):
    divergence = kl_divergence(Bernoulli(logits=logits), Bernoulli(0.25)).sum(-1)
    return bernoulli_expectation(fit, logits, 4) - divergence


def train(elbo, outputs):
    encoder = nn.Sequential(nn.Linear(16, 64), nn.ReLU(), nn.Linear(64, outputs))
    decoder = nn.Sequential(nn.Linear(8, 64), nn.ReLU(), nn.Linear(64, 16))
    optimizer = torch.optim.Adam([*encoder.parameters(), *decoder.parameters()], 0.01)
    for step in range(301):
        x = bars(100)
        value = elbo(encoder(x), lambda z, x=x: Bernoulli(logits=decoder(z)).log_prob(x).sum(-1))
        optimizer.zero_grad()
        (-value.mean()).backward()
        optimizer.step()
        if step % 100 == 0:
            print(f"{elbo.__name__}, step {step}: {value.mean().item():.2f}")


train(gaussian_elbo, 16)
train(binary_elbo, 8)
