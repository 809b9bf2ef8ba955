"""The reference physics: Bullet, set up as pybullet's `MinitaurBulletEnv-v0` sets it up."""

import math

import numpy as np

from gcmc_envs import ground, motors, robot, rules, sensors
from gcmc_envs.client import Client
from gcmc_envs.episodes import Episodes
from gcmc_envs.motors import Array
from gcmc_envs.patches import Mesh, Patch
from gcmc_envs.robot import GRAVITY, LOWER_LINKS, MOTORS, PINS, SIGNS, Build, Pose


class BulletSimulator:
    """A `task.Simulator` on pybullet, for one robot."""

    def __init__(
        self, episodes: Episodes, iterations: int = 60, self_collision: bool = True
    ) -> None:
        self._client, self._mesh = Client(), Mesh()
        self._episodes, self._episode = episodes, episodes.records.view(np.recarray)[0]
        self._iterations = iterations
        self._self_collision = self_collision

    def reset(self, i: int, build: Build) -> None:
        # Only a new world forgets everything: contact caches survive restoreState.
        self._make_world()
        if build != Build():
            robot.rebuild(self._client, self._body, build)
        self._build = build
        self._heat, self._torques, self._sensed = [0.0] * 8, [0.0] * 8, [0.0] * 8
        self._hold([motors.STANDING] * 8, motors.SETTLING, remembered=False)
        self._conclude(np.zeros(8), first=True)

    def step(self, actions: Array) -> bool:
        client, episode, targets = self._client, self._episode, np.empty(8)
        motors.leg_targets(actions[0], targets)
        if self._patch:
            self._patch.follow(*episode.truth[sensors.POSITION :][:2].tolist())
        if rules.is_pushed(episode):
            velocity, spin = client.getBaseVelocity(self._body)
            client.resetBaseVelocity(self._body, np.add(velocity, (*episode.push, 0)), spin)
        self._hold(targets.tolist(), motors.SUBSTEPS, remembered=episode.slots > 0)
        self._conclude(actions[0], first=False)
        self._episodes.renew()
        return True

    def pose(self, i: int) -> Pose:
        joints = self._client.getJointStates(self._body, MOTORS + LOWER_LINKS)
        angles = np.array([joint[0] for joint in joints])
        position, quaternion = self._client.getBasePositionAndOrientation(self._body)
        return np.array(position), np.array(quaternion), angles[:8] * SIGNS, angles[8:]

    def close(self) -> None:
        self._client.close()

    def _make_world(self) -> None:
        client, floor, field = self._client, self._episodes.grounds[0], self._episodes.field
        client.resetSimulation()
        client.setPhysicsEngineParameter(
            fixedTimeStep=motors.TIME_STEP, numSolverIterations=self._iterations
        )
        client.setGravity(-GRAVITY * math.sin(floor.slope), 0, -GRAVITY * math.cos(floor.slope))
        flags = client.URDF_IGNORE_VISUAL_SHAPES
        self._patch = Patch.to_walk_on(client, floor, field, self._mesh) if floor.rough else None
        if self._patch:
            self._patch.follow(0.0, 0.0)
        else:
            client.load("plane.urdf", flags=flags)
        if self._self_collision:
            flags |= client.URDF_USE_SELF_COLLISION
        self._body = body = robot.load(client, flags, ground.start_level(floor, field))
        robot.stand(client, body)
        for left, right in zip(LOWER_LINKS[::2], LOWER_LINKS[1::2], strict=True):
            client.createConstraint(
                body, right, body, left, client.JOINT_POINT2POINT, (0, 0, 0), PINS[1], PINS[0]
            )
        # Bullet brakes every joint until it is told not to.
        client.setJointMotorControlArray(
            body, MOTORS + LOWER_LINKS, client.VELOCITY_CONTROL, forces=[0.0] * 16
        )

    def _hold(self, targets: list[float], substeps: int, remembered: bool) -> None:
        client, body, heat = self._client, self._body, self._heat
        voltage, damping = self._build.voltage, self._build.damping
        torques, sensed = self._torques, self._sensed
        for _ in range(substeps):
            for i, (angle, speed, _, _) in enumerate(client.getJointStates(body, MOTORS)):
                torque, sensed[i], heat[i] = motors.drive(
                    targets[i] - SIGNS[i] * angle, SIGNS[i] * speed, heat[i], voltage, damping
                )
                torques[i] = SIGNS[i] * torque
            client.setJointMotorControlArray(body, MOTORS, client.TORQUE_CONTROL, forces=torques)
            client.stepSimulation()
            if remembered:
                self._sense()
                sensors.remember(self._episode)

    def _sense(self) -> None:
        client, body = self._client, self._body
        joints = np.array([joint[:2] for joint in client.getJointStates(body, MOTORS)])
        position, quaternion = client.getBasePositionAndOrientation(body)
        velocity, spin = client.getBaseVelocity(body)
        parts = *(joints.T * SIGNS), self._sensed, quaternion, spin, position, velocity
        self._episode.truth[: sensors.APPLIED] = np.concatenate(parts)

    def _conclude(self, action: Array, first: bool) -> None:
        episode, episodes = self._episode, self._episodes
        self._sense()
        if episode.detailed:
            pressed = [
                point[3]  # the link
                for point in self._client.getContactPoints(self._body)
                if point[2] != self._body and point[9] > 0  # the other body, and the force
            ]
            shins = np.isin(LOWER_LINKS, pressed).reshape(4, 2)
            episode.truth[sensors.APPLIED : sensors.CONTACTS] = np.multiply(self._torques, SIGNS)
            episode.truth[sensors.CONTACTS :] = shins.any(axis=1)
        seen, report = episodes.observations[0], episodes.reports[0]
        rules.conclude(episode, episodes.field, action, first, seen, report)
