import os
import shutil
import subprocess
import sys

import gymnasium
import numpy as np
import pytest

from benchmarks.control.minitaur_stock import gait, play

TUNED, REFERENCE = "gcmc/Minitaur-v0", "gcmc/MinitaurReference-v0"
linux = pytest.mark.skipif(sys.platform != "linux", reason="about X11")


@pytest.fixture(autouse=True)
def no_display(monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)


def test_the_camera_follows_the_robot_and_the_floor_moves():
    env = gymnasium.make(TUNED, randomize=False, render_mode="rgb_array")
    env.reset()
    first = env.render()
    assert play(env, gait("trot", 3, 0.5, 0.4, steps=600))[0] > 3
    last = env.render()
    for frame in (first, last):
        assert (frame.shape, frame.dtype) == ((360, 480, 3), np.uint8)
        chassis = np.argwhere(frame.max(axis=2) < 90)
        assert len(chassis) > 2000
        np.testing.assert_allclose(chassis.mean(axis=0), (180, 240), atol=40)
    assert np.mean(first[-40:] != last[-40:]) > 0.1


def test_both_ids_look_alike_and_looking_changes_nothing():
    frames, actions = [], gait("trot", 2, 0.4, 0.3, steps=8)
    for name in (TUNED, REFERENCE):
        watched, unwatched = gymnasium.make(name, render_mode="rgb_array"), gymnasium.make(name)
        watched.reset(seed=0), unwatched.reset(seed=0)
        for action in actions:
            frame = watched.render()
            np.testing.assert_array_equal(watched.step(action)[0], unwatched.step(action)[0])
        frames.append(frame.astype(int))
    assert np.mean(np.abs(frames[0] - frames[1]) > 30) < 0.005


@linux
@pytest.mark.parametrize("display", ["", "no display"])
def test_a_window_without_a_display_is_an_error(display, monkeypatch):
    monkeypatch.setenv("DISPLAY", display)
    with pytest.raises(RuntimeError, match="needs a display"):
        gymnasium.make(TUNED, render_mode="human").reset()


@pytest.mark.skipif(not shutil.which("xvfb-run"), reason="needs xvfb-run")
def test_a_window_follows_the_robot_in_silence():
    script = f"""
import time, gymnasium, gcmc_envs
env = gymnasium.make({REFERENCE!r}, render_mode="human")
env.reset(seed=0)
for _ in range(10):
    x = env.step([1] * 4 + [0] * 4)[4]["x_position"]
assert abs(x) > 0.01
while True:  # the window draws in a thread of its own
    env.render()
    distance, aim = env.unwrapped._viewer._client.getDebugVisualizerCamera()[10:]
    if abs(aim[0] - x) < 1e-4:
        break
    time.sleep(0.1)
assert abs(aim[0] - x) < 1e-4 and 0.5 < distance < 1, (x, aim, distance)
env.close()
print("done")
"""
    command = ["xvfb-run", "-a", "-s", "-screen 0 320x240x24", sys.executable, "-c", script]
    env = {**os.environ, "LP_NUM_THREADS": "1"}
    done = subprocess.run(command, env=env, capture_output=True, text=True)
    assert (done.stdout, done.stderr, done.returncode) == ("done\n", "", 0), done.stderr


def test_the_pictures_show_the_ground():
    env = gymnasium.make(TUNED, randomize=False, render_mode="rgb_array")

    def picture(seed=0, **options):
        env.reset(seed=seed, options=options)
        return env.render().astype(int)

    flat, bumps, other = picture(), picture(terrain="bumps"), picture(1, terrain="bumps")
    assert np.mean(np.abs(bumps - other)[-60:] > 5) > 0.4
    np.testing.assert_array_equal(picture(), flat)
    # Uphill is to the right, so there the ground reaches higher into the sky.
    is_ground = np.abs(picture(slope=0.3) - flat[0, 0]).max(axis=2) > 10
    assert is_ground[:, 0].argmax() - is_ground[:, -1].argmax() > 80
