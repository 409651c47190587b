"""Geodetic networks: their adjustment, and a GUM budget simulated through it."""
