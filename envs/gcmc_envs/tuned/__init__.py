"""The tuned physics: Bullet's equations, worked out for this one robot and compiled."""
