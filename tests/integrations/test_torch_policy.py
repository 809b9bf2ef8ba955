import copy
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.spaces import Box, Discrete, MultiBinary, MultiDiscrete

from gcmc_opt import MLPPolicy, PolicyEvaluator, load_policy
from gcmc_opt.rl.policies.statistics import Statistics
from tests.rl import toys

torch = pytest.importorskip("torch")
nn = torch.nn

from gcmc_opt.integrations.torch_policy import TorchPolicy  # noqa: E402

SPACES = toys.Drift.observation_space, toys.Drift.action_space


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def network(width=4):
    return nn.Sequential(nn.Linear(3, width), nn.Tanh(), nn.Linear(width, 2))


def test_it_plays_as_the_numpy_mlp_does():
    theirs = toys.history(subject=TorchPolicy(network().double(), *SPACES), workers=1)
    ours = toys.history(subject=toys.policy(MLPPolicy, hidden=4), workers=1)
    np.testing.assert_allclose(np.hstack(theirs), np.hstack(ours), rtol=1e-5)


def test_a_local_class_gives_the_same_results_on_workers():
    class Own(nn.Module):
        def __init__(self):
            super().__init__()
            self.layers, self.drop = network(300), nn.Dropout()

        def forward(self, x):
            return self.layers(self.drop(x.relu_())) / 10

    one, two = (toys.history(subject=TorchPolicy(Own(), *SPACES), workers=n) for n in (1, 2))
    assert one == two


def test_params_are_torch_s_vector_and_the_given_module_is_left_alone():
    module = network()
    vector = nn.utils.parameters_to_vector(module.parameters()).tolist()
    policy = TorchPolicy(module, *SPACES)
    assert policy.params.tolist() == vector
    policy.params = np.arange(26)
    assert nn.utils.parameters_to_vector(policy.module.parameters()).tolist() == list(range(26))
    assert nn.utils.parameters_to_vector(module.parameters()).tolist() == vector
    assert module.training


def test_images_keep_their_shape_and_lazy_layers_work():
    module = nn.Sequential(nn.Conv2d(2, 1, 2), nn.Flatten(), nn.LazyLinear(5))
    space = Box(0, 255, (2, 3, 3), np.uint8, seed=0)
    policy = TorchPolicy(module, space, Discrete(5))
    images = np.stack([space.sample() for _ in range(20)])
    expected = policy.module(torch.tensor(images).float()).argmax(1)
    assert policy.predict(images)[0].tolist() == expected.tolist()


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
def test_frozen_weights_and_buffers_are_saved_but_not_searched(dtype, tmp_path):
    def build():
        frozen = nn.Linear(3, 3).requires_grad_(False)
        return nn.Sequential(frozen, nn.BatchNorm1d(3), nn.Linear(3, 2)).to(dtype)

    module = build()
    module(torch.randn(8, 3, dtype=dtype))
    policy = TorchPolicy(module, *SPACES)
    assert policy.params.size == 6 + 8
    toys.history(subject=policy, workers=1, generations=1)
    policy.save(tmp_path / "policy.npz")
    for other in (TorchPolicy.load(tmp_path / "policy.npz", build()), copy.deepcopy(policy)):
        torch.testing.assert_close(other.module.state_dict(), module.state_dict(), rtol=0, atol=0)
        assert other([1, 2, 3]).tolist() == policy([1, 2, 3]).tolist()


def test_version_1_sample():
    sample = Path(__file__).parent.parent / "samples" / "policy-torch-v1.npz"
    module = nn.Linear(2, 1)
    module.bias.requires_grad_(False)
    # Weights (0.25, -0.5), and a frozen bias of 0.125.
    assert TorchPolicy.load(sample, module)([3, 1]).tolist() == [0.375]


def test_the_wrong_loader_or_module_is_named(tmp_path):
    TorchPolicy(network(), *SPACES).save(tmp_path / "torch.npz")
    toys.policy().save(tmp_path / "linear.npz")
    with pytest.raises(ValueError, match=r"TorchPolicy\.load"):
        load_policy(tmp_path / "torch.npz")
    with pytest.raises(ValueError, match="load_policy"):
        TorchPolicy.load(tmp_path / "linear.npz", network())
    with pytest.raises(ValueError, match=r"torch\.npz .* '0\.weight' .*\(4, 3\).*\(5, 3\)"):
        TorchPolicy.load(tmp_path / "torch.npz", network(5))


@pytest.mark.parametrize(
    ("module", "message"),
    [
        (nn.Linear, "must be a torch.nn.Module"),
        (nn.Tanh(), "requires_grad"),
        (nn.Linear(4, 2), r"batch of shape \(1, 3\)"),
        (nn.Linear(3, 5), "gives 5 outputs"),
        (nn.LSTM(3, 2), "returns a tuple"),
    ],
)
def test_a_module_that_does_not_fit_is_refused(module, message):
    with pytest.raises((TypeError, ValueError), match=message):
        TorchPolicy(module, *SPACES)


def test_a_trained_module_stays_as_good_as_it_came_and_a_new_one_is_normalised():
    env, module = gymnasium.make("CartPole-v1"), nn.Linear(4, 2)
    both = env.observation_space, env.action_space
    assert TorchPolicy(module, *both).normalize
    module.weight.data = torch.tensor([[-0.1, -0.5, -10, -2], [0.1, 0.5, 10, 2]])
    module.bias.data *= 0
    policy = TorchPolicy(module, *both)
    with PolicyEvaluator("CartPole-v1", policy, workers=1, seed=0) as evaluate:
        evaluate([policy.params, -policy.params])
        assert evaluate.score(policy.params, range(2))[0].tolist() == [500, 500]
    assert (policy.statistics.count, TorchPolicy(module, *both, normalize=True).normalize) == (
        0,
        True,
    )


@pytest.mark.parametrize(
    ("actions", "outputs", "mask"),
    [
        (Box(18, 26, (2, 1)), 2, None),
        (Box(-9, 9, (2,), np.int32), 2, None),
        (Discrete(3, start=-1), 3, [1, 0, 1]),
        (MultiDiscrete([2, 3], start=[4, 0]), 5, [1, 1, 0, 1, 1]),
        (MultiBinary(2), 2, [1, 1, 0, 1]),
    ],
    ids=str,
)
def test_the_deployed_module_acts_as_the_policy_does(actions, outputs, mask):
    policy, rng = TorchPolicy(nn.Linear(3, outputs), SPACES[0], actions), np.random.default_rng(0)
    policy.statistics, X = Statistics.of(rng.normal(5, 2, (9, 3))), rng.normal(5, 9, (20, 3))
    X[0, 0] = np.nan
    for masks in (None, mask and np.array([mask] * 20, bool)):
        given = (torch.tensor(X),) if masks is None else (torch.tensor(X), torch.tensor(masks))
        found = policy.to_module()(*given).detach().numpy()
        wanted = [policy(x, None if masks is None else mask) for x in X]
        np.testing.assert_allclose(found, wanted, rtol=1e-6)
        assert found.dtype == actions.dtype


def test_a_module_of_bare_parameters_counts_as_trained_unless_they_are_zero():
    class Bare(nn.Module):
        def __init__(self, weights):
            super().__init__()
            self.weights = nn.Parameter(weights)

        def forward(self, inputs):
            return inputs @ self.weights

    assert not TorchPolicy(Bare(torch.rand(3, 2)), *SPACES).normalize
    assert TorchPolicy(Bare(torch.zeros(3, 2)), *SPACES).normalize
