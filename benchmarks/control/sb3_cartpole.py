"""GCMCAlgorithm with its defaults on CartPole-v1: python -m benchmarks.control.sb3_cartpole"""

from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy

from benchmarks import report, store
from gcmc_opt.integrations.sb3 import GCMCAlgorithm

NAME = "sb3_cartpole"
POLICIES = ("LinearPolicy", "MlpPolicy")
SEEDS = range(5)  # the defaults were chosen on seeds from 100 up
STEPS = (25_000, 150_000)
EPISODES = 20


def run(policy: str, seed: int) -> list[float]:
    """The mean return over fresh episodes, of the last policy within each number of steps."""
    model = GCMCAlgorithm(policy, "CartPole-v1", seed=seed)
    returns = []
    for steps in STEPS:
        model.learn(
            steps - model.num_timesteps,
            callback=lambda *_, steps=steps: model.num_timesteps < steps,
            reset_num_timesteps=False,
        )
        env = make_vec_env("CartPole-v1", EPISODES, seed=10_000 + EPISODES * seed)
        returns.append(float(evaluate_policy(model, env, EPISODES)[0]))
    return returns


def kept() -> store.Store:
    return store.named(NAME, lambda key: run(*store.parts(key)))


def main() -> None:
    runs = {(policy, seed): kept().get(f"{policy} {seed}") for policy in POLICIES for seed in SEEDS}
    rows = [
        [f"`{policy}`", f"{steps:,}", *(f"{runs[policy, seed][i]:.0f}" for seed in SEEDS)]
        for policy in POLICIES
        for i, steps in enumerate(STEPS)
    ]
    report.publish(NAME, report.table(["policy", "steps", *(f"seed {s}" for s in SEEDS)], rows))


if __name__ == "__main__":
    main()
