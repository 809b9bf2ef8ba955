"""Pictures of the robot, from a simulation of their own so that looking changes nothing."""

import ctypes
import math
import os
import sys
import time

import numpy as np
import pybullet_data
from numpy.typing import NDArray

from gcmc_envs import motors, robot
from gcmc_envs.client import Client, silence
from gcmc_envs.motors import Array

WIDTH, HEIGHT = 480, 360
FIELD_OF_VIEW = 40.0  # degrees, vertical
DISTANCE, YAW, PITCH = 1.15, 25.0, -17.0  # of the camera, from a point that follows the base
AIM_HEIGHT = 0.15
TILE = 0.5  # m
SKY, FLOOR = np.array([[214, 226, 240], [178, 190, 204]], np.float32)
SCREEN_INTERVAL = 1 / 60  # s


class Viewer:
    """A camera that follows the robot over a chequered floor, in a window or into arrays."""

    def __init__(self, window: bool) -> None:
        if window and sys.platform == "linux" and not _display_opens():
            # Bullet would end the process without a word.
            raise RuntimeError(
                "render_mode='human' needs a display, and cannot open "
                f"DISPLAY={os.environ.get('DISPLAY', '')!r}; 'rgb_array' needs none"
            )
        with silence():  # in one piece: a window's thread prints until it has loaded something
            self._client = client = Client(window)
            self._body = robot.load(client, flags=0)
        self._window = window
        self._due = self._drawn = -math.inf
        if window:
            client.configureDebugVisualizer(client.COV_ENABLE_GUI, 0)
            with silence():
                client.loadURDF(os.path.join(pybullet_data.getDataPath(), "plane.urdf"))
            self._camera = 0.6 * DISTANCE, YAW, PITCH
        else:
            aim = (0, 0, AIM_HEIGHT)
            self._view = client.computeViewMatrixFromYawPitchRoll(aim, DISTANCE, YAW, PITCH, 0, 2)
            self._lens = client.computeProjectionMatrixFOV(FIELD_OF_VIEW, WIDTH / HEIGHT, 0.1, 10)
            self._floor = _Floor(np.reshape(self._view, (4, 4)).T)

    def show(
        self, position: Array, quaternion: Array, angles: Array, knees: Array
    ) -> NDArray[np.uint8] | None:
        """Update the window in real time, or return a frame of shape (HEIGHT, WIDTH, 3)."""
        if self._window and not self._wait():
            return None
        client = self._client
        x, y, z = position.tolist()
        robot.bend(client, self._body, angles, knees)
        if self._window:
            client.resetBasePositionAndOrientation(self._body, position, quaternion)
            # Keep the user's turn and zoom. pybullet reports them only for a process's first
            # connection, and gives zeros for any other.
            yaw, pitch, distance, aim = client.getDebugVisualizerCamera()[8:]
            if math.isclose(aim[2], AIM_HEIGHT, abs_tol=1e-3):
                self._camera = distance, yaw, pitch
            client.resetDebugVisualizerCamera(*self._camera, (x, y, AIM_HEIGHT))
            return None
        # The robot stays before the camera, and the floor moves under it.
        client.resetBasePositionAndOrientation(self._body, (0, 0, z), quaternion)
        *_, pixels, _, bodies = client.getCameraImage(
            WIDTH, HEIGHT, self._view, self._lens, lightDirection=(1, -2, 3)
        )
        frame = self._floor.paint(x, y)
        covered = np.reshape(bodies, (HEIGHT, WIDTH)) >= 0
        frame[covered] = np.reshape(pixels, (HEIGHT, WIDTH, 4))[covered, :3]
        return frame

    def close(self) -> None:
        self._client.close()

    def _wait(self) -> bool:
        """Sleep until this step is due, and say whether the screen is ready for another."""
        now = time.monotonic()
        self._due = max(self._due + motors.SUBSTEPS * motors.TIME_STEP, now - 0.1)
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


class _Floor:
    """An endless chequerboard. Bullet's software renderer is slow on one, and aliases it."""

    def __init__(self, view: Array) -> None:
        rotation = view[:3, :3]
        eye = -view[:3, 3] @ rotation
        scale = 2 * math.tan(math.radians(FIELD_OF_VIEW / 2)) / HEIGHT
        right, up = np.meshgrid(np.arange(WIDTH) - WIDTH / 2, HEIGHT / 2 - np.arange(HEIGHT))
        rays = np.dstack([scale * right, scale * up, -np.ones_like(up)]) @ rotation
        reach = eye[2] / np.maximum(-rays[..., 2], 1e-4)
        self._x, self._y = (np.float32(eye[i] + reach * rays[..., i]) for i in (0, 1))
        # An edge is blurred over the ground that one pixel covers.
        self._sharpness = [1 / (np.hypot(*np.gradient(u)) + 1e-6) for u in (self._x, self._y)]
        clear = np.exp(-((reach / 6) ** 2)).astype(np.float32)[..., None]
        shadow = np.exp(-(((self._x / 0.3) ** 2 + (self._y / 0.18) ** 2) ** 2))[..., None]
        self._mean = (SKY + clear * (FLOOR - SKY)) * (1 - 0.25 * shadow)
        self._contrast = 0.16 * clear * self._mean

    def paint(self, x: float, y: float) -> NDArray[np.uint8]:
        """The floor and the sky around the point (x, y)."""
        across, along = (
            np.clip(np.sin(math.pi / TILE * ground) * (2 * TILE / math.pi) * sharpness, -1, 1)
            for ground, sharpness in zip((self._x + x, self._y + y), self._sharpness, strict=True)
        )
        return (self._mean + self._contrast * (across * along)[..., None]).astype(np.uint8)
