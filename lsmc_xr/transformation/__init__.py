"""Coordinate transformations between two uncertain frames."""
