"""The Tuner as a sampler of Optuna."""

import threading
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gcmc_opt._support import checks
from gcmc_opt._support.checks import Seed
from gcmc_opt._support.extras import require
from gcmc_opt.tuning.hosted import hosted_tuner

require("optuna", "optuna")

from optuna import Study  # noqa: E402
from optuna.distributions import BaseDistribution  # noqa: E402
from optuna.samplers import BaseSampler, TPESampler  # noqa: E402
from optuna.search_space import intersection_search_space  # noqa: E402
from optuna.trial import FrozenTrial, TrialState  # noqa: E402

from gcmc_opt.integrations.optuna import _store as store  # noqa: E402
from gcmc_opt.integrations.optuna._journal import Journal  # noqa: E402
from gcmc_opt.integrations.optuna._search import Search  # noqa: E402
from gcmc_opt.integrations.optuna._space import Space  # noqa: E402
from gcmc_opt.integrations.optuna._trials import Trials, record_constraints  # noqa: E402

__all__ = ["GCMCSampler"]

_LOCK = threading.Lock()  # not the sampler's own, so that it can be pickled
_MEANT: dict[tuple[int, int], tuple[dict[str, Any], Space]] = {}  # for the running trials


class GCMCSampler(BaseSampler):
    """Samples the parameters of a study together, with a `Tuner`.

    ```python
    study = optuna.create_study(sampler=GCMCSampler(seed=0))
    ```

    The search lives in the study's storage, so a new sampler goes on where another stopped, and
    threads and processes share it.

    Args:
        seed: An int, a `Generator` or None.
        sigma0: Begin with a local search about the best trial, with this standard deviation as a
            share of each parameter's range. By default the whole space is looked over first.
        popsize: The trials in a generation of the local searches.
        n_startup_trials: How many complete trials the search waits for.
        independent_sampler: Samples the startup trials, and the parameters that not every trial
            has with the same range. By default `TPESampler`.
        constraints_func: As in Optuna's samplers: it takes a complete or pruned trial and returns
            numbers that are at most 0 if the trial is feasible. `trial.set_constraint` works too.
    """

    # For old pickles
    _constraints_func: Callable[[FrozenTrial], Sequence[float]] | None = None
    _is_default = False

    def __init__(
        self,
        *,
        seed: Seed = None,
        sigma0: float | None = None,
        popsize: int | None = None,
        n_startup_trials: int = 1,
        independent_sampler: BaseSampler | None = None,
        constraints_func: Callable[[FrozenTrial], Sequence[float]] | None = None,
    ) -> None:
        self._seed = int(checks.generator(seed).integers(2**32))
        self._sigma0 = None if sigma0 is None else checks.positive("sigma0", sigma0)
        self._popsize = None if popsize is None else checks.count("popsize", popsize, minimum=2)
        self._n_startup_trials = checks.count("n_startup_trials", n_startup_trials, minimum=0)
        self._is_default = independent_sampler is None
        if independent_sampler is None:
            # Before Optuna 5, TPE ignores constraints unless it has the function itself.
            with warnings.catch_warnings(action="ignore"):
                independent_sampler = TPESampler(
                    seed=self._seed, multivariate=False, constraints_func=constraints_func
                )
        if not isinstance(independent_sampler, BaseSampler):
            raise TypeError(
                "independent_sampler must be a sampler such as optuna.samplers.RandomSampler(), "
                f"got {independent_sampler!r}"
            )
        if constraints_func is not None and not callable(constraints_func):
            raise TypeError(f"constraints_func must be a function, got {constraints_func!r}")
        self._independent, self._constraints_func = independent_sampler, constraints_func

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        self._raise_error_if_multi_objective(study)
        return Space.of(intersection_search_space(Trials.of(study).complete)).distributions

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        space = Space.of(search_space)
        with _LOCK:
            while space.distributions:
                journal, learnt = self._catch_up(study, space)
                if journal is None:
                    break
                if (point := journal.take_turn(study, trial, learnt)) is not None:
                    params = space.params(point)
                    _MEANT[id(study._storage), trial._trial_id] = params, space
                    return dict(params)
        return {}

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        # Optuna comes here too with a value on a fine grid, when its own check of it has rounded.
        if meant := _MEANT.get((id(study._storage), trial._trial_id)):
            params, space = meant
            if space.distributions.get(param_name) == param_distribution:
                return params[param_name]
        return self._independent.sample_independent(study, trial, param_name, param_distribution)

    def before_trial(self, study: Study, trial: FrozenTrial) -> None:
        self._independent.before_trial(study, trial)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        if self._constraints_func and state in (TrialState.COMPLETE, TrialState.PRUNED):
            record_constraints(study, trial, self._constraints_func)
        _MEANT.pop((id(study._storage), trial._trial_id), None)
        if not self._is_default:  # ours would only call constraints_func again
            self._independent.after_trial(study, trial, state, values)

    def reseed_rng(self) -> None:
        self._independent.reseed_rng()

    def _catch_up(self, study: Study, space: Space) -> tuple[Journal | None, list[int]]:
        """The search, if it has begun, and the trials that it has just learnt from."""
        record = store.read(study)  # first, so that it knows no trial that `trials` lacks
        trials = Trials.of(study)
        if len(trials.complete) < max(self._n_startup_trials, 1):
            return None, []
        if journal := record and Journal.resume(study, record, space, trials):
            learnt = journal.search.news(trials)
            journal.search.learn(trials, learnt)
            return journal, learnt
        serial = 0 if record is None else record.serial + 1
        rng = np.random.default_rng([self._seed, 1, serial])
        tuner = hosted_tuner(space.parameters, rng, self._sigma0, self._popsize)
        search = Search(tuner, space, trials.constraint_names)
        search.learn(trials, search.news(trials))
        return Journal.write(study, serial, search), []
