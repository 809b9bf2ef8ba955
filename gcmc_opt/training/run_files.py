"""The files of a run folder."""

CONFIG = "config.toml"
PROGRESS = "progress.csv"
POLICY = "policy.npz"
CHECKPOINT = "checkpoint.npz"
CURVE = "curve.png"
