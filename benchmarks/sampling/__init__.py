"""Samplers and estimators: what coupling does to the error of an estimate."""
