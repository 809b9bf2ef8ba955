"""Optimizers side by side on one environment."""
