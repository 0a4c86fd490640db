"""Partitioning, the launcher, plants, the MPC loop and a run's result."""
