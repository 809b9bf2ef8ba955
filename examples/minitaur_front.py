"""How much power does speed cost? The front of a Minitaur gait with five named parameters."""

import argparse

import gymnasium
import numpy as np

from gcmc_opt import Choice, Real, Tuner

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=40_000, help="of the simulator, in all")
STEPS = 400  # in an episode

# Each leg's place in the stride: front left, back left, front right, back right.
GAITS = {"trot": [0, 0.5, 0.5, 0], "bound": [0, 0.5, 0, 0.5], "pronk": [0, 0, 0, 0]}
SPACE = {
    "gait": Choice(list(GAITS)),
    "hertz": Real(1, 6),
    "swing": Real(0, 0.8),
    "lift": Real(0, 0.8),
    "lag": Real(0, 1),  # of the lift behind the swing, in strides
}

env = gymnasium.make("gcmc/Minitaur-v0", full_info=True)


def walk(point):
    env.reset(seed=0)
    dt, powers = env.unwrapped.dt, []
    for step in range(STEPS):
        phase = 2 * np.pi * (point["hertz"] * step * dt + np.array(GAITS[point["gait"]]))
        lift = point["lift"] * np.sin(phase - 2 * np.pi * point["lag"])
        _, _, fell, _, info = env.step(np.concatenate([point["swing"] * np.sin(phase), lift]))
        powers.append(abs(info["power"]))
        if fell:
            return np.nan
    return {"power": np.mean(powers), "speed": info["x_position"] / (STEPS * dt)}


trials = parser.parse_args().steps // STEPS
tuner = Tuner(SPACE, objectives={"power": "min", "speed": "max"}, max_evaluations=trials, seed=0)
tuner.optimize(walk).plot("minitaur-front.png")
print(f"The front of {trials} gaits, also drawn in minitaur-front.png:")
for row in tuner.front:
    print(
        f"{row['speed']:5.2f} m/s for {row['power']:4.0f} W: {row['gait']} at {row['hertz']:.1f} Hz"
    )
