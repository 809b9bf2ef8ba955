"""Which rows a start hands out: as a whole generation, or a few at a time."""

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt.core.draws import SAMPLES, Draw
from gcmc_opt.optimizers.gcmc.pairs import Pairs
from gcmc_opt.optimizers.gcmc.start import GUESS, NEIGHBOUR, PROBE, SPARE, Start
from gcmc_opt.optimizers.gcmc.steering import guess_rows

FEWEST_PAIRS = 2  # that are worth ranking
ROWS_PER_NEIGHBOUR_PAIR = 6


def generation(start: Start, rng: np.random.Generator, n: int) -> list[Draw]:
    """Pairs, and after them guesses and neighbours, or a probe."""
    others = []
    if not (start.steering or start.lattice or n % 2 or _probe_is_due(start, n)):
        return [_pairs(start, start.search.draw(rng, n // 2))]
    if n > 1 and _probe_is_due(start, n):
        m = (n - start.noise.rows()) // 2
        others.append(_probe(start, n - 2 * m if m >= FEWEST_PAIRS else n))
    else:
        if start.steering and len(points := start.steering.take(guess_rows(n))):
            others.append(Draw(GUESS, start.space.rows(points)))
        others += _neighbours(start, n - sum(len(draw.rows) for draw in others))
    m, odd = divmod(n - sum(len(draw.rows) for draw in others), 2)
    draws = [_pairs(start, start.search.draw(rng, m))] if m else []
    return _made_new(start, draws + others + ([_spare(start, rng)] if odd else []), rng)


def next_draw(start: Start, rng: np.random.Generator, popsize: int) -> list[Draw]:
    """The next pair, from the search as it is now; or a probe, a guess, or neighbours."""
    m = pairs_needed(start, popsize)
    if _probe_is_due(start, popsize):
        return [_probe(start, start.noise.rows())]
    if start.guiding and len(points := start.guiding.next_guess(start.search, m)):
        return _made_new(start, [Draw(GUESS, start.space.rows(points))], rng)
    if start.unasked is not None and not len(start.unasked):
        start.unasked = None
        if neighbours := _neighbours(start, popsize):
            return _made_new(start, neighbours, rng)
    pairs = start.unasked or start.search.draw(rng, m)
    start.unasked = pairs[1:]
    return _made_new(start, [_pairs(start, pairs[:1])], rng)


def pairs_needed(start: Start, popsize: int) -> int:
    """For a generation that is asked row by row: as many as a whole one would have."""
    m = popsize // 2
    if start.guiding and start.guiding.surrogate.trust:
        return max(min(m, FEWEST_PAIRS), (popsize - guess_rows(popsize)) // 2)
    return m


def _rows(start: Start, Y: Array) -> Array:
    return start.space.rows(start.space.fold(Y))


def _pairs(start: Start, pairs: Pairs) -> Draw:
    return Draw(SAMPLES, _rows(start, start.search.candidates(pairs)), pairs)


def _probe_is_due(start: Start, popsize: int) -> bool:
    return start.noise.due(len(start.search.x) // (popsize // 2)) and not start.failures


def _probe(start: Start, n: int) -> Draw:
    start.noise.begin_probe()
    return Draw(PROBE, np.tile(start.mean, (n, 1)))


def _spare(start: Start, rng: np.random.Generator) -> Draw:
    """The odd row: the mean, or a point near it if the mean's value is known."""
    search = start.search
    if start.steering and start.steering.surrogate.knows(search.point / search.unit):
        z = rng.standard_normal((1, len(search.x))) / 2
        step = search.shape.expand(z, None, search.width * search.unit)
        return Draw(SPARE, _rows(start, search.x + step))
    return Draw(SPARE, start.mean[None])


def _neighbours(start: Start, room: int) -> list[Draw]:
    """Some of the rows that are left; all but one pair in the round before a stop."""
    if not start.lattice:
        return []
    some = room % 2 + 2 * (room // ROWS_PER_NEIGHBOUR_PAIR)
    count = min(room, max(1, room - 2 if start.lattice.final else some))
    points = start.lattice.neighbours(start.search, count)
    return [Draw(NEIGHBOUR, start.space.rows(points))] if len(points) else []


def _made_new(start: Start, draws: list[Draw], rng: np.random.Generator) -> list[Draw]:
    if start.lattice and not start.noise.drowns_model:
        for draw in draws:
            if draw.kind != PROBE:
                points = start.lattice.make_new(start.space.points(draw.rows), start.search, rng)
                draw.rows = start.space.rows(points)
    return draws
