import gymnasium
import numpy as np
import pytest

from gcmc_opt.training.outputs.robot_scores import RobotScores


def test_a_robot_that_stands_still_is_off_by_its_commands():
    env, commands = RobotScores(gymnasium.make("gcmc/MinitaurSteer-v0", pushes=0)), []
    for seed in (0, 1):
        info = env.reset(seed=seed)[1]
        for _ in range(250):
            commands.append(info["command"])
            info = env.step(np.zeros(8))[4]
    speed, turn = np.abs(commands).mean(axis=0)
    errors = pytest.approx({"forward_speed": speed, "yaw_rate": turn}, abs=0.005)
    assert env.entries(2) == {"falls": 0, "errors": errors}


@pytest.mark.parametrize(("name", "said"), [("Hopper-v5", {"falls": 0.5}), ("CartPole-v1", {})])
def test_only_a_walkers_terminations_count_as_falls(name, said):
    env = RobotScores(gymnasium.make(name))
    env.reset(seed=0)
    while not env.step(env.action_space.high if said else 0)[2]:
        pass
    assert env.entries(2) == said
