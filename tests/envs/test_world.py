"""Latency, noise, pushes, the ground and `full_info`, in both simulators and in the vector form."""

import math
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial.transform import Rotation

from benchmarks.control.minitaur_stock import gait
from gcmc_envs import ground, world
from gcmc_envs.client import Client
from gcmc_envs.patches import Mesh, Patch

TUNED, REFERENCE = "gcmc/Minitaur-v0", "gcmc/MinitaurReference-v0"
both = pytest.mark.parametrize("name", [TUNED, REFERENCE])
TROT, STILL = gait("trot", 2, 0.3, 0.3, steps=2000), np.zeros((2000, 8))
EVERYTHING = {
    "latency": (0, 0.03),
    "sensor_noise": (0.5, 1),
    "pushes": (0.1, 0.3),
    "terrain_height": (0.01, 0.02),
    "slope": (-0.1, 0.1),
}


def record(name, actions, seed=0, options=None, **arguments):
    """Each entry of `full_info`, and the observations, with a row for the start and each step."""
    env = gymnasium.make(name, full_info=True, max_episode_steps=-1, **arguments)
    steps = [env.reset(seed=seed, options=options), *(env.step(a)[::4] for a in actions)]
    columns = {key: np.array([info[key] for _, info in steps]) for key in steps[-1][1]}
    return columns | {"seen": np.array([seen for seen, _ in steps])}


@both
def test_a_value_holds_for_one_reset_and_changes_no_other(name):
    env = gymnasium.make(name, base_mass=(5, 6), voltage=15)
    usual, first = gymnasium.make(TUNED).reset(seed=1)[1], env.reset(seed=1)[1]
    assert first == usual | {"base_mass": first["base_mass"], "voltage": 15}
    assert first["base_mass"] - 5 == pytest.approx((usual["base_mass"] - 2.4) / 1.2)
    options = {"friction": 0.3, "latency": 0.02}
    assert env.reset(seed=1, options=options)[1] == first | options
    assert env.reset(seed=1)[1] == first


def test_a_reset_option_gives_the_episode_of_the_same_argument():
    options = EVERYTHING | {"friction": 0.3, "base_mass": (4, 5)}
    made = record(TUNED, TROT[:120], **options)
    np.testing.assert_equal(record(TUNED, TROT[:120], options=options), made)
    assert made["x_position"][-1] != record(TUNED, TROT[:120], **EVERYTHING)["x_position"][-1]


def test_ranges_are_drawn_uniformly_even_without_randomize():
    env = gymnasium.make(TUNED, randomize=False, friction=(0.4, 0.6), **EVERYTHING)
    infos = [env.reset(seed=seed)[1] for seed in range(100)]
    assert {info["base_mass"] for info in infos} == {3}
    for key, (low, high) in (EVERYTHING | {"friction": (0.4, 0.6)}).items():
        drawn = [info[key] for info in infos]
        assert stats.kstest(drawn, "uniform", (low, high - low)).pvalue > 0.001


@pytest.mark.parametrize(
    ("option", "value"),
    [
        *[("friction", bad) for bad in (-0.1, "1", True, np.nan, (1, 0.5), (1, 2, 3), [[1, 2]])],
        ("base_mass", 0),
        ("link_mass", (0, 1)),
        ("latency", 20),
        ("latency", -0.01),
        ("pushes", np.inf),
        ("sensor_noise", -1),
        ("slope", 10),
        ("terrain_height", -0.02),
        *[("terrain", bad) for bad in ("hills", "no.npy", [1, 2], [[np.nan]], [[1], [1, 2]], 3)],
    ],
    ids=str,
)
def test_an_impossible_value_is_refused_by_name_and_changes_nothing(option, value):
    for make in (gymnasium.make, gymnasium.make_vec):
        with pytest.raises((TypeError, ValueError), match=f"{option} (must|cannot)"):
            make(TUNED, **{option: value})
        env, twin = make(TUNED), make(TUNED)
        env.reset(seed=0), twin.reset(seed=0)
        with pytest.raises((TypeError, ValueError), match=f"{option} must"):
            env.reset(seed=1, options={option: value})
        np.testing.assert_equal(env.reset(), twin.reset())


def test_options_that_contradict_or_are_misspelt_are_refused():
    with pytest.raises(ValueError, match="terrain_height is the height of bumps"):
        gymnasium.make(TUNED, terrain="flat", terrain_height=0.02)
    with pytest.raises(ValueError, match="terrain_spacing does nothing"):
        gymnasium.make(TUNED, terrain_spacing=0.5)
    with pytest.raises(TypeError, match="'latancy'; did you mean 'latency'"):
        gymnasium.make(TUNED, latancy=0.02)


@pytest.mark.parametrize("make", [gymnasium.make, gymnasium.make_vec])
def test_an_unknown_key_at_a_reset_gets_a_warning(make):
    env = make(TUNED)
    with warnings.catch_warnings(action="error"):
        for silent in (None, {}, {"reset_mask": np.ones(1, bool)}, {"friction": None}):
            usual = env.reset(seed=0, options=silent)
    for key in ("frction", "command"):
        with pytest.warns(UserWarning, match=f"unknown option '{key}'"):
            np.testing.assert_equal(env.reset(seed=0, options={key: 0.3}), usual)


@both
def test_latency_delays_the_observation_and_nothing_else(name):
    prompt, late = (record(name, TROT[:12], latency=latency) for latency in (0, 0.02))
    np.testing.assert_array_equal(late.pop("seen"), prompt.pop("seen")[[0, 0, *range(11)]])
    np.testing.assert_equal(late, prompt)


def test_latency_is_interpolated_between_substeps_up_to_its_limit():
    seen = {
        lag: record(TUNED, TROT[:110], latency=lag)["seen"] for lag in (0, 0.012, 0.0125, 0.014, 1)
    }
    np.testing.assert_allclose(seen[0.0125], 0.75 * seen[0.012] + 0.25 * seen[0.014], atol=1e-5)
    np.testing.assert_array_equal(seen[1][100:], seen[0][:11])


def test_noise_is_white_with_the_stated_deviations_and_moves_nothing():
    clean, noisy = (record(TUNED, STILL, sensor_noise=level) for level in (0, 2))
    turns = (
        Rotation.from_quat(noisy["seen"][:, 24:]) * Rotation.from_quat(clean["seen"][:, 24:]).inv()
    )
    errors = np.hstack([(noisy.pop("seen") - clean.pop("seen"))[:, :24], turns.as_rotvec()])
    errors /= 2 * np.repeat([0.01, 0.5, 0.1, 0.01], [8, 8, 8, 3])
    np.testing.assert_allclose(errors.T @ errors / len(errors), np.eye(27), atol=0.12)
    for lag in (1, 100):
        assert abs(np.mean(errors[lag:] * errors[:-lag])) < 0.02
    np.testing.assert_equal(noisy, clean)


def test_pushes_come_about_once_a_second_from_all_sides():
    pushes = record(TUNED, STILL, pushes=0.1)["push"]
    steps = np.flatnonzero(pushes.any(axis=1))
    assert len(steps) == 20 and 50 < np.diff(steps).min() < np.diff(steps).max() < 150
    np.testing.assert_allclose(np.hypot(*pushes[steps].T), 0.1)
    assert stats.kstest(np.arctan2(*pushes[steps].T), "uniform", (-np.pi, 2 * np.pi)).pvalue > 0.01


def test_both_simulators_meet_the_same_world():
    tuned, bullet = (record(name, STILL[:101], 2, **EVERYTHING) for name in (TUNED, REFERENCE))
    np.testing.assert_array_equal(tuned["push"], bullet["push"])
    np.testing.assert_allclose(tuned["z_position"], bullet["z_position"], atol=0.002)
    np.testing.assert_allclose(tuned["orientation"], bullet["orientation"], atol=0.02)
    assert np.median(np.abs(tuned["seen"] - bullet["seen"])[:, 8:16]) < 0.1  # the noise is alike


@both
def test_a_push_adds_its_velocity(name):
    run = record(name, STILL[:100], pushes=0.5, friction=0)
    [step] = np.flatnonzero(run["push"].any(axis=1))
    change = run["velocity"][step, :2] - run["velocity"][step - 1, :2]
    np.testing.assert_allclose(change, run["push"][step], atol=0.01)


@both
def test_on_an_icy_slope_the_robot_slides_as_newton_says_and_senses_the_tilt(name):
    run = record(name, STILL[:30], slope=0.2, friction=0, randomize=False)
    speeds = run["velocity"][:, 0]
    drag = 0.04 * np.mean((1 - speeds) * -speeds)  # Bullet's, of every link
    assert (speeds[-1] - speeds[0]) / 0.3 == pytest.approx(drag - 10 * math.sin(0.2), rel=0.01)
    angles = Rotation.from_quat(run["seen"][-1, 24:]).as_euler("xyz")
    np.testing.assert_allclose(angles, [0, -0.2, 0], atol=0.01)


@both
def test_the_robot_stands_on_the_users_field_however_high(name, tmp_path):
    x, y = np.meshgrid(np.arange(-5, 6) * 0.2, np.arange(-3, 4) * 0.2, indexing="ij")
    np.save(path := tmp_path / "ramp.npy", -7 + 0.1 * x + 0.05 * y)
    env = gymnasium.make(name, terrain=str(path), terrain_spacing=0.2, full_info=True)
    env.reset(seed=0)
    *_, fallen, _, info = [env.step(action) for action in STILL[:80]][-1]
    on_flat = record(TUNED, STILL[:80])["z_position"][-1]
    level = -7 + 0.1 * info["x_position"] + 0.05 * info["y_position"]
    assert not fallen and info["z_position"] - level == pytest.approx(on_flat, abs=0.005)
    # It leans a little further than the ground, since the lower legs carry more.
    np.testing.assert_allclose(info["orientation"][:2], [0.06, -0.11], atol=0.015)


@pytest.mark.parametrize("bumps", [0.02, 0])
def test_bullets_rays_meet_the_surface_of_the_tuned_physics_far_and_near(bumps):
    rng, client = np.random.default_rng(0), Client()
    floor, field = ground.Ground(True, bumps, 12345, 0.07), rng.uniform(0, 0.1, (20, 9))
    patch = Patch.to_walk_on(client, floor, field, Mesh())
    for centre in [(0, 0), (1.4, 0), (-31, 17)]:
        patch.follow(*centre)
        for x, y in centre + rng.uniform(-0.5, 0.5, (40, 2)):
            *_, place, normal = client.rayTest((x, y, 1), (x, y, -1))[0]
            expected = place[2], -normal[0] / normal[2], -normal[1] / normal[2]
            np.testing.assert_allclose(ground.surface(floor, field, x, y), expected, atol=1e-5)


def test_bumps_are_independent_and_uniform():
    one, other = (
        ground.patch(ground.Ground(True, 0.02, pattern), ground.NO_FIELD, 0, 0, 50)
        for pattern in (0, 1)
    )
    assert stats.kstest(one.ravel(), "uniform", (0, 0.02)).pvalue > 0.001
    near = [np.roll(one, shift, (0, 1)) for shift in [(0, 0), (1, 0), (0, 1), (1, 1), (1, -1)]]
    correlations = np.corrcoef([each.ravel() for each in (*near, other)])
    np.testing.assert_allclose(correlations, np.eye(6), atol=0.04)


def test_on_bumps_a_gait_goes_as_far_in_both():
    tuned, bullet = (
        np.mean(
            [record(name, TROT[:250], seed, terrain="bumps")["x_position"][-1] for seed in (0, 1)]
        )
        for name in (TUNED, REFERENCE)
    )
    assert bullet > 0.4 and tuned == pytest.approx(bullet, rel=0.15)


@both
def test_full_info_agrees_with_the_motion(name):
    run, dt = record(name, TROT[:70]), gymnasium.make(name).unwrapped.dt
    assert dt == 0.01
    places = np.transpose([run[f"{axis}_position"] for axis in "xyz"])
    turns = Rotation.from_quat(run["seen"][:, 24:])
    np.testing.assert_allclose(run["orientation"], turns.as_euler("xyz"), atol=1e-6)
    for key, moves in [
        ("velocity", np.diff(places, axis=0)),
        ("angular_velocity", (turns[:-1].inv() * turns[1:]).as_rotvec()),
    ]:
        between = 0.4 * run[key][:-1] + 0.6 * run[key][1:]  # the mean of five substeps' ends
        assert np.abs(between - moves / dt).mean() < 0.1 * np.abs(moves / dt).mean()
    yaw, (dx, dy, _) = run["orientation"][:, 2], np.diff(places, axis=0).T
    np.testing.assert_allclose(run["yaw_rate"][1:], np.diff(yaw) / dt, atol=1e-9)
    forward = (dx * np.cos(yaw[1:]) + dy * np.sin(yaw[1:])) / dt
    np.testing.assert_allclose(run["forward_speed"][1:], forward, atol=1e-9)
    power = (run["torques"] * run["seen"][:, 8:16]).sum(axis=1)
    np.testing.assert_allclose(run["power"], power, atol=1e-4)
    assert np.corrcoef(run["torques"].ravel(), run["seen"][:, 16:24].ravel())[0, 1] > 0.8


@both
@pytest.mark.parametrize("leg", [1, 2])
def test_a_lifted_foot_has_no_contact(name, leg):
    actions = np.zeros((5, 8))
    actions[:, 4 + leg] = 1
    contacts = record(name, actions, randomize=False)["foot_contacts"]
    assert contacts.dtype == bool and contacts[0].all()
    assert not contacts[-1, leg] and contacts[-1].sum() >= 2


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("name", [TUNED, "gcmc/MinitaurSteer-v0"])
def test_the_vector_form_equals_gymnasiums(name, mode):
    options = EVERYTHING | {"full_info": True, "max_episode_steps": 130}
    ours = gymnasium.make_vec(name, 3, autoreset_mode=mode, **options)
    theirs = gymnasium.make_vec(name, 3, "sync", {"autoreset_mode": mode}, **options)
    np.testing.assert_equal(*(e.reset(seed=4, options={"slope": 0.2}) for e in (ours, theirs)))
    actions = TROT[:160, None].repeat(3, axis=1)
    actions[:, 0] = [0] * 4 + [1, 1, -1, -1]  # it tips over
    for action in actions:
        result, wanted = ours.step(action), theirs.step(action)
        np.testing.assert_equal(*([*each[4].pop("final_obs", ())] for each in (result, wanted)))
        np.testing.assert_equal(result, wanted)
        if mode is AutoresetMode.DISABLED and (done := result[2] | result[3]).any():
            np.testing.assert_equal(
                *(e.reset(options={"reset_mask": done, "pushes": 0}) for e in (ours, theirs))
            )


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    st.fixed_dictionaries(
        {}, optional={key: st.floats(low, high) for key, (low, high, _) in world.LIMITS.items()}
    )
)
def test_any_world_that_is_accepted_gives_observations_in_the_space(options):
    for name in (TUNED, "gcmc/MinitaurSteer-v0"):
        env = gymnasium.make(name, **options)
        assert env.reset(seed=0)[0] in env.observation_space
        steps = [env.step(action) for action in 3 * TROT[:105]]
        assert np.all(np.abs([step[0] for step in steps]) <= env.observation_space.high)
        assert np.isfinite([step[1] for step in steps]).all()


def test_a_field_may_lie_in_the_home_folder(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    np.save(tmp_path / "field.npy", np.eye(2))
    assert world.World(True, {"terrain": "~/field.npy"}).field.tolist() == [[1, 0], [0, 1]]
