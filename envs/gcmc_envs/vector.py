"""Many Minitaurs as one vector environment."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import gymnasium
import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from gcmc_envs import rules
from gcmc_envs.episodes import Episodes
from gcmc_envs.task import Entries, Minitaur, MinitaurEnv, MinitaurSteerEnv, fixed_command, info_of

if TYPE_CHECKING:
    from gcmc_envs.tuned.simulator import TunedSimulator

VECTOR = {"autoreset_mode": AutoresetMode.NEXT_STEP, "same_episodes": True}


class MinitaurVectorEnv(VectorEnv[Any, Any, Any]):
    """Each robot has the episodes of `gcmc/Minitaur-v0`, to the last bit.

    To give `gymnasium.make_vec` wrappers or `vector_kwargs`, add `vectorization_mode="sync"`.

    Args:
        num_envs: How many robots.
        max_episode_steps: The time limit; None or -1 for none.
        autoreset_mode: Any of Gymnasium's. Where resets are disabled, a robot whose episode has
            ended stays as it is, earns nothing and costs no time.
        **options: Those of the single environment.
    """

    metadata = MinitaurEnv.metadata | VECTOR
    dt = Minitaur.dt
    _single_class: Callable[..., Minitaur] = MinitaurEnv

    def __init__(
        self,
        num_envs: int = 1,
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        **options: Any,
    ) -> None:
        if not isinstance(num_envs, int | np.integer) or num_envs < 1:
            raise ValueError(f"num_envs must be a whole number from 1 up, got {num_envs!r}")
        self._single = single = self._single_class(**options)
        self.num_envs, self.render_mode = int(num_envs), single.render_mode
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self.single_observation_space, self.single_action_space = (
            single.observation_space,
            single.action_space,
        )
        self.observation_space = batch_space(single.observation_space, self.num_envs)
        self.action_space = batch_space(single.action_space, self.num_envs)
        self._limit = np.inf if max_episode_steps in (None, -1) else max_episode_steps
        self._rngs: list[Any] = [None] * self.num_envs
        self._time = 0
        ends = (at.stop if isinstance(at, slice) else at + 1 for at in single._entries.values())
        self._width = max(ends)  # of the part of a report that is in use
        self._deadlines = np.full(self.num_envs, np.inf)  # the times at which they are truncated
        self._ended = np.zeros(self.num_envs, bool)  # and await their reset at the next step
        self._robots: TunedSimulator | None = None

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: Any = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Robot i has `seed + i`, or its entry of a list.

        `options["reset_mask"]` picks robots, and the other options hold for all that are reset.
        """
        n = self.num_envs
        seeds: Any = range(seed, seed + n) if isinstance(seed, int | np.integer) else seed
        seeds = [None] * n if seeds is None else seeds
        if len(seeds) != n:
            raise ValueError(
                f"a list of seeds needs one for each of the {n} robots, got {len(seeds)}"
            )
        chosen = self._flags((options or {}).get("reset_mask", np.ones(n, bool)))
        settings = self._single._world.settings(options)
        if self._robots is None:
            from gcmc_envs.tuned.simulator import TunedSimulator  # Numba is slow to import

            self._episodes = Episodes(n, self._single._task)
            self._robots, chosen = TunedSimulator(self._episodes), np.ones(n, bool)
        for i in np.flatnonzero(chosen):
            if seeds[i] is not None or self._rngs[i] is None:
                self._rngs[i], _ = seeding.np_random(None if seeds[i] is None else int(seeds[i]))
        infos = self._stand(chosen, {}, settings)
        return self._episodes.observations.copy(), infos

    def step(
        self, actions: Any
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        """Hold each robot's action, (num_envs, 8), for 10 ms."""
        robots = self._running()
        try:
            array = np.asarray(actions).astype(np.float64, "C", "same_kind")
        except (TypeError, ValueError) as error:
            raise ValueError(f"actions must be numbers, got {actions!r}") from error
        if array.shape != (self.num_envs, 8):
            raise ValueError(f"actions must have shape ({self.num_envs}, 8), got {array.shape}")
        if not robots.step(array):
            raise ValueError(f"actions must not hold NaN, got {array}")
        self._time += 1
        moved = robots.moving.copy()
        reports = self._episodes.reports.T[: self._width] * moved
        terminated, truncated = reports[rules.FALLEN] > 0, (self._deadlines <= self._time) & moved
        infos = _infos(reports, self._single._entries, moved)
        if np.count_nonzero(done := terminated | truncated) or np.count_nonzero(self._ended):
            infos = self._autoreset(done, infos)
        if self.render_mode == "human":
            self.render()
        observations = self._episodes.observations.copy()
        return observations, reports[rules.REWARD], terminated, truncated, infos

    def retire(self, mask: Any) -> None:
        """Leave these robots as they are until they are reset, so that they cost no time."""
        self._running().moving &= (kept := ~self._flags(mask))
        self._ended &= kept

    def render(self) -> Any:
        """A frame for each robot in mode "rgb_array". The window of mode "human" has the first."""
        if self.render_mode is None:
            gymnasium.logger.warn("render() needs make_vec(..., render_mode='rgb_array')")
            return None
        robots, window = self._running(), self.render_mode == "human"
        viewer, grounds = self._single._open_viewer(), self._episodes.grounds
        shown = range(1 if window else self.num_envs)
        frames = tuple(viewer.show(robots.pose(i), grounds[i]) for i in shown)
        return None if window else frames

    def close_extras(self, **kwargs: Any) -> None:
        if hasattr(self, "_single"):  # Gymnasium also closes one whose options were refused
            self._single.close()
        self._robots = None

    def _autoreset(self, done: np.ndarray, infos: dict[str, Any]) -> dict[str, Any]:
        self._running().moving &= ~done
        episodes, entries = self._episodes, self._single._entries
        settings = self._single._world.settings(None)
        if self.autoreset_mode is AutoresetMode.NEXT_STEP:
            infos, self._ended = self._stand(self._ended.copy(), infos, settings), done
        elif self.autoreset_mode is AutoresetMode.SAME_STEP:
            for i in np.flatnonzero(done).tolist():
                last = info_of(episodes.reports[i], entries)
                final = {"final_obs": episodes.observations[i].copy(), "final_info": last}
                infos = self._add_info(infos, final, i)
            for name in entries:
                infos[name][done], infos[f"_{name}"] = 0, infos[f"_{name}"] & ~done
            infos = self._stand(done, infos, settings)
        return infos

    def _stand(
        self, chosen: np.ndarray, infos: dict[str, Any], settings: dict[str, Any]
    ) -> dict[str, Any]:
        """Begin new episodes for the chosen robots, and add what they report to `infos`."""
        robots, episodes, single = self._running(), self._episodes, self._single
        drawn = []
        for i in np.flatnonzero(chosen).tolist():
            drawn.append(conditions := single._world.draw(settings, self._rngs[i]))
            episodes.begin(i, conditions)
            robots.reset(i, conditions.build)
        robots.moving[chosen], self._ended[chosen] = True, False
        self._deadlines[chosen] = self._time + self._limit
        if not drawn:
            return infos
        new = {name: [each.values[name] for each in drawn] for name in drawn[0].values}
        first = info_of(episodes.reports[chosen].T, single._first_entries)
        for name, values in (new | {name: rows.T for name, rows in first.items()}).items():
            if name not in infos:
                like = np.asarray(values, object if name == "terrain" else None)
                empty = None if name == "terrain" else 0
                infos[name] = np.full((self.num_envs, *like.shape[1:]), empty, like.dtype)
            infos[name][chosen], infos[f"_{name}"] = values, infos.get(f"_{name}", False) | chosen
        return infos

    def _flags(self, mask: Any) -> np.ndarray:
        flags = np.asarray(mask)
        if flags.shape != (self.num_envs,) or flags.dtype != bool:
            raise ValueError(
                f"a mask needs a bool for each of the {self.num_envs} robots, got {mask!r}"
            )
        return flags

    def _running(self) -> "TunedSimulator":
        if self._robots is None:
            raise gymnasium.error.ResetNeeded(
                "call reset() before step(), render() or set_command()"
            )
        return self._robots


class MinitaurSteerVectorEnv(MinitaurVectorEnv):
    """Each robot has the episodes of `gcmc/MinitaurSteer-v0`, to the last bit."""

    metadata = MinitaurSteerEnv.metadata | VECTOR
    _single_class = MinitaurSteerEnv

    def set_command(self, command: Any) -> None:
        """Hold one speed and turn for all robots, or those of its row for each."""
        self._running()
        rows = command if np.ndim(command) == 2 else [command] * self.num_envs
        if len(rows) != self.num_envs:
            raise ValueError(f"command needs a row for each of the {self.num_envs} robots")
        for i, checked in enumerate([fixed_command(row) for row in rows]):
            self._episodes.hold_command(i, checked)


def _infos(reports: np.ndarray, entries: Entries, moved: np.ndarray) -> dict[str, Any]:
    """Gymnasium's form: each entry has a row for each robot, and a mask of those that hold."""
    infos = {}
    for name, values in info_of(reports, entries).items():
        infos[name], infos[f"_{name}"] = values.T, moved
    return infos
