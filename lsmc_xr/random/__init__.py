"""Distributions, and drawing from them."""
