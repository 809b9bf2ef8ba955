"""What the two VAE studies share: data, networks, training, and a study that can be resumed."""

import argparse
import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from benchmarks import report, store
from benchmarks.sampling import mnist

BATCH = 50
EPOCHS = 10
DRAWS = 80  # of the gradient, for its variance
SEEDS = (0, 1, 2)


def generator(seed):
    return torch.Generator().manual_seed(seed)


def network(sizes, rng):
    """ReLU layers, with Glorot's initialisation."""
    layers = []
    for inputs, outputs in itertools.pairwise(sizes):
        layer = nn.Linear(inputs, outputs)
        nn.init.xavier_uniform_(layer.weight, generator=rng)
        nn.init.zeros_(layer.bias)
        layers += [layer, nn.ReLU()]
    return nn.Sequential(*layers[:-1])


def log_likelihood(logits, images):
    """log p(image), (n, batch), from logits (n, batch, 784)."""
    targets = images.expand_as(logits)
    return -functional.binary_cross_entropy_with_logits(logits, targets, reduction="none").sum(-1)


def step(model, optimizer, images, scheme, rng):
    optimizer.zero_grad()
    (-model.elbo(images, *scheme, rng).mean()).backward()
    optimizer.step()


def train(model, grey, scheme, epochs, learning_rate, seed):
    """Adam on freshly binarised images. For one seed, every scheme sees the same batches."""
    data, noise = generator(100 + seed), generator(200 + seed)
    optimizer = torch.optim.Adam(model.parameters(), learning_rate, fused=True)
    for _ in range(epochs):
        for batch in torch.randperm(len(grey), generator=data).split(BATCH):
            step(model, optimizer, torch.bernoulli(grey[batch], generator=data), scheme, noise)


@torch.no_grad()
def mean_elbo(model, images, scheme):
    """The ELBO for each image, on average, with the same noise for every model."""
    rng = generator(300)
    return torch.cat([model.elbo(x, *scheme, rng) for x in images.split(BATCH)]).mean().item()


def gradient_variance(model, batches, scheme, rng):
    """The variance of the encoder's gradient over `batches`, summed over its parameters."""
    parameters = list(model.encoder.parameters())
    mean, squares = 0.0, 0.0
    for k, images in enumerate(batches, 1):  # Welford's update
        parts = torch.autograd.grad(model.elbo(images, *scheme, rng).mean(), parameters)
        change = torch.cat([part.ravel() for part in parts]) - mean
        mean += change / k
        squares += change.square().sum().item() * (k - 1) / k
    return squares / (len(batches) - 1)


def variances(model, grey, schemes, seed):
    """For each scheme on one batch, and for the last but one on fresh batches."""
    rng = generator(500 + seed)
    picks = torch.randint(len(grey), (DRAWS, BATCH), generator=rng)
    batches = torch.bernoulli(grey[picks], generator=rng)
    same = [batches[0]] * DRAWS
    return {
        "noise": [gradient_variance(model, same, scheme, rng) for scheme in schemes],
        "batches": gradient_variance(model, batches, schemes[-2], rng),
    }


@dataclass
class Study:
    """Trains a model under each scheme, (samples, ...). The first of each size is the baseline."""

    name: str
    model: Callable
    schemes: list
    label: Callable
    learning_rate: float
    test_scheme: tuple
    columns: dict = field(default_factory=dict)

    def main(self, description):
        parser = argparse.ArgumentParser(description=description)
        parser.add_argument("--data", type=Path, help="a folder of MNIST's IDX files")
        parser.add_argument("--epochs", type=int, default=EPOCHS)
        parser.add_argument("--fresh", action="store_true", help="do not go on from stored runs")
        options = parser.parse_args()
        if options.epochs < 1:
            parser.error(f"--epochs must be at least 1, got {options.epochs}")
        try:
            _images(options.data)
        except (OSError, ValueError, ImportError) as error:
            parser.exit(1, f"error: {error}\n")
        name = self.name
        if options.data or options.epochs != EPOCHS:  # the docs show only the default study
            name += f"-{options.data.resolve().name if options.data else 'mlxtend'}"
            name += f"-{options.epochs}"
        kept = self.kept(name, options.data, options.epochs)
        if options.fresh:
            kept.forget()
        for seed, scheme in itertools.product(SEEDS, self.schemes):
            result = kept.get(key := _key(seed, scheme))
            print(f"{key}: test ELBO {result['elbo']:.2f}", flush=True)
        report.publish(name, self.table(kept.results))

    def kept(self, name=None, data=None, epochs=EPOCHS) -> store.Store:
        def make(key):
            ((seed, scheme),) = (
                run for run in itertools.product(SEEDS, self.schemes) if _key(*run) == key
            )
            torch.set_flush_denormal(True)
            return self.run(seed, scheme, *_images(data), epochs)

        return store.named(name or self.name, make, cost=lambda key, _: int(key.split()[1]))

    def run(self, seed, scheme, grey, test, epochs):
        model = self.model(seed)
        train(model, grey, scheme, epochs, self.learning_rate, seed)
        result = {"elbo": mean_elbo(model, test, self.test_scheme)}
        # Variances compare only at the same parameters: those that the first scheme trained.
        if scheme == self.schemes[0]:
            result |= variances(model, grey, self.schemes, seed)
        return result

    def table(self, runs):
        elbo = np.array([[runs[_key(s, x)]["elbo"] for s in SEEDS] for x in self.schemes])
        probes = [runs[_key(seed, self.schemes[0])] for seed in SEEDS]
        variance = np.array([probe["noise"] for probe in probes]).T
        sizes, rows = [scheme[0] for scheme in self.schemes], []
        for i, (n, *choices) in enumerate(self.schemes):
            base = sizes.index(n)
            rows.append(
                [
                    n,
                    self.label(*choices),
                    report.interval(elbo[i], ".1f"),
                    report.interval(elbo[i] - elbo[base], ".2f") if i != base else "",
                    report.interval(variance[i], ".0f"),
                    report.interval(variance[i] / variance[base], ".2f") if i != base else "",
                    *(column[i] for column in self.columns.values()),
                ]
            )
        first = rows[0][1]
        header = ["samples", "scheme", "test ELBO", f"gain on {first}", "gradient variance"]
        table = report.table([*header, f"ratio to {first}", *self.columns], rows)
        fresh = report.interval([probe["batches"] for probe in probes], ".0f")
        return (
            f"{table}\n\nWith a fresh batch for each draw, {rows[-2][1]} at {sizes[-2]} samples "
            f"has a variance of {fresh}."
        )


def _images(data):
    grey, test = (torch.tensor(part) / 255 for part in mnist.load(data))
    return grey, torch.bernoulli(test, generator=generator(400))


def _key(seed, scheme):
    return " ".join(map(str, (seed, *scheme)))
