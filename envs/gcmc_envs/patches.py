"""Rough ground in Bullet: a square of it that is laid anew around the robot as it travels."""

import math
from collections.abc import Callable

import numpy as np

from gcmc_envs import ground
from gcmc_envs.client import Client, silence
from gcmc_envs.ground import Ground
from gcmc_envs.motors import Array

CLEARANCE = 0.5  # m from the base's centre to the farthest that a toe reaches
MOST_NODES = 34  # from a mesh's centre to its side; on macOS pybullet takes no larger one
COLOUR = 0.7, 0.75, 0.8, 1.0  # in a window

# From heights around zero and their spacing to the id of a shape.
Shape = Callable[[Client, Array, float], int]


class Patch:
    """A square of the ground, as a body of a Bullet world.

    Args:
        client: The world.
        floor: The ground.
        field: The user's heights.
        shape: A `Mesh`, or `height_field`.
        reach: The metres from its centre to its sides.
        slack: The metres that the robot may be off its centre.

    Attributes:
        body: Its id.
        centre: Where its body lies, in the ground's frame.
        heights: Those of its nodes.
    """

    def __init__(
        self, client: Client, floor: Ground, field: Array, shape: Shape, reach: float, slack: float
    ) -> None:
        self._client, self._floor, self._field, self._shape = client, floor, field, shape
        self._nodes = math.ceil(reach / floor.spacing) + 1
        self._slack = max(slack, floor.spacing)
        self.body, self.centre = -1, (math.inf, math.inf, 0.0)

    @classmethod
    def to_walk_on(cls, client: Client, floor: Ground, field: Array, mesh: "Mesh") -> "Patch":
        reach = min(2.0, MOST_NODES * floor.spacing)
        return cls(client, floor, field, mesh, reach, reach - CLEARANCE)

    def follow(self, x: float, y: float) -> None:
        """See to it that there is ground all around (x, y)."""
        if max(abs(x - self.centre[0]), abs(y - self.centre[1])) <= self._slack:
            return
        self.remove()
        client, spacing = self._client, self._floor.spacing
        i, j = round(x / spacing), round(y / spacing)
        self.heights = heights = ground.patch(self._floor, self._field, i, j, self._nodes)
        # Bullet puts a height field's origin half way up.
        self.centre = i * spacing, j * spacing, float(heights.min() + heights.max()) / 2
        with silence():
            shape = self._shape(client, heights - self.centre[2], spacing)
            self.body = client.createMultiBody(0, shape, basePosition=self.centre)
        client.changeDynamics(self.body, -1, lateralFriction=1.0)  # that of the plane
        client.changeVisualShape(self.body, -1, rgbaColor=COLOUR)

    def remove(self) -> None:
        if self.body >= 0:
            self._client.removeBody(self.body)
        self.body, self.centre = -1, (math.inf, math.inf, 0.0)


class Mesh:
    """Triangles whose inner edges Bullet smooths. On its height field, toes catch on those."""

    def __init__(self) -> None:
        # pybullet never lets go of the lists that it is given, so it always gets the same ones.
        self._points: list[list[float]] = []
        self._indices: list[int] = []

    def __call__(self, client: Client, heights: Array, spacing: float) -> int:
        n = len(heights)
        if len(self._points) != n * n:
            ids = np.arange(n * n).reshape(n, n)
            near, ahead, left, far = ids[:-1, :-1], ids[1:, :-1], ids[:-1, 1:], ids[1:, 1:]
            triangles = np.dstack([near, ahead, left, ahead, far, left])  # facing up
            self._points, self._indices = [[] for _ in ids.flat], triangles.ravel().tolist()
        places = spacing * (np.arange(n) - n // 2)
        vertices = np.dstack([*np.meshgrid(places, places, indexing="ij"), heights])
        for point, vertex in zip(self._points, vertices.reshape(-1, 3).tolist(), strict=True):
            point[:] = vertex
        flags = client.GEOM_FORCE_CONCAVE_TRIMESH | client.GEOM_CONCAVE_INTERNAL_EDGE
        shape = client.createCollisionShape(
            client.GEOM_MESH, vertices=self._points, indices=self._indices, flags=flags
        )
        return int(shape)


def height_field(client: Client, heights: Array, spacing: float) -> int:
    """The same surface for pictures, since it may be far larger than a mesh."""
    shape = client.createCollisionShape(
        client.GEOM_HEIGHTFIELD,
        meshScale=(spacing, spacing, 1),
        heightfieldData=heights.T.ravel().tolist(),
        numHeightfieldRows=len(heights),
        numHeightfieldColumns=len(heights),
    )
    return int(shape)
