"""Cheap tasks that are not locomotion, two of each kind, on which the aids must do no harm.

The aids were tuned on `TUNING`, and the manual reports `REPORTED`. The MLP's rules were tuned on
both, and it is reported on `REPORTED_MLP`. A task is a generator: it yields an observation and a
reward, is sent the action, and ends the episode by returning.
"""

import itertools
import math
from collections.abc import Callable, Generator
from functools import partial
from typing import Any, NamedTuple

import gymnasium
import numpy as np
from gymnasium.spaces import Box, Discrete, Space

Script = Generator[tuple[list[float], float], Any, None]
Rng = np.random.Generator


def kiln(rng: Rng, rate: float, neutral: float) -> Script:
    heat, a = rng.uniform(0, 0.1), 0.0
    while heat <= 1:
        a = yield [heat], 1 + 0.5 * a
        heat = max(0, heat + rate * (a - neutral))
    yield [heat], 1 + 0.5 * a


def order(rng: Rng, demand: float, margin: float) -> Script:
    reward = 0.0
    while True:
        wanted = demand * rng.uniform(0.8, 1.2)
        a = yield [wanted], reward
        reward = margin * (2 * min(a, wanted) - a)


def machine(rng: Rng, rate: float, safe: float) -> Script:
    wear, a = rng.uniform(0, 0.1), 0.0
    while wear <= 1:
        a = yield [wear], a
        wear += rate * max(0, a - safe)
    yield [wear], a


def greenhouse(rng: Rng, year: int, fuel: float) -> Script:
    inside, a = rng.uniform(15, 25), 0.0
    for t in itertools.count():
        outside = 10 + 12 * math.cos(math.tau * t / year) + rng.normal()
        a = yield [inside, outside], 1 - ((inside - 20) / 8) ** 2 - fuel * a
        inside += 0.1 * (outside - inside) + 3 * a


def fishery(rng: Rng, growth: float, effort: float) -> Script:
    stock, catch = rng.uniform(0.8, 1), 0.0
    while True:
        catch = effort * stock * (yield [stock], 1e4 * catch)
        stock += growth * stock * (1 - stock) - catch


def docking(rng: Rng, far: float, fuel: float) -> Script:
    x, v, a = rng.uniform(-far, far), rng.normal(0, 0.5), 0.0
    while True:
        arrived = abs(x) < 0.1 and abs(v) < 0.1
        a = yield [x, v], -1 - fuel * a * a - 0.1 * abs(x)
        if arrived:
            return
        v += 0.1 * a
        x += 0.1 * v


def tightrope(rng: Rng, tip: float, gust: float) -> Script:
    lean, rate = rng.normal(0, 0.05), 0.0
    while abs(lean) < 1:
        a = yield [lean, rate], 1 + tip * abs(rate)
        rate += 0.05 * (lean + a + gust * rng.normal())
        lean += 0.1 * rate
    yield [lean, rate], 0


def reservoir(rng: Rng, year: int, size: float) -> Script:
    level, a = rng.uniform(0.6, 0.9), 0.0
    for t in itertools.count():
        inflow = 0.45 + 0.4 * math.cos(math.tau * t / year) + 0.03 * rng.normal()
        a = yield [level, inflow], math.sqrt(a)
        if (level := min(1, level + (inflow - a) / size)) < 0:
            yield [level, inflow], 0
            return


def battery(rng: Rng, day: int, ageing: float) -> Script:
    charge, capacity, reward, start = rng.uniform(0, 1), 1.0, 0.0, rng.uniform(0, day)
    for t in itertools.count():
        price = 1 + 0.6 * math.sin(math.tau * (t + start) / day) + 0.05 * rng.normal()
        a = yield [charge, price], reward
        bought = min(max(0.2 * a, -charge), capacity - charge)
        charge, reward = charge + bought, -0.01 * price * bought
        capacity = max(0, capacity - ageing * bought**2)


def savings(rng: Rng, interest: float, most: float) -> Script:
    wealth, spent = rng.uniform(50, 150), 0.0
    for t in itertools.count():
        spent = most * wealth * (yield [math.log(wealth), t], 100 * math.sqrt(spent))
        wealth = (wealth - spent) * (1 + interest + 0.005 * rng.normal())


def pricing(rng: Rng, fair: float, memory: float) -> Script:
    name, reward = rng.uniform(0.8, 1), 0.0
    while True:
        price = yield [name], reward
        ratio = min(price / fair, 50)
        reward = price * name * math.exp(-ratio / 3)
        name += memory * (1 / (1 + ratio**4) - name)


def dosing(rng: Rng, poison: float, comfort: float) -> Script:
    illness, toxin = rng.uniform(0.3, 0.6), 0.0
    while max(illness, toxin) < 1:
        a = yield [illness, toxin], 1 + comfort * (0.5 - illness)
        illness = max(0.01, illness * (1.02 - 0.08 * a))
        toxin += poison * (a * a - 0.15 * toxin)
    yield [illness, toxin], 0


def staffing(rng: Rng, day: int, wage: float) -> Script:
    waiting, reward = float(rng.integers(5)), 0.0
    for t in itertools.count():
        rush = 1.5 - 1.3 * math.cos(math.tau * t / day)
        staff = yield [waiting, rush], reward
        waiting += rng.poisson(rush)
        served = min(waiting, 1.5 * staff)
        waiting = min(30, waiting - served)
        reward = served - wage * staff - 0.05 * waiting


def voyage(rng: Rng, miles: float, tank: float) -> Script:
    left, fuel, speed = miles * rng.uniform(0.9, 1.1), tank, 0.0
    while left > 0:
        a = yield [left, fuel], speed - 0.2
        speed = a if fuel > 0 else 0.0
        left, fuel = left - speed, fuel - speed**3
    yield [left, fuel], 0


def runner(rng: Rng, tiring: float, rest: float) -> Script:
    fatigue, speed = rng.uniform(0, 0.2), 0.0
    while True:
        effort = yield [fatigue, speed], speed
        speed += 0.3 * (effort * (1 - fatigue) ** 2 - speed)
        fatigue = min(1, fatigue + tiring * effort**3 - rest * fatigue)


def orchard(rng: Rng, salting: float, season: int) -> Script:
    water, salt, reward = rng.uniform(0.3, 0.7), 0.0, 0.0
    for t in itertools.count():
        sun = 0.6 + 0.3 * math.sin(math.tau * t / season) + 0.05 * rng.normal()
        a = yield [water, salt, sun], reward
        water = min(1, water + 0.1 * (a - sun * water))
        salt += salting * (a - 0.3 * salt)
        reward = sun * water * math.exp(-salt)


def skater(rng: Rng, wobble: float, pay: float) -> Script:
    tilt, speed = rng.normal(0, 0.1), 0.0
    while abs(tilt) < 1:
        a = yield [tilt, speed], 1 + pay * speed
        tilt += 0.1 * (tilt - a) + wobble * (1 + speed) * rng.normal()
        speed = max(0, speed + 0.05 * (tilt - 0.3 * speed))
    yield [tilt, speed], 0


def antenna(rng: Rng, drift: float, beam: float) -> Script:
    miss, turn, wind = rng.normal(0, 0.3), 0.0, 0.0
    while True:
        a = yield [miss, turn, wind], 1 / (1 + (miss / beam) ** 2)
        wind += drift * rng.normal() - 0.02 * wind
        turn += 0.2 * (a - turn)
        miss = min(max(miss + 0.1 * (turn + wind), -3), 3)


class Small(NamedTuple):
    script: Callable[[Rng], Script]
    actions: Space[Any]
    length: int
    steps: int  # of training


class Scripted(gymnasium.Env[Any, Any]):
    def __init__(self, task: Small) -> None:
        self._task, self.action_space = task, task.actions
        size = len(next(task.script(np.random.default_rng(0)))[0])
        self.observation_space = Box(-np.inf, np.inf, (size,), np.float64)

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        super().reset(seed=seed)
        self._script = self._task.script(self.np_random)
        self._seen = np.array(next(self._script)[0], float)
        return self._seen, {}

    def step(self, action: Any) -> Any:
        try:
            seen, reward = self._script.send(np.asarray(action).item())
        except StopIteration:
            return self._seen, 0.0, True, False, {}
        self._seen = np.array(seen, float)
        return self._seen, float(reward), False, False, {}


def _kind(script: Any, actions: Space[Any], *variants: tuple[Any, ...]) -> list[str]:
    """A variant is the episode's length, the steps of training, and the script's two constants."""
    names = []
    for number, (length, steps, *constants) in enumerate(variants, 1):
        names.append(name := f"small/{script.__name__.title()}{number}-v0")
        task = TASKS[name] = Small(partial(_run, script, constants), actions, length, steps)
        gymnasium.register(name, partial(Scripted, task), max_episode_steps=length)
    return names


def _run(script: Any, constants: list[float], rng: Rng) -> Any:
    return script(rng, *constants)


TASKS: dict[str, Small] = {}
BOTH, UNIT, ANY = (Box(*ends, (1,), np.float64) for ends in [(-1, 1), (0, 1), (0, np.inf)])
TUNING = [
    *_kind(kiln, BOTH, (200, 40_000, 0.03, -0.4), (500, 100_000, 0.02, -0.2)),
    *_kind(order, ANY, (30, 60_000, 100, 1), (100, 100_000, 12, 1e-3)),
    *_kind(machine, UNIT, (1000, 500_000, 0.004, 0.6), (600, 150_000, 0.006, 0.4)),
    *_kind(greenhouse, UNIT, (730, 200_000, 730, 0.5), (365, 100_000, 365, 0.2)),
    *_kind(fishery, UNIT, (1000, 300_000, 0.01, 0.015), (400, 100_000, 0.01, 0.02)),
    *_kind(docking, BOTH, (200, 60_000, 5, 0.5), (400, 100_000, 20, 0.1)),
    *_kind(tightrope, BOTH, (300, 60_000, 1, 0.5), (500, 150_000, 4, 0.2)),
]
REPORTED = [
    *_kind(reservoir, UNIT, (730, 200_000, 730, 100), (400, 100_000, 200, 30)),
    *_kind(battery, BOTH, (1000, 300_000, 24, 0.1), (480, 100_000, 48, 0.02)),
    *_kind(savings, UNIT, (600, 200_000, 0.005, 0.02), (300, 100_000, 0.01, 0.04)),
    *_kind(pricing, ANY, (800, 300_000, 4, 0.003), (100, 60_000, 40, 0.03)),
    *_kind(dosing, UNIT, (400, 100_000, 0.04, 1), (800, 200_000, 0.02, 2)),
    *_kind(staffing, Discrete(3), (600, 200_000, 600, 0.6), (200, 100_000, 100, 0.9)),
    *_kind(voyage, UNIT, (800, 200_000, 400, 150), (400, 100_000, 250, 130)),
]
REPORTED_MLP = [
    *_kind(runner, UNIT, (800, 200_000, 0.004, 0.001), (400, 100_000, 0.01, 0.004)),
    *_kind(orchard, UNIT, (730, 200_000, 0.003, 365), (300, 100_000, 0.01, 100)),
    *_kind(skater, BOTH, (500, 150_000, 0.03, 1), (300, 60_000, 0.06, 3)),
    *_kind(antenna, BOTH, (1000, 200_000, 0.05, 0.2), (300, 100_000, 0.1, 0.5)),
]
