"""Motion without constraints: the mass matrix, the forces, and the step in time.

With the mass matrix [[A, B], [Bᵀ, D]], D diagonal, and L Lᵀ = A - B D⁻¹ Bᵀ, a change of
velocity is kept as z (22,): Lᵀ δbase, then D^½ (δjoints + D⁻¹ Bᵀ δbase). In z the mass matrix is
the identity, and an impulse on a leg touches ten entries.
"""

import math
from typing import Any

import numpy as np

from gcmc_envs.motors import TIME_STEP
from gcmc_envs.robot import GRAVITY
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
    rotation,
    scale,
    store,
    sub,
    vector,
)
from gcmc_envs.tuned.model import BASE

DRAG = 0.04  # Bullet's damping of every link, linear and quadratic
MAX_SPEED = 100.0  # Bullet's limit on every velocity

STATE = np.dtype(
    [
        ("quaternion", "f8", 4),
        ("position", "f8", 3),
        ("velocity", "f8", 3),  # in the world's frame, as is the spin
        ("spin", "f8", 3),
        ("voltage", "f8"),
        ("damping", "f8"),
        ("targets", "f8", 8),
        ("iterations", "i8"),
        ("tolerance", "f8"),
        # Worked out in each substep:
        ("twist", "f8", 6),  # velocity and spin in the base's frame
        ("factor", "f8", (6, 6)),  # L, with its diagonal inverted
        ("z", "f8", 22),
    ]
)


@compiled
def accelerate(state: Any, parts: Any, attitude: Matrix) -> None:
    """Factor the mass matrix, and set z to what gravity, the motors and inertia do."""
    velocity = apply_transposed(attitude, vector(state.velocity))
    spin = apply_transposed(attitude, vector(state.spin))
    store(state.twist, 0, velocity)
    store(state.twist, 3, spin)
    for i in range(6):
        state.z[i] = 0.0
        for j in range(6):
            state.factor[i, j] = 0.0
    for index in range(BASE + 1):
        _add_part(state, parts[index], index, velocity, spin, scale(-GRAVITY, attitude[2]))
    _cholesky(state.factor)
    whiten(state.factor, state.z)


@compiled
def _add_part(
    state: Any, part: Any, index: int, velocity: Vector, spin: Vector, gravity: Vector
) -> None:
    mass, axis, speed = part.mass, vector(part.axis), part.speed
    turn = rotation(scale(math.sin(part.angle / 2), axis), math.cos(part.angle / 2))
    for i in range(3):
        for j in range(3):
            part.turn[i, j] = turn[i][j]
    rest = matrix(part.inertia)
    inertia = (
        apply(turn, apply(rest, turn[0])),
        apply(turn, apply(rest, turn[1])),
        apply(turn, apply(rest, turn[2])),
    )
    arm = apply(turn, vector(part.centre))
    centre = add(vector(part.hinge), arm)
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
    wrench = force + add(cross(centre, force), torque)

    block, z = state.factor, state.z
    moment = scale(mass, centre)
    for i in range(3):
        block[i, i] += mass
        block[3 + i, 3 + i] += dot(moment, centre)
        block[3 + (i + 2) % 3, (i + 1) % 3] += moment[i]
        block[3 + (i + 1) % 3, (i + 2) % 3] -= moment[i]
        for j in range(i + 1):
            block[3 + i, 3 + j] += inertia[i][j] - moment[i] * centre[j]
    for i in range(6):
        z[i] += TIME_STEP * wrench[i]
    if index == BASE:
        return

    spun = apply(inertia, axis)
    part.compliance = compliance = 1 / math.sqrt(mass * dot(sweep, sweep) + dot(axis, spun))
    coupling = scale(compliance * mass, sweep) + scale(compliance, add(cross(moment, sweep), spun))
    push = TIME_STEP * compliance * (part.torque + dot(sweep, force) + dot(axis, torque))
    z[6 + index] = push
    for i in range(6):
        part.coupling[i] = coupling[i]
        z[i] -= coupling[i] * push
        for j in range(i + 1):
            block[i, j] -= coupling[i] * coupling[j]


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
def advance(state: Any, parts: Any, attitude: Matrix) -> None:
    """Add z to the velocities, and then move by them (semi-implicit Euler)."""
    z, factor = state.z, state.factor
    for i in range(5, -1, -1):
        for k in range(i + 1, 6):
            z[i] -= factor[k, i] * z[k]
        z[i] *= factor[i, i]
    for index in range(BASE):
        part = parts[index]
        change = z[6 + index]
        for i in range(6):
            change -= part.coupling[i] * z[i]
        # The limit is on the URDF's joints, and a knee turns against its crank.
        carrier = parts[index - 1].speed if index % 2 else 0.0
        part.speed = carrier + _limit(part.speed + part.compliance * change - carrier)
        part.angle += TIME_STEP * part.speed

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
