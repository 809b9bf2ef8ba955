"""A task is known by what it does, so the runs of two tasks are never pooled."""

import json
import random
import shutil
from functools import partial
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gcmc_opt.comparison import behaviour
from gcmc_opt.experiments import compare, report
from gcmc_opt.training.settings.tasks import Task
from tests.cli.stage import contents
from tests.comparison.toys import QUICK, Fixed, Target, by_name, runs, text

SAMPLES = Path(__file__).parent.parent / "samples"


def differs(before, after):
    known = json.loads(json.dumps(behaviour.observe(Task(before))))
    return behaviour.difference(Task(after), known)


class Logistic(Target):
    """Chaotic: an error doubles with each step."""

    def __init__(self, rate=4.0, rounding=0.0, late_bonus=0.0):
        self.rate, self.rounding, self.late_bonus = rate, rounding, late_bonus

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.x, self.t = self.np_random.uniform(0.1, 0.9), 0
        return np.array([self.x]), {}

    def step(self, action):
        self.x, self.t = self.rate * self.x * (1 - self.x) * (1 - self.rounding), self.t + 1
        return np.array([self.x]), self.x + self.late_bonus * (self.t > 150), False, False, {}


def test_another_task_from_the_same_function_is_refused_or_replaces_every_run(tmp_path):
    name = "CartPole-v1"
    make, small = (lambda: gymnasium.make(name)), QUICK | {"out": tmp_path, "episodes": 1}
    compare(make, {"cma": "cma", "mine": Fixed}, **small)
    before, name = contents(tmp_path), "Acrobot-v1"
    with pytest.raises(ValueError, match=r"another task.*another observation space.*--redo-stale"):
        compare(make, **small)
    assert contents(tmp_path) == before

    rows = by_name(compare(make, redo_stale=True, **small))
    assert (rows["cma"]["seeds"], rows["mine"]["seeds"]) == (2, 0)
    assert rows["cma"]["iqm"] < 0
    assert "reach -100" in text(tmp_path)
    assert by_name(report(tmp_path)) == rows


def test_a_registration_with_other_arguments_is_refused(tmp_path, monkeypatch):
    def register(best):
        spec = gymnasium.envs.registration.EnvSpec("Aim-v0", Target, kwargs={"best": best})
        monkeypatch.setitem(gymnasium.registry, "Aim-v0", spec)

    register(0.8)
    # The workers know the id, though no module registers it.
    (row,) = compare(["Aim-v0", Target], "gcmc", out=tmp_path, **QUICK | {"workers": 2})
    assert (row["tasks"], row["seeds"], row["failed"]) == (2, 2, 0)
    register(0.7)
    with pytest.raises(ValueError, match=r"training environment has changed.*it pays"):
        compare(out=tmp_path, seeds=3)


def test_a_change_to_the_final_environment_alone_is_noticed(tmp_path):
    compare(Target, "gcmc", final_env=partial(Target, bonus=1), out=tmp_path, **QUICK)
    with pytest.raises(ValueError, match="final environment has changed"):
        compare(Target, final_env=partial(Target, bonus=2), out=tmp_path)
    with pytest.raises(ValueError, match="pass it to compare again as env"):
        compare(out=tmp_path)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"g": 9.81}, "step 2"),
        ({"max_episode_steps": 201}, "time limit is 201, and was 200"),
        ({"render_mode": None}, None),
    ],
)
def test_pendulums(change, named):
    found = differs("Pendulum-v1", lambda: gymnasium.make("Pendulum-v1", **change))
    assert found is None if named is None else named in found


@settings(max_examples=15)
@given(st.integers(-16, -7), st.floats(1, 9))
def test_rounding_is_no_change_even_where_chaos_blows_it_up(power, digits):
    assert differs(Logistic, partial(Logistic, rounding=digits * 10.0**power / 9)) is None


@pytest.mark.parametrize("change", [{"rate": 3.999}, {"late_bonus": 0.01}])
def test_a_small_or_late_change_to_a_chaotic_task_is_one(change):
    assert differs(Logistic, partial(Logistic, **change))


@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_the_units_of_the_rewards_do_not_hide_a_change(scale):
    assert differs(partial(Target, scale=scale), partial(Target, scale=1.01 * scale))


def test_one_pixel_in_many_is_seen():
    class Screen(Target):
        observation_space = gymnasium.spaces.Box(0, 1, (20, 20))

        def reset(self, *, seed=None, options=None):
            screen = np.zeros((20, 20), np.float32)
            screen.flat[int(self.best)] = 1
            return screen, {}

    assert differs(partial(Screen, 3), partial(Screen, 3 + behaviour.CHANNELS))


@pytest.mark.parametrize("edit", ["a constant", "a file"])
def test_a_prize_that_only_a_trained_policy_finds_is_noticed(tmp_path, edit):
    prize, file = 0, tmp_path / "prize"
    file.write_text("0")

    class Goal(Target):
        def step(self, action):
            observation, reward, *rest = super().step(action)
            found = abs(action[0] - 0.123) < 1e-9
            return observation, reward + found * (prize + float(file.read_text())), *rest

    entrants = {"lucky": partial(Fixed, action=0.123), "idle": Fixed}
    options = QUICK | {"out": tmp_path / "out", "aids": False, "steps": 20}
    if edit == "a file":  # no code changes, so it takes a shift in all episodes
        del entrants["idle"]
    compare(partial(Goal, best=0.1, noise=0.001), entrants, **options)
    if edit == "a file":
        file.write_text("5")
    else:
        prize = 5
    with pytest.raises(ValueError, match=r"Its policies earn (4\.9|5\.0)"):
        compare(partial(Goal, best=0.1, noise=0.001), "cma", **options)


def test_a_chaotic_comparison_goes_on_where_the_rounding_is_another(tmp_path):
    options = QUICK | {"out": tmp_path, "aids": False, "episodes": 3}
    compare(partial(Logistic), {"a": Fixed}, **options)
    (row,) = compare(partial(Logistic, rounding=1e-15), {"a": Fixed}, **options | {"seeds": 3})
    assert row["seeds"] == 3


class Unseeded(Target):
    luck = np.random.default_rng(0)  # shared, so that no reset brings it back

    def step(self, action):
        observation, reward, *rest = super().step(action)
        return observation, reward + 0.01 * self.luck.random(), *rest


def test_a_task_that_is_not_repeatable_goes_on_and_its_arguments_vouch_for_it(tmp_path):
    compare(partial(Unseeded, best=0.5), "gcmc", out=tmp_path, **QUICK)
    assert compare(partial(Unseeded, best=0.5), out=tmp_path, seeds=3, workers=1)[0]["seeds"] == 3
    assert "does not repeat an episode" in text(tmp_path)
    assert "Stale" not in text(tmp_path)
    with pytest.warns(RuntimeWarning, match="the environment's arguments"):
        compare(partial(Unseeded, best=0.5001), out=tmp_path)
    with pytest.raises(ValueError, match="Its policies earn"):
        compare(partial(Unseeded, best=0.1), out=tmp_path)


def test_a_task_on_the_global_generators_is_known_and_they_are_left_alone():
    class Sloppy(Target):
        def step(self, action):
            luck = np.random.rand() + random.random()  # noqa: NPY002
            return np.zeros(1), self.bonus + luck, True, False, {}

    before = random.getstate(), np.random.get_state()[1].tolist()  # noqa: NPY002
    assert differs(Sloppy, Sloppy) is None
    assert differs(Sloppy, partial(Sloppy, bonus=0.01))
    assert (random.getstate(), np.random.get_state()[1].tolist()) == before  # noqa: NPY002


@pytest.mark.filterwarnings("ignore:Stale")
def test_a_folder_of_format_3_is_checked_by_playing_its_policies(tmp_path, monkeypatch):
    folder = shutil.copytree(SAMPLES / "comparison-v3-policies", tmp_path / "old")
    before = runs(folder)
    with monkeypatch.context() as patch:
        angle = "gymnasium.envs.classic_control.pendulum.angle_normalize"
        patch.setattr(angle, lambda x: 10.0)
        with pytest.raises(ValueError, match=r"another task\. Its policies earn"):
            compare(out=folder, seeds=3, workers=1)
    rows = by_name(compare(out=folder, seeds=3, workers=1))
    assert [rows[name]["seeds"] for name in ("paper", "Fixed", "mine")] == [3, 3, 2]
    assert before.items() <= runs(folder).items()
    assert "learning_rate=0.1" in rows["paper"]["options"]  # as it began
