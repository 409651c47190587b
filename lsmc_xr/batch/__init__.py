"""Batch dimensions: running a verb on each member of a dataset, knowing no kind."""
