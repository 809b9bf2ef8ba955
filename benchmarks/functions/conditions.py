"""What is measured: each condition, with its suites and its entrants.

Suites:
    BBOB: COCO's 24 functions. Starts in [-4, 4]ᵈ, σ0 = 2, d = 10 unless stated, 1,000 d
        evaluations, 51 targets from 1e2 to 1e-8. An optimizer that stops starts again.
    smooth: f1, f2, f8 to f12 and f14, which have no kink or step.
    bounds: The unimodal functions in [-5, 5]ᵈ, one start. For faces and corners, every second or
        every coordinate has a bound through the optimum, and an added slope presses against it.
    populations: 300 generations, one start.
    d = 80: COCO's `bbob-largescale`, whose rotations are in blocks; otherwise as BBOB.
    restarts: f15 to f24, with 4,000 d evaluations and 9 runs each. Both sides double their
        population at each restart.
    fitting: The 53 least-squares problems of Moré and Wild, d ≤ 12, in units of their start.
        σ0 = 0.3, one start, 500 (d + 1) evaluations, targets from 1e-1 to 1e-7 of the start's
        excess over the minimum.
    noise: f1, f6, f8, f10, f13, f14 and f17, with and without bounds. The excess y is told as
        y + N(0, 1) or y exp N(0, 1). 5,000 evaluations, 9 runs each, and errors below 1e-8 count
        as 1e-8. The other noisy conditions are one problem each, with 21 runs: see `odd_noise`.
    bbob-mixint: σ0 is a quarter of each range; otherwise as BBOB.
    bbob-constrained: From COCO's initial solution, σ0 = 1, 1,000 d evaluations of f with all
        constraints. The error is the excess plus the violations, with 17 targets from 1e2 to 1e-6.
    designs: Random starts within the bounds. Two of the vessel's four variables are stepped.
    any order: The cost of reaching 1e-5 on f1, f8, f10, f13 and f14, with 15 runs each, or 3 for
        the peers. Lost rows count as evaluations. Known points do not, and are drawn as a first
        generation would be. Uneven workers have log-normal job times with σ = 1, and compare time
        on a simulated clock against generations of eight. On all 24 functions they have BBOB's
        targets and 3 runs. Under noise they compare the error after equal time, with 6 runs.

`GCMC` was tuned on instances from 11 up, and the reported runs use instances 1 to 3, or only 1 and
2 in the slowest conditions. The fits, the designs and the small noisy problems have no instances,
so there only the seeds differ from those of the tuning.

`modcma` runs with active, mirrored, orthogonal sampling. L-BFGS-B has forward differences, tight
tolerances and a memory of 40 steps, which suited it better than its defaults on the tuning
instances. The stored runs name the version of each peer.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from benchmarks.functions import coco, designs, fitting, odd_noise
from benchmarks.functions import solvers as by
from benchmarks.functions.coco import ALL, UNIMODAL
from benchmarks.functions.problem import Key
from benchmarks.functions.runs import FIRST_TUNING_INSTANCE, Solver, Suite, kept
from benchmarks.store import Store

REPORTED_INSTANCES = 3
FEWER_INSTANCES = 2  # for the conditions that take longest
Fetch = Callable[[Solver, Suite, Sequence[Key]], list[str]]


@dataclass(frozen=True)
class Condition:
    """One comparison, which a table shows as a row.

    Attributes:
        runs: In each cell: instances 1 to 3 in turn, with new seeds each time round.
        quick: How many runs a cell has on tuning instances; with 0 it is left out unless named.
        peer_runs: How many of those the peers make, if they are too slow for all.
        plain: The suites on which the baseline runs, if not the same.
    """

    name: str
    label: str
    suites: tuple[Suite, ...]
    functions: tuple[int, ...] = ALL
    dimensions: tuple[int, ...] = (10,)
    peers: tuple[Solver, ...] = ()
    ours: Solver = by.GCMC
    baseline: Solver = by.CMA
    runs: int = REPORTED_INSTANCES
    peer_runs: int | None = None
    quick: int = 1
    plain: tuple[Suite, ...] = ()
    tuning: bool = False

    def for_tuning(self, runs: int | None = None) -> "Condition":
        return replace(self, tuning=True, runs=runs or self.quick or 1)

    def compared(self, solver: Solver, fetch: Fetch) -> tuple[list[list[str]], list[list[str]]]:
        """The baseline's cells and the solver's, on the same problems."""
        fewer = self.peer_runs if solver in self.peers else None
        same = replace(self, runs=min(self.runs, fewer or self.runs))
        return same.cells(self.baseline, fetch), same.cells(solver, fetch)

    def suites_of(self, solver: Solver) -> tuple[Suite, ...]:
        return self.plain if self.plain and solver is self.baseline else self.suites

    def kept(self) -> list[Store]:
        solvers = self.ours, self.baseline, *self.peers
        return [kept(solver, suite) for solver in solvers for suite in self.suites_of(solver)]

    def cell_names(self) -> list[tuple[str, int, int]]:
        return [
            (s.name, f, d) for s in self.suites for d in self.dimensions for f in self.functions
        ]

    def cells(self, solver: Solver, fetch: Fetch) -> list[list[str]]:
        """The solver's outcomes, in the order of `cell_names`."""
        keys = [
            self._key(f, d, run)
            for d in self.dimensions
            for f in self.functions
            for run in range(self.runs)
        ]
        flat = [each for suite in self.suites_of(solver) for each in fetch(solver, suite, keys)]
        return [flat[at : at + self.runs] for at in range(0, len(flat), self.runs)]

    def _key(self, function: int, d: int, run: int) -> Key:
        if self.tuning:
            return Key(function, d, FIRST_TUNING_INSTANCE + run)
        repeat, instance = divmod(run, REPORTED_INSTANCES)
        return Key(function, d, instance + 1, repeat)


def _suite(name: str, make: Any = coco.bbob, file: str = "", **settings: Any) -> tuple[Suite]:
    return (Suite(name, make, settings, file),)


def _noisy(name: str, **settings: Any) -> tuple[Suite, ...]:
    added = _suite(f"{name}-added", coco.noisy, multiplied=False, **settings)
    return added + _suite(f"{name}-multiplied", coco.noisy, multiplied=True, **settings)


BBOB = _suite("bbob")
_LARGE = _suite("large", coco.large_scale)
SMOOTH_PEERS = (by.BOBYQA, by.L_BFGS_B)
LOCAL = (by.LQ, *SMOOTH_PEERS)
NOISY_FUNCTIONS = (1, 6, 8, 10, 13, 14, 17)
GENERATIONS = 300  # the budget of a run with a given population


def _population(size: int) -> tuple[Suite]:
    return _suite(f"popsize-{size}", popsize=size, budget=GENERATIONS * size, restarts=False)


def _unimodal(name: str, label: str, suites: tuple[Suite], peers: tuple[Solver, ...]) -> Condition:
    return Condition(name, label, suites, UNIMODAL, peers=peers, quick=2)


def _large(name: str, label: str, functions: tuple[int, ...], d: int) -> Condition:
    peers = (by.L_BFGS_B,)
    return Condition(name, label, _LARGE, functions, (d,), peers, runs=FEWER_INSTANCES, quick=0)


def _odd(name: str, label: str, *functions: int) -> Condition:
    suites = _suite("odd-noise", odd_noise.odd_noise)
    return Condition(name, label, suites, functions, (0,), (by.LRA,), runs=21, quick=9)


_FITTING = Condition(
    "fitting", "fitting", _suite("fitting", fitting.more_wild), fitting.ALL, (0,), SMOOTH_PEERS
)
_NOISE = Condition(
    "noise",
    "BBOB with noise",
    _noisy("noise") + _noisy("noise-boxed", boxed=True),
    NOISY_FUNCTIONS,
    peers=(by.LRA,),
    runs=9,
    quick=3,
)
_RUGGED = Condition(
    "rugged5",
    "restarts, f15 to f24, d = 5",
    _suite("bbob-restarts", per_dimension=4000),
    tuple(range(15, 25)),
    (5,),
    ours=by.variant(by.GCMC, restarts=9),
    runs=9,
    baseline=by.IPOP,
    quick=0,
)


NOISELESS = [
    Condition("d2", "BBOB, d = 2", BBOB, ALL, (2,), LOCAL, quick=3),
    Condition("d5", "BBOB, d = 5", BBOB, ALL, (5,), (*LOCAL, by.MODCMA), quick=2),
    Condition(
        "d5-ask1", "BBOB, d = 5, with `ask(1)`", BBOB, ALL, (5,), LOCAL, by.ANY_ORDER, quick=0
    ),
    Condition("d10", "BBOB, d = 10", BBOB, ALL, (10,), (*LOCAL, by.MODCMA)),
    Condition("d20", "BBOB, d = 20", BBOB, ALL, (20,), (by.MODCMA, by.L_BFGS_B)),
    Condition("d30", "BBOB, d = 30", BBOB, ALL, (30,), (by.MODCMA, by.L_BFGS_B), quick=0),
    Condition("bbob-few", "BBOB, d = 5 and 10", BBOB, ALL, (5, 10), (*LOCAL, by.MODCMA), quick=0),
    Condition("bbob", "d = 5 to 30 together", BBOB, ALL, (5, 10, 20, 30), (by.L_BFGS_B,), quick=0),
    _large("d80", "unimodal, d = 80", UNIMODAL, 80),
    *(
        Condition(f"smooth{d}", f"smooth, d = {d}", BBOB, coco.SMOOTH, (d,), peers, quick=0)
        for d, peers in ((10, LOCAL), (30, (by.MODCMA, by.L_BFGS_B)))
    ),
    _large("smooth80", "smooth, d = 80", coco.SMOOTH, 80),
    _unimodal("free", "unimodal, no bounds", _suite("free", restarts=False), SMOOTH_PEERS),
    _unimodal(
        "bounds",
        "bounds, optimum inside",
        _suite("boxed", boxed=True, restarts=False),
        SMOOTH_PEERS,
    ),
    _unimodal("faces", "optimum on faces", _suite("faces", coco.walled, every=2), SMOOTH_PEERS),
    _unimodal(
        "corners", "optimum in a corner", _suite("corners", coco.walled, every=1), SMOOTH_PEERS
    ),
    Condition("pop32", "`popsize=32`", _population(32)),
    Condition("pop128", "`popsize=128`", _population(128)),
    Condition("pop128-unimodal", "`popsize=128`, unimodal", _population(128), UNIMODAL),
    _FITTING,
    replace(_FITTING, name="fitting-ask1", label="fitting, with `ask(1)`", ours=by.ANY_ORDER),
    _RUGGED,
    replace(_RUGGED, name="rugged10", label="rugged, with restarts", dimensions=(10,)),
    Condition(
        "d2-once",
        "BBOB, d = 2, one start",
        _suite("free", restarts=False),
        ALL,
        (2,),
        runs=9,
        quick=3,
    ),
]
NOISY = [
    _NOISE,
    _odd("wins", "wins and losses", odd_noise.WINS),
    _odd("outliers", "outliers", odd_noise.OUTLIERS),
    _odd("walls", "noise near bounds", odd_noise.NEAR_WALLS),
    _odd("skewed", "noise on a skewed bowl", odd_noise.SKEWED),
]

TUNED = [
    Condition(
        "tuner",
        "unimodal, in bounds",
        _suite("boxed", boxed=True, restarts=False),
        UNIMODAL,
        peers=(by.GCMC,),
        ours=by.TUNER,
    )
]

FAILURES = [
    Condition(
        f"nan-{where}",
        label,
        _suite(where, coco.failing, "failures", where=where),
        dimensions=(5,),
        quick=2,
    )
    for where, label in {
        "beyond": "NaN beyond a plane near the optimum",
        "start": "NaN about the start",
        "random": "a fifth fail at random",
    }.items()
]


def _fits(name: str, label: str, make: Any, count: int, runs: int, **settings: Any) -> Condition:
    suites, peers = _suite(name, make, "residuals", **settings), (by.DFO_LS, by.SCIPY, by.SUMS)
    return Condition(
        name, label, suites, tuple(range(1, count + 1)), (0,), peers, by.RESIDUALS_SINGLY, runs=runs
    )


_MORE_WILD = {"make": fitting.more_wild, "count": len(fitting.ALL), "runs": 3, "per_dimension": 200}
RESIDUALS = [
    _fits("residuals", "Moré-Wild, with `ask(1)`", **_MORE_WILD),
    _fits("residuals-noise", "the same with 1% noise", **_MORE_WILD, residual_noise=0.01),
    replace(
        _fits("residuals-8", "Moré-Wild, 8 rows at a time", **_MORE_WILD, popsize=8),
        ours=by.RESIDUALS,
        peers=(by.SUMS,),
    ),
    _fits("models", "PINTS' models, with `ask(1)`", fitting.model, len(fitting.MODELS), 6),
    replace(
        _fits("models", "PINTS' models, by generations", fitting.model, len(fitting.MODELS), 6),
        name="models-generations",
        ours=by.RESIDUALS,
    ),
    *(
        replace(_fits("hard", label, fitting.hard, 1, 15), name=f"hard{f}", functions=(f,), quick=6)
        for f, label in enumerate(fitting.HARD, 1)
    ),
]
FITTER = [
    replace(each, name=f"{each.name}-fitter", ours=by.FITTER, peers=())
    for each in RESIDUALS
    if each.ours is by.RESIDUALS_SINGLY
]

PARTS = [
    Condition(name, label, BBOB, ours=by.variant(by.GCMC, **options), quick=0)
    for name, label, options in [
        ("defaults", "defaults", {}),
        ("no-curvature", "`curvature=False`", {"curvature": False}),
        ("iid", '`coupling="iid"`', {"coupling": "iid"}),
        ("no-model", "`model=False`", {"model": False}),
        ("no-model-curvature", "and `curvature=False`", {"model": False, "curvature": False}),
        (
            "no-model-sweeps",
            'or `coupling="orthogonal"`',
            {"model": False, "coupling": "orthogonal"},
        ),
        ("no-model-iid", 'or `coupling="iid"`', {"model": False, "coupling": "iid"}),
    ]
]


def _two_sizes(condition: Condition, small: int) -> list[Condition]:
    """The condition in `small` dimensions, and more briefly in twice as many."""
    first, second = (
        replace(
            condition,
            name=f"{condition.name}{d}",
            label=f"{condition.label}, d = {d}",
            dimensions=(d,),
        )
        for d in (small, 2 * small)
    )
    return [first, replace(second, runs=FEWER_INSTANCES, quick=0)]


_MIXED = _suite("mixint", coco.mixed_integer)
_CONSTRAINED = _suite("constrained", coco.constrained)
INTEGERS = _two_sizes(Condition("mixint", "`bbob-mixint`", _MIXED, peers=(by.MARGIN,)), 10)
INTEGERS[1] = replace(INTEGERS[1], peers=())  # CMA-ES with margin is slow there
CONSTRAINTS = _two_sizes(
    Condition(
        "constrained", "`bbob-constrained`", _CONSTRAINED, coco.CONSTRAINED, peers=(by.COBYLA,)
    ),
    5,
)
DESIGNS = [
    Condition(
        label.split()[-1], label, _suite("designs", designs.design), (at,), (0,), runs=10, quick=5
    )
    for at, label in enumerate(designs.DESIGNS, 1)
]

_TO_TARGET = _suite("to-target", target=1e-5, per_dimension=2000)
_EIGHT = {"workers": 8, "timed": True}
_IN_TURN = Condition(
    "ask1",
    "`ask(1)` and `tell` in turn",
    _TO_TARGET,
    (1, 8, 10, 13, 14),
    ours=by.ANY_ORDER,
    baseline=by.GCMC,
    runs=15,
    quick=5,
)
_UNEVEN = replace(_IN_TURN, baseline=by.variant(by.GCMC, popsize=8))
ANY_ORDER = [
    _IN_TURN,
    replace(
        _IN_TURN,
        name="lost",
        label="4 workers, a tenth of the rows lost",
        suites=_suite("lost", target=1e-5, per_dimension=2000, workers=4, lost=0.1),
        plain=_TO_TARGET,
    ),
    replace(
        _IN_TURN,
        name="known",
        label="150 known points, on f10",
        suites=_suite("known", target=1e-5, per_dimension=2000, known=150),
        functions=(10,),
        ours=by.GCMC,
        baseline=replace(by.GCMC),  # a copy, since `suites_of` tells the two apart
        plain=_TO_TARGET,
    ),
    replace(
        _UNEVEN,
        name="uneven",
        label="8 uneven workers",
        suites=_suite("uneven", target=1e-5, budget=5000, **_EIGHT),
        peers=(by.NEVERGRAD, by.OPTUNA),
        peer_runs=3,
    ),
    replace(
        _UNEVEN,
        name="uneven-all",
        label="8 uneven workers, all 24 functions",
        suites=_suite("uneven-all", budget=2000, **_EIGHT),
        functions=ALL,
        runs=3,
        quick=0,
    ),
    replace(
        _UNEVEN,
        name="uneven-noise",
        label="8 uneven workers, noise",
        suites=_noisy("uneven-noise", budget=1000, **_EIGHT),
        functions=NOISY_FUNCTIONS,
        runs=6,
        quick=0,
    ),
]

COUPLED_CMA = [
    replace(each, name=f"randn-{each.name}", ours=by.COUPLED_CMA, peers=(), quick=0)
    for each in NOISELESS + NOISY
    if each.name in ("d5", "d10", "pop32", "noise")
]

GROUPS = {
    "real-use": NOISELESS + NOISY,
    "failures": FAILURES,
    "tuner": TUNED,
    "residuals": RESIDUALS + FITTER,
    "parts": PARTS,
    "integers": INTEGERS,
    "constraints": CONSTRAINTS,
    "designs": DESIGNS,
    "any-order": ANY_ORDER,
    "randn": COUPLED_CMA,
}
BY_NAME = {each.name: each for group in GROUPS.values() for each in group}
