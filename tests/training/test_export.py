import json
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import onnxruntime
import pytest
from gymnasium import spaces
from hypothesis import given, settings
from hypothesis import strategies as st

from gcmc_opt import LinearPolicy, MLPPolicy, OscillatorPolicy, load_policy
from gcmc_opt.rl.policies import SteeredOscillatorPolicy
from gcmc_opt.rl.policies.statistics import Statistics
from gcmc_opt.training.outputs.export import write_onnx

SAMPLES = Path(__file__).parents[1] / "samples"
OBSERVATIONS = spaces.Box(-np.inf, np.inf, (4,))
BOXES = [
    spaces.Box(-1, 1, (3,)),
    spaces.Box(np.array([0.1, -np.inf]), np.array([0.7, 0.1]), dtype=np.float64),
    spaces.Box(0, 9, (2, 2), np.int32),
    spaces.Box(-2, 2, ()),
]
CHOICES = [
    spaces.Discrete(3, start=-1),
    spaces.MultiDiscrete([[2, 3], [4, 1]], start=[[1, 0], [-2, 7]]),
    spaces.MultiBinary([2, 3]),
]
CASES = [(kind, space) for kind in (LinearPolicy, MLPPolicy) for space in BOXES + CHOICES]
STEERED = partial(SteeredOscillatorPolicy, commands=[2, 0], shortest_period=5)
CASES += [(kind, space) for kind in (OscillatorPolicy, STEERED) for space in BOXES]
MIRROR = {"observations": [0, 3, 2, 1], "negated_observations": [2], "actions": [2, 1, 0]}
CASES += [(partial(kind, mirror=MIRROR), BOXES[0]) for kind in (MLPPolicy, STEERED)]


@pytest.mark.parametrize(("kind", "actions"), CASES, ids=lambda x: str(getattr(x, "func", x)))
@settings(max_examples=4)
@given(seed=st.integers(0, 99), seen=st.sampled_from([50, 0]))
def test_onnxruntime_acts_as_the_policy_does(tmp_path_factory, kind, actions, seed, seen):
    rng, policy = np.random.default_rng(seed), kind(OBSERVATIONS, actions)
    policy.params = rng.normal(0, 0.3, policy.params.size)
    mean, std = ([1000, 0, -3, 5], [0.01, 1, 4, 0]) if seen else (0, 1)
    policy.statistics = Statistics.of(rng.normal(mean, std, (seen, 4)))
    X = rng.normal(mean, std, (12, 4)).astype(np.float32)
    X[:3, 1] = np.nan, -np.inf, 40  # the last is clipped

    path = tmp_path_factory.mktemp("export") / "policy.onnx"
    assert write_onnx(policy, path) == []
    session = onnxruntime.InferenceSession(path, providers=["CPUExecutionProvider"])
    state, feed = None, {"observation": X}
    if hasattr(policy, "state"):
        state = feed["phase"] = rng.uniform(0, 2 * np.pi, (12, 1)).astype(np.float32)
    theirs, *phase = session.run(None, feed)
    ours, state = policy.predict(X, state)
    assert (theirs.dtype, theirs.shape) == (ours.dtype, ours.shape)
    np.testing.assert_allclose(theirs, ours, atol=1e-4)
    np.testing.assert_allclose(phase, state or [], atol=1e-5)
    assert all(actions.contains(np.asarray(action)) for action in theirs)


def test_it_needs_no_pytorch_and_names_its_extra(tmp_path):
    LinearPolicy(OBSERVATIONS, BOXES[0]).save(tmp_path / "a.npz")

    def export(without):
        code = f"import sys; sys.modules[{without!r}] = None; import gcmc_opt.cli.__main__"
        command = [sys.executable, "-c", code, "export", tmp_path / "a.npz"]
        return subprocess.run(command, capture_output=True, text=True)

    assert "'onnx' extra" in export("onnx").stderr
    assert export("torch").returncode == 0
    assert (tmp_path / "a.onnx").exists()


def test_weights_beyond_single_precision_are_refused(tmp_path):
    policy = LinearPolicy(OBSERVATIONS, BOXES[0])
    policy.params = np.full(15, 1e60)
    with pytest.raises(ValueError, match="too large for single precision"):
        write_onnx(policy, tmp_path / "policy.onnx")
    assert not list(tmp_path.iterdir())


def test_an_input_beyond_single_precision_is_named(tmp_path):
    seen = spaces.Dict(speed=spaces.Box(-1, 1, (2,)), time=spaces.Box(0, np.inf, (1,), np.float64))
    policy = LinearPolicy(seen, BOXES[0])
    policy.params = np.full(policy.params.size, 0.3)
    policy.statistics = Statistics.of(np.random.default_rng(0).normal([0, 0, 1.7e9], 30, (99, 3)))
    (warning,) = write_onnx(policy, tmp_path / "policy.onnx")
    assert "input 2, observation['time'][0]" in warning
    session = onnxruntime.InferenceSession(tmp_path / "policy.onnx")
    layout = json.loads(session.get_modelmeta().custom_metadata_map["observation_layout"])
    assert [(part["path"], part["start"], part["size"]) for part in layout] == [
        (["speed"], 0, 2),
        (["time"], 2, 1),
    ]


def test_equal_bounds_hold_in_double_precision(tmp_path):
    write_onnx(
        LinearPolicy(OBSERVATIONS, spaces.Box(0.1, 0.1, (1,), np.float64)), tmp_path / "p.onnx"
    )
    feed = {"observation": np.ones((1, 4), np.float32)}
    assert onnxruntime.InferenceSession(tmp_path / "p.onnx").run(None, feed)[0].tolist() == [[0.1]]


def test_the_stored_graphs_have_the_inputs_and_actions_of_todays(tmp_path):
    for name, version in [("policy-oscillator-v2", 1), ("policy-recurrent-v3", 2)]:
        write_onnx(load_policy(SAMPLES / f"{name}.npz"), tmp_path / "now.onnx")
        then, now = map(
            onnxruntime.InferenceSession,
            [SAMPLES / f"graph-v{version}.onnx", tmp_path / "now.onnx"],
        )
        feed = {
            each.name: np.ones((1, each.shape[1]), bool if "bool" in each.type else np.float32)
            for each in then.get_inputs()
        }
        assert now.get_modelmeta().version == then.get_modelmeta().version == version
        np.testing.assert_equal(now.run(None, feed), then.run(None, feed))


def test_masked_bits_are_set_as_the_policy_sets_them(tmp_path):
    rng, policy = np.random.default_rng(0), LinearPolicy(OBSERVATIONS, spaces.MultiBinary(3))
    policy.params, policy.masked = rng.normal(0, 1, policy.params.size), True
    X = rng.normal(0, 1, (40, 4)).astype(np.float32)
    masks = rng.choice([[True, True], [True, False], [False, True]], (40, 3)).reshape(40, 6)
    assert write_onnx(policy, tmp_path / "bits.onnx") == []
    session = onnxruntime.InferenceSession(tmp_path / "bits.onnx")
    [theirs] = session.run(None, {"observation": X, "action_mask": masks})
    np.testing.assert_array_equal(theirs, policy.predict(X, action_masks=masks)[0])
    assert np.take_along_axis(masks.reshape(40, 3, 2), theirs[..., None].astype(int), 2).all()
