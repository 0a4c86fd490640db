"""Series of runs: comparisons, scaling sweeps and the papers' experiments."""
