"""An optimizer's keyword arguments, as typed for a run."""

from collections.abc import Mapping
from typing import Any

from gcmc_opt.optimizers.registry import SEARCHES
from gcmc_opt.training.settings import limits, literals

# Training never asks an optimizer whether to stop, so these would do nothing.
_STOPS = {
    "--target": ("target", "ftarget"),
    "--steps": ("max_evaluations", "maxfevals", "maxiter", "timeout"),
}
_OWN = {"--seed": ("seed",), "--sigma0": ("sigma0", "sigma"), "--init": ("x0",)}


def checked_options(optimizer: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """`options` with their words read and their counts within the limits."""
    entry = SEARCHES[optimizer]
    fitted = literals.fitted(
        options, lambda: literals.switches_of(entry.signature) | set(entry.switches)
    )
    for name in fitted.keys() & {"popsize", "directions"}:
        if fitted[name] is None:
            del fitted[name]
        else:
            limits.count(name, fitted[name])
    return fitted


def refuse_idle_options(options: Mapping[str, Any]) -> None:
    """For a new run. One that was stored with such an option goes on ignoring it."""
    for flag, names in (_STOPS | _OWN).items():
        for name in options.keys() & names:
            raise ValueError(f"the optimizer's option {name} has no say in training; use {flag}")
