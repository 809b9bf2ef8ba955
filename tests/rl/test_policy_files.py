from pathlib import Path

import numpy as np
import pytest

from gcmc_opt import GCMC, LinearPolicy, MLPPolicy, load_policy
from gcmc_opt._support import archive
from tests.rl import toys

SAMPLES = Path(__file__).parent.parent / "samples"


def test_version_1_linear_sample():
    policy = load_policy(SAMPLES / "policy-linear-v1.npz")
    assert type(policy) is LinearPolicy
    # Mean (2, 4), deviation (1, 2), W = (0.25, -0.5), b = 0.125, actions from 0 to 8.
    assert policy([3, 5]).tolist() == [4 + 4 * (0.25 * 1 - 0.5 * 0.5 + 0.125)]


def test_version_1_mlp_sample():
    policy = load_policy(SAMPLES / "policy-mlp-v1.npz")
    assert (type(policy), policy.hidden) == (MLPPolicy, (1,))
    # The hidden unit is tanh(x + 2 * light), and its sign picks action 5 or 6.
    assert policy({"x": np.float32([-1]), "light": [0]}) == 6
    assert policy({"x": np.float32([-1]), "light": [1]}) == 5


def test_version_2_sample_with_several_choices():
    policy = load_policy(SAMPLES / "policy-choices-v2.npz")
    # Outputs (x, -x) pick from 5 and 6; outputs (0, x, 0.5) from -1, 0 and 1.
    assert [policy([x]).tolist() for x in (-1, 1)] == [[6, 1], [5, 0]]


def test_a_checkpoint_is_no_policy(tmp_path):
    GCMC([0, 0], 1).save(tmp_path / "search.npz")
    with pytest.raises(ValueError, match=r"search\.npz .* where 'policy' is needed"):
        load_policy(tmp_path / "search.npz")


@pytest.mark.parametrize(
    "change",
    [
        {"type": "cubic"},
        {"params": np.zeros(3)},
        {"params": np.full(8, np.nan)},
        {"params": None},
        {"type": "mlp", "hidden": [10**7, 10**7]},
        {"statistics": {"count": 1, "mean": np.zeros(3), "squares": -np.ones(3)}},
        {"statistics": {}},
        {"observation_space": {"type": "Discrete", "n": np.array(10**12), "start": 0}},
        {"observation_space": {"type": "Text", "lengths": [0, 10**12], "characters": "a"}},
        {"observation_space": {"type": "MultiBinary", "n": [10**6, 10**6]}},
        {"action_space": {"type": "Discrete", "n": np.array(10**12), "start": 0}},
        {"action_space": {"type": "Discrete", "n": np.array(-1), "start": 0}},
        {"action_space": {"type": "Box", "low": np.ones(2), "high": np.zeros(2)}},
        {"action_space": {"type": "Graph"}},
    ],
    ids=lambda change: "-".join(change),
)
def test_contents_that_make_no_policy_are_blamed_on_the_file(change, tmp_path):
    archive.write_archive(tmp_path / "odd.npz", "policy", 1, toys.policy().to_tree() | change)
    with pytest.raises(ValueError, match=r"odd\.npz is damaged"):
        load_policy(tmp_path / "odd.npz")


def test_version_3_sample_with_a_memory_and_masks():
    policy = load_policy(SAMPLES / "policy-recurrent-v3.npz")
    # h = tanh(x + 2 h), and the outputs are (h, -h, 9).
    assert policy.masked
    assert [policy([x], [1, 1, 0]) for x in (1, 0, -0.5, -3, 0)] == [0, 0, 0, 1, 1]
