"""Trials, summaries and Dask. Nothing here knows geodesy."""
