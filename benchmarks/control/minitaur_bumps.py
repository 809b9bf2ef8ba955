"""How far open-loop gaits get on 2 cm bumps in the two physics, on the same ground and robots."""

import gymnasium
import numpy as np

from benchmarks import report, store
from benchmarks.control.minitaur_stock import gait

NAME, SEEDS, STEPS = "minitaur_bumps", range(100, 110), 400
GAITS = {
    "slow trot": ("trot", 2, 0.3, 0.3),
    "fast trot": ("trot", 3, 0.5, 0.4),
    "bound": ("bound", 3, 0.3, 0.3),
}


def distance(name: str, actions: np.ndarray, seed: int) -> float:
    with gymnasium.make(name, terrain="bumps") as env:
        env.reset(seed=seed)
        for action in actions:
            _, _, fell, _, info = env.step(action)
            if fell:
                break
    return round(float(np.hypot(info["x_position"], info["y_position"])), 3)


def measure(title: str, seed: int) -> list[float]:
    actions = gait(*GAITS[title], steps=STEPS)
    return [distance(f"gcmc/Minitaur{twin}-v0", actions, seed) for twin in ("", "Reference")]


def kept() -> store.Store:
    return store.named(NAME, lambda key: measure(*store.parts(key, "/")))


if __name__ == "__main__":
    rows = []
    for title in GAITS:
        tuned, bullet = np.transpose([kept().get(f"{title}/{seed}") for seed in SEEDS])
        gap = report.interval((tuned - bullet) / bullet.mean(), ".0%")
        rows.append([title, f"{tuned.mean():.2f}", f"{bullet.mean():.2f}", gap])
    report.publish(NAME, report.table(["gait", "ours, m", "Bullet, m", "difference"], rows))
