"""The reference physics: Bullet, set up as pybullet's `MinitaurBulletEnv-v0` sets it up."""

import os

import numpy as np
import pybullet_data

from gcmc_envs import motors, robot, sensors
from gcmc_envs.client import Client, silence
from gcmc_envs.motors import Array
from gcmc_envs.robot import LOWER_LINKS, MOTORS, PINS, SIGNS, Build
from gcmc_envs.sensors import Reading


class BulletSimulator:
    """A `robot.Simulator` on pybullet."""

    def __init__(self, iterations: int = 60, self_collision: bool = True) -> None:
        self._client = Client()
        self._iterations = iterations
        self._self_collision = self_collision

    def reset(self, build: Build) -> Reading:
        # Only a new world forgets everything: contact caches survive restoreState.
        self._make_world()
        if build != Build():
            robot.rebuild(self._client, self._body, build)
        self._build = build
        self._heat = [0.0] * 8
        return self._hold([motors.STANDING] * 8, motors.SETTLING)

    def step(self, action: Array) -> Reading:
        targets = np.empty(8)
        motors.leg_targets(action, targets)
        return self._hold(targets.tolist(), motors.SUBSTEPS)

    def pose(self) -> tuple[Array, Array, Array, Array]:
        joints = self._client.getJointStates(self._body, MOTORS + LOWER_LINKS)
        angles = np.array([joint[0] for joint in joints])
        position, quaternion = self._client.getBasePositionAndOrientation(self._body)
        return np.array(position), np.array(quaternion), angles[:8] * SIGNS, angles[8:]

    def close(self) -> None:
        self._client.close()

    def _make_world(self) -> None:
        client = self._client
        client.resetSimulation()
        client.setPhysicsEngineParameter(
            fixedTimeStep=motors.TIME_STEP, numSolverIterations=self._iterations
        )
        client.setGravity(0, 0, -robot.GRAVITY)
        flags = client.URDF_IGNORE_VISUAL_SHAPES
        with silence():
            client.loadURDF(os.path.join(pybullet_data.getDataPath(), "plane.urdf"), flags=flags)
        if self._self_collision:
            flags |= client.URDF_USE_SELF_COLLISION
        self._body = body = robot.load(client, flags)
        robot.stand(client, body)
        for left, right in zip(LOWER_LINKS[::2], LOWER_LINKS[1::2], strict=True):
            client.createConstraint(
                body, right, body, left, client.JOINT_POINT2POINT, (0, 0, 0), PINS[1], PINS[0]
            )
        # Bullet brakes every joint until it is told not to.
        client.setJointMotorControlArray(
            body, MOTORS + LOWER_LINKS, client.VELOCITY_CONTROL, forces=[0.0] * 16
        )

    def _hold(self, targets: list[float], substeps: int) -> Reading:
        client, body, heat = self._client, self._body, self._heat
        voltage, damping = self._build.voltage, self._build.damping
        torques, sensed = [0.0] * 8, [0.0] * 8
        for _ in range(substeps):
            for i, (angle, speed, _, _) in enumerate(client.getJointStates(body, MOTORS)):
                torque, sensed[i], heat[i] = motors.drive(
                    targets[i] - SIGNS[i] * angle, SIGNS[i] * speed, heat[i], voltage, damping
                )
                torques[i] = SIGNS[i] * torque
            client.setJointMotorControlArray(body, MOTORS, client.TORQUE_CONTROL, forces=torques)
            client.stepSimulation()
        joints = np.array([joint[:2] for joint in client.getJointStates(body, MOTORS)])
        position, quaternion = client.getBasePositionAndOrientation(body)
        angles, speeds = (joints.T * SIGNS).tolist()
        observation = np.empty(28, np.float32)
        return observation, sensors.read(angles, speeds, sensed, quaternion, position, observation)
