"""Policies for the steering task, trained with the defaults and judged on Bullet.

Name the learners to run, as in `gcmc/oscillator cma/oscillator`; with none, all are run.
"""

import argparse
import time
from typing import Any

import gymnasium
import numpy as np

from benchmarks import report, store
from benchmarks.control.training_runs import trained
from gcmc_opt.training.settings import tasks
from gcmc_opt.training.settings.config import Config

NAME, TASK = "minitaur_steering", "gcmc/MinitaurSteer-v0"
SEEDS = range(5, 10)  # the task's defaults were tuned on others
FEWER = 2  # seeds, for policies other than the oscillator
OURS = "gcmc/oscillator"
LEARNERS = {
    OURS: "GCMC, oscillator",
    "cma/oscillator": "`cma`, oscillator",
    "gcmc/linear": "GCMC, linear",
    "gcmc/mlp": "GCMC, MLP",
    "ppo/mlp": "PPO, MLP, no mirror",
}
COMMANDS = [(0, 0), (0, 0.6), (0.5, -0.8), (0.5, 0.4), (1, 0), (1, -0.4), (1.5, 0), (1.3, 0.6)]
HARDSHIPS = {"latency": 0.02, "pushes": 0.3}


def judge(act: Any, seed: int) -> dict[str, float]:
    """One episode of 6 s for each command, from standing. Errors are those of an episode's mean."""
    errors, strides, clipped, falls = [], [], [], 0
    with gymnasium.make(tasks.reference(TASK), max_episode_steps=600, **HARDSHIPS) as env:
        for command, robot in zip(COMMANDS, tasks.fresh_seeds(seed, len(COMMANDS)), strict=True):
            observation, _ = env.reset(seed=robot, options={"command": command})
            getattr(act, "reset", lambda: None)()
            actions, motions, fell, finished = [], [], False, False
            while not (fell or finished):
                actions.append(act(observation))
                observation, _, fell, finished, info = env.step(actions[-1])
                motions.append((info["forward_speed"], info["yaw_rate"]))
            errors.append(np.abs(np.mean(motions, axis=0) - command))
            power = np.abs(np.fft.rfft(actions - np.mean(actions, axis=0), 4096, axis=0)) ** 2
            strides.append(np.fft.rfftfreq(4096, env.unwrapped.dt)[power.sum(axis=1).argmax()])
            clipped.append(np.mean(np.abs(actions) >= 1))
            falls += fell
    speed, turn = np.mean(errors, axis=0)
    found = {"speed": speed, "turn": turn, "stride": max(strides), "clipped": np.mean(clipped)}
    return {name: round(float(value), 4) for name, value in found.items()} | {"falls": falls}


def measure(optimizer: str, policy: str, seed: int) -> dict[str, float]:
    gymnasium.make(TASK).reset()  # compile before the clock starts
    if optimizer == "ppo":
        seconds = kept().get(f"{OURS}/{seed}")["seconds"]
        act, steps = ppo(seed, seconds)
    else:
        config = Config(env=TASK, optimizer=optimizer, policy=policy, seed=seed, workers=1)
        start = time.process_time()
        run, act, _ = trained(config)
        steps, seconds = run.last["steps"], round(time.process_time() - start, 1)
    return {"steps": steps, "seconds": seconds, **judge(act, seed)}


def ppo(seed: int, seconds: float) -> tuple[Any, int]:
    """Stable-Baselines3's defaults on 8 normalised environments, for so much CPU time."""
    import torch
    from stable_baselines3 import PPO
    from stable_baselines3.common.env_util import make_vec_env
    from stable_baselines3.common.vec_env import VecNormalize

    torch.set_num_threads(1)
    envs = VecNormalize(make_vec_env(lambda: gymnasium.make(TASK), 8, seed))
    model, end = PPO("MlpPolicy", envs, n_steps=256, seed=seed), time.process_time() + seconds
    model.learn(10**9, callback=lambda *_: time.process_time() < end)

    def act(observation: np.ndarray) -> np.ndarray:
        return model.predict(envs.normalize_obs(observation), deterministic=True)[0]

    return act, model.num_timesteps


def kept() -> store.Store:
    return store.named(
        NAME,
        lambda key: measure(*store.parts(key, "/")),
        repeats=lambda key: not key.startswith("ppo"),  # the clock ends its runs
        essence=lambda result: {name: v for name, v in result.items() if name != "seconds"},
    )


def table() -> str:
    results, rows = kept().results, []
    columns = {"speed": ".2f", "turn": ".2f", "falls": ".0f", "stride": ".1f", "clipped": ".0%"}
    for learner, title in LEARNERS.items():
        if not (runs := [run for key, run in results.items() if key.startswith(f"{learner}/")]):
            continue
        rows.append(row := [title, len(runs)])
        for name, spec in columns.items():
            median, low, high = np.quantile([run[name] for run in runs], [0.5, 0, 1])
            row.append(f"{median:{spec}} ({low:{spec}} to {high:{spec}})")
    header = ["learner", "seeds", "speed error, m/s", "turn error, rad/s", "falls in 8"]
    return report.table([*header, "fastest stride, Hz", "actions clipped"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("learners", nargs="*", default=[*LEARNERS])
    for learner in parser.parse_args().learners:
        for seed in SEEDS if learner.endswith("oscillator") else SEEDS[:FEWER]:
            print(learner, seed, kept().get(f"{learner}/{seed}"), flush=True)
    report.publish(NAME, table())
