"""GCMC as a sampler of Optuna."""

import threading
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gcmc_opt._support import checks
from gcmc_opt._support.checks import Array, Seed
from gcmc_opt._support.extras import require
from gcmc_opt.optimizers import GCMC

require("optuna", "optuna")

from optuna import Study  # noqa: E402
from optuna.distributions import BaseDistribution  # noqa: E402
from optuna.samplers import BaseSampler, TPESampler  # noqa: E402
from optuna.search_space import IntersectionSearchSpace  # noqa: E402
from optuna.trial import FrozenTrial, TrialState  # noqa: E402

from gcmc_opt.integrations.optuna import _store as store  # noqa: E402
from gcmc_opt.integrations.optuna._journal import Journal  # noqa: E402
from gcmc_opt.integrations.optuna._search import Search  # noqa: E402
from gcmc_opt.integrations.optuna._space import Space  # noqa: E402
from gcmc_opt.integrations.optuna._trials import Trials, record_constraints  # noqa: E402

__all__ = ["GCMCSampler"]

_WARM_START = 10  # from this many trials on, the best one is a better start than the centre
_LOCK = threading.Lock()  # not the sampler's own, so that it can be pickled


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
        popsize: The trials in a generation. By default that of `GCMC`.
        n_startup_trials: How many complete trials the search waits for. It starts at the best one
            if that was enqueued or there are ten, and otherwise at the centre.
        independent_sampler: Samples the startup trials, categorical parameters, and those that not
            every trial has with the same range. By default `TPESampler`.
        constraints_func: As in Optuna's samplers: it takes a complete or pruned trial and returns
            numbers that are at most 0 if the trial is feasible. `trial.set_constraint` works too.
    """

    _constraints_func: Callable[[FrozenTrial], Sequence[float]] | None = None  # for old pickles

    def __init__(
        self,
        *,
        seed: Seed = None,
        sigma0: float = 0.2,
        popsize: int | None = None,
        n_startup_trials: int = 1,
        independent_sampler: BaseSampler | None = None,
        constraints_func: Callable[[FrozenTrial], Sequence[float]] | None = None,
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
        if constraints_func is not None and not callable(constraints_func):
            raise TypeError(f"constraints_func must be a function, got {constraints_func!r}")
        self._independent, self._constraints_func = independent_sampler, constraints_func
        self._spaces: dict[str, IntersectionSearchSpace] = {}

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        self._raise_error_if_multi_objective(study)
        with _LOCK:
            shared = self._spaces.setdefault(study.study_name, IntersectionSearchSpace())
            return dict(Space.of(shared.calculate(study)).distributions)

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        space = Space.of(search_space)
        if not space.distributions:
            return {}
        enqueued = space.distributions.keys() & trial.system_attrs.get("fixed_params", {})
        with _LOCK:
            while True:
                journal, learnt = self._catch_up(study, space)
                if journal is None:
                    return {}
                search = journal.search
                if enqueued:  # no row would survive its fixed parameters
                    rng = np.random.default_rng([self._seed, 0, trial.number])
                    result = search.optimizer.result
                    point = rng.normal(result.xfavorite, result.stds).clip(0, search.space.upper)
                    return search.space.params(point)
                if (row := journal.take_turn(study, trial, learnt)) is not None:
                    return search.space.params(row)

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
        if self._constraints_func and state in (TrialState.COMPLETE, TrialState.PRUNED):
            record_constraints(study, trial, self._constraints_func)
        self._independent.after_trial(study, trial, state, values)

    def reseed_rng(self) -> None:
        self._independent.reseed_rng()

    def _catch_up(self, study: Study, space: Space) -> tuple[Journal | None, list[int]]:
        """The search, if it has begun, and the trials that it has just learnt from."""
        record = store.read(study)  # first, so that it knows no trial that `trials` lacks
        trials = Trials.of(study)
        if len(trials.complete) < max(self._n_startup_trials, 1):
            return None, []
        serial = 0 if record is None else record.serial + 1
        rng = np.random.default_rng([self._seed, 1, serial])
        journal = record and Journal.resume(study, record, space, trials)
        if not journal:
            search = self._begin(space, _first_point(space, trials), trials, rng)
            search.learn(trials, search.news(trials))
            return Journal.write(study, serial, search), []
        learnt = journal.search.news(trials)
        journal.search.learn(trials, learnt)
        if not journal.search.is_over:
            return journal, learnt
        search = self._begin(space, rng.uniform(0, space.upper), trials, rng)
        search.frontier = len(trials.all)  # earlier trials would draw it back to the same place
        return Journal.write(study, journal.record.serial + 1, search), []

    def _begin(self, space: Space, x0: Array, trials: Trials, rng: np.random.Generator) -> Search:
        widths = space.upper
        widths[space.integers] += 1
        x0[space.integers] = x0[space.integers].round()
        optimizer = GCMC(
            x0,
            self._sigma0 * widths,
            popsize=self._popsize,
            bounds=(0, space.upper),
            seed=rng,
            integer_variables=space.integers,
        )
        return Search(optimizer, space, trials.constraint_names)


def _first_point(space: Space, trials: Trials) -> Array:
    # A trial that finished a moment ago may lack a parameter that `space` still has.
    known = [t for t in trials.complete if space.distributions.keys() <= t.params.keys()]
    best = trials.best(known)
    if len(known) >= _WARM_START or "fixed_params" in best.system_attrs:
        return space.point(best.params)
    return space.upper / 2
