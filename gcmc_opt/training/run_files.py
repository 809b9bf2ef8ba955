"""The files of a run folder."""

CONFIG = "config.toml"
PROGRESS = "progress.csv"
POLICY = "policy.npz"
LAST = "last.npz"
CHECKPOINT = "checkpoint.npz"
CURVE = "curve.png"
EVENTS = "tensorboard"
