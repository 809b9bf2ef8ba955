"""The Tuner as a sampler of Optuna."""

import threading
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gcmc_opt._support import checks
from gcmc_opt._support.checks import Seed
from gcmc_opt._support.extras import require
from gcmc_opt.core.objectives import MOST_OBJECTIVES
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
# For each running trial: the values and ranges of its point, and its default independent sampler
_MEANT: dict[tuple[int, int], tuple[dict[str, Any], dict[str, BaseDistribution]]] = {}
_OWN: dict[tuple[int, int], BaseSampler] = {}


class GCMCSampler(BaseSampler):
    """Samples the parameters of a study together, with a `Tuner`; for up to six objectives.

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
        independent_sampler: Samples the startup trials, a branch's parameters when they first
            appear, and those whose presence or range no choice explains. By default `TPESampler`.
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
        self._constraints_func = constraints_func
        if independent_sampler is None:
            independent_sampler = self._default(self._seed)
        if not isinstance(independent_sampler, BaseSampler):
            raise TypeError(
                "independent_sampler must be a sampler such as optuna.samplers.RandomSampler(), "
                f"got {independent_sampler!r}"
            )
        if constraints_func is not None and not callable(constraints_func):
            raise TypeError(f"constraints_func must be a function, got {constraints_func!r}")
        self._independent = independent_sampler

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        if len(study.directions) > MOST_OBJECTIVES:
            raise ValueError(
                f"GCMCSampler takes at most {MOST_OBJECTIVES} objectives, and this study has "
                f"{len(study.directions)} directions; make some of them constraints"
            )
        common = intersection_search_space(Trials.of(study).complete)
        return {node.name: node.distribution for node in Space.of(common).nodes}

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        with _LOCK:
            while search_space:
                journal, learnt = self._catch_up(study, search_space)
                if journal is None:
                    break
                if (point := journal.take_turn(study, trial, learnt)) is not None:
                    space = journal.search.space
                    params = space.params(point)
                    _MEANT[_key(study, trial)] = params, space.distributions(point)
                    return {name: params[name] for name in search_space if name in params}
        return {}

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        # Optuna comes here for the parameters in branches, whose names may have several ranges; and
        # with a value on a fine grid, when its own check of it has rounded.
        params, distributions = _MEANT.get(key := _key(study, trial), ({}, {}))
        if distributions.get(param_name) == param_distribution:
            return params[param_name]
        sampler = self._independent
        if self._is_default:  # a seed for each trial, so that workers with one seed differ
            if key not in _OWN:
                _OWN[key] = self._default((self._seed + trial.number) % 2**32)
            sampler = _OWN[key]
        return sampler.sample_independent(study, trial, param_name, param_distribution)

    def before_trial(self, study: Study, trial: FrozenTrial) -> None:
        self._independent.before_trial(study, trial)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        if self._constraints_func and state in (TrialState.COMPLETE, TrialState.PRUNED):
            record_constraints(study, trial, self._constraints_func)
        _MEANT.pop(_key(study, trial), None)
        _OWN.pop(_key(study, trial), None)
        if not self._is_default:  # ours would only call constraints_func again
            self._independent.after_trial(study, trial, state, values)

    def reseed_rng(self) -> None:
        self._independent.reseed_rng()

    def _default(self, seed: int) -> BaseSampler:
        # Before Optuna 5, TPE ignores constraints unless it has the function itself.
        with warnings.catch_warnings(action="ignore"):
            return TPESampler(
                seed=seed, multivariate=False, constraints_func=self._constraints_func
            )

    def _catch_up(
        self, study: Study, common: dict[str, BaseDistribution]
    ) -> tuple[Journal | None, list[int]]:
        """The search, if it has begun, and the trials that it has just learnt from."""
        record = store.read(study)  # first, so that it knows no trial that `trials` lacks
        trials = Trials.of(study)
        space = Space.of(common, trials.finished)
        if len(trials.complete) < max(self._n_startup_trials, 1) or not space.nodes:
            return None, []
        if journal := record and Journal.resume(study, record, space, trials):
            learnt = journal.search.news(trials)
            journal.search.learn(trials, learnt)
            return journal, learnt
        serial = 0 if record is None else record.serial + 1
        rng = np.random.default_rng([self._seed, 1, serial])
        objectives, sigma0, popsize = len(trials.signs), self._sigma0, self._popsize
        if objectives > 1 and (sigma0 or popsize):
            cause = "with several objectives there is no local search"
            warnings.warn(f"GCMCSampler ignores sigma0 and popsize: {cause}", stacklevel=2)
            sigma0 = popsize = None
        tuner = hosted_tuner(space.parameters, rng, sigma0, popsize, objectives)
        search = Search(tuner, space, trials.constraint_names)
        search.learn(trials, search.news(trials))
        return Journal.write(study, serial, search), []


def _key(study: Study, trial: FrozenTrial) -> tuple[int, int]:
    return id(study._storage), trial._trial_id
