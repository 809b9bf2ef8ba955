"""Estimates of gradients and expectations from coupled samples, as plain functions."""
