"""The tuned physics: Bullet's equations, worked out for this one robot and compiled.

It keeps Bullet's time step, integrator, damping, speed limits and contact law. Its masses and
shapes, in measures.json, are what Bullet reads from pybullet's URDF. It differs in these ways:

- The equations of motion are written out for this robot, and a whole step is one compiled call.
- The legs' pins are solved exactly, where Bullet runs up to 60 iterations over pins and contacts.
- Contacts start from the last substep's impulses, and get at most 10 sweeps, to 3 mm/s. The number
  of sweeps differs from robot to robot, so those of a vector environment are simulated in turn.
- Only the corners of the legs' links and the motors' rims touch the ground, and the robot does not
  collide with itself.
"""
