"""Both environments against pybullet's own class."""

import functools
import math
from types import SimpleNamespace

import gymnasium
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.control.minitaur_stock import Stock, gait, play, stock_module
from gcmc_envs import motors
from gcmc_envs.world import World

TUNED, REFERENCE = "gcmc/Minitaur-v0", "gcmc/MinitaurReference-v0"
WEIGHTS = {"distance_weight": 2, "energy_weight": 0.1, "drift_weight": 0.5, "shake_weight": 0.25}
# None of these is chaotic: the stock class agrees with itself on them.
GAITS = [
    ("trot", 3, 0.5, 0.4),
    ("trot", 3.9, 0.26, 0.34, -0.25),
    ("pace", 3, 0.3, 0.2),
    ("bound", 3.04, 0.3, 0.44, -0.25),
    ("walk", 3.1, 0.3, 0.37, -0.25),
]


stock_module_once = functools.cache(stock_module)


def built_as(build):
    """A randomiser for the stock class that gives it the properties in `build`."""

    def randomize_env(env):
        env.minitaur.SetBaseMass(build["base_mass"])
        env.minitaur.SetLegMasses([build["link_mass"], build["motor_mass"]])
        env.minitaur.SetBatteryVoltage(build["voltage"])
        env.minitaur.SetMotorViscousDamping(build["damping"])
        env.minitaur.SetFootFriction(build["friction"])

    return SimpleNamespace(randomize_env=randomize_env)


@pytest.mark.parametrize("settings", GAITS, ids=str)
def test_returns_on_gaits(settings):
    actions = gait(*settings, steps=300)
    expected, length = play(Stock(), actions)
    assert length == 300 and abs(expected) > 0.3
    assert play(gymnasium.make(TUNED, randomize=False), actions)[0] == pytest.approx(expected, 0.1)
    if settings in GAITS[:2]:
        total, _ = play(gymnasium.make(REFERENCE, randomize=False), actions)
        assert total == pytest.approx(expected, 0.02)


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(("name", "error"), [(REFERENCE, 1e-5), (TUNED, 0.05)])
def test_randomised_robot_follows_stock_step_by_step(name, error, seed):
    env = gymnasium.make(name, **WEIGHTS)
    observation, build = env.reset(seed=seed)
    stock = Stock(built_as(build), **WEIGHTS)
    units = np.repeat([1, 50, 10, 0.2], [8, 8, 8, 4])
    np.testing.assert_allclose(observation / units, stock.reset()[0] / units, atol=error / 10)
    for action in gait("trot", 2, 0.3, 0.2, steps=15):
        observation, reward, *_ = env.step(action)
        expected, expected_reward, *_ = stock.step(action)
        np.testing.assert_allclose(observation / units, expected / units, atol=error)
        assert reward == pytest.approx(expected_reward, abs=error / 25)


@pytest.mark.parametrize(
    "action",
    [[0, 0, 0, 0, 1, 1, -1, -1], [1, 1, 1, 1, -1, -1, -1, -1]],
    ids=["rolls over", "sinks"],
)
def test_falls_when_stock_does(action):
    actions = np.tile(np.array(action, float), (200, 1))
    _, expected = play(Stock(), actions)
    assert expected < 200
    assert play(gymnasium.make(REFERENCE, randomize=False), actions)[1] == expected
    assert abs(play(gymnasium.make(TUNED, randomize=False), actions)[1] - expected) <= 2


def test_randomisation_fills_the_stock_ranges():
    ranges, robot = stock_module_once("minitaur_env_randomizer"), Stock().env.minitaur
    expected = [
        robot.GetBaseMassFromURDF() * np.add(1, ranges.MINITAUR_BASE_MASS_ERROR_RANGE),
        *np.outer(robot.GetLegMassesFromURDF(), np.add(1, ranges.MINITAUR_LEG_MASS_ERROR_RANGE)),
        ranges.BATTERY_VOLTAGE_RANGE,
        ranges.MOTOR_VISCOUS_DAMPING_RANGE,
        ranges.MINITAUR_LEG_FRICTION,
    ]
    rng, (low, high) = np.random.default_rng(0), np.transpose(expected)
    world = World(True, {})
    builds = [world.draw(world.settings(None), rng).build for _ in range(2000)]
    shares = (np.array(builds) - low) / (high - low)
    quantiles = np.quantile(shares, [0, 0.5, 1], axis=0).T
    np.testing.assert_allclose(quantiles, [[0, 0.5, 1]] * 6, atol=0.03)


@given(st.floats(-3, 3), st.floats(-500, 500), st.floats(14, 17), st.floats(0, 0.01))
def test_motor_torques(error, speed, voltage, damping):
    model = stock_module_once("motor").MotorModel(kp=1.0, kd=0.02)
    model.set_voltage(voltage)
    model.set_viscous_damping(damping)
    expected = model.convert_to_torque(np.array(error), np.array(0.0), np.array(speed))
    assert motors.drive(error, speed, 0, voltage, damping)[:2] == pytest.approx(expected, abs=1e-9)


@given(st.lists(st.floats(-1, 1), min_size=8, max_size=8))
def test_leg_model(action):
    robot = stock_module_once("minitaur").Minitaur
    targets = np.empty(8)
    motors.leg_targets(np.array(action), targets)
    expected = robot.ConvertFromLegModel(SimpleNamespace(num_motors=8), action)
    np.testing.assert_allclose(targets, expected)


def test_a_second_of_overload_shuts_a_motor_off_for_good():
    def torques(errors):
        heat = 0.0
        for error in errors:
            torque, _, heat = motors.drive(error, 0.0, heat, 16.0, 0.0)
            yield torque

    assert all(torques([math.pi] * 500 + [0.1] + [math.pi] * 500))
    stalled = list(torques([math.pi] * 501 + [0.1] * 600))
    assert all(stalled[:500]) and not any(stalled[500:])
