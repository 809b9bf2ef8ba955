"""Train the steered Minitaur, and drive it along a figure of eight on Bullet.

Writes eight.gif and eight.png into the run's folder. A run that is already there is used as it is.
"""

import argparse
import subprocess
import sys
from pathlib import Path

import gymnasium
import numpy as np
from matplotlib.figure import Figure
from PIL import Image, ImageDraw

from gcmc_opt import load_policy

SPEED, RADIUS = 0.8, 1.4  # m/s, and m of each loop
LOOP_TIME = 2 * np.pi * RADIUS / SPEED

parser = argparse.ArgumentParser()
parser.add_argument("--steps", help="default: those of gcmc train")
parser.add_argument("--run", type=Path, default="runs/steer")
args = parser.parse_args()
if not (args.run / "policy.npz").exists():
    train = ["train", "gcmc/MinitaurSteer-v0", "--policy", "oscillator", "--out", args.run]
    steps = ["--steps", args.steps] if args.steps else []
    subprocess.run([sys.executable, "-m", "gcmc_opt.cli", *train, *steps], check=True)
policy = load_policy(args.run / "policy.npz")


def course(time):
    """Where the robot should be, as x + iy: on a loop to the left, and then on one to the right."""
    side = np.where(time % (2 * LOOP_TIME) < LOOP_TIME, 1, -1)
    angle = SPEED / RADIUS * time
    return RADIUS * (np.sin(angle) + 1j * side * (1 - np.cos(angle)))


def pilot(time, place, yaw):
    """A speed and a turn that chase a point one second ahead on the course (pure pursuit)."""
    target = (course(time + 1) - place) * np.exp(-1j * yaw)  # as the robot sees it
    speed = np.clip(abs(target), 0, 1.5)
    return speed, np.clip(2 * speed * target.imag / abs(target) ** 2, -0.8, 0.8)


def with_map(frame, places):
    """The frame, with the course and the way so far in its corner."""
    image = Image.fromarray(frame)
    for line, colour in [(course(np.linspace(0, 2 * LOOP_TIME, 99)), "grey"), (places, "#0072B2")]:
        pixels = [(45 + 20 * z.real, 70 - 20 * z.imag) for z in line]
        ImageDraw.Draw(image).line(pixels, colour, width=2)
    return image


env = gymnasium.make(
    "gcmc/MinitaurSteerReference-v0",
    latency=0.02,
    pushes=0,
    full_info=True,
    max_episode_steps=round(200 * LOOP_TIME),
    render_mode="rgb_array",
)
observation, info = env.reset(seed=0, options={"command": (SPEED, 0)})
places, commands, motions, frames, fell, finished = [], [], [], [], False, False
while not (fell or finished):
    time = len(places) * env.unwrapped.dt
    places.append(info["x_position"] + 1j * info["y_position"])
    env.unwrapped.set_command(pilot(time, places[-1], info["orientation"][2]))
    observation, _, fell, finished, info = env.step(policy(observation))
    commands.append(info["command"])
    motions.append([info["forward_speed"], info["yaw_rate"]])
    if len(places) % 10 == 0:
        frames.append(with_map(env.render(), places))
env.close()
frames[0].save(
    args.run / "eight.gif", save_all=True, append_images=frames[1:], duration=100, loop=0
)

times, places = np.arange(len(places)) * env.unwrapped.dt, np.array(places)
figure = Figure(figsize=(9, 4.5), layout="constrained")
axes = figure.subplot_mosaic("ABB;ACC")
axes["A"].plot(course(times).real, course(times).imag, "k--", label="commanded")
axes["A"].plot(places.real, places.imag, label="actual")
axes["A"].set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
for i, (panel, name) in enumerate([("B", "speed (m/s)"), ("C", "turn (rad/s)")]):
    # Both swing within each stride, so the plot has their means over half a second.
    smooth = np.convolve(np.array(motions)[:, i], np.full(50, 1 / 50), "valid")
    axes[panel].plot(times, np.array(commands)[:, i], "k--")
    axes[panel].plot(0.25 + env.unwrapped.dt * np.arange(len(smooth)), smooth)
    axes[panel].set(xlabel="time (s)", ylabel=name)
figure.legend(loc="outside lower center", ncols=2, frameon=False)
figure.savefig(args.run / "eight.png", dpi=100)
print(
    f"The robot {'fell after' if fell else 'drove for'} {times[-1]:.1f} s, "
    f"{np.abs(places - course(times)).mean():.2f} m from its place on the course on average. "
    f"See eight.gif and eight.png in {args.run}."
)
