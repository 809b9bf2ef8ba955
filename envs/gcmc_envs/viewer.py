"""Pictures of the robot, from a simulation of their own so that looking changes nothing."""

import ctypes
import math
import os
import sys
import time
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gcmc_envs import ground, motors, patches, robot
from gcmc_envs.client import Client, silence
from gcmc_envs.ground import Ground
from gcmc_envs.motors import Array
from gcmc_envs.patches import Mesh, Patch, height_field

WIDTH, HEIGHT = 480, 360
FIELD_OF_VIEW = 40.0  # degrees, vertical
DISTANCE, YAW, PITCH = 1.15, 25.0, -17.0  # of the camera, from a point that follows the base
AIM_HEIGHT = 0.15
TILE = 0.5  # m
SKY, FLOOR = np.array([[214, 226, 240], [178, 190, 204]], np.float32)
NEAR, FAR = 0.1, 10.0  # m from the camera, between which things are drawn
SIGHT, MOST_NODES = 5.0, 80  # how far around the robot rough ground is drawn, in m and in nodes
RELIEF = 1.3, -0.9  # by how much a gradient along x and y darkens the ground, as in a low sun
SCREEN_INTERVAL = 1 / 60  # s


class Viewer:
    """A camera that follows the robot over chequered ground, in a window or into arrays.

    Args:
        window: Whether to open one.
        field: The user's heights.
    """

    def __init__(self, window: bool, field: Array) -> None:
        if window and sys.platform == "linux" and not _display_opens():
            # Bullet would end the process without a word.
            raise RuntimeError(
                "render_mode='human' needs a display, and cannot open "
                f"DISPLAY={os.environ.get('DISPLAY', '')!r}; 'rgb_array' needs none"
            )
        with silence():  # in one piece: a window's thread prints until it has loaded something
            self._client = client = Client(window)
            self._body = robot.load(client, flags=0)
        self._window, self._field = window, field
        self._due = self._drawn = -math.inf
        self._ground: Ground | None = None
        self._patch: Patch | None = None
        if window:
            client.configureDebugVisualizer(client.COV_ENABLE_GUI, 0)
            self._plane, self._mesh = client.load("plane.urdf"), Mesh()
            self._camera, self._aim_height = (0.6 * DISTANCE, YAW, PITCH), AIM_HEIGHT
        else:
            self._lens = client.computeProjectionMatrixFOV(FIELD_OF_VIEW, WIDTH / HEIGHT, NEAR, FAR)

    def show(self, pose: robot.Pose, floor: Ground) -> NDArray[np.uint8] | None:
        """Update the window in real time, or return a frame of shape (HEIGHT, WIDTH, 3)."""
        if self._window and not self._wait():
            return None
        if floor != self._ground:
            self._lay(floor)
        position, quaternion, angles, knees = pose
        x, y, _ = position.tolist()
        robot.bend(self._client, self._body, angles, knees)
        if self._patch:
            self._patch.follow(x, y)
        spot = np.array([x, y, np.mean(ground.under_robot(floor, self._field, x, y))])
        if not self._window:
            return self._frame(position, quaternion, spot, floor.spacing)
        self._move_window(position, quaternion, spot)
        return None

    def _lay(self, floor: Ground) -> None:
        client = self._client
        if self._patch:
            self._patch.remove()
        self._ground, self._patch = floor, None
        if floor.rough and self._window:  # which draws a height field all black
            reach = patches.MOST_NODES * floor.spacing
            self._patch = Patch(client, floor, self._field, self._mesh, reach, reach / 4)
        elif floor.rough:
            reach = min(SIGHT, MOST_NODES * floor.spacing)
            self._patch = Patch(client, floor, self._field, height_field, reach, reach / 10)
        # From the ground's frame to the level one of the picture.
        self._tilt = client.getQuaternionFromEuler((0, -floor.slope, 0))
        if self._window:
            self._place(self._plane, (0, 0, -1e4 if floor.rough else 0))  # out of sight, if rough
            return
        aim, tilt = (0, 0, AIM_HEIGHT), np.eye(4)
        view = client.computeViewMatrixFromYawPitchRoll(aim, DISTANCE, YAW, PITCH, 0, 2)
        tilt[:3, :3] = np.reshape(client.getMatrixFromQuaternion(self._tilt), (3, 3))
        self._view = np.reshape(view, (4, 4)).T @ tilt
        self._floor = _Floor(self._view)

    def _place(self, body: int, position: Any, quaternion: Any = (0, 0, 0, 1)) -> None:
        pose = self._client.multiplyTransforms((0, 0, 0), self._tilt, position, quaternion)
        self._client.resetBasePositionAndOrientation(body, *pose)

    def _move_window(self, position: Array, quaternion: Array, spot: Array) -> None:
        client = self._client
        self._place(self._body, position, quaternion)
        if self._patch:
            self._place(self._patch.body, self._patch.centre)
        # Keep the user's turn and zoom. pybullet reports them only for a process's first
        # connection, and gives zeros for any other.
        yaw, pitch, distance, aim = client.getDebugVisualizerCamera()[8:]
        if math.isclose(aim[2], self._aim_height, abs_tol=1e-3) and distance > 0:
            self._camera = distance, yaw, pitch
        x, y, z = client.multiplyTransforms((0, 0, 0), self._tilt, spot, (0, 0, 0, 1))[0]
        self._aim_height = z + AIM_HEIGHT
        client.resetDebugVisualizerCamera(*self._camera, (x, y, self._aim_height))

    def _frame(
        self, position: Array, quaternion: Array, spot: Array, spacing: float
    ) -> NDArray[np.uint8]:
        # The robot stays before the camera, and the ground moves under it.
        client, patch = self._client, self._patch
        client.resetBasePositionAndOrientation(self._body, position - spot, quaternion)
        if patch:
            client.resetBasePositionAndOrientation(patch.body, patch.centre - spot, (0, 0, 0, 1))
        *_, pixels, depths, bodies = client.getCameraImage(
            WIDTH, HEIGHT, self._view.T.ravel().tolist(), self._lens, lightDirection=(1, -2, 3)
        )
        bodies, (x, y, _) = np.reshape(bodies, (HEIGHT, WIDTH)), spot.tolist()
        if patch:  # Bullet only says how far off the ground is in each pixel
            depths = FAR * NEAR / (FAR - (FAR - NEAR) * np.reshape(depths, (HEIGHT, WIDTH)))
            floor = _Floor(self._view, np.where(bodies == patch.body, depths, np.nan))
            nodes = (floor.x + x - patch.centre[0]), (floor.y + y - patch.centre[1])
            light = _light(patch.heights / spacing, nodes[0] / spacing, nodes[1] / spacing)
            frame = floor.paint(x, y, np.where(bodies == patch.body, light, 0))
        else:
            frame = self._floor.paint(x, y)
        covered = bodies == self._body
        frame[covered] = np.reshape(pixels, (HEIGHT, WIDTH, 4))[covered, :3]
        return frame

    def close(self) -> None:
        self._client.close()

    def _wait(self) -> bool:
        """Sleep until this step is due, and say whether the screen is ready for another."""
        now = time.monotonic()
        self._due = max(self._due + motors.STEP_TIME, now - 0.1)
        time.sleep(max(self._due - now, 0))
        if now - self._drawn < SCREEN_INTERVAL:
            return False
        self._drawn = time.monotonic()
        return True


def _display_opens() -> bool:
    try:
        x11 = ctypes.CDLL("libX11.so.6")
    except OSError:
        return False
    x11.XOpenDisplay.restype = ctypes.c_void_p
    with silence():
        display = x11.XOpenDisplay(None)
    if display:
        x11.XCloseDisplay(ctypes.c_void_p(display))
    return bool(display)


def _light(heights: Array, x: Array, y: Array) -> Array:
    """The share by which ground is lit more than if level, at (x, y) cells from its centre."""
    last = len(heights) - 1
    x, y = (np.clip(cells + last / 2, 0, last - 1e-3) for cells in (x, y))
    i, j = x.astype(int), y.astype(int)
    far = x - i + y - j > 1  # which of the cell's two triangles
    along = heights[i + 1, j + far] - heights[i, j + far]
    across = heights[i + far, j + 1] - heights[i + far, j]
    return np.asarray(-0.4 * np.tanh((RELIEF[0] * along + RELIEF[1] * across) / 0.4))


class _Floor:
    """An endless chequerboard. Bullet's software renderer is slow on one, and aliases it.

    Args:
        view: The camera's matrix.
        depths: How far off the ground is in each pixel; NaN where the plane stands in for it.
    """

    def __init__(self, view: Array, depths: Array | None = None) -> None:
        rotation = view[:3, :3]
        eye = -view[:3, 3] @ rotation
        scale = 2 * math.tan(math.radians(FIELD_OF_VIEW / 2)) / HEIGHT
        right, up = np.meshgrid(np.arange(WIDTH) - WIDTH / 2, HEIGHT / 2 - np.arange(HEIGHT))
        rays = np.dstack([scale * right, scale * up, -np.ones_like(up)]) @ rotation
        reach = max(eye[2], 0.01) / np.maximum(-rays[..., 2], 1e-4)
        if depths is not None:
            reach = np.where(np.isnan(depths), reach, depths)
        self.x, self.y = (np.asarray(eye[i] + reach * rays[..., i], np.float32) for i in (0, 1))
        # An edge is blurred over the ground that one pixel covers.
        self._sharpness = [1 / (np.hypot(*np.gradient(u)) + 1e-6) for u in (self.x, self.y)]
        self._clear = clear = np.exp(-((reach / 6) ** 2)).astype(np.float32)[..., None]
        shadow = np.exp(-(((self.x / 0.3) ** 2 + (self.y / 0.18) ** 2) ** 2))[..., None]
        self._mean = (SKY + clear * (FLOOR - SKY)) * (1 - 0.25 * shadow)
        self._contrast = 0.16 * clear * self._mean

    def paint(self, x: float, y: float, light: Array | None = None) -> NDArray[np.uint8]:
        """The ground and the sky around the point (x, y), with the `light` of `_light`."""
        across, along = (
            np.clip(np.sin(math.pi / TILE * place) * (2 * TILE / math.pi) * sharpness, -1, 1)
            for place, sharpness in zip((self.x + x, self.y + y), self._sharpness, strict=True)
        )
        colours = self._mean + self._contrast * (across * along)[..., None]
        if light is not None:  # paler squares, so that the relief stands out
            colours = (colours + self._mean) / 2 * (1 + self._clear * (light[..., None] - 0.1))
        return np.asarray(np.minimum(colours, 255), np.uint8)
