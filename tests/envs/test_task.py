"""What the environments promise as Gymnasium environments."""

import copy
import pickle
import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from benchmarks.control.minitaur_stock import gait

TUNED, REFERENCE = "gcmc/Minitaur-v0", "gcmc/MinitaurReference-v0"
STEERED = ["gcmc/MinitaurSteer-v0", "gcmc/MinitaurSteerReference-v0"]
every = pytest.mark.parametrize("name", [TUNED, REFERENCE, *STEERED])
both = pytest.mark.parametrize("name", [TUNED, REFERENCE])
TROT, BOUND = gait("trot", 3, 0.5, 0.4, steps=25), gait("bound", 4, 1, 1, steps=25)


def episode(env, seed, actions=TROT):
    """Yields the bytes of each observation and reward."""
    yield env.reset(seed=seed)[0].tobytes()
    for action in actions:
        observation, reward, *_ = env.step(action)
        yield observation.tobytes() + np.float64(reward).tobytes()


@every
@pytest.mark.filterwarnings("error")
def test_gymnasium_checker(name):
    check_env(gymnasium.make(name).unwrapped, skip_render_check=True)


@both
def test_stable_baselines_checker(name, recwarn):
    checker = pytest.importorskip("stable_baselines3.common.env_checker")
    recwarn.clear()
    checker.check_env(gymnasium.make(name))
    assert not recwarn.list


@both
@pytest.mark.parametrize("randomize", [True, False])
def test_an_episode_does_not_depend_on_earlier_ones(name, randomize):
    expected = list(episode(gymnasium.make(name, randomize=randomize), 7))
    env = gymnasium.make(name, randomize=randomize)
    for earlier in (3, 7):
        assert list(episode(env, earlier, BOUND)) != expected
        assert list(episode(env, 7)) == expected
    env.close()
    assert list(episode(env, 7)) == expected


def test_environments_run_side_by_side():
    runs = [(name, seed) for name in (TUNED, REFERENCE) for seed in (0, 1)]
    alone = [tuple(episode(gymnasium.make(name), seed)) for name, seed in runs]
    in_turns = zip(*(episode(gymnasium.make(name), seed) for name, seed in runs), strict=True)
    assert list(zip(*in_turns, strict=True)) == alone
    assert len(set(alone)) == 4


def test_both_ids_draw_the_same_robot_from_a_seed():
    tuned, reference = gymnasium.make(TUNED), gymnasium.make(REFERENCE)
    assert tuned.reset(seed=5)[1] == reference.reset(seed=5)[1] != tuned.reset(seed=6)[1]


@both
def test_observations_are_the_callers_to_keep(name):
    env = gymnasium.make(name)
    first, _ = env.reset(seed=0)
    kept = first.copy()
    env.step(TROT[0])
    np.testing.assert_array_equal(first, kept)
    first[:] = 0
    np.testing.assert_array_equal(env.reset(seed=0)[0], kept)


@both
def test_a_fall_terminates_and_the_time_limit_truncates(name):
    assert gymnasium.spec(name).max_episode_steps == 1000
    env = gymnasium.make(name, max_episode_steps=60)
    for action, ending in [([0] * 8, (False, True)), ([0] * 4 + [1, 1, -1, -1], (True, False))]:
        env.reset(seed=0)
        while not any(flags := env.step(action)[2:4]):
            pass
        assert flags == ending


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_keeps_the_options(clone):
    env = gymnasium.make(TUNED, randomize=False, drift_weight=3, latency=0.01, slope=0.1)
    expected = list(episode(env, 0))
    assert list(episode(clone(env), 1)) == expected


def test_actions_come_in_any_form_and_are_clipped():
    env, action = gymnasium.make(TUNED), [1, -1, 0, 1, 0, 0, -1, 1]
    frozen = np.array(action, float)
    frozen.flags.writeable = False
    forms = [
        tuple(action),
        frozen,
        np.repeat(frozen, 2)[::2],
        *(np.array(action, dtype) for dtype in ("i1", "f2", "f4", ">f8")),
        np.array([np.inf, -np.inf, 0, 7, 0, 0, -1e300, 1.01]),
    ]
    for form in forms:
        assert list(episode(env, 0, [form])) == list(episode(env, 0, [action]))


@pytest.mark.parametrize(
    "action", [np.zeros(7), np.zeros((1, 8)), np.full(8, np.nan), ["1"] * 8, [1j] * 8, None, 0.0]
)
def test_a_bad_action_is_refused_and_changes_nothing(action):
    env = gymnasium.make(TUNED)
    expected, steps = list(episode(env, 0)), episode(env, 0)
    next(steps)
    with pytest.raises(ValueError, match="action must"):
        env.step(action)
    assert list(steps) == expected[1:]


@pytest.mark.filterwarnings("ignore:.*render_mode")
@pytest.mark.parametrize(
    ("option", "value"),
    [("randomize", "no"), ("energy_weight", "1"), ("drift_weight", np.nan), ("render_mode", "x")],
)
def test_a_bad_option_is_named(option, value):
    with pytest.raises((TypeError, ValueError), match=f"{option} must"):
        gymnasium.make(TUNED, **{option: value})


@both
def test_step_needs_a_reset(name):
    with pytest.raises(gymnasium.error.ResetNeeded):
        gymnasium.make(name).step(TROT[0])


def test_closing_or_dropping_an_environment_frees_its_simulation():
    from gcmc_envs.client import pybullet

    closed, dropped = gymnasium.make(REFERENCE), gymnasium.make(REFERENCE)
    closed.reset(), dropped.reset()
    clients = [env.unwrapped._simulator._client._id for env in (closed, dropped)]
    assert all(map(pybullet.isConnected, clients))
    closed.close()
    del dropped
    assert not any(map(pybullet.isConnected, clients))


def test_a_new_process_prints_nothing_and_loads_simulators_late():
    script = f"""
import sys, gymnasium, gcmc_envs
assert not {{"pybullet", "numba", "gcmc_opt"}} & set(sys.modules)
for name in {REFERENCE!r}, {TUNED!r}:
    env = gymnasium.make(name, render_mode="rgb_array")
    assert "numba" not in sys.modules
    env.reset(), env.step([0] * 8), env.render()
env.close()
print("still heard")
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.stdout, done.stderr, done.returncode) == ("still heard\n", "", 0)


def test_without_pybullet_the_tuned_physics_runs_and_the_rest_says_what_to_install():
    script = f"""
import sys
sys.modules["pybullet"] = sys.modules["pybullet_data"] = None
import gymnasium, gcmc_envs
for name in {TUNED!r}, {STEERED[0]!r}:
    for env in gymnasium.make(name, terrain="bumps"), gymnasium.make_vec(name, 2):
        env.reset(seed=0), env.step(env.action_space.sample())
for name, mode in ({REFERENCE!r}, None), ({STEERED[1]!r}, None), ({TUNED!r}, "rgb_array"):
    try:
        gymnasium.make(name, render_mode=mode)
    except ImportError as error:
        print(error)
"""
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert printed.count("pip install '.[bullet]'") == 3
