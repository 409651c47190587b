"""Point sets: their covariances, coordinate systems and instruments."""
