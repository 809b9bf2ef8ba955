"""Writes the links' measures that the tuned simulator is built from, as Bullet reads the URDF."""

import json
import re
from pathlib import Path

import numpy as np
import pybullet_data

from gcmc_envs import robot
from gcmc_envs.client import Client
from gcmc_envs.tuned.model import MEASURES, RAILS

SOURCE = (
    "The links of quadruped/minitaur.urdf in pybullet, by their index in Bullet, in SI units and "
    "with every joint at zero. Written by benchmarks/control/minitaur_measures.py."
)


def link(client, body, index):
    pose = (
        client.getLinkState(body, index, computeForwardKinematics=True)
        if index >= 0
        else client.getBasePositionAndOrientation(body)
    )
    mass, friction, inertia, *_, damping, stiffness = client.getDynamicsInfo(body, index)[:10]
    shapes = client.getCollisionShapeData(body, index)
    is_leg = index in robot.UPPER_LINKS + robot.LOWER_LINKS
    return {
        "origin": np.subtract(pose[0], (0, 0, robot.START_HEIGHT)).tolist(),
        "axes": list(client.getMatrixFromQuaternion(pose[1])),
        "mass": mass,
        "inertia": list(inertia),
        "friction": friction,
        "stiffness": stiffness,
        "damping": damping,
        "is_solid": bool(shapes),
        "box": [list(shapes[0][3]), list(shapes[0][5])] if is_leg else None,  # size and centre
    }


def links():
    client = Client()
    body = robot.load(client, client.URDF_IGNORE_VISUAL_SHAPES)
    used = sorted([-1, *RAILS, *robot.MOTORS, *robot.UPPER_LINKS, *robot.LOWER_LINKS])
    return {str(index): link(client, body, index) for index in used}


def notice():
    """The URDF's licence, which derived work must keep."""
    urdf = Path(pybullet_data.getDataPath(), "quadruped", "minitaur.urdf").read_text("utf-8")
    lines = [line.strip() for line in re.findall("<!--(.*?)-->", urdf.partition("<robot")[0])]
    return [line for line in lines if line.strip("=")]


if __name__ == "__main__":
    head = json.dumps({"source": SOURCE, "notice": notice()}, indent=1).removesuffix("\n}")
    rows = ",\n".join(f'  "{index}": {json.dumps(each)}' for index, each in links().items())
    MEASURES.write_text(f'{head},\n "links": {{\n{rows}\n }}\n}}\n', "utf-8")
