"""What a step earns, whether the robot has fallen, and what `info` says of it.

Like the motors and the sensors, these are plain functions that all simulators share. Each takes
a record of the type `episodes.EPISODE`, whose `truth` the simulator has just filled.
"""

import math
from typing import Any

from gcmc_envs import ground, sensors
from gcmc_envs.motors import STEP_TIME, TIME_STEP, Array
from gcmc_envs.sensors import POSITION, QUATERNION, SPEEDS, Observation

MIN_HEIGHT = 0.13  # m
MIN_UPRIGHT = 0.85  # cosine of the base's tilt
PERIOD = 100  # steps. Each such stretch has one push, and ends with a new command.
WINDOW = 50  # steps over which the steered robot's errors are averaged, as they swing in a stride
FULL_MARKS = 2.0  # the steered robot's reward for a perfect step

# Where each quantity begins in a report on a step.
REWARD, FALLEN, X, Y, SPEED, TURN, COMMAND, Z = 0, 1, 2, 3, 4, 5, 6, 8
VELOCITY, SPIN, ORIENTATION, CONTACTS, TORQUES, POWER, PUSH, REPORT = 9, 12, 15, 18, 22, 30, 31, 33


def is_pushed(episode: Any) -> bool:
    """Whether the coming step begins with the kick `episode.push`."""
    return bool(episode.push_step > 0 and episode.step == episode.push_step)


def conclude(
    episode: Any, field: Array, action: Array, first: bool, out: Observation, report: Array
) -> None:
    """Fill the observation and the report after a step; or if `first`, before any."""
    truth, pushed = episode.truth, is_pushed(episode)
    x, y, z = truth[POSITION], truth[POSITION + 1], truth[POSITION + 2]
    if first:
        for _ in range(episode.slots):  # the robot has always stood like this
            sensors.remember(episode)
    if episode.steered or episode.detailed:
        track(episode, first, report)
    if first:
        report[REWARD] = 0.0
    else:
        report[REWARD] = steering(episode, action, report) if episode.steered else walking(episode)
        episode.last[0], episode.last[1], episode.last[2] = x, y, z
        episode.step += 1
    height = z - ground.surface(episode, field, x, y)[0] if episode.rough else z
    roll, pitch = truth[QUATERNION], truth[QUATERNION + 1]
    report[FALLEN] = height < MIN_HEIGHT or 1 - 2 * (roll * roll + pitch * pitch) < MIN_UPRIGHT
    report[X], report[Y] = x, y

    sensors.measure(episode)
    if episode.steered:
        for i in range(2):
            if episode.step == PERIOD:
                episode.command[i] = episode.next_command[i]
            report[COMMAND + i] = episode.command[i]
        sensors.observe_steering(episode, episode.reading, out)
    else:
        sensors.observe_walking(episode, episode.reading, out)
    if episode.detailed:
        describe(episode, pushed, report)
    if episode.step == PERIOD:
        episode.step, episode.due = 0, episode.scripted


def walking(episode: Any) -> float:
    """The reward of pybullet's task."""
    truth, last, weights = episode.truth, episode.last, episode.weights
    power = 0.0
    for i in range(8):
        power += truth[SPEEDS + i] * truth[sensors.TORQUES + i]
    # As in pybullet, this is the work of one substep, and motors that brake offset the rest.
    work = abs(power) * TIME_STEP
    reward: float = (
        weights[0] * (truth[POSITION] - last[0])
        - weights[1] * work
        - weights[2] * abs(truth[POSITION + 1] - last[1])
        - weights[3] * abs(truth[POSITION + 2] - last[2])
    )
    return reward


def steering(episode: Any, action: Array, report: Array) -> float:
    """The reward for following the command. It is never negative, so a fall never pays."""
    reward, weights = FULL_MARKS, episode.weights
    for i in range(2):
        recent, total = episode.recent[i], 0.0
        recent[episode.step % WINDOW] = report[SPEED + i] - episode.command[i]
        for k in range(WINDOW):
            total += recent[k]
        reward -= weights[i] * abs(total / WINDOW)
    for i in range(8):
        reward -= weights[2] * min(action[i] * action[i], 1.0) / 8
    return max(reward, 0.0)


def track(episode: Any, first: bool, report: Array) -> None:
    """Report how fast the robot went along its heading in this step, and how fast that turned."""
    truth, at = episode.truth, QUATERNION
    cos, sin = sensors.heading(truth[at], truth[at + 1], truth[at + 2], truth[at + 3])
    old_cos, old_sin = episode.heading[0], episode.heading[1]
    episode.heading[0], episode.heading[1] = cos, sin
    if first:
        report[SPEED] = report[TURN] = 0.0
        return
    forward = (truth[POSITION] - report[X]) * cos + (truth[POSITION + 1] - report[Y]) * sin
    turned = math.atan2(old_cos * sin - old_sin * cos, old_cos * cos + old_sin * sin)
    report[SPEED], report[TURN] = forward / STEP_TIME, turned / STEP_TIME


def describe(episode: Any, pushed: bool, report: Array) -> None:
    """Report the rest of what `full_info` gives."""
    truth = episode.truth
    x, y, z, w = quaternion = sensors.against_gravity(episode, truth)
    cos, sin = sensors.heading(x, y, z, w)
    report[ORIENTATION], report[ORIENTATION + 1] = sensors.roll_and_pitch(quaternion)
    report[ORIENTATION + 2] = math.atan2(sin, cos)
    report[SPIN], report[SPIN + 1], report[SPIN + 2] = sensors.body_spin(truth)
    report[Z], report[POWER] = truth[POSITION + 2], 0.0
    for i in range(3):
        report[VELOCITY + i] = truth[sensors.VELOCITY + i]
    for i in range(4):
        report[CONTACTS + i] = truth[sensors.CONTACTS + i]
    for i in range(8):
        report[TORQUES + i] = truth[sensors.APPLIED + i]
        report[POWER] += truth[sensors.APPLIED + i] * truth[SPEEDS + i]
    for i in range(2):
        report[PUSH + i] = episode.push[i] if pushed else 0.0
