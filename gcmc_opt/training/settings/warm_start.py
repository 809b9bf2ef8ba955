"""`--init`: the settings that follow from the run or the policy that a new run starts from."""

import hashlib
import logging
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gcmc_opt.training.settings import config, config_files, networks
from gcmc_opt.training.settings.text import printable

log = logging.getLogger("gcmc_opt")

_TASK = ("env", "wrappers", "env_args", "score_env_args")


def completed(values: Mapping[str, Any]) -> dict[str, Any]:
    """`values` with the policy's shape, and with its run's task unless they name an environment."""
    if not values.get("init"):
        return dict(values)
    path = networks.policy_path(Path(os.path.expanduser(values["init"])).absolute())
    inherited = networks.settings_of(networks.stored_policy(path))
    for name in ("policy", "hidden", "mirror"):
        if values.get(name, has := inherited.get(name, False)) != has:
            raise ValueError(
                f"{path} has {name} = {has!r}, not {values[name]!r}; "
                f"drop {name}, since a run keeps the shape of the policy that it starts from"
            )
    if "env" not in values and (stored := config_files.beside(path)):
        inherited |= {name: stored[name] for name in _TASK if name in stored}
    digest = hashlib.sha256(path.read_bytes()).hexdigest()
    if values.get("init_sha256", digest) != digest:
        log.warning(
            "%s has changed since a run began from it with these settings, so this is another run",
            printable(path),
        )
    return config.overridden(inherited, {**values, "init": str(path), "init_sha256": digest})
