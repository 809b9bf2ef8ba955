"""Contact with the floor: Bullet's law, solved one whole contact at a time."""

import math
from typing import Any

from gcmc_envs.ground import surface
from gcmc_envs.motors import TIME_STEP, Array
from gcmc_envs.tuned.algebra import (
    Matrix,
    Vector,
    add,
    apply,
    apply_transposed,
    column,
    compiled,
    cross,
    dot,
    dot4,
    four,
    matrix,
    norm,
    scale,
    store,
    sub,
    vector,
)
from gcmc_envs.tuned.dynamics import project, whiten
from gcmc_envs.tuned.state import POINTS, SHIN, TOES

# Bullet's constants.
SLOP = 1e-5  # m of overlap that are let be
BREAKING = 0.004  # m; a contact is watched until it is this far off

CLEARANCE = 0.05  # m; with its hinge and knee above this, only a chain's toes can touch


@compiled
def find(state: Any, attitude: Matrix, ground: Any, field: Array) -> int:
    """Fill the rows of each point on the floor, and return how many there are."""
    up, count = attitude[2], 0
    rough, top = ground.rough, ground.top if ground.rough else 0.0
    state.tick += 1
    for chain in range(8):
        crank, shin = matrix(state.turn, chain), matrix(state.turn, SHIN + chain)
        crank_up, shin_up = apply_transposed(crank, up), apply_transposed(shin, up)
        hinge_height = state.position[2] + dot(up, column(state.hinge, chain))
        points, rim = TOES, (0.0, 0.0, 0.0)
        if hinge_height + min(dot(up, column(state.reach, chain)), 0.0) < top + CLEARANCE:
            axis = column(state.axis, chain)
            rim = sub(scale(dot(axis, crank_up), axis), crank_up)
            points, rim = state.points[chain], scale(1 / (norm(rim) + 1e-12), rim)
        for index in range(POINTS * chain, POINTS * chain + points):
            on_crank = add(vector(state.on_crank[index]), scale(state.radius[index], rim))
            on_shin = vector(state.on_shin[index])
            height = hinge_height + dot(crank_up, on_crank) + dot(shin_up, on_shin)
            if height >= top + BREAKING:
                continue
            on_crank, on_shin = apply(crank, on_crank), apply(shin, on_shin)
            along = across = 0.0
            if rough:
                place = add(column(state.hinge, chain), add(on_crank, on_shin))
                x, y, _ = add(vector(state.position), apply(attitude, place))
                level, along, across = surface(ground, field, x, y)
                height = (height - level) / math.sqrt(1 + along * along + across * across)
                if height >= BREAKING:
                    continue
            if state.touched[index] != state.tick - 1:
                if height >= 0:
                    continue
                store(state.impulse[index], 0, (0.0, 0.0, 0.0))
                state.slip[index] = 0.0
            state.touched[index], state.point[count], state.leg[count] = (
                state.tick,
                index,
                chain >> 1,
            )
            axes = _tilted(attitude, along, across) if rough else attitude
            _fill(state, count, chain, on_crank, on_shin, axes)
            gap = height + SLOP
            state.wanted[count, 2] -= gap / TIME_STEP * (1.0 if gap > 0 else state.erp[index])
            state.gain[count, 2] = 1 / (state.mobility[count, 2] + state.softness[index])
            count += 1
    return count


@compiled
def _tilted(attitude: Matrix, along: float, across: float) -> Matrix:
    """Bullet's two tangents and the normal of ground with these gradients, in the base's frame."""
    normal = scale(1 / math.sqrt(1 + along * along + across * across), (-along, -across, 1.0))
    left = scale(1 / math.sqrt(1 + across * across), (0.0, 1.0, across))
    normal, left = apply_transposed(attitude, normal), apply_transposed(attitude, left)
    return cross(left, normal), left, normal


@compiled
def touches(state: Any, leg: int) -> bool:
    """Whether the ground pressed on either of the leg's shins in the last substep."""
    for chain in range(2 * leg, 2 * leg + 2):
        for index in range(POINTS * chain, POINTS * chain + 2 * TOES):
            if state.touched[index] == state.tick and state.impulse[index, 2] > 0:
                return True
    return False


@compiled
def _fill(
    state: Any, contact: int, chain: int, on_crank: Vector, on_shin: Vector, axes: Matrix
) -> None:
    shin, axis, twist = SHIN + chain, column(state.axis, chain), state.twist
    place = add(column(state.hinge, chain), add(on_crank, on_shin))
    by_crank, by_shin = cross(axis, on_crank), cross(axis, on_shin)
    velocity = add(
        add(vector(twist), cross((twist[3], twist[4], twist[5]), place)),
        add(scale(state.speed[chain], by_crank), scale(state.speed[shin], by_shin)),
    )
    store(state.wanted[contact], 0, scale(-1.0, apply(axes, velocity)))
    for i in range(3):
        row, direction = state.rows[contact, i], axes[i]
        a = dot(direction, by_crank) * state.compliance[chain]
        b = dot(direction, by_shin) * state.compliance[shin]
        store(row, 0, direction)
        store(row, 3, cross(place, direction))
        for k in range(6):
            row[k] -= state.coupling[k, chain] * a + state.coupling[k, shin] * b
        whiten(state.factor, row)
        joints = project(state, chain >> 1, (0.0, a, 0.0, b) if chain & 1 else (a, 0.0, b, 0.0))
        row[6], row[7], row[8], row[9] = joints
        base = _dot_base(row, row)
        state.mobility[contact, i] = mobility = base + dot4(joints, joints)
        if i < 2:
            state.gain[contact, i], state.loose[contact, i] = 1 / mobility, base + a * a + b * b
    normal = state.rows[contact, 2]
    for i in range(2):
        state.lift[contact, i] = _dot_row(state.rows[contact, i], normal, normal[6:])


@compiled
def solve(state: Any, count: int) -> None:
    """Add the contacts' impulses to z, by projected Gauss-Seidel from those of the last substep."""
    for contact in range(count):
        _push(state, contact, vector(state.impulse[state.point[contact]]))
    for _ in range(state.sweeps):
        worst = 0.0
        for contact in range(count):
            worst = max(worst, _relax(state, contact))
        if worst <= state.tolerance:
            break


@compiled
def _relax(state: Any, contact: int) -> float:
    """Satisfy one contact with the others held, and return by how much its velocity changed."""
    index = state.point[contact]
    rows, wanted, mobility = state.rows[contact], state.wanted[contact], state.mobility[contact]
    leg, old = state.z_legs[state.leg[contact]], vector(state.impulse[index])
    error = wanted[2] - _dot_row(rows[2], state.z_base, leg) - state.softness[index] * old[2]
    lift = max(error * state.gain[contact, 2], -old[2])
    if lift == 0 and old[2] == 0:
        return 0.0
    # The velocities that friction has to stop.
    x = wanted[0] - _dot_row(rows[0], state.z_base, leg) - state.lift[contact, 0] * lift
    y = wanted[1] - _dot_row(rows[1], state.z_base, leg) - state.lift[contact, 1] * lift
    x, y = x + mobility[0] * old[0], y + mobility[1] * old[1]
    x, y = _friction(state, contact, x, y, state.friction[index] * (old[2] + lift))
    change = x - old[0], y - old[1], lift
    store(state.impulse[index], 0, (x, y, old[2] + lift))
    _push(state, contact, change)
    return max(abs(change[0]) * mobility[0], abs(change[1]) * mobility[1], abs(lift) * mobility[2])


@compiled
def _friction(state: Any, contact: int, x: float, y: float, limit: float) -> tuple[float, float]:
    """The impulse, of at most `limit`, against the velocity (-x, -y).

    Bullet steps each direction by its own mobility before it cuts the two to the cone. So a foot
    slides at `slip` times `loose` times the impulse: it is held far harder across its leg than
    along it, and gaits rely on that. Newton's method finds `slip`, as in a trust region.
    """
    if limit <= 1e-12:
        return 0.0, 0.0
    held_x, held_y = x * state.gain[contact, 0], y * state.gain[contact, 1]
    if held_x * held_x + held_y * held_y <= limit * limit:
        return held_x, held_y
    index, mobility, loose = state.point[contact], state.mobility[contact], state.loose[contact]
    slip, size = state.slip[index], limit
    for _ in range(8):
        gain_x, gain_y = 1 / (mobility[0] + slip * loose[0]), 1 / (mobility[1] + slip * loose[1])
        held_x, held_y = x * gain_x, y * gain_y
        xx, yy = held_x * held_x, held_y * held_y
        size = math.sqrt(xx + yy)
        slope = xx * loose[0] * gain_x + yy * loose[1] * gain_y
        slip = max(slip + (size - limit) * (xx + yy) / (limit * slope), 0.0)
        if abs(size - limit) < 0.01 * limit:
            break
    state.slip[index] = slip
    return held_x * (limit / size), held_y * (limit / size)


@compiled
def _dot_base(a: Any, b: Any) -> float:
    return dot4(four(a), four(b)) + (a[4] * b[4] + a[5] * b[5])


@compiled
def _dot_row(row: Any, base: Any, leg: Any) -> float:
    return _dot_base(row, base) + dot4((row[6], row[7], row[8], row[9]), four(leg))


@compiled
def _push(state: Any, contact: int, impulse: Vector) -> None:
    rows, leg = state.rows[contact], state.z_legs[state.leg[contact]]
    for k in range(6):
        state.z_base[k] += dot(column(rows, k), impulse)
    for k in range(4):
        leg[k] += dot(column(rows, 6 + k), impulse)
