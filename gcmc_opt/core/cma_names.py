"""Errors that give our name for an option of `cma`, or for a misspelt argument."""

import difflib
import functools
import inspect
from collections.abc import Callable, Collection, Mapping
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
R = TypeVar("R")

# The names of cma's options and of its functions' arguments, with ours.
RENAMED = {
    "maxfevals": "max_evaluations",
    "ftarget": "target",
    "CMA_diagonal": "diagonal",
    "n_jobs": "workers",
    "parallel_objective": "vectorized",
    "maxiter": "iterations",
    "maxfun": "max_evaluations",
}
_QUIET = "nothing is printed or written unless you call `disp()` or pass progress=True to optimize"
_CALLBACK = "pass optimize a callback that returns True"
ADVICE = {
    "maxiter": "pass iterations= to optimize",
    "maxfun": "set the optimizer's max_evaluations",
    "maxfevals": "set the optimizer's max_evaluations",
    "CMA_stds": "give sigma0 one entry for each coordinate: cma's sigma0 times its CMA_stds",
    "fixed_variables": "put their values into x0, and into both the lower and the upper bounds",
    "popsize_factor": "give popsize itself",
    "randn": "give seed a NumPy Generator",
    "noise_handler": "GCMC handles noise by itself",
    "transformation": "transform the point inside f",
    "termination_callback": _CALLBACK,
    "timeout": f"to limit the run's time, {_CALLBACK}",
    **dict.fromkeys(("verbose", "verb_disp", "verb_log", "verb_filenameprefix"), _QUIET),
}


def explained(method: Callable[P, R]) -> Callable[P, R]:
    """Make a method refuse unknown keywords, and a dict of options, by saying what to write."""
    parameters = inspect.signature(method).parameters
    ours = set(list(parameters)[1:])
    positional = sum(each.kind is each.POSITIONAL_OR_KEYWORD for each in parameters.values())
    name = method.__qualname__.removesuffix(".__init__")

    @functools.wraps(method)
    def checked(*args: P.args, **keywords: P.kwargs) -> R:
        given = [*args[positional:], keywords.get("inopts"), keywords.get("options")]
        for options in given:
            if isinstance(options, Mapping):
                advice = "".join(f"\n  {_advice(key, ours)}" for key in options)
                raise TypeError(f"{name} takes its options as keywords, not as a dict.{advice}")
        if unknown := [key for key in keywords if key not in ours]:
            advice = "".join(f"\n  {_advice(key, ours)}" for key in unknown)
            raise TypeError(f"{name} got an unexpected keyword argument.{advice}")
        return method(*args, **keywords)

    return checked


def _advice(key: Any, ours: Collection[str]) -> str:
    if key in ours or RENAMED.get(key) in ours:
        return f"{key!r}: write {key if key in ours else RENAMED[key]}=..."
    if key in ADVICE:
        return f"{key!r}: {ADVICE[key]}"
    if near := difflib.get_close_matches(str(key), ours, n=1, cutoff=0.7):
        return f"{key!r}: did you mean {near[0]}=...?"
    return f"{key!r}: there is no such option; docs/from-cma.md lists what stands in for cma's"
