"""GNSS time series: correlated noise, mean positions and trajectories."""
