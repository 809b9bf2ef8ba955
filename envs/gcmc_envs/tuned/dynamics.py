"""Motion in the air: the mass matrix, the forces, the legs' pins, and the step in time.

The mass matrix is [[A, B], [Bᵀ, D]] with D diagonal. In joint speeds scaled by D^½, the pins that
close the legs leave free the range of a projection Π. With C = B D^-½ Π and L Lᵀ = A - C Cᵀ, a
change of velocity is kept as z_base = Lᵀ δbase and z_legs = D^½ δjoints + Cᵀ δbase. In z the mass
matrix is the identity, the pins always hold, and an impulse on a leg touches ten entries.
"""

import math
from typing import Any

from gcmc_envs.motors import TIME_STEP
from gcmc_envs.robot import GRAVITY
from gcmc_envs.tuned.algebra import (
    Four,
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
    rotation,
    scale,
    scale4,
    shift4,
    store,
    store_column,
    sub,
    vector,
)
from gcmc_envs.tuned.state import BASE, PARTS, SHIN

# Bullet's constants.
DRAG = 0.04  # of every link, linear and quadratic
MAX_SPEED = 100.0  # of every joint, and of the base
PIN_ERP = 0.2  # the share of a pin's gap that one substep closes

STRAIGHT = 1e-2  # 1/kg. A pin's mobility vanishes when its leg is straight; this bounds the pull.


@compiled
def accelerate(state: Any, attitude: Matrix) -> None:
    """Factor the mass matrix, and set z to what gravity, the motors and inertia do."""
    velocity = apply_transposed(attitude, vector(state.velocity))
    spin = apply_transposed(attitude, vector(state.spin))
    store(state.twist, 0, velocity)
    store(state.twist, 3, spin)
    up = apply_transposed(attitude, vector(state.up))
    for part in range(PARTS):
        # With `scale` outside it, LLVM unrolls this loop and no longer vectorises it.
        _move_part(state, part, velocity, spin, scale(-GRAVITY, up))

    block, shares = state.factor, state.shares
    mass = 0.0
    for part in range(PARTS):
        mass += state.mass[part]
    x, y, z = _total(shares, 0)
    xx, yy, zz = _total(shares, 3)
    xy, xz, yz = _total(shares, 6)
    store(block[0], 0, (mass, 0.0, 0.0))
    store(block[1], 0, (0.0, mass, 0.0))
    store(block[2], 0, (0.0, 0.0, mass))
    store(block[3], 0, (0.0, -z, y))
    store(block[4], 0, (z, 0.0, -x))
    store(block[5], 0, (-y, x, 0.0))
    store(block[3], 3, (xx, xy, xz))
    store(block[4], 3, (xy, yy, yz))
    store(block[5], 3, (xz, yz, zz))
    store(state.z_base, 0, scale(TIME_STEP, _total(shares, 9)))
    store(state.z_base, 3, scale(TIME_STEP, _total(shares, 12)))
    for leg in range(4):
        _close_leg(state, leg)
    _cholesky(block)
    whiten(block, state.z_base)


@compiled
def _total(shares: Any, start: int) -> Vector:
    total = 0.0, 0.0, 0.0
    for i in range(PARTS):
        total = add(total, (shares[start, i], shares[start + 1, i], shares[start + 2, i]))
    return total


@compiled
def _move_part(state: Any, part: int, velocity: Vector, spin: Vector, gravity: Vector) -> None:
    """One part's share of the mass matrix and the forces. It has no branch, so it vectorises."""
    mass, axis, speed = state.mass[part], column(state.axis, part), state.speed[part]
    turn = rotation(scale(state.half_sin[part], axis), state.half_cos[part])
    store_column(state.turn[0], 0, part, turn[0])
    store_column(state.turn[1], 0, part, turn[1])
    store_column(state.turn[2], 0, part, turn[2])
    store_column(state.reach, 0, part, apply(turn, column(state.end, part)))
    rest = matrix(state.inertia, part)
    inertia = (
        apply(turn, apply(rest, turn[0])),
        apply(turn, apply(rest, turn[1])),
        apply(turn, apply(rest, turn[2])),
    )
    arm = apply(turn, column(state.centre, part))
    centre = add(column(state.hinge, part), arm)
    sweep = cross(axis, arm)

    # Newton and Euler, with every acceleration of the base and the joint at zero.
    carried, swept = cross(spin, centre), scale(speed, sweep)
    moving = add(velocity, add(carried, swept))
    turning = add(spin, scale(speed, axis))
    bias = add(cross(spin, add(carried, scale(2.0, swept))), scale(speed, cross(axis, swept)))
    force = scale(mass, sub(sub(gravity, bias), scale(DRAG * (1 + norm(moving)), moving)))
    momentum = apply(inertia, turning)
    torque = sub(
        sub(cross(momentum, turning), apply(inertia, scale(speed, cross(spin, axis)))),
        scale(DRAG * (1 + norm(turning)), momentum),
    )

    moment = mx, my, mz = scale(mass, centre)
    x, y, z = centre
    own = inertia[0][0], inertia[1][1], inertia[2][2]
    own_products = inertia[0][1], inertia[0][2], inertia[1][2]
    shares = state.shares
    store_column(shares, 0, part, moment)
    store_column(shares, 3, part, add(own, (my * y + mz * z, mx * x + mz * z, mx * x + my * y)))
    store_column(shares, 6, part, sub(own_products, (mx * y, mx * z, my * z)))
    store_column(shares, 9, part, force)
    store_column(shares, 12, part, add(cross(centre, force), torque))

    # The base has no joint: these come out as infinity or NaN for it, and are never read.
    spun = apply(inertia, axis)
    state.compliance[part] = compliance = 1 / math.sqrt(mass * dot(sweep, sweep) + dot(axis, spun))
    store_column(state.coupling, 0, part, scale(compliance * mass, sweep))
    store_column(state.coupling, 3, part, scale(compliance, add(cross(moment, sweep), spun)))
    drive = state.torque[part] + dot(sweep, force) + dot(axis, torque)
    state.push[part] = TIME_STEP * compliance * drive


@compiled
def _close_leg(state: Any, leg: int) -> None:
    """Pin the leg's two shins together, in its plane, and take the leg out of the base's block."""
    a, b = 2 * leg, 2 * leg + 1
    reach, compliance, speeds = state.reach, of_leg(state.compliance, leg), of_leg(state.speed, leg)
    gap = sub(
        add(column(state.hinge, a), add(column(reach, a), column(reach, SHIN + a))),
        add(column(state.hinge, b), add(column(reach, b), column(reach, SHIN + b))),
    )
    forward = 1.0, 0.0, 0.0
    kick = last = 0.0, 0.0, 0.0, 0.0
    for i in range(2):
        direction = cross(column(state.axis, a), forward) if i else forward
        left = cross(direction, column(state.axis, a))
        right = cross(column(state.axis, b), direction)
        levers = (
            dot(left, column(reach, a)),
            dot(right, column(reach, b)),
            dot(left, column(reach, SHIN + a)),
            dot(right, column(reach, SHIN + b)),
        )
        row = (
            levers[0] * compliance[0],
            levers[1] * compliance[1],
            levers[2] * compliance[2],
            levers[3] * compliance[3],
        )
        wanted = -PIN_ERP / TIME_STEP * dot(direction, gap) - dot4(levers, speeds) - dot4(row, kick)
        row = shift4(row, -dot4(row, last), last)
        mobility = dot4(row, row)
        kick = shift4(kick, wanted / (mobility + STRAIGHT), row)
        last = scale4(1 / math.sqrt(mobility + 1e-30), row)
        for k in range(4):
            state.pins[leg, i, k] = last[k]

    push = project(state, leg, of_leg(state.push, leg))
    for k in range(4):
        state.z_legs[leg, k] = push[k]
        state.speed[part_of(leg, k)] += compliance[k] * kick[k]
    for i in range(6):
        coupling = of_leg(state.coupling[i], leg)
        state.z_base[i] -= dot4(coupling, shift4(push, 1.0, kick))
        coupling = project(state, leg, coupling)
        for k in range(4):
            state.coupling[i, part_of(leg, k)] = coupling[k]
        for j in range(i + 1):
            state.factor[i, j] -= dot4(coupling, of_leg(state.coupling[j], leg))


@compiled
def part_of(leg: int, k: int) -> int:
    """A leg's k-th part: its two cranks, then its two shins."""
    return 2 * leg + (k & 1) + SHIN * (k >> 1)


@compiled
def of_leg(a: Any, leg: int) -> Four:
    return a[part_of(leg, 0)], a[part_of(leg, 1)], a[part_of(leg, 2)], a[part_of(leg, 3)]


@compiled
def project(state: Any, leg: int, a: Four) -> Four:
    """Π a."""
    first, second = four(state.pins[leg, 0]), four(state.pins[leg, 1])
    return shift4(shift4(a, -dot4(a, first), first), -dot4(a, second), second)


@compiled
def _cholesky(a: Any) -> None:
    for i in range(6):
        for j in range(i + 1):
            rest = a[i, j]
            for k in range(j):
                rest -= a[i, k] * a[j, k]
            a[i, j] = rest * a[j, j] if j < i else 1 / math.sqrt(rest)


@compiled
def whiten(factor: Any, x: Any) -> None:
    """Multiply the first six entries of x by L⁻¹."""
    for i in range(6):
        rest = x[i]
        for k in range(i):
            rest -= factor[i, k] * x[k]
        x[i] = rest * factor[i, i]


@compiled
def advance(state: Any, attitude: Matrix) -> None:
    """Add z to the velocities, and then move by them (semi-implicit Euler)."""
    z, factor, change = state.z_base, state.factor, state.push
    for i in range(5, -1, -1):
        for k in range(i + 1, 6):
            z[i] -= factor[k, i] * z[k]
        z[i] *= factor[i, i]
    for leg in range(4):
        for k in range(4):
            change[part_of(leg, k)] = state.z_legs[leg, k]
    for part in range(BASE):
        rest = change[part]
        for i in range(6):
            rest -= state.coupling[i, part] * z[i]
        state.speed[part] += state.compliance[part] * rest
    for crank in range(SHIN):
        # The limit is on the URDF's joints, and a knee turns against its crank.
        knee = _limit(state.speed[SHIN + crank] - state.speed[crank])
        state.speed[crank] = _limit(state.speed[crank])
        state.speed[SHIN + crank] = state.speed[crank] + knee
    for part in range(BASE):
        state.angle[part] += TIME_STEP * state.speed[part]
        # Taylor series, good to 1e-12 at the speed limit; libm is slower and differs by system.
        x = TIME_STEP / 2 * state.speed[part]
        q = x * x
        sin = x * (1 - q * (1 / 6 - q * (1 / 120 - q * (1 / 5040))))
        cos = 1 - q * (1 / 2 - q * (1 / 24 - q * (1 / 720 - q * (1 / 40320))))
        c, s = state.half_cos[part], state.half_sin[part]
        state.half_cos[part], state.half_sin[part] = c * cos - s * sin, s * cos + c * sin

    for i in range(3):
        state.velocity[i] = _limit(state.velocity[i] + dot(attitude[i], (z[0], z[1], z[2])))
        state.spin[i] = _limit(state.spin[i] + dot(attitude[i], (z[3], z[4], z[5])))
        state.position[i] += TIME_STEP * state.velocity[i]
    # Turn by (half, 1), normalised: to second order that is the exponential map.
    half = scale(TIME_STEP / 2, vector(state.spin))
    axis, w = vector(state.quaternion), state.quaternion[3]
    axis, w = add(axis, add(scale(w, half), cross(half, axis))), w - dot(half, axis)
    shrink = 1 / math.sqrt(dot(axis, axis) + w * w)
    store(state.quaternion, 0, scale(shrink, axis))
    state.quaternion[3] = shrink * w


@compiled
def _limit(speed: float) -> float:
    return min(max(speed, -MAX_SPEED), MAX_SPEED)
