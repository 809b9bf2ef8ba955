"""Plumbing that every layer shares. Not public."""
