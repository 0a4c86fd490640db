"""Predictive freeway control, shared among agents."""
