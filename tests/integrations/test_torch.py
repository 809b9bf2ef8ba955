import itertools

import numpy as np
import pytest
import torch
from scipy import stats

from gcmc_opt.estimators import binary
from gcmc_opt.integrations import _torch_samplers
from gcmc_opt.integrations.torch import bernoulli_expectation, coupled_randn_like
from gcmc_opt.sampling import copulas
from gcmc_opt.sampling.directions import FIXED_LENGTH, SAMPLERS

PAIRINGS = [None, "antithetic", "inverse-length"]
DTYPES = [torch.float16, torch.bfloat16, torch.float32, torch.float64]
TABLE = torch.tensor(np.random.default_rng(0).standard_normal(16))


def seeded(seed=0):
    return torch.Generator().manual_seed(seed)


def noise(shape, *scheme, dtype=torch.float32):
    return coupled_randn_like(torch.empty(shape, dtype=dtype), *scheme, generator=seeded())


def lookup(b):
    return TABLE[(b * 2 ** torch.arange(4)).sum(-1).long()]


@pytest.mark.parametrize(("n", "d"), [(10, 3), (4, 24)])
@pytest.mark.parametrize("sampler", SAMPLERS)
def test_every_sample_has_the_right_law_and_items_are_independent(sampler, n, d):
    for rows in noise((4000, d), n, sampler, "inverse-length").numpy():
        assert np.abs(rows.mean(axis=0)).max() < 0.07
        assert np.abs(np.cov(rows.T) - np.eye(d)).max() < 0.1
        assert abs(np.corrcoef(rows[1:, 0], rows[:-1, 0])[0, 1]) < 0.07
        if sampler not in FIXED_LENGTH:
            assert stats.kstest(rows[:, -1], "norm").pvalue > 1e-4
            assert stats.kstest(np.linalg.norm(rows, axis=1), stats.chi(d).cdf).pvalue > 1e-4


@pytest.mark.parametrize(("n", "d"), [(1, 1), (8, 8), (8, 64), (64, 64)])
@pytest.mark.parametrize("sampler", ["orthogonal", "orthogonal-fixed", "hadamard"])
def test_each_items_samples_are_orthogonal(sampler, n, d):
    rows = noise((5, 2, d), n, sampler).movedim(0, -2)
    gram = rows @ rows.mT
    lengths = gram.diagonal(dim1=-2, dim2=-1) if sampler == "orthogonal" else torch.full((n,), d)
    np.testing.assert_allclose(gram - torch.diag_embed(lengths), 0, atol=1e-5 * d)


@pytest.mark.parametrize(("sampler", "n"), [("sobol", 16), ("halton", 9)])
def test_quasi_random_samples_fill_every_stratum(sampler, n):
    cells = np.floor(n * stats.norm.cdf(noise((7, 3), n, sampler, dtype=torch.float64)[..., 1]))
    np.testing.assert_array_equal(np.sort(cells.T), np.tile(np.arange(n), (7, 1)))


@pytest.mark.parametrize("d", [1, 2, 64, 2000])
def test_partners_are_opposite_with_equal_or_inverse_lengths(d):
    first, second = noise((200, d), 2, "iid", "antithetic")
    assert torch.equal(first, -second)
    first, second = noise((200, d), 2, "iid", "inverse-length", dtype=torch.float64).numpy()
    lengths = np.linalg.norm(first, axis=1, keepdims=True)
    expected = -first / lengths * stats.chi(d).isf(stats.chi(d).cdf(lengths))
    np.testing.assert_allclose(second, expected, rtol=1e-6)


@pytest.mark.parametrize("pairing", PAIRINGS)
@pytest.mark.parametrize("sampler", SAMPLERS)
def test_the_noise_follows_the_shape_dtype_and_device_of_the_input(sampler, pairing):
    for shape, dtype in zip([(5,), (2, 3, 40), (0, 4), (3, 1)], DTYPES, strict=True):
        found = noise(shape, 2, sampler, pairing, dtype=dtype)
        assert (found.shape, found.dtype) == ((2, *shape), dtype)
        assert found.is_contiguous()
        assert found.isfinite().all()
    # A tensor on this device has no data, and cannot be mixed with one on the CPU.
    assert coupled_randn_like(torch.empty(3, 40, device="meta"), 4, sampler, pairing).is_meta


def test_autocast_costs_no_digits():
    with torch.autocast("cpu"):
        inside = noise((9, 64), 8)
    assert torch.equal(inside, noise((9, 64), 8))


def test_a_generator_decides_the_result_and_spares_the_global_one():
    def draw_all(seed):
        like, rng = torch.zeros(3, 4), seeded(seed)
        normal = [coupled_randn_like(like, 4, name, generator=rng).ravel() for name in SAMPLERS]
        bits = [bernoulli_expectation(lookup, like, 4, e, generator=rng) for e in binary.ESTIMATORS]
        return torch.cat(normal + bits)

    state = torch.get_rng_state()
    assert torch.equal(draw_all(1), draw_all(1))
    assert not torch.equal(draw_all(1), draw_all(2))
    assert torch.equal(state, torch.get_rng_state())


def test_gradients_flow_to_the_mean_and_the_scale():
    mean = torch.tensor([[1.0, -2.0, 0.5, 3.0]], requires_grad=True)
    scale = torch.tensor([[0.5, 1.0, 2.0, 0.1]], requires_grad=True)
    eps = coupled_randn_like(mean, 8, "orthogonal-fixed", "antithetic", generator=seeded())
    # Pairs from a whole basis integrate a quadratic exactly: E z² = mean² + scale².
    (mean + scale * eps).square().mean(0).sum().backward()
    torch.testing.assert_close(mean.grad, 2 * mean)
    torch.testing.assert_close(scale.grad, 2 * scale)


def logit_gradients(p, n, estimator, draws, dtype=torch.float32):
    logits = torch.tensor(p, dtype=dtype).logit().repeat(draws, 1).requires_grad_()
    bernoulli_expectation(lookup, logits, n, estimator, generator=seeded()).sum().backward()
    return logits.grad.double().numpy()


@pytest.mark.parametrize("p", [[0.1, 0.5, 0.7, 0.35], [0, 1, 0.005, 0.995]])
@pytest.mark.parametrize("n", [2, 6])
@pytest.mark.parametrize("estimator", binary.ESTIMATORS)
def test_the_binary_gradient_is_that_of_the_enumerated_expectation(estimator, n, p):
    bits = torch.tensor(list(itertools.product([0.0, 1.0], repeat=4)))
    leaf = torch.tensor(p, dtype=torch.float64, requires_grad=True)
    (torch.where(bits > 0, leaf, 1 - leaf).prod(-1) @ lookup(bits)).backward()
    exact = (leaf.grad * leaf * (1 - leaf)).detach().numpy()
    found = logit_gradients(p, n, estimator, 30_000)
    assert (np.abs(found.mean(axis=0) - exact) <= 4 * found.std(axis=0) / np.sqrt(30_000)).all()


@pytest.mark.parametrize("estimator", binary.ESTIMATORS)
def test_the_variance_is_that_of_the_numpy_estimator(estimator):
    p = [0.1, 0.5, 0.7, 0.35]
    bits, scores = binary.draw_bits(np.random.default_rng(0), np.tile(p, (30_000, 1)), 4, estimator)
    expected = binary.combine(scores, lookup(torch.tensor(bits)).numpy()).var(axis=0)
    found = logit_gradients(p, 4, estimator, 30_000, torch.float64).var(axis=0)
    np.testing.assert_allclose(found, expected, rtol=0.07)


@pytest.mark.parametrize("n", [3, 4, 50])
def test_the_gauss_rule_agrees_with_owens_function(n):
    q = torch.tensor([0, 1e-9, 0.01, 0.3, 0.5], dtype=torch.float64)
    source = _torch_samplers.Source(seeded(), q.device, q.dtype)
    found = _torch_samplers.COPULAS["arms-gaussian"](source, n, q)[1]
    np.testing.assert_allclose(found, copulas.gaussian_correlation(q.numpy(), n), atol=1e-10)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("estimator", binary.ESTIMATORS)
def test_extreme_logits_give_finite_results(estimator, dtype):
    sizes = torch.tensor([0, 20, 100, 6e4, torch.inf], dtype=dtype)
    logits = torch.cat([sizes, -sizes]).repeat(50, 1).requires_grad_()
    value = bernoulli_expectation(lambda b: b.sum(-1), logits, 4, estimator, generator=seeded())
    value.sum().backward()
    assert value.dtype == dtype
    assert ((value >= 4) & (value <= 6)).all()
    assert logits.grad.isfinite().all()


def test_gradients_reach_what_f_uses_and_the_logits_inside_f():
    logits = torch.tensor([-1.0, 0.5], requires_grad=True)
    weights = torch.tensor([2.0, -3.0], requires_grad=True)
    value = bernoulli_expectation(
        lambda b: (b * weights * logits).sum(-1), logits.expand(20_000, 2), 4, generator=seeded()
    ).mean()
    exact = (logits.sigmoid() * weights * logits).sum()
    found, expected = ((y, *torch.autograd.grad(y, [logits, weights])) for y in (value, exact))
    torch.testing.assert_close(found, expected, atol=0.02, rtol=0)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda x: coupled_randn_like(x, 3, pairing="antithetic"), ValueError, "n must be even"),
        (lambda x: coupled_randn_like(x, 0), ValueError, "at least 1"),
        (lambda x: coupled_randn_like(x, 2, "ortho"), ValueError, "unknown sampler"),
        (lambda x: coupled_randn_like(x.long(), 2), TypeError, "floating-point tensor"),
        (lambda x: coupled_randn_like(x.numpy(), 2), TypeError, "got ndarray"),
        (lambda x: coupled_randn_like(x.sum(), 2), ValueError, r"shape \(\.\.\., d\)"),
        (lambda x: coupled_randn_like(x, 2, generator=0), TypeError, "torch.Generator"),
        (lambda x: bernoulli_expectation(lookup, x, 3, "arm"), ValueError, "n must be even"),
        (lambda x: bernoulli_expectation(lookup, x / 0, 2), ValueError, "NaN"),
        (lambda x: bernoulli_expectation(torch.sum, x, 2), ValueError, r"shape \(2, 3\)"),
    ],
)
def test_bad_arguments_are_named(call, error, message):
    with pytest.raises(error, match=message):
        call(torch.zeros(3, 4))


def test_a_sampler_that_only_numpy_has_serves_torch_too(monkeypatch):
    def signs(rng, m, d, batch=()):
        return rng.choice([-1.0, 1.0], (*batch, m, d))

    monkeypatch.setitem(SAMPLERS, "signs", signs)
    rows = noise((3, 5), 4, "signs")
    assert rows.shape == (4, 3, 5)
    assert rows.unique().tolist() == [-1, 1]
    assert torch.equal(rows, noise((3, 5), 4, "signs"))
    with pytest.raises(ValueError, match="did you mean 'signs'"):
        noise((3, 5), 4, "sings")


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
@pytest.mark.parametrize(
    "f",
    [
        lambda b: 5000 + b.sum(-1),
        lambda b: 5000 + b.long().sum(-1),
        lambda b: 10**12 + b.long().sum(-1),
        lambda b: (200 + b.sum(-1).int()).to(torch.uint8),
    ],
)
def test_a_large_offset_does_not_round_the_gradient_away(f, dtype):
    logits = torch.zeros(2000, 2, dtype=dtype, requires_grad=True)
    value = bernoulli_expectation(f, logits, 4, generator=seeded())
    value.sum().backward()
    np.testing.assert_allclose(logits.grad.float().mean(0), 0.25, atol=0.015)
    exact = f(torch.tensor([0.0, 1.0])).item()
    assert value.mean().item() == pytest.approx(exact, rel=1e-6, abs=0.03)


def test_an_f_that_has_only_half_precision_is_told_when_that_is_too_little():
    logits, weights = torch.zeros(50, 2, dtype=torch.float16), torch.ones(2, dtype=torch.float16)
    with pytest.warns(RuntimeWarning, match="rounding of torch.float16"):
        bernoulli_expectation(lambda b: 5000 + b @ weights, logits, 4, generator=seeded())
    calls = []
    bernoulli_expectation(lambda b: calls.append(b) or b @ weights, logits, 4, generator=seeded())
    assert [bits.dtype for bits in calls] == [torch.float16]
