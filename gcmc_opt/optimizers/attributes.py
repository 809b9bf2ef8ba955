"""Help with attributes that users of `cma` read or assign, and that our optimizers lack."""

import inspect
import warnings
from typing import TYPE_CHECKING, Any

from gcmc_opt.core.cma_names import RENAMED

INSTEAD = {
    "countevals": "read result.evaluations",
    "countiter": "read result.iterations",
    "best": "read result.xbest and result.fbest",
    "stds": "read result.stds, or assign to sigma",
    "opts": "give options to the constructor; only max_evaluations can be assigned later",
    "logger": "call plot(); the record needs no logger",
    "pickle_dumps": "call save(path), or pickle.dumps",
    "feed_for_resume": "call inject(X, values)",
    "maxfevals": "use max_evaluations",
}


class AttributeHints:
    """Names what to use for an attribute of cma's, and warns of an assignment with no effect."""

    if not TYPE_CHECKING:  # or a type checker would allow every attribute

        def __getattr__(self, name: str) -> Any:
            if name in INSTEAD:
                raise AttributeError(f"{type(self).__name__} has no {name}: {INSTEAD[name]}")
            return object.__getattribute__(self, name)

        def __setattr__(self, name: str, value: Any) -> None:
            if not name.startswith("_") and (advice := _advice(type(self), name)):
                message = f"assigning to {name} does not change the search: {advice}"
                warnings.warn(message, stacklevel=2)
            super().__setattr__(name, value)


def _advice(kind: type, name: str) -> str | None:
    """Say what to do in place of assigning to `name`; None if the assignment needs no warning."""
    # A user's subclass may well keep its own copy of an option.
    if hasattr(kind, name) or not kind.__module__.startswith("gcmc_opt."):
        return None
    if name in INSTEAD:
        return INSTEAD[name]
    if name == "sigma":
        return f"{kind.__name__} has no step size"
    option = RENAMED.get(name, name)
    return (
        f"pass {option}= to the constructor"
        if option in inspect.signature(kind).parameters
        else None
    )
