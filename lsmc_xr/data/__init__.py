"""Variable declarations, point sets, covariances, distributions and the Zarr store."""
