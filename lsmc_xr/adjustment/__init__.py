"""Least squares on plain arrays."""
