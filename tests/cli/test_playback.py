import shutil

import numpy as np
import pytest
from PIL import Image, ImageSequence

from gcmc_opt import load_policy
from tests.cli import stage
from tests.cli.stage import ENV, gcmc, refusal, score


def test_eval_plays_the_episodes_that_its_seed_names(run):
    policy, env = load_policy(run / "policy.npz"), stage.Echo()
    episodes = []
    for seed in (7, 8, 9):
        observation, done, rewards = env.reset(seed=seed)[0], False, []
        while not done:
            observation, reward, done, _, _ = env.step(policy(observation))
            rewards.append(reward)
        episodes.append(rewards)
    returns = [sum(rewards) for rewards in episodes]
    assert score(run, "--episodes", 3, "--seed", 7) == {
        "mean": pytest.approx(np.mean(returns)),
        "std": pytest.approx(np.std(returns)),
        "returns": pytest.approx(returns),
        "lengths": [len(rewards) for rewards in episodes],
    }


def test_eval_takes_the_arguments_of_the_run_unless_others_are_given(tmp_path, no_plots):
    stage.train(tmp_path, "--env-arg", "bonus=3", steps=1)
    own, plain = score(tmp_path), score(tmp_path, "--env-arg", "bonus=0")
    assert own["mean"] - plain["mean"] == pytest.approx(3 * np.mean(own["lengths"]))
    assert score(tmp_path, "--env-arg", "bonus=nan")["mean"] is None


def test_a_bare_policy_file_needs_its_environment(run, tmp_path):
    path = shutil.copy(run / "policy.npz", tmp_path)
    assert "--env" in refusal("eval", path)
    assert score(path, "--env", ENV) == score(run)


@pytest.mark.parametrize("command", ["eval", "render"])
def test_refusals(run, tmp_path, command):
    assert "was made for the observation space" in refusal(command, run, "--env", "CartPole-v1")
    assert "unknown environment" in refusal(command, run, "--env", "Nothing-v0")
    assert "give the folder of a run" in refusal(command, tmp_path)
    assert "seed" in refusal(command, run, "--seed", -1)


def test_a_gif_shows_the_episode_at_its_true_speed(run, tmp_path):
    (length,) = score(run, "--episodes", 1, "--seed", 2)["lengths"]
    gcmc("render", run, "--seed", 2, "--out", tmp_path / "new" / "walk.gif")
    with Image.open(tmp_path / "new" / "walk.gif") as gif:
        frames = [
            (frame.convert("L").getpixel((0, 0)), frame.info["duration"])
            for frame in ImageSequence.Iterator(gif)
        ]
    assert frames == [(20 * left, 100) for left in reversed(range(length))]


def test_an_mp4_and_no_other_format(run, tmp_path):
    assert "choose from .gif, .mp4" in refusal("render", run, "--out", tmp_path / "walk.avi")
    ffmpeg = pytest.importorskip("imageio_ffmpeg")
    gcmc("render", run, "--seconds", 0.4, "--out", tmp_path / "walk.mp4")
    assert ffmpeg.count_frames_and_secs(str(tmp_path / "walk.mp4"))[0] == 4


def test_plot_names_runs_in_plain_text(run, tmp_path):
    names = ["_a $\\bad{$", "b/run", "c/run"]
    copies = [shutil.copytree(run, tmp_path / name) for name in names]
    assert gcmc("plot", *copies, "--x", "seconds", "--out", tmp_path / "all.svg").exit_code == 0
    picture = (tmp_path / "all.svg").read_text()
    assert all(name in picture for name in [*names, "wall time"])


def test_plot_refusals(run, tmp_path):
    assert "progress.csv" in refusal("plot", tmp_path)
    assert "choose from steps" in refusal("plot", run, "--x", "time")
    assert "choose from .png" in refusal("plot", run, "--out", tmp_path / "curve.doc")
