"""What made a run, part by part, so that one whose code has since changed is noticed."""

import zlib
from importlib import metadata
from pathlib import Path
from typing import Any

import gymnasium

import gcmc_envs
from gcmc_opt._support import fingerprints
from gcmc_opt.comparison import factories, sources
from gcmc_opt.optimizers.registry import SEARCHES, Factory
from gcmc_opt.rl.play import FirstOf

Origin = dict[str, str]

_LEARNERS = ("gcmc_opt.comparison.ask_tell", "gcmc_opt.comparison.sb3", "gcmc_opt.comparison.ars")
_PEERS = {
    "cma": ("cma",),
    "cma-diagonal": ("cma",),
    "ars": ("stable-baselines3", "sb3-contrib"),
    "ppo": ("stable-baselines3",),
}


def of_code(base: str | None) -> Origin:
    """The parts that are known from an optimizer's name alone; None is a user's factory."""
    origin = _releases(*_PEERS.get(base or "", ()))
    origin["the training loop"] = fingerprints.of_files(*loop_files(base))
    if base in SEARCHES:
        entry, code = SEARCHES[base], fingerprints.of_files(*search_files(base))
        origin["the optimizer"] = f"{code} {fingerprints.of_definition(entry.make)} {entry.aided}"
    return origin


def loop_files(base: str | None) -> tuple[str, ...]:
    """The source files that train and score a policy for this optimizer."""
    ask_tell, sb3, ars = _LEARNERS
    others = {"ars": (ask_tell,), "ppo": (ask_tell, ars)}.get(base or "", (sb3, ars))
    return sources.reached("gcmc_opt.comparison.trial", without=others)


def search_files(base: str) -> tuple[str, ...]:
    """The source files of an ask/tell optimizer."""
    return sources.reached(SEARCHES[base].signature.__module__)


def of_run(base: str | None, factory: Factory | None, envs: list[gymnasium.Env]) -> Origin:
    """All parts, for a run on `envs`."""
    origin = of_code(base)
    if factory and (digest := fingerprints.of_definition(factory)):
        origin["the optimizer"] = digest
    if factory:
        origin["the optimizer's arguments"] = factories.digest(factory)
    layers = {type(layer) for env in envs for layer in _layers(env)}
    origin["the environment"] = " ".join(sorted({*filter(None, map(_of_layer, layers))}))
    modules = {layer.__module__ for layer in layers}
    if any(module.startswith("gymnasium.envs.") for module in modules):
        origin |= _releases("gymnasium", *["mujoco"] * any(".mujoco." in m for m in modules))
    return origin


def of_task(source: Any, env: gymnasium.Env) -> str:
    """The user's code behind `env`, with the values and helpers that it uses."""
    layers = [type(layer) for layer in _layers(env)]
    own = [x for x in layers if x.__module__.partition(".")[0] not in ("gymnasium", "gcmc_envs")]
    return " ".join(map(factories.digest, [source, *own]))


def of_minitaur() -> str:
    """The task, its two simulators, and their tables."""
    folder = Path(gcmc_envs.__file__).parent
    data = b"".join(b"".join(path.read_bytes().split()) for path in sorted(folder.rglob("*.json")))
    code = fingerprints.of_files(".", package=folder, without=("viewer.py",))
    return f"{code}-{zlib.crc32(data):08x}"


def changes(then: Origin | None, now: Origin) -> list[str]:
    """The parts that differ. Runs from before format 3 name none, so all is unknown of them."""
    if then is None:
        return ["an earlier gcmc-opt"]
    parts = [part for part, value in now.items() if then.get(part, value) != value]
    return [part for part in parts if not any(part == f"{whole}'s arguments" for whole in parts)]


def _layers(env: Any) -> list[Any]:
    if isinstance(env, FirstOf):
        return [env.envs.unwrapped]
    return [env, *_layers(env.env)] if isinstance(env, gymnasium.Wrapper) else [env]


def _of_layer(layer: type) -> str | None:
    package = layer.__module__.partition(".")[0]
    if package == "gcmc_envs":
        return of_minitaur()
    return None if package == "gymnasium" else fingerprints.of_definition(layer)


def _releases(*names: str) -> Origin:
    found = {}
    for name in names:
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:  # a report needs no peer
            continue
    return found
