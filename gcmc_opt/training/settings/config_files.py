"""A run's `config.toml` among other people's files: finding it, and keeping its comments."""

import re
import tomllib
from pathlib import Path
from typing import Any

import tomli_w

from gcmc_opt._support import files
from gcmc_opt.training import run_files
from gcmc_opt.training.settings import config as configs
from gcmc_opt.training.settings import text
from gcmc_opt.training.settings.config import Config


def beside(policy: Path) -> dict[str, Any] | None:
    """The settings of the run that a policy file is from. None if it lies in no run's folder."""
    path = policy.parent / run_files.CONFIG
    if not path.is_file():
        return None
    try:
        return configs.read(path)
    except ValueError:
        if (policy.parent / run_files.CHECKPOINT).exists():
            raise
        return None  # another program's


def write(config: Config, path: Path) -> None:
    """Write the settings. Comments that the file has stay in it, or else in a copy."""
    content = tomli_w.dumps(config.as_file)
    old = text.read_text(path) if path.is_file() else ""
    if "#" in old:
        if edited := _edited(old, config.as_file):
            content = edited
        else:
            run_files.keep_copy(path)
    with files.atomic_write(path) as file:
        file.write(content.encode())


def _edited(content: str, wanted: dict[str, Any]) -> str | None:
    """`content` with the `wanted` settings, if changing plain lines at its top gets there."""
    try:
        present = tomllib.loads(content)
        for name in [name for name in wanted if present.get(name) != wanted[name]]:
            line = tomli_w.dumps({name: wanted[name]}).strip()
            pattern = rf"""(?m)^{name}\s*=\s*("[^"\n]*"|[^\s#]+)"""
            if found := re.search(pattern, content):
                content = content[: found.start()] + line + content[found.end() :]
            else:
                content = f"{line}\n{content}"
        return content if tomllib.loads(content) == wanted else None
    except tomllib.TOMLDecodeError:
        return None
