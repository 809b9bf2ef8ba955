"""`--init`: the settings that follow from the run or the policy that a new run starts from."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gcmc_opt.training.run_files import CONFIG
from gcmc_opt.training.settings import config, networks

_TASK = ("env", "wrappers", "env_args", "score_env_args")


def completed(values: Mapping[str, Any]) -> dict[str, Any]:
    """`values` with the policy's shape, and with its run's task unless they name an environment."""
    if not values.get("init"):
        return dict(values)
    path = networks.policy_path(Path(values["init"]).expanduser())
    inherited = networks.settings_of(networks.stored_policy(path))
    for name in ("policy", "hidden"):
        if values.get(name, inherited[name]) != inherited[name]:
            raise ValueError(
                f"{path} has {name} = {inherited[name]!r}, not {values[name]!r}; "
                f"drop {name}, since a run keeps the shape of the policy that it starts from"
            )
    if "env" not in values and (path.parent / CONFIG).is_file():
        stored = config.read(path.parent / CONFIG)
        inherited |= {name: stored[name] for name in _TASK if name in stored}
    return config.overridden(inherited, {**values, "init": str(path)})
