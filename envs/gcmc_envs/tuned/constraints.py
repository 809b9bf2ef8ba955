"""The pins that close the legs and the contacts with the floor, solved as Bullet solves them."""

import math
from typing import Any

import numpy as np

from gcmc_envs.motors import TIME_STEP
from gcmc_envs.tuned.algebra import (
    Matrix,
    Vector,
    add,
    apply,
    apply_transposed,
    compiled,
    cross,
    dot,
    matrix,
    norm,
    scale,
    store,
    sub,
    vector,
)
from gcmc_envs.tuned.dynamics import whiten

# Bullet's constants. An ERP is the share of a gap that one substep closes.
PIN_ERP = 0.2
CONTACT_ERP = 0.08
SLOP = 1e-5  # m of overlap that are let be
FLOOR_DAMPING = 0.1
BREAKING = 0.004  # m; a contact is watched until it is this far off

PIN_ROWS = 8  # two for each leg; then three for each contact: along z, y and x

ROW = np.dtype(
    [
        ("w", "f8", 10),  # what a unit impulse adds to z: for the base, then for the leg
        ("leg", "u2"),  # where the leg's four entries of z begin
        ("wanted", "f8"),  # w·z when the row is satisfied
        ("softness", "f8"),
        ("mobility", "f8"),  # w·w + softness
        ("gain", "f8"),  # 1 / mobility
        ("friction", "f8"),
        ("impulse", "f8"),
    ]
)


@compiled
def add_pins(state: Any, parts: Any, rows: Any) -> None:
    """Fill the rows that hold each leg's two shins together, in the plane of the leg."""
    forward = (1.0, 0.0, 0.0)
    for first in range(0, 16, 4):
        gap = sub(vector(parts[first].hinge), vector(parts[first + 2].hinge))
        pair = first // 2
        directions = forward, cross(vector(parts[first].axis), forward)
        for k in range(4):
            part = parts[first + k]
            end = scale(1.0 if k < 2 else -1.0, apply(matrix(part.turn), vector(part.end)))
            gap = add(gap, end)
            for i in range(2):
                rows[pair + i].w[6 + k] = dot(directions[i], cross(vector(part.axis), end))
        for i in range(2):
            row = rows[pair + i]
            for k in range(6):
                row.w[k] = 0.0
            _finish(state, parts, row, first, -PIN_ERP / TIME_STEP * dot(directions[i], gap), 0.0)


@compiled
def add_contacts(state: Any, parts: Any, points: Any, rows: Any, attitude: Matrix) -> int:
    """Fill three rows for each point on the floor, and return the number of rows in use."""
    up, count, chain = attitude[2], PIN_ROWS, -1
    crank_up, shin_up, hinge_height, rim = up, up, 0.0, up
    for index in range(len(points)):
        point = points[index]
        crank, shin = parts[point.crank], parts[point.crank + 1]
        axis = vector(crank.axis)
        if point.crank != chain:
            chain = point.crank
            hinge_height = state.position[2] + dot(up, vector(crank.hinge))
            crank_up = apply_transposed(matrix(crank.turn), up)
            shin_up = apply_transposed(matrix(shin.turn), up)
            rim = sub(scale(dot(axis, crank_up), axis), crank_up)
            rim = scale(1 / (norm(rim) + 1e-12), rim)
        on_crank = add(vector(point.on_crank), scale(point.radius, rim))
        height = hinge_height + dot(crank_up, on_crank) + dot(shin_up, vector(point.on_shin))
        point.touching = height < (BREAKING if point.touching else 0.0)
        if not point.touching:
            continue

        erp, softness = CONTACT_ERP, 0.0
        if point.stiffness > 0:  # a spring and a damper, integrated implicitly
            spring = TIME_STEP * point.stiffness
            both = spring + point.damping + FLOOR_DAMPING
            erp, softness = spring / both, 1 / (both * TIME_STEP)
        gap = height + SLOP
        wanted = -gap / TIME_STEP * (1.0 if gap > 0 else erp)

        on_crank = apply(matrix(crank.turn), on_crank)
        on_shin = apply(matrix(shin.turn), vector(point.on_shin))
        place = add(vector(crank.hinge), add(on_crank, on_shin))
        side = chain % 4
        for i in range(3):
            row, direction = rows[count + i], attitude[2 - i]
            store(row.w, 0, direction)
            store(row.w, 3, cross(place, direction))
            row.w[6 + side] = dot(direction, cross(axis, on_crank))
            row.w[7 + side] = dot(direction, cross(axis, on_shin))
            row.w[8 - side] = row.w[9 - side] = 0.0
            row.friction = point.friction
            _finish(state, parts, row, chain - side, wanted, softness)
            wanted = softness = 0.0
        count += 3
    return count


@compiled
def _finish(state: Any, parts: Any, row: Any, first: int, wanted: float, softness: float) -> None:
    """Turn the Jacobian in row.w into its effect on z. `wanted` is the row's next velocity."""
    w = row.w
    for i in range(6):
        wanted -= w[i] * state.twist[i]
    for k in range(4):
        part = parts[first + k]
        wanted -= w[6 + k] * part.speed
        w[6 + k] = push = w[6 + k] * part.compliance
        for i in range(6):
            w[i] -= part.coupling[i] * push
    whiten(state.factor, w)
    mobility = softness
    for i in range(10):
        mobility += w[i] * w[i]
    row.leg, row.wanted, row.softness, row.impulse = 6 + first, wanted, softness, 0.0
    row.mobility, row.gain = mobility, 1 / (mobility + 1e-12)


@compiled
def solve(state: Any, rows: Any, count: int) -> None:
    """Add the constraints' impulses to z, by projected Gauss-Seidel."""
    z = state.z
    base = (z[0], z[1], z[2]), (z[3], z[4], z[5])
    for _ in range(state.iterations):
        worst = 0.0
        for i in range(PIN_ROWS):
            row = rows[i]
            change = _error(row, base, z) * row.gain
            base = _push(row, base, z, change)
            worst = max(worst, abs(change) * row.mobility)
        for i in range(PIN_ROWS, count, 3):
            row = rows[i]
            change = (_error(row, base, z) - row.softness * row.impulse) * row.gain
            change = max(change, -row.impulse)
            base = _push(row, base, z, change)
            worst = max(worst, abs(change) * row.mobility)
        for i in range(PIN_ROWS, count, 3):
            # Each direction takes its own step before the two are cut to the cone. So a sliding
            # foot is held far harder across its leg than along it, and gaits rely on that.
            normal, across, along = rows[i], rows[i + 1], rows[i + 2]
            limit = normal.friction * normal.impulse
            if limit == 0 and across.impulse == 0 and along.impulse == 0:
                continue
            y = across.impulse + _error(across, base, z) * across.gain
            x = along.impulse + _error(along, base, z) * along.gain
            if x * x + y * y > limit * limit:
                shrink = limit / math.sqrt(x * x + y * y)
                x, y = shrink * x, shrink * y
            x, y = x - along.impulse, y - across.impulse
            base = _push(along, _push(across, base, z, y), z, x)
            worst = max(worst, abs(x) * along.mobility, abs(y) * across.mobility)
        if worst <= state.tolerance:
            break
    store(z, 0, base[0])
    store(z, 3, base[1])


@compiled
def _error(row: Any, base: tuple[Vector, Vector], z: Any) -> float:
    w, leg = row.w, row.leg
    joints = (w[6] * z[leg] + w[7] * z[leg + 1]) + (w[8] * z[leg + 2] + w[9] * z[leg + 3])
    return (row.wanted - joints) - (dot(vector(w), base[0]) + dot((w[3], w[4], w[5]), base[1]))


@compiled
def _push(row: Any, base: tuple[Vector, Vector], z: Any, change: float) -> tuple[Vector, Vector]:
    w = row.w
    row.impulse += change
    for k in range(4):
        z[row.leg + k] += change * w[6 + k]
    return add(base[0], scale(change, vector(w))), add(base[1], scale(change, (w[3], w[4], w[5])))
