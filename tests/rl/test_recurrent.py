import numpy as np
import onnxruntime
import pytest
import torch
from gymnasium.spaces import Box

from benchmarks.control import memory_tasks
from gcmc_opt import RecurrentPolicy, load_policy
from gcmc_opt.training.outputs.export import write_onnx
from tests.cli import stage

X = np.random.default_rng(0).normal(size=(6, 3))


@pytest.fixture
def policy():
    policy = RecurrentPolicy(Box(-9, 9, (3,)), Box(-np.inf, np.inf, (2,), np.float64), 4)
    policy.params = np.random.default_rng(1).normal(size=policy.params.size)
    return policy


def test_it_is_pytorchs_network_with_a_linear_readout(policy):
    (A, a, _), (B, b, _), rnn = *policy.layers(), torch.nn.RNN(3, 4, dtype=torch.float64)
    for parameter, value in zip(rnn.parameters(), (A[:, :3], A[:, 3:], a, 0 * a), strict=True):
        parameter.data = torch.tensor(value)
    wanted = np.hstack([X, rnn(torch.tensor(X))[0].detach()]) @ B.T + b
    for _ in range(2):
        np.testing.assert_allclose([policy(x) for x in X], wanted)
        policy.reset()


def test_a_file_predict_and_the_graph_all_carry_the_state(policy, tmp_path):
    policy.save(tmp_path / "policy.npz")
    assert write_onnx(policy, tmp_path / "policy.onnx") == []
    session = onnxruntime.InferenceSession(
        tmp_path / "policy.onnx", providers=["CPUExecutionProvider"]
    )
    twin, state, theirs = load_policy(tmp_path / "policy.npz"), None, np.zeros((1, 4), np.float32)
    for x in X:
        action, state = twin.predict(x, state)
        np.testing.assert_array_equal(action, policy(x))
        other, theirs = session.run(
            ["action", "next_state"], {"observation": np.float32([x]), "state": theirs}
        )
        np.testing.assert_allclose(other[0], action, atol=1e-4)
    np.testing.assert_array_equal(twin.predict(x, state, True)[0], twin.predict(x)[0])


def test_it_recalls_a_cue_and_resumes_exactly(tmp_path, no_plots):
    words = "train", memory_tasks.RECALL, "--policy", "recurrent", "--workers", 1, "--steps"
    stage.gcmc(*words, 20_000, "--out", tmp_path / "whole")
    stage.gcmc(*words, 5000, "--out", tmp_path / "parts")
    stage.gcmc("train", "--resume", tmp_path / "parts", "--steps", 20_000)
    assert stage.outcome(tmp_path / "parts") == stage.outcome(tmp_path / "whole")
    assert stage.score(tmp_path / "whole", "--episodes", 40)["mean"] > 0.9  # a guess earns 0.5
