"""Routing, equilibrium, and signal and capacity design."""
