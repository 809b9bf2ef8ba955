"""Other people's environments, and folders that other people have had their hands on."""

import ctypes
import json
import os
import shlex
import shutil
import signal
import subprocess
import sys
import tracemalloc

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from PIL import Image, ImageSequence

from gcmc_opt.comparison import drawing
from gcmc_opt.experiments import compare, report
from gcmc_opt.training.outputs import fonts, gif
from gcmc_opt.training.running.run import Run
from tests.cli import stage
from tests.cli.stage import ENV, gcmc, outcome, refusal, score, train

pytestmark = pytest.mark.usefixtures("no_plots")


class Chatty(stage.Echo):
    def __init__(self):
        super().__init__()
        os.chdir("assets")
        print("from Python")
        ctypes.CDLL(None).puts(b"from C")


class Blind(stage.Echo):
    def __init__(self, left=0):
        super().__init__()
        self.blind_at = left

    def step(self, action):
        observation, *rest = super().step(action)
        return np.append(observation[:2], np.inf if self.left == self.blind_at else 0), *rest


gymnasium.register("Chatty-v0", Chatty)
gymnasium.register("Blind-v0", Blind)


@pytest.mark.skipif(os.name != "posix", reason="it calls the C library")
def test_an_environment_that_prints_and_changes_the_folder(tmp_path, monkeypatch):
    (tmp_path / "assets").mkdir()
    monkeypatch.chdir(tmp_path)
    said = gcmc("train", f"{__name__}:Chatty-v0", "--out", "run", "--steps", 1, "--workers", 1)
    assert (said.exit_code, "from Python" in said.stdout) == (0, False)
    assert not list((tmp_path / "assets").iterdir())
    command = [sys.executable, "-m", "gcmc_opt.cli", "eval", "run", "--json"]
    variables = os.environ | {"PYTHONPATH": os.pathsep.join([str(stage.ROOT), *sys.path])}
    done = subprocess.run(command, env=variables, capture_output=True, text=True)
    assert len(json.loads(done.stdout)["returns"]) == 10
    assert {"from Python", "from C"} <= set(done.stderr.splitlines())


def test_a_sensor_that_reads_inf_is_named_by_train_and_by_eval(run, tmp_path, caplog):
    result = gcmc("train", "Blind-v0", "--out", tmp_path, "--workers", 1)
    assert result.exit_code == 1
    assert "error: every episode fails: input 2, observation[2], is inf after step" in result.stderr
    caplog.clear()
    assert score(run, "--env", "Blind-v0")["mean"] is None
    assert "observation[2]" in caplog.text


def test_a_run_whose_policies_all_failed_a_score_does_not_finish(tmp_path):
    words = "--env-arg", "left=5", "--steps", 3000, "--workers", 1  # five episodes of six fail
    results = [
        gcmc("train", "Blind-v0", "--out", tmp_path / s, "--seed", s, *words) for s in "0123"
    ]
    assert all(r.exit_code == 1 and "observation[2]" in r.stderr for r in results)
    assert any("no policy has finished" in r.stderr for r in results)


def test_a_signal_while_the_last_plot_is_drawn(tmp_path, monkeypatch):
    monkeypatch.setattr(Run, "plot", lambda run: signal.raise_signal(signal.SIGTERM))
    result = gcmc("train", ENV, "--out", tmp_path, "--steps", 1, "--workers", 1)
    assert (result.exit_code, "scoring episodes" in result.stdout) == (0, True)


def test_a_repeat_says_when_its_start_has_changed(tmp_path, caplog):
    first = train(tmp_path / "a", steps=300)
    second = train(tmp_path / "b", "--init", first, steps=300)
    gcmc("train", "--config", second / "config.toml", "--out", tmp_path / "same")
    assert (outcome(tmp_path / "same"), caplog.text) == (outcome(second), "")
    gcmc("train", "--resume", first, "--steps", 2000)
    gcmc("train", "--config", second / "config.toml", "--out", tmp_path / "other")
    assert "has changed" in caplog.text


def test_resuming_loses_nothing_that_was_typed(tmp_path):
    config, progress = train(tmp_path, steps=300) / "config.toml", tmp_path / "progress.csv"
    gcmc("train", "--resume", tmp_path, "--steps", 400)
    assert not list(tmp_path.glob("*edited*"))
    config.write_text("# first try\n" + config.read_text().replace("= 400", "= 400  # short"))
    typed = progress.read_text().replace("\n", ",note\n")
    progress.write_text(typed)
    assert gcmc("train", "--resume", tmp_path, "--steps", 600, "--target", 9).exit_code == 0
    assert {"# first try", "steps = 600  # short"} <= set(config.read_text().splitlines())
    assert stage.settings(tmp_path)["target"] == 9
    assert [path.read_text() for path in tmp_path.glob("*edited*")] == [typed]


def test_another_programs_config_is_ignored(run, tmp_path):
    path = shutil.copy(run / "policy.npz", tmp_path)
    (tmp_path / "config.toml").write_text("[server]\nport = 1\n")
    assert score(path, "--env", ENV) == score(run)
    assert gcmc("export", path).exit_code == 0
    assert "--env" in refusal("eval", path)


@pytest.mark.parametrize("out", ["./-lr0.1", "my run", "./~", "~/a"])
def test_printed_commands_run_as_they_stand(tmp_path, monkeypatch, out):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    said = gcmc("train", ENV, f"--out={out}", "--steps", 1, "--workers", 1).stdout
    assert (tmp_path / out.replace("~/", "home/") / "policy.npz").exists()
    (line,) = [line for line in said.splitlines() if line.startswith("gcmc eval")]
    assert gcmc(*shlex.split(line)[1:]).exit_code == gcmc("train", f"--resume={out}").exit_code == 0


def test_a_backslash_in_toml_is_explained(tmp_path):
    (tmp_path / "mine.toml").write_text('out = "runs\\test"')
    assert "backslash" in refusal("train", "--config", tmp_path / "mine.toml")


def test_a_name_is_drawn_by_some_font_or_spelled_out():
    assert fonts.legible("étape 1")[0] == "étape 1"
    text, families = fonts.legible("实验")
    assert text == "\\u5b9e\\u9a8c" or len(families) > 1


def test_a_long_gif_takes_little_memory_and_shows_each_frame(tmp_path):
    def frame(number):
        pixels = np.zeros((200, 200, 3), np.uint8)
        pixels[number // 2 :, : 1 + number // 2] = 255
        return pixels

    tracemalloc.start()
    with open(tmp_path / "film.gif", "wb") as file:
        assert gif.write(file, (Image.fromarray(frame(i)) for i in range(300)), 30) == 300
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100 * frame(0).nbytes
    with Image.open(tmp_path / "film.gif") as film:
        shown = [
            (np.array_equal(image.convert("RGB"), frame(i)), image.info["duration"])
            for i, image in enumerate(ImageSequence.Iterator(film))
        ]
    assert np.sum(shown, axis=0).tolist() == [300, 10_000]


@pytest.mark.parametrize("out", ["run", "./~", "~/a"])
def test_a_comparison_minds_its_folder_and_its_output_as_training_does(tmp_path, monkeypatch, out):
    class Wandering(stage.Echo):
        def __init__(self):
            super().__init__()
            os.chdir(tmp_path / "assets")
            print("from Python")

    (tmp_path / "assets").mkdir()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setattr(drawing, "draw", lambda *arguments: None)
    monkeypatch.setitem(gymnasium.registry, "Wandering-v0", EnvSpec("Wandering-v0", Wandering))
    small = "--steps", 100, "--seeds", 1, "--tuning-seeds", 0, "--workers", 1
    said = gcmc("compare", "Wandering-v0", f"--out={out}", *small)
    assert (said.exit_code, "from Python" in said.stdout) == (0, False)
    assert len([*(tmp_path / out.replace("~/", "home/")).glob("runs/*/*.npz")]) == 2
    assert not list((tmp_path / "assets").iterdir())
    assert len(report(out)) == len(compare(out=out)) == 2


def test_training_ends_well_on_a_simulator_that_can_be_closed_only_once(tmp_path, monkeypatch):
    connections = set()

    class Connected(stage.Echo):
        def __init__(self):
            super().__init__()
            connections.add("default")

        def close(self):
            connections.remove("default")

    monkeypatch.setitem(gymnasium.registry, "Connected-v0", EnvSpec("Connected-v0", Connected))
    said = gcmc("train", "Connected-v0", "--out", tmp_path, "--steps", 1, "--workers", 1)
    assert (said.exit_code, connections) == (0, set())
