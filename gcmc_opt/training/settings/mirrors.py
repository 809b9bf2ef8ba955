"""Whether a run uses the mirror in its environment's `metadata`, and whether that is right."""

import logging
from collections.abc import Mapping

import gymnasium

from gcmc_opt.rl.mirror_trial import check_mirror

log = logging.getLogger("gcmc_opt")


def is_used(env: gymnasium.Env, wanted: bool | None) -> bool:
    """Whether to train with the mirror. A `wanted` of None leaves that to the environment.

    Raises:
        ValueError: The mirror is wanted, but is missing or wrong.
    """
    declared = env.metadata.get("mirror")
    by_default = isinstance(declared, Mapping) and bool(declared.get("default"))
    if not (by_default if wanted is None else wanted):
        return False
    if declared is None:
        raise ValueError(
            "this environment declares no mirror: give it metadata['mirror'], as the manual's page "
            "on environments shows, or drop mirror"
        )
    if isinstance(declared, Mapping) and not declared.get("trial", True):
        return True
    try:
        check_mirror(env, declared)
    except ValueError as error:
        if wanted:
            raise
        log.warning("training without the environment's mirror, since %s", error)
        return False
    return True
