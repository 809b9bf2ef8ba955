"""GCMC as a sampler of Optuna."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gcmc_opt._support import checks
from gcmc_opt._support.checks import Seed
from gcmc_opt._support.extras import require
from gcmc_opt.integrations import _state_text
from gcmc_opt.optimizers import GCMC
from gcmc_opt.optimizers.gcmc.optimizer import default_popsize

require("optuna", "optuna")

from optuna import Study  # noqa: E402
from optuna.distributions import BaseDistribution  # noqa: E402
from optuna.samplers import BaseSampler, TPESampler  # noqa: E402
from optuna.search_space import IntersectionSearchSpace  # noqa: E402
from optuna.study import StudyDirection  # noqa: E402
from optuna.trial import FrozenTrial, TrialState  # noqa: E402

from gcmc_opt.integrations import _optuna_space as cube  # noqa: E402
from gcmc_opt.integrations import _optuna_store as store  # noqa: E402
from gcmc_opt.integrations import _optuna_trials as records  # noqa: E402

__all__ = ["GCMCSampler"]

_WARM_START = 10  # from this many trials on, the best one is a better start than the centre
_IDLE_GENERATIONS = 4  # on a grid, a search that finds no new point for so long is over
_LOCK = threading.Lock()  # not the sampler's own, so that it can be pickled


@dataclass
class _Search:
    """What the study stores. The names of the fields are part of the format."""

    optimizer: GCMC
    space: list[list[Any]]
    idle: int


class GCMCSampler(BaseSampler):
    """Samples the float and integer parameters of a study together, with `GCMC`.

    ```python
    study = optuna.create_study(sampler=GCMCSampler(seed=0))
    ```

    The search lives in the study's storage, so a new sampler goes on where another stopped, and
    threads and processes share it. When it has converged, another starts at a random point.

    Args:
        seed: An int, a `Generator` or None.
        sigma0: The first standard deviation, as a share of each parameter's range.
        popsize: The trials in a generation. By default that of `GCMC`, or more if many trials run
            at once.
        n_startup_trials: How many complete trials the search waits for. It starts at the best one
            if that was enqueued or there are ten, and otherwise at the centre.
        independent_sampler: Samples the startup trials, categorical parameters, and those that not
            every trial has with the same range. By default `TPESampler`.
    """

    def __init__(
        self,
        *,
        seed: Seed = None,
        sigma0: float = 0.2,
        popsize: int | None = None,
        n_startup_trials: int = 1,
        independent_sampler: BaseSampler | None = None,
    ) -> None:
        self._seed = int(checks.generator(seed).integers(2**32))
        self._sigma0 = checks.positive("sigma0", sigma0)
        self._popsize = None if popsize is None else checks.count("popsize", popsize, minimum=2)
        self._n_startup_trials = checks.count("n_startup_trials", n_startup_trials, minimum=0)
        if independent_sampler is None:
            independent_sampler = TPESampler(seed=self._seed, multivariate=False)
        if not isinstance(independent_sampler, BaseSampler):
            raise TypeError(
                "independent_sampler must be a sampler such as optuna.samplers.RandomSampler(), "
                f"got {independent_sampler!r}"
            )
        self._independent = independent_sampler
        self._spaces: dict[str, IntersectionSearchSpace] = {}

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        self._raise_error_if_multi_objective(study)
        with _LOCK:
            shared = self._spaces.setdefault(study.study_name, IntersectionSearchSpace())
            return dict(_numeric(shared.calculate(study)))

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        if not (space := _numeric(search_space)):
            return {}
        with _LOCK:
            # From the storage: under Hyperband, `study` shows only the trials of one bracket.
            trials = study._storage.get_all_trials(study._study_id, deepcopy=False)
            if len(_complete(trials)) < self._n_startup_trials:
                return {}
            optimizer, generation = self._catch_up(study, space, trials)
            enqueued = space.keys() & trial.system_attrs.get("fixed_params", {})
            row = None if enqueued else generation.free_row()
            generation.assign(study, trial, row)
        if row is not None:
            return cube.to_params(space, optimizer.ask()[row])
        # The search cannot learn from this trial, but it may still be the study's best.
        rng = np.random.default_rng([self._seed, 0, trial.number])
        return cube.to_params(space, rng.normal(optimizer.mean, optimizer.result.stds).clip(0, 1))

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        return self._independent.sample_independent(study, trial, param_name, param_distribution)

    def before_trial(self, study: Study, trial: FrozenTrial) -> None:
        self._independent.before_trial(study, trial)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        self._independent.after_trial(study, trial, state, values)

    def reseed_rng(self) -> None:
        self._independent.reseed_rng()

    def _catch_up(
        self, study: Study, space: cube.Space, trials: list[FrozenTrial]
    ) -> tuple[GCMC, records.Generation]:
        """Tell the stored search what has finished, and return the generation that is then out."""
        sign = -1.0 if study.direction == StudyDirection.MAXIMIZE else 1.0
        record, search = store.read(study), None
        if record is not None:
            optimizer, notes = _state_text.loads(record.text, store.OWNER)
            search = _Search(optimizer, **notes)
        while True:
            serial = 0 if record is None else record.serial + 1
            rng = np.random.default_rng([self._seed, 1, serial])
            if record is None or search is None or search.space != _describe(space):
                search = self._begin(space, _first_point(space, trials, sign), trials, rng)
            else:
                generation = records.Generation(record.digest, search.optimizer.popsize, trials)
                if (outcomes := generation.outcomes()) is None:
                    return search.optimizer, generation
                costs = records.costs(outcomes, sign, _best(trials, sign))
                search.optimizer.tell(search.optimizer.ask(), costs)
                search.idle = search.idle + 1 if _nothing_new(space, outcomes, trials) else 0
                if search.optimizer.stop() or search.idle >= _IDLE_GENERATIONS:
                    search = self._begin(space, rng.random(len(space)), trials, rng)
            search.optimizer.ask()  # before it is stored, so that every reader has the same rows
            record = store.write(study, serial, _state_text.dumps(**vars(search)))

    def _begin(
        self, space: cube.Space, x0: np.ndarray, trials: list[FrozenTrial], rng: np.random.Generator
    ) -> _Search:
        popsize = self._popsize
        if popsize is None:
            # While a generation's last trials run, the other workers get spare trials.
            popsize = max(default_popsize(len(x0)), 4 * records.most_at_once(trials) - 3)
        optimizer = GCMC(x0, self._sigma0, popsize=popsize, bounds=(0, 1), seed=rng)
        return _Search(optimizer, _describe(space), idle=0)


def _numeric(space: dict[str, BaseDistribution]) -> cube.Space:
    return {
        name: distribution
        for name, distribution in space.items()
        if isinstance(distribution, cube.Numeric) and not distribution.single()
    }


def _describe(space: cube.Space) -> list[list[Any]]:
    return [[name, d.low, d.high, d.step, d.log] for name, d in space.items()]


def _complete(trials: list[FrozenTrial]) -> list[FrozenTrial]:
    return [trial for trial in trials if trial.state == TrialState.COMPLETE]


def _best(trials: list[FrozenTrial], sign: float) -> FrozenTrial:
    return min(_complete(trials), key=lambda trial: records.standing(trial, sign))


def _first_point(space: cube.Space, trials: list[FrozenTrial], sign: float) -> np.ndarray:
    # A trial that finished a moment ago may lack a parameter that `space` still has.
    known = [trial for trial in _complete(trials) if space.keys() <= trial.params.keys()]
    best = _best(known, sign)
    if len(known) >= _WARM_START or "fixed_params" in best.system_attrs:
        return cube.to_point(space, best.params)
    return np.full(len(space), 0.5)


def _nothing_new(space: cube.Space, outcomes: list[FrozenTrial], trials: list[FrozenTrial]) -> bool:
    """Whether the space is a grid, and a generation only repeated earlier points of it."""
    if not all(distribution.step for distribution in space.values()):
        return False
    first = min(trial.number for trial in outcomes)
    earlier = {tuple(map(t.params.get, space)) for t in trials if t.number < first}
    return all(tuple(map(trial.params.get, space)) in earlier for trial in outcomes)
