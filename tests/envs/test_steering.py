"""The steering task: its commands, what it sees, and what it pays."""

import gymnasium
import numpy as np
import pytest

from benchmarks.control.minitaur_stock import gait
from gcmc_envs import motors

TUNED, REFERENCE = "gcmc/MinitaurSteer-v0", "gcmc/MinitaurSteerReference-v0"
both = pytest.mark.parametrize("name", [TUNED, REFERENCE])
TROT = gait("trot", 2, 0.3, 0.3, steps=600)


def commands(env, steps):
    seen = [env.step(action) for action in TROT[:steps]]
    told = np.array([step[4]["command"] for step in seen])
    np.testing.assert_array_equal(
        [step[0][env.metadata["commands"]] for step in seen], np.float32(told)
    )
    return told


def test_commands_change_every_second_within_their_ranges():
    env, drawn = gymnasium.make(TUNED), []
    for seed in range(20):
        env.reset(seed=seed)
        told = commands(env, 599)
        assert np.flatnonzero(np.diff(told[:, 0])).tolist() == [98, 198, 298, 398, 498]
        drawn.extend(told[::100])
    np.testing.assert_allclose(np.quantile(drawn, [0, 1], 0), [[0, -0.8], [1.5, 0.8]], atol=0.08)


def test_a_given_command_is_held_for_that_episode():
    env = gymnasium.make(TUNED)
    info = env.reset(seed=0, options={"command": (0.8, -0.3)})[1]
    assert (*info["command"], info["forward_speed"], info["yaw_rate"]) == (0.8, -0.3, 0, 0)
    assert (commands(env, 250) == (0.8, -0.3)).all()
    env.reset(seed=0)
    assert len(np.unique(commands(env, 250), axis=0)) == 3
    env.unwrapped.set_command([0.5, 0.1])
    assert (commands(env, 250) == (0.5, 0.1)).all()


def test_each_robot_of_a_vector_takes_its_own_command():
    envs = gymnasium.make_vec(TUNED, 2, command=((0, 1), 0.2))
    assert envs.reset(seed=0)[1]["command"][:, 1].tolist() == [0.2, 0.2]
    for command in ([[1, 0], [0.5, -0.5]], (0.25, 0)):
        envs.set_command(command)
        assert (envs.step(np.zeros((2, 8)))[0][:, -2:] == command).all()


@pytest.mark.parametrize("command", [0.5, (1,), (1, 0, 0), (np.nan, 0), (9, 0), ("1", 0), "ab"])
def test_a_bad_command_is_refused(command):
    env = gymnasium.make(TUNED)
    env.reset()
    for attempt in (
        lambda: gymnasium.make(TUNED, command=command),
        lambda: env.reset(options={"command": command}),
        lambda: env.unwrapped.set_command(command),
    ):
        with pytest.raises((TypeError, ValueError), match="command must"):
            attempt()


@both
def test_it_sees_the_walking_robots_legs_in_the_units_of_the_action(name):
    options = {"latency": 0, "pushes": 0, "slope": 0.1, "full_info": True}
    steered, walking = (gymnasium.make(n, **options) for n in (name, name.replace("Steer", "")))
    steered.reset(seed=0), walking.reset(seed=0)
    angles = np.empty(8)
    for action in TROT[:20]:
        seen, *_, info = steered.step(action)
        motors.leg_targets(seen[:8].astype(float), angles)
        np.testing.assert_allclose(angles, walking.step(action)[0][:8], atol=1e-6)
        inertial = [*info["orientation"][:2], *info["angular_velocity"]]
        np.testing.assert_allclose(seen[8:13], inertial, atol=1e-6)


@both
def test_the_reward_is_as_documented(name):
    env = gymnasium.make(name, speed_weight=1.5, turn_weight=0.7, action_weight=0.9)
    command, motion = env.reset(seed=0)[1]["command"], [(0, 0)] * 50
    for action in TROT[:110]:
        _, reward, *_, info = env.step(action)
        motion.append((info["forward_speed"], info["yaw_rate"]) - command)
        errors = np.abs(np.mean(motion[-50:], axis=0))
        assert reward == pytest.approx(max(2 - errors @ (1.5, 0.7) - 0.9 * np.mean(action**2), 0))
        command = info["command"]


def test_both_simulators_give_the_same_commands_from_a_seed():
    tuned, bullet = gymnasium.make(TUNED), gymnasium.make(REFERENCE)
    np.testing.assert_equal(
        *(env.reset(seed=3)[1] | {"x_position": 0, "y_position": 0} for env in (tuned, bullet))
    )
    np.testing.assert_array_equal(commands(tuned, 101), commands(bullet, 101))
