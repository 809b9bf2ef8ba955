"""Coupled samples for PyTorch: noise for reparameterised samples, and binary latent variables."""

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress

from gcmc_opt._support.extras import require
from gcmc_opt.estimators.binary import PAIRED, sample_count
from gcmc_opt.sampling.directions import FIXED_LENGTH
from gcmc_opt.sampling.pairings import check_scheme, direction_count

require("torch", "torch")

import torch  # noqa: E402
from torch import Tensor  # noqa: E402

from gcmc_opt.integrations import _torch_samplers as samplers  # noqa: E402

__all__ = ["bernoulli_expectation", "coupled_randn_like"]


def coupled_randn_like(
    input: Tensor,
    n: int,
    sampler: str = "orthogonal",
    pairing: str | None = None,
    *,
    generator: torch.Generator | None = None,
) -> Tensor:
    """Coupled noise in place of `torch.randn(n, *input.shape)`.

        z = mean + scale * coupled_randn_like(mean, 8, pairing="antithetic")

    Args:
        input: Gives the shape (..., d), the device and the dtype. Each item of the leading axes
            gets its own coupled set of vectors along the last axis.
        n: The number of samples for each item, partners included: even, with a pairing.
        sampler: As in `gcmc_opt.sample`.
        pairing: As in `gcmc_opt.sample`. Sample n/2 + i is the partner of sample i.
        generator: On the device of `input`. None stands for torch's default generator.

    Returns:
        Noise of shape (n, ..., d) that needs no gradient. It is computed in at least float32, also
        under autocast.
    """
    check_scheme(sampler, pairing)
    m = direction_count("n", n, pairing)
    with _source("input", input, generator) as source:
        items, d = math.prod(input.shape[:-1]), input.shape[-1]
        rows = samplers.directions(source, items, m, d, sampler).transpose(0, 1)
        if pairing == "inverse-length" and sampler not in FIXED_LENGTH:
            rows = torch.cat([rows, rows * -samplers.length_ratio(source, rows)])
        elif pairing is not None:
            rows = torch.cat([rows, -rows])
    return rows.reshape(len(rows), *input.shape).to(input.dtype).contiguous()


def bernoulli_expectation(
    f: Callable[[Tensor], Tensor],
    logits: Tensor,
    n: int,
    estimator: str = "arms-dirichlet",
    *,
    generator: torch.Generator | None = None,
) -> Tensor:
    """An estimate of E f(b), for b ~ Bernoulli(logits), that can be differentiated once.

    Its gradient in `logits` is that of `estimator`, and its gradient in anything that f uses is
    the mean over the samples. Both are unbiased.

    Args:
        f: Called once. Takes bits (n, ..., d) in the dtype of `logits`, and returns (n, ...).
            Each value must depend on its own bit vector alone. If half precision has rounded the
            values' differences away, f is called a second time, with float32 bits.
        logits: (..., d). Each item of the leading axes gets its own coupled samples. They may be
            infinite.
        n: The number of samples for each item: at least 2, and even for `"arm"` and `"disarm"`.
        estimator: `"loorf"`, `"arm"`, `"disarm"`, `"arms-dirichlet"` or `"arms-gaussian"`.
        generator: On the device of `logits`. None stands for torch's default generator.

    Returns:
        The mean of f over the samples, of shape (...).
    """
    n = sample_count("n", n, estimator)
    with _source("logits", logits, generator) as source:
        if logits.isnan().any():
            raise ValueError("logits must not hold NaN")
        bits, scores = _draw_bits(source, logits.detach().to(source.dtype), n, estimator)
    values = f(bits.to(logits.dtype))
    if not isinstance(values, Tensor) or values.shape != bits.shape[:-1]:
        got = tuple(values.shape) if isinstance(values, Tensor) else type(values).__name__
        raise ValueError(
            f"f must return a tensor of shape {tuple(bits.shape[:-1])}, one value for each "
            f"sample and item, got {got}"
        )
    if _rounded_away(values.detach(), bits):
        values = _in_float32(f, bits, values)
    if values.is_floating_point():
        told = values.detach().to(torch.promote_types(values.dtype, source.dtype))
    else:  # the differences of large integers are exact only while they are integers
        told = (values.long() - values[0].long()).to(source.dtype)
        values = values.to(source.dtype)
    gradient = ((told - told.mean(0))[..., None] * scores).sum(0)
    # Zero, with that gradient. Infinite logits have none, and would make it NaN.
    finite = logits.nan_to_num()
    return values.mean(0) + (gradient * (finite - finite.detach())).sum(-1).to(values.dtype)


def _rounded_away(values: Tensor, bits: Tensor) -> bool:
    """Whether half-precision values differ by little more than rounding, though their bits do."""
    if values.dtype not in (torch.float16, torch.bfloat16):
        return False
    varied = values[:, (bits != bits[0]).any(-1).any(0)].float()
    spread = (varied.amax(0) - varied.amin(0)).sum()
    return bool(spread < 2 * torch.finfo(values.dtype).eps * varied.abs().amax(0).sum())


def _in_float32(f: Callable[[Tensor], Tensor], bits: Tensor, rounded: Tensor) -> Tensor:
    """Return f's values for float32 bits. If f has no such precision, warn and return `rounded`."""
    with suppress(RuntimeError):  # as from a layer whose weights are in half precision
        if (values := f(bits.float())).dtype != rounded.dtype:
            return values
    warnings.warn(
        f"the values of f differ by no more than the rounding of {rounded.dtype}, so the gradient "
        "in the logits may be lost: compute f's last sum in float32, or take off its constant part",
        RuntimeWarning,
        stacklevel=3,
    )
    return rounded


def _draw_bits(
    source: samplers.Source, logits: Tensor, n: int, estimator: str
) -> tuple[Tensor, Tensor]:
    """As `estimators.binary.draw_bits`."""
    flip, q = logits > 0, torch.sigmoid(-logits.abs())
    if estimator in PAIRED:
        u = source.uniform(n // 2, *q.shape)
        rare = torch.cat([u < q, 1 - u < q])
        first, second = rare.to(q.dtype).chunk(2)
        half = (1 - 2 * u) * (q > 0) if estimator == "arm" else (first - second) * (1 - q)
        scores = torch.cat([half, -half]) / n
    else:
        uniforms, correlation = samplers.COPULAS[estimator](source, n, q)
        rare = uniforms < q
        scores = (rare.to(q.dtype) - q) / ((n - 1) * (1 - correlation))
    return rare ^ flip, torch.where(flip, -scores, scores)


@contextmanager
def _source(
    name: str, like: Tensor, generator: torch.Generator | None
) -> Iterator[samplers.Source]:
    """Random tensors for `like`, in at least float32 even under autocast."""
    if not isinstance(like, Tensor) or not like.is_floating_point():
        got = like.dtype if isinstance(like, Tensor) else type(like).__name__
        raise TypeError(f"{name} must be a floating-point tensor, got {got}")
    if like.ndim == 0 or like.shape[-1] == 0:
        raise ValueError(f"{name} must have shape (..., d) with d >= 1, got {tuple(like.shape)}")
    if generator is not None and not isinstance(generator, torch.Generator):
        raise TypeError(f"generator must be a torch.Generator or None, got {generator!r}")
    kind = like.device.type
    available = torch.amp.is_autocast_available(kind)
    with torch.autocast(kind, enabled=False) if available else nullcontext():
        dtype = torch.promote_types(like.dtype, torch.float32)
        yield samplers.Source(generator, like.device, dtype)
