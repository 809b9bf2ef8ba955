"""All that the simulator knows, as one record: copying it copies the world.

Each of the eight chains has a crank (motor and upper link) and a shin (lower link) on parallel
axes. Part c is the crank of chain c, part SHIN + c its shin, and the last part is the base. Angles
are taken from the base, and vectors are in its frame. A field's last index is the part, so that
loops over the parts compile to vector instructions.
"""

from typing import Any

import numpy as np

SHIN, BASE, PARTS = 8, 16, 17
POINTS = 14  # of a chain, that can touch the floor
TOES = 4  # the first of them, at the far end of the shin
CONTACTS = 8 * POINTS


def _floats(**shapes: Any) -> list[Any]:
    return [(name, "f8", shape) for name, shape in shapes.items()]


STATE = np.dtype(
    [
        # The robot, with every joint at zero.
        *_floats(
            mass=PARTS,
            hinge=(3, PARTS),
            axis=(3, PARTS),
            centre=(3, PARTS),  # of mass, from the hinge
            inertia=(3, 3, PARTS),  # about the centre
            end=(3, PARTS),  # from a crank's hinge to the knee, or from the knee to a shin's pin
            voltage=(),
            damping=(),
            up=3,  # against gravity, in the ground's frame
        ),
        # The points: those of chain c begin at c * POINTS.
        *_floats(
            on_crank=(CONTACTS, 3),  # from the hinge
            on_shin=(CONTACTS, 3),  # and onward from the knee
            radius=CONTACTS,  # if not 0, the lowest point of this circle around the axis
            friction=CONTACTS,
            erp=CONTACTS,  # the share of an overlap that one substep undoes
            softness=CONTACTS,
        ),
        ("points", "i8", 8),  # how many each chain has
        # The motion.
        *_floats(
            quaternion=4,
            position=3,
            velocity=3,  # in the ground's frame, as is the spin
            spin=3,
            angle=PARTS,
            half_cos=PARTS,  # of half the angle
            half_sin=PARTS,
            speed=PARTS,
            targets=8,
            heat=8,
            sensed=8,  # the torques that the motors report
        ),
        # The solver starts from its last answer.
        ("tick", "i8"),
        ("touched", "i8", CONTACTS),  # the last tick at which each point was on the floor
        *_floats(impulse=(CONTACTS, 3), slip=CONTACTS),
        ("sweeps", "i8"),
        ("tolerance", "f8"),
        # Worked out in each substep:
        *_floats(
            torque=PARTS,
            twist=6,  # velocity and spin in the base's frame
            turn=(3, 3, PARTS),  # the rotation by `angle`
            reach=(3, PARTS),  # `end`, turned
            shares=(15, PARTS),  # moment (3), inertia (6) and wrench (6) about the base's origin
            compliance=PARTS,  # D^-½
            coupling=(6, PARTS),  # B D^-½, and then B D^-½ Π
            push=PARTS,
            pins=(4, 2, 4),  # for each leg, the two directions that Π removes
            factor=(6, 6),  # L, with its diagonal inverted
            z_base=6,
            z_legs=(4, 4),
        ),
        # For each contact in this substep, along the ground's tangents (x, y) and normal (z):
        ("point", "u8", CONTACTS),
        ("leg", "u8", CONTACTS),
        *_floats(
            rows=(CONTACTS, 3, 10),  # what a unit impulse adds to z_base and to its leg's z_legs
            wanted=(CONTACTS, 3),  # rows·z when the contact holds
            mobility=(CONTACTS, 3),  # rows·rows
            gain=(CONTACTS, 3),  # 1 / (mobility + softness)
            lift=(CONTACTS, 2),  # the rows of x and y, times that of z
            loose=(CONTACTS, 2),  # the mobility along x and y if the leg had no pin
        ),
    ]
)
