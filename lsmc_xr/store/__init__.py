"""Zarr stores: where they live, who may write to them, and how damage is noticed."""
